"""One covariate's association in words, for the findings and the manuscript alike."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from betacore.data.sample.terms import Variable
from betacore.effects.average import levels_of
from betacore.effects.interactions import higher_orders, partners_of
from betacore.effects.meaning import Meaning
from betacore.effects.population import find_variable
from betacore.inference.hypotheses import DEPARTS, MATTERS, joint_questions, p_of_variable, untested_levels, wald_test
from betacore.inference.result import FitResult
from betacore.report.numbers import percent, to_shared_decimals
from betacore.report.reader import Reader
from betacore.report.sentences.naming import (
    in_words,
    is_corrected,
    outcome,
    step_text,
    subject,
    to_read,
    units_in_force,
    value_unit,
)
from betacore.text import capitalised, p_clause, when

MOST_CONTRASTS = 6  # of one factor, beyond which they are left to the table


def is_clear(fitted: FitResult, p: float) -> bool:
    return bool(p < 1 - fitted.analysis.level)


def _size(difference: float, digits: str, unit: str = "") -> str:
    return f"{digits.removeprefix('-')}{unit} {'higher' if difference > 0 else 'lower'}"


def size_and_interval(fitted: FitResult, row: Any, reader: Reader) -> tuple[str, str]:
    """Of a row of `to_read`."""
    effect, lower, upper = to_shared_decimals(row.effect, row.lower, row.upper, row.decimals)
    if row.lower * row.upper > 0:
        interval = " to ".join(each.removeprefix("-") for each in (lower, upper)[:: 1 if row.lower > 0 else -1])
    else:
        interval = f"{_size(row.lower, lower)} to {_size(row.upper, upper)}"
    return _size(row.effect, effect, in_words(fitted, reader)[1]), f"{percent(fitted.analysis.level)} CI {interval}"


def _comparison(fitted: FitResult, row: Any, reader: Reader, verb: str, where: str = "") -> str:
    name = subject(fitted, row.term, reader)
    if row.comparison in ("step", "doubling"):
        rise = f"{step_text(row, reader)} more" if row.comparison == "step" else "doubling"
        return when(where, f"where {where}, ") + f"for each {rise} of {name}"
    levels = f"{row.level} rather than {row.reference}{value_unit(row, reader)}"
    return f"where {when(where, f'{where} and ')}{name} {verb} {levels}"


def association(fitted: FitResult, row: Any, reader: Reader, verb: str = "is", where: str = "") -> str:
    """A row of `to_read` as a sentence, which holds `where` something else is so. It starts in lower case."""
    start, (size, interval) = _comparison(fitted, row, reader, verb, where), size_and_interval(fitted, row, reader)
    return f"{start}, {outcome(fitted, reader)} {verb} on average {size} ({interval}; {p_clause(row.p)})."


def provisional(fitted: FitResult, effect: pd.DataFrame, reader: Reader) -> str:
    reader, (row,) = units_in_force(fitted, reader), to_read(fitted, effect.itertuples(), reader)
    start, size = _comparison(fitted, row, reader, "is"), size_and_interval(fitted, row, reader)[0]
    return f"A first estimate: {start}, {outcome(fitted, reader)} is about {size}. Its interval is still to come."


def averaged(meaning: Meaning, term: str, sentence: str, reader: Reader) -> str:
    """With a capital, after whatever the term interacts with."""
    partners = [each.name for each in partners_of(meaning.fitted, term)]
    return f"Averaged over {reader.listing(partners)}, {sentence}" if partners else capitalised(sentence)


def joint_p(meaning: Meaning, term: str) -> float | None:
    """Of a factor that has several contrasts. NaN if there are too few clusters for the test."""
    several = len(rows := meaning.rows_of(term)) > 1 and rows[0].comparison == "level"
    return p_of_variable(meaning.fitted, find_variable(meaning.fitted, term)) if several else None


def reported_rows(meaning: Meaning, term: str, reader: Reader) -> list[Any]:
    """All of a factor's contrasts or none, since some would be picked out by chance."""
    rows, p = to_read(meaning.fitted, meaning.rows_of(term), reader), joint_p(meaning, term)
    return rows if p is None or (is_clear(meaning.fitted, p) and len(rows) <= MOST_CONTRASTS) else []


def number_tested(fitted: FitResult, variable: Variable) -> str:
    """Such as "the 4", before "levels" or "arms"."""
    number, untested = len(levels_of(fitted, variable) or ()), len(untested_levels(fitted, variable))
    return when(untested, f"the {number - untested} commonest of ") + f"the {number}"


def joint_sentence(meaning: Meaning, term: str, reader: Reader, past: bool = False) -> str | None:
    if (p := joint_p(meaning, term)) is None:
        return None
    fitted = meaning.fitted
    levels = f"{number_tested(fitted, find_variable(fitted, term))} levels of {subject(fitted, term, reader)}"
    if np.isnan(p):
        return f"There {'were' if past else 'are'} too few clusters to test {levels} together."
    verbs = ("differed", "did not clearly differ") if past else ("differs", "does not clearly differ")
    sentence = (
        f"Mean {outcome(fitted, reader)} {verbs[not is_clear(fitted, p)]} between {levels} (joint {p_clause(p)})."
    )
    return sentence + when(not reported_rows(meaning, term, reader), " The table has each comparison.")


def uncorrected_row(meaning: Meaning, row: Any, reader: Reader) -> Any:
    """The same comparison with the error ignored, if there is one. It has the same decimals if those will do."""
    ignoring = meaning.uncorrected.itertuples() if is_corrected(meaning.fitted, row.term) else ()
    for naive in to_read(meaning.fitted, (each for each in ignoring if each.term == row.term), reader):
        if all(round(each, row.decimals) for each in (naive.lower, naive.upper)):
            naive.decimals = row.decimals
        return naive
    return None


def higher_order_sentences(fitted: FitResult, reader: Reader, past: bool = False) -> Iterator[str]:
    verbs = ("differed", "did not clearly differ") if past else ("differs", "does not clearly differ")
    for (*others, last), p in higher_orders(fitted):
        names, order = reader.listing(each.name for each in others), "three" if len(others) == 2 else len(others) + 1
        if not np.isnan(p):
            test = f"{p_clause(p)} for the {order}-way interaction"
            yield f"The interaction of {names} {verbs[not is_clear(fitted, p)]} by {reader[last.name]} ({test})."


def curve_p_values(fitted: FitResult, term: str) -> tuple[float, float] | None:
    """Of a spline as a whole, and of its departure from a straight line."""
    tests = dict(joint_questions(fitted))
    asked = [tests.get(each.format(term, "mean")) for each in (MATTERS, DEPARTS)]
    whole, bent = (wald_test(fitted, each).get("wald_p") if each else None for each in asked)
    return (whole, bent) if isinstance(whole, float) and isinstance(bent, float) else None
