"""What is said of groups that share an intercept or a true value."""

from collections.abc import Iterator

from betacore.effects.intercepts import NO_SPREAD, spread_of
from betacore.inference.result import FitResult
from betacore.report.numbers import format_interval, format_number, p_clause, percent
from betacore.report.reader import Reader
from betacore.text import when

FEW_GROUPS = 20


def spread_sentence(fitted: FitResult, reader: Reader, past: bool = False) -> str:
    differ, have, be = ("differed", "had", "was") if past else ("differ", "have", "is")
    (sd, correlation, p), group, level = (
        spread_of(fitted),
        reader[fitted.analysis.random],
        percent(fitted.analysis.level),
    )
    scale = f"on the {fitted.analysis.link} scale"
    if sd[0] < NO_SPREAD:
        return (
            f"The groups of {group} {differ} no more than chance would make them: the SD of their intercepts {be} 0 "
            f"{scale} ({level} CI 0 to {format_number(sd[2], 2)})."
        )
    return (
        f"The intercepts of {group} {have} an SD of {format_number(sd[0], 2)} {scale} ({level} CI "
        f"{format_interval(sd[1], sd[2], 2)}; {p_clause(p)}), so two rows of one {group} {have} an intraclass "
        f"correlation of {correlation[0]:.2f} ({correlation[1]:.2f} to {correlation[2]:.2f})."
    )


def kind_of_answer(fitted: FitResult, reader: Reader, ratios: bool) -> Iterator[str]:
    analysis = fitted.analysis
    if analysis.random:
        yield (
            f"The differences are population averages, over every {reader[analysis.random]}. The coefficients "
            f"{when(ratios, 'and ratios ')}are within one {reader[analysis.random]}."
        )
    elif analysis.cluster_column and not analysis.is_survey:
        yield f"The differences are population averages, and not changes within one {reader[analysis.cluster_column]}."


def methods_sentences(fitted: FitResult, reader: Reader) -> Iterator[str]:
    design, group = fitted.design, reader[fitted.analysis.group]
    if design.random:
        yield (
            f"Each {group} ({design.random.count:,} in all) had a normal random intercept in the mean, independent of "
            "the covariates. Coefficients are conditional on it, and average differences have it integrated out. Its "
            "SD was tested by a likelihood ratio that allows for the boundary at zero."
        )
    if design.per:
        names = reader.listing(each.name for each in design.readings)
        yield f"Each of the {design.per.count:,} groups of {group} had one true value of {names}, for all of its rows."
    if (model := fitted.latent_model) and model.grouped:
        names = reader.listing(design.readings[j].name for j in model.grouped)
        yield f"The true values of {names} had a normal part that the rows of one {group} shared."


def few_groups_caveat(fitted: FitResult, reader: Reader) -> str:
    """For the interval of a mean, which takes the SD of the intercepts to be well known. It starts with a space."""
    if fitted.design.random is None or fitted.design.random.count >= FEW_GROUPS or fitted.covariance.df:
        return ""
    groups = f"{fitted.design.random.count} groups of {reader[fitted.analysis.random]}"
    return f" With only {groups}, the interval of a mean is somewhat too narrow."
