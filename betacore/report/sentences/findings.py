"""What was found, in sentences. Each is made from a computed fact, and speaks of cause only for a trial's arm."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from betacore.advice.catalogue import warnings_of
from betacore.data.table.cells import level_key
from betacore.data.table.new_columns import ingredients
from betacore.effects.average import levels_of
from betacore.effects.interactions import Interaction
from betacore.effects.meaning import Meaning, Scatter
from betacore.effects.population import main_variables, mean_variables
from betacore.inference.result import FitResult
from betacore.report.numbers import as_stated, format_number
from betacore.report.reader import Reader
from betacore.report.sentences.associations import (
    association,
    averaged,
    curve_p_values,
    higher_order_sentences,
    is_clear,
    joint_p,
    joint_sentence,
    reported_rows,
    size_and_interval,
    uncorrected_row,
)
from betacore.report.sentences.means import arm_sentences
from betacore.report.sentences.naming import in_words, outcome, subject, to_read, units_in_force
from betacore.report.sentences.random_effects import between_sentences, kind_of_answer, spread_sentence
from betacore.report.sentences.trial import cause_sentences
from betacore.text import listing, p_clause, when

MOST_OTHERS = 3
UNCHANGED = 0.02


class Finding(NamedTuple):
    statement: str
    comment: str = ""

    @property
    def text(self) -> str:
        return f"{self.statement} {self.comment}".strip()


def findings(meaning: Meaning, reader: Reader) -> list[Finding]:
    """The arm, the latents, the covariate listed first, interactions, the clearest others, and the caveats."""
    fitted, reader = meaning.fitted, units_in_force(meaning.fitted, reader)
    leading = [
        each.name
        for each in (
            *main_variables(fitted),
            *(each for each in mean_variables(fitted) if each.latent),
            *mean_variables(fitted)[:1],
        )
    ]
    leading += [each.variable.name for each in meaning.interactions]
    leading += meaning.between["term"].tolist()
    p_values = {term: _p(meaning, term) for term in meaning.effects["term"] if term not in leading}
    ranked = sorted(p_values, key=lambda term: np.nan_to_num(p_values[term], nan=1.0))
    others = [term for term in ranked if is_clear(fitted, p_values[term]) or not fitted.design.readings]
    found = [
        each for term in dict.fromkeys([*leading, *others[:MOST_OTHERS]]) for each in _of_term(meaning, term, reader)
    ]
    if unsaid := [term for term in others[MOST_OTHERS:] if is_clear(fitted, p_values[term])]:
        found.append(Finding(f"The table also shows a clear association with {reader.listing(unsaid)}."))
    if not mean_variables(fitted):
        found.append(Finding(f"The model has no covariates for the mean of {outcome(fitted, reader)}."))
    found += map(Finding, higher_order_sentences(fitted, reader))
    found += [Finding(_scatter(fitted, each, reader)) for each in meaning.scatter]
    found += [Finding(spread_sentence(fitted, reader))] if fitted.design.random else []
    return [*found, Finding(" ".join(_caveats(meaning, reader)))]


def _p(meaning: Meaning, term: str) -> float:
    joint = joint_p(meaning, term)
    return float(min(each.p for each in meaning.rows_of(term))) if joint is None else joint


def _of_term(meaning: Meaning, term: str, reader: Reader) -> Iterator[Finding]:
    fitted, own = meaning.fitted, [each for each in meaning.interactions if each.variable.name == term]
    if means := meaning.means_of(term) if fitted.sample.arm and fitted.sample.arm.name == term else ():
        for first, *rest in (arm_sentences(fitted, each, reader) for each in means):
            yield Finding(first, " ".join(rest))
        return
    if not meaning.rows_of(term):
        yield Finding(f"Most rows have the same {reader[term]}, and too few differ for a comparison.")
        return
    for each in own:
        first, *rest = _interaction(fitted, each, reader)
        yield Finding(first, " ".join(rest))
    if any(is_clear(fitted, each.p) for each in own):  # an average could hide opposite effects
        return
    if joint := joint_sentence(meaning, term, reader):
        yield Finding(joint)
    rows = reported_rows(meaning, term, reader)
    said = [
        Finding(averaged(meaning, term, _association(fitted, row, reader), reader), _correction(meaning, row, reader))
        for row in rows
    ]
    if rows and rows[0].comparison == "values":  # one of a curve's contrasts would misdescribe it without the other
        said = [Finding(" ".join(each.text for each in said), _curve_tests(fitted, term))]
    for between in between_sentences(meaning, term, reader) if said else ():
        said[-1] = said[-1]._replace(comment=f"{said[-1].comment} {between}".strip())
    yield from said


def _curve_tests(fitted: FitResult, term: str) -> str:
    if (found := curve_p_values(fitted, term)) is None:
        return ""
    whole, bent = found
    verdict = "departs" if is_clear(fitted, bent) else "does not clearly depart"
    return (
        f"The curve as a whole has {p_clause(whole)}, and it {verdict} from a straight line on the "
        f"{fitted.analysis.link} scale ({p_clause(bent)})."
    )


def _interaction(fitted: FitResult, interaction: Interaction, reader: Reader) -> Iterator[str]:
    name, modifier = subject(fitted, interaction.variable.name, reader), interaction.modifier.name
    if not np.isnan(interaction.p):
        verb = "depends" if is_clear(fitted, interaction.p) else "does not clearly depend"
        test = f"{p_clause(interaction.p)} for the interaction, on the {fitted.analysis.link} scale"
        yield f"The association with {name} {verb} on {subject(fitted, modifier, reader)} ({test})."
    for row in to_read(fitted, interaction.effects.itertuples(), reader):
        where = (
            f"{subject(fitted, modifier, reader)} is "
            f"{row.where}{f' {reader.unit(modifier)}' if reader.unit(modifier) else ''}"
        )
        yield f"If {where}: {_association(fitted, row, reader)}"


def _association(fitted: FitResult, row: Any, reader: Reader) -> str:
    sentence = association(fitted, row, reader)
    variable = next(each for each in mean_variables(fitted) if each.name == row.term)
    one_of_several = row.comparison == "values" or len(levels_of(fitted, variable) or ()) > 2
    none = "difference between these two" if one_of_several else "association"
    return sentence + (f" The data are also compatible with no {none}." if row.lower <= 0 <= row.upper else "")


def _correction(meaning: Meaning, row: Any, reader: Reader) -> str:
    if (naive := uncorrected_row(meaning, row, reader)) is None:
        return ""
    size, interval = size_and_interval(meaning.fitted, naive, reader)
    several = len(meaning.fitted.design.readings) + (meaning.fitted.design.true_response is not None) > 1
    start = f"Ignoring {'every' if several else 'the'} measurement error gives {size} ({interval})"
    if row.lower <= 0 <= row.upper:  # there may be no association to have been changed
        return f"{start}."
    if naive.effect * row.effect <= 0:
        return f"{start}, so the correction reversed the direction."
    if abs(change := row.effect / naive.effect - 1) < UNCHANGED:
        return f"The correction for measurement error changed this by less than {UNCHANGED:.0%}."
    return (
        f"{start}, so the correction made the association {abs(change):.0%} {'stronger' if change > 0 else 'weaker'}."
    )


def _scatter(fitted: FitResult, scatter: Scatter, reader: Reader) -> str:
    """A higher precision need not be a smaller SD, since that also follows the mean."""
    (lower, upper), name = fitted.intervals.at(fitted.analysis.level)[:, scatter.position], scatter.name
    change = "is higher" if lower > 0 else "is lower" if upper < 0 else "is not clearly different"
    labels = fitted.sample.readings_of(fitted.sample.meant_by(name)).labels
    if labels:
        where = f"Where {subject(fitted, name, reader)} is {labels[1]} rather than {labels[0]}"
        return f"{where}, the precision {change} ({p_clause(fitted.intervals.p_of(scatter.position))})."
    sentence = (
        f"At higher {subject(fitted, name, reader)}, the precision {change} "
        f"({p_clause(fitted.intervals.p_of(scatter.position))})."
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


def _caveats(meaning: Meaning, reader: Reader) -> Iterator[str]:
    fitted = meaning.fitted
    yield from cause_sentences(fitted, reader)
    if len(mean_variables(fitted)) > 1:
        yield "The model's other covariates are held fixed."
    if fitted.design.readings and fitted.estimator.stand_in == "recorded":
        yield "The estimates are not corrected for measurement error."
    yield from kind_of_answer(fitted, reader)
    free, used = ([each.column for each in mean_variables(fitted) if not each.latent], ingredients(fitted.analysis))
    for name in free:
        if parts := [each for each in free if each != name and level_key(each) in used.get(level_key(name), ())]:
            yield (
                f"The covariate {reader[name]} is held fixed too, although it is computed from {reader.listing(parts)}."
            )
    if reasons := [warned.clause for _, warned in warnings_of(fitted)]:
        yield f"Read them with care, because {listing(dict.fromkeys(reasons))}."
