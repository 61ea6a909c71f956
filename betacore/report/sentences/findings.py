"""What was found, in sentences. Each is made from a computed fact, and speaks of association, never of cause."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from betacore.advice.catalogue import warnings_of
from betacore.data.table.cells import level_key
from betacore.data.table.new_columns import ingredients
from betacore.effects.average import levels_of
from betacore.effects.interactions import Interaction
from betacore.effects.meaning import Meaning, Scatter
from betacore.effects.population import mean_variables
from betacore.inference.hypotheses import DEPARTS, MATTERS, joint_questions, wald_test
from betacore.inference.result import FitResult
from betacore.report.numbers import as_stated, format_number, p_clause, percent, to_shared_decimals
from betacore.report.reader import Reader
from betacore.report.sentences.naming import in_words, is_corrected, step_text, subject, units_in_force, value_unit
from betacore.report.sentences.random_effects import kind_of_answer, spread_sentence
from betacore.text import capitalised, listing, when

MOST_SENTENCES = 3
UNCHANGED = 0.02


def findings(meaning: Meaning, reader: Reader) -> list[str]:
    """The covariates measured with error, the one listed first, interactions, the clearest others, and the caveats."""
    fitted, effects, reader = meaning.fitted, meaning.effects, units_in_force(meaning.fitted, reader)
    variables, sentences = mean_variables(fitted), list[str]()
    latents, grouped = [v.name for v in variables if v.latent], [each.variable.name for each in meaning.interactions]
    rest = effects[~effects["term"].isin(latents + grouped)]
    clearest = rest[(rest["lower"] > 0) | (rest["upper"] < 0) | (not latents)].nsmallest(MOST_SENTENCES, "p")
    first = [each.name for each in variables[:1]]
    for term in dict.fromkeys([*latents, *first, *grouped, *clearest["term"]]):
        rows = effects[effects["term"] == term]
        own = [each for each in meaning.interactions if each.variable.name == term]
        sentences += [" ".join(_interaction(fitted, each, reader)) for each in own]
        if rows.empty or any(_is_clear(fitted, each) for each in own):  # an average could hide opposite effects
            continue
        # One of a curve's contrasts would misdescribe it without the other.
        curved = rows["comparison"].iloc[0] == "values"
        if not curved and term not in latents:
            rows = (rows if term in first + grouped else clearest[clearest["term"] == term]).nsmallest(
                MOST_SENTENCES, "p"
            )
            rows = rows.sort_index()
        said = [
            " ".join([_overall(meaning, row, reader), *_correction(meaning, row, reader)]) for row in rows.itertuples()
        ]
        sentences += [" ".join([*said, *_curve_tests(fitted, term)])] if curved else said
    if effects.empty:
        sentences.append(f"The model has no covariates for the mean of {reader[fitted.analysis.response]}.")
    sentences += [_scatter(fitted, each, reader) for each in meaning.scatter]
    sentences += [spread_sentence(fitted, reader)] if fitted.design.random else []
    return [*sentences, " ".join(_caveats(fitted, reader))]


def _is_clear(fitted: FitResult, interaction: Interaction) -> bool:
    return interaction.p < 1 - fitted.analysis.level


def _interaction(fitted: FitResult, interaction: Interaction, reader: Reader) -> Iterator[str]:
    name, modifier = subject(fitted, interaction.variable.name, reader), interaction.modifier.name
    if not np.isnan(interaction.p):
        verb = "depends" if _is_clear(fitted, interaction) else "does not clearly depend"
        test = f"{p_clause(interaction.p)} for the interaction, on the {fitted.analysis.link} scale"
        yield f"The association with {name} {verb} on {subject(fitted, modifier, reader)} ({test})."
    for row in interaction.effects.itertuples():
        where = (
            f"{subject(fitted, modifier, reader)} is "
            f"{row.where}{f' {reader.unit(modifier)}' if reader.unit(modifier) else ''}"
        )
        yield f"If {where}: {_association(fitted, row, reader)}"


def _overall(meaning: Meaning, row: Any, reader: Reader) -> str:
    pairs = [(each.variable.name, each.modifier.name) for each in meaning.interactions]
    partners = [other for pair in pairs if row.term in pair for other in pair if other != row.term]
    text = _association(meaning.fitted, row, reader)
    return f"Averaged over {reader.listing(partners)}, {text}" if partners else capitalised(text)


def curve_p_values(fitted: FitResult, term: str) -> tuple[float, float] | None:
    """Of a spline as a whole, and of its departure from a straight line."""
    tests = dict(joint_questions(fitted))
    asked = [tests.get(each.format(term, "mean")) for each in (MATTERS, DEPARTS)]
    whole, bent = (wald_test(fitted, each).get("wald_p") if each else None for each in asked)
    return (whole, bent) if isinstance(whole, float) and isinstance(bent, float) else None


def _curve_tests(fitted: FitResult, term: str) -> Iterator[str]:
    if found := curve_p_values(fitted, term):
        whole, bent = found
        verdict = "departs" if bent < 1 - fitted.analysis.level else "does not clearly depart"
        yield (
            f"The curve as a whole has {p_clause(whole)}, and it {verdict} from a straight line on the "
            f"{fitted.analysis.link} scale ({p_clause(bent)})."
        )


def _size(difference: float, digits: str, unit: str = "") -> str:
    return f"{digits.removeprefix('-')}{unit} {'higher' if difference > 0 else 'lower'}"


def naive_size(fitted: FitResult, row: Any, naive: float, reader: Reader) -> str:
    """To the decimals of the corrected effect."""
    factor, unit = in_words(fitted, reader)
    return _size(naive, to_shared_decimals(factor * naive, factor * row.lower, factor * row.upper)[0], unit)


def association(fitted: FitResult, row: Any, reader: Reader, verb: str = "is", where: str = "") -> str:
    """One row of effects as a sentence, which holds `where` something else is so. It starts in lower case."""
    (factor, unit), level, name = (
        in_words(fitted, reader),
        percent(fitted.analysis.level),
        subject(fitted, row.term, reader),
    )
    if row.comparison == "step":
        start = when(where, f"where {where}, ") + f"for each {step_text(row, reader)} more of {name}"
    elif row.comparison == "doubling":
        start = when(where, f"where {where}, ") + f"for each doubling of {name}"
    else:
        start = (
            f"where {when(where, f'{where} and ')}{name} {verb} {row.level} rather than "
            f"{row.reference}{value_unit(row, reader)}"
        )
    effect, lower, upper = to_shared_decimals(factor * row.effect, factor * row.lower, factor * row.upper)
    if row.lower * row.upper > 0:
        interval = " to ".join(each.removeprefix("-") for each in (lower, upper)[:: 1 if row.lower > 0 else -1])
    else:
        interval = f"{_size(row.lower, lower)} to {_size(row.upper, upper)}"
    size = _size(row.effect, effect, unit)
    return (
        f"{start}, {reader[fitted.analysis.response]} {verb} on average {size} ({level} CI {interval}; "
        f"{p_clause(row.p)})."
    )


def _association(fitted: FitResult, row: Any, reader: Reader) -> str:
    sentence = association(fitted, row, reader)
    variable = next(each for each in mean_variables(fitted) if each.name == row.term)
    one_of_several = row.comparison == "values" or len(levels_of(fitted, variable) or ()) > 2
    none = "difference between these two" if one_of_several else "association"
    return sentence + (f" The data are also compatible with no {none}." if row.lower <= 0 <= row.upper else "")


def _correction(meaning: Meaning, row: Any, reader: Reader) -> Iterator[str]:
    fitted = meaning.fitted
    if (naive := meaning.uncorrected.get(row.term)) is None or not is_corrected(fitted, row.term):
        return
    several = len(fitted.design.readings) > 1
    start = f"Ignoring {'every' if several else 'the'} measurement error gives {naive_size(fitted, row, naive, reader)}"
    if row.lower <= 0 <= row.upper:  # there may be no association to have been changed
        yield f"{start}."
    elif naive * row.effect <= 0:
        yield f"{start}, so the correction reversed the direction."
    elif abs(change := row.effect / naive - 1) < UNCHANGED:
        yield f"The correction for measurement error changed this by less than {UNCHANGED:.0%}."
    else:
        yield (
            f"{start}, so the correction made the association {abs(change):.0%} "
            f"{'stronger' if change > 0 else 'weaker'}."
        )


def _scatter(fitted: FitResult, scatter: Scatter, reader: Reader) -> str:
    """A higher precision need not be a smaller SD, since that also follows the mean."""
    (lower, upper), name = fitted.intervals.at(fitted.analysis.level)[:, scatter.position], scatter.name
    change = "is higher" if lower > 0 else "is lower" if upper < 0 else "is not clearly different"
    labels = next(each.labels for each in fitted.design.readings if each.name == name)
    if labels:
        where = f"Where {subject(fitted, name, reader)} is {labels[1]} rather than {labels[0]}"
        return f"{where}, the precision {change} ({p_clause(fitted.intervals.p[scatter.position])})."
    sentence = (
        f"At higher {subject(fitted, name, reader)}, the precision {change} "
        f"({p_clause(fitted.intervals.p[scatter.position])})."
    )
    if lower <= 0 <= upper or not np.isfinite(scatter.sds).all():
        return sentence
    (factor, unit), (low, high) = in_words(fitted, reader), scatter.values
    first, second = (format_number(factor * each, 2) for each in scatter.sds)
    return (
        f"{sentence} The SD of "
        f"{reader[fitted.analysis.response]}{when(fitted.design.cutpoints, ' between the limits')}, which also "
        f"follows its mean, is {first}{unit} at "
        f"{as_stated(low)}{f' {reader.unit(name)}' if reader.unit(name) else ''} and {second} at {as_stated(high)}."
    )


def _caveats(fitted: FitResult, reader: Reader) -> Iterator[str]:
    yield "These are associations, with the model's other covariates held fixed; they do not show cause."
    if fitted.design.readings and fitted.estimator.stand_in == "recorded":
        yield "They are not corrected for measurement error."
    yield from kind_of_answer(fitted, reader)
    free, used = ([each.column for each in mean_variables(fitted) if not each.latent], ingredients(fitted.analysis))
    for name in free:
        if parts := [each for each in free if each != name and level_key(each) in used.get(level_key(name), ())]:
            yield (
                f"The covariate {reader[name]} is held fixed too, although it is computed from {reader.listing(parts)}."
            )
    if reasons := [warned.clause for _, warned in warnings_of(fitted)]:
        yield f"Read them with care, because {listing(dict.fromkeys(reasons))}."
