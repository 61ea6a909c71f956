"""What is said of groups that share random effects or a true value."""

from collections.abc import Iterator

from betacore.advice.topics.few_units import FEW_GROUPS
from betacore.diagnostics.levels import Reach, reach_of
from betacore.effects.intercepts import NO_SPREAD, intraclass_correlation, slope_correlation, spread_of
from betacore.effects.meaning import Meaning
from betacore.effects.population import mean_variables
from betacore.inference.result import FitResult
from betacore.report.numbers import format_interval, format_number, percent
from betacore.report.reader import Reader
from betacore.report.sentences.associations import association
from betacore.report.sentences.naming import to_read
from betacore.text import p_clause, when


def _spread(fitted: FitResult, name: str, groups: str, what: str, past: bool, scale: float = 1.0) -> tuple[str, bool]:
    """A sentence without its stop, and whether there is any spread. `scale` puts the SD on that of η."""
    differ, have, be = ("differed", "had", "was") if past else ("differ", "have", "is")
    (sd, p), level, link = spread_of(fitted, name), percent(fitted.analysis.level), fitted.analysis.link
    if sd[0] * scale < NO_SPREAD:
        return (
            f"The groups of {groups} {differ} no more than chance would make them: the SD "
            f"of their {what} {be} 0 on the {link} scale ({level} CI 0 to {format_number(sd[2], 2)})"
        ), False
    whose = f"The {what} of {groups}" if what == "intercepts" else f"From one {groups} to another, the {what}"
    interval = f"{level} CI {format_interval(sd[1], sd[2], 2)}; {p_clause(p)}"
    return f"{whose} {have} an SD of {format_number(sd[0], 2)} on the {link} scale ({interval})", True


def spread_sentence(fitted: FitResult, reader: Reader, past: bool = False) -> str:
    analysis, random = fitted.analysis, fitted.design.random
    assert random is not None
    group, time, have = reader[analysis.random], reader[analysis.random_slope], "had" if past else "have"
    first, varies = _spread(fitted, "sd", group, "intercepts", past)
    correlation = "an intraclass correlation of {:.2f} ({:.2f} to {:.2f})".format(*intraclass_correlation(fitted))
    if not (random.slope or random.wider):
        return first + when(varies, f", so two rows of one {group} {have} {correlation}") + "."
    sentences = [first]
    if random.slope:
        term = random.slope.term.replace(str(analysis.random_slope), time)
        sentences[0] += f", where {term} {'was' if past else 'is'} 0"
        text, sloped = _spread(fitted, random.names[1], group, f"slopes of {time}", past, random.slope.scale)
        with_intercepts = ", and a correlation with the intercepts of {:.2f} ({:.2f} to {:.2f})"
        sentences.append(text + when(varies and sloped, with_intercepts.format(*slope_correlation(fitted))))
    if random.wider:
        sentences.append(_spread(fitted, random.names[-1], reader[analysis.nested_in], "intercepts", past)[0])
    sentences.append(
        f"{f'At the mean of {time}, two' if random.slope else 'Two'} rows of one {group} {have} {correlation}"
    )
    return ". ".join(sentences) + "."


def between_sentences(meaning: Meaning, term: str, reader: Reader, past: bool = False) -> Iterator[str]:
    """They follow a split covariate's own sentence."""
    fitted, group = meaning.fitted, reader[meaning.fitted.analysis.random]
    for row in to_read(fitted, (each for each in meaning.between.itertuples() if each.term == term), reader):
        assert fitted.design.random is not None
        name = next(each.name for each in fitted.design.random.splits if each.variable == term)
        p, verb = fitted.intervals.p_of(fitted.design.place(("mean", name))), "was" if past else "is"
        yield (
            f"That {verb} within one {group}. Comparing one {group} with another by their usual levels, "
            f"{association(fitted, row, reader, verb)} For the difference between the two, {p_clause(p)}."
        )


def coefficients_compare(fitted: FitResult, reader: Reader, what: str = "coefficient") -> str:
    """Which of a mixed model's coefficients are within a group, and which cannot be."""
    group, names = reader[fitted.analysis.random], dict[Reach, list[str]]()
    for each in mean_variables(fitted):
        names.setdefault(reach_of(fitted, each), []).append(each.name)
    verbs: dict[Reach, tuple[str, str]] = {
        "within": (f"is within one {group}", f"are within one {group}"),
        "between": (f"compares one {group} with another", f"compare one {group} with another"),
        "both": ("mixes comparisons within groups and between them", "mix comparisons within groups and between them"),
    }
    return " ".join(
        f"The {what}{when(len(own) > 1, 's')} of {reader.listing(own)} {verbs[reach][len(own) > 1]}."
        for reach in verbs
        if (own := names.get(reach))
    )


def kind_of_answer(fitted: FitResult, reader: Reader) -> Iterator[str]:
    analysis = fitted.analysis
    if analysis.random:
        averages = f"The differences are population averages, over every {reader[analysis.random]}."
        yield f"{averages} {coefficients_compare(fitted, reader)}".strip()
    elif analysis.cluster_column and not analysis.is_survey:
        yield f"The differences are population averages, and not changes within one {reader[analysis.cluster_column]}."


def _of_random_effects(fitted: FitResult, reader: Reader) -> Iterator[str]:
    analysis, random, group = fitted.analysis, fitted.design.random, reader[fitted.analysis.random]
    assert random is not None
    slope = when(random.slope, f" and a random slope of {reader[analysis.random_slope]}, with a free correlation,")
    apart = when(random.splits, ", given their group means")
    yield (
        f"Each {group} ({random.count:,} in all) had a normal random intercept{slope} in the mean, independent of the "
        f"covariates{apart}."
    )
    if random.wider:
        yield f"Each {reader[analysis.nested_in]} ({random.units.count:,} in all), within which they lay, had one too."
    if wider := fitted.covariance.of_wider:
        whole = f"whatever described a whole {reader[analysis.nested_in]}"
        yield f"Coefficients of {whole} had t on {wider.df:,} degrees of freedom."
    if random.splits:
        names = reader.listing(each.variable for each in random.splits)
        true = when(
            random.levels and fitted.corrects, " For a covariate measured with error, that was the group's true level."
        )
        yield (
            f"We added each {group}'s mean of {names} as a covariate, to separate the association within groups from "
            f"that between them.{true}"
        )
    it, its = ("these effects", "Each") if random.slope or random.wider else ("it", "Its")
    yield (
        f"Coefficients are conditional on {it}, and average differences have {it} integrated out. {its} SD was tested "
        "by a likelihood ratio that allows for the boundary at zero."
    )


def methods_sentences(fitted: FitResult, reader: Reader) -> Iterator[str]:
    design, group = fitted.design, reader[fitted.analysis.group]
    if design.random:
        yield from _of_random_effects(fitted, reader)
    if design.per:
        names = reader.listing(each.name for each in design.readings)
        yield f"Each {group} had one true value of {names}, for all of its rows."
    if (model := fitted.latent_model) and model.grouped:
        names = reader.listing(design.readings[j].name for j in model.grouped)
        yield f"The true values of {names} had a normal part that the rows of one {group} shared."


def few_groups_caveat(fitted: FitResult, reader: Reader) -> str:
    """For the interval of a mean, which takes the SD of the intercepts to be well known. It starts with a space."""
    random = fitted.design.random
    if random is None or random.count >= FEW_GROUPS or fitted.covariance.df:
        return ""
    groups = f"{random.count} groups of {reader[fitted.analysis.random]}"
    return f" With only {groups}, the interval of a mean is somewhat too narrow."
