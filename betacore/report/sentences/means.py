"""Adjusted means in words."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from betacore.effects.means import Means, Value
from betacore.inference.hypotheses import untested_levels
from betacore.inference.result import FitResult
from betacore.report.numbers import as_stated, decimals_for, format_estimate, percent
from betacore.report.reader import Reader
from betacore.report.sentences.associations import is_clear, number_tested, size_and_interval
from betacore.report.sentences.naming import in_words, outcome, subject, to_read, value_name
from betacore.text import listing, p_clause, when

MOST_SAID = 8  # means or differences in a paragraph


def label_of(value: Value) -> str:
    return value if isinstance(value, str) else "" if value is None else as_stated(value)


def rows_to_read(fitted: FitResult, differences: pd.DataFrame, reader: Reader) -> list[Any]:
    return to_read(fitted, differences.assign(term=differences["of"]).itertuples(), reader)


def mean_unit(fitted: FitResult, reader: Reader, before: str = "") -> str:
    unit = "%" if in_words(fitted, reader)[1] == " percentage points" else reader.unit(fitted.analysis.response)
    return when(unit, before + ("per cent" if unit == "%" and before else unit))


def _scaled(fitted: FitResult, found: Means, reader: Reader) -> tuple[np.ndarray, int]:
    """Each mean with its limits, and the decimals that they share."""
    numbers = in_words(fitted, reader)[0] * found.means[["mean", "lower", "upper"]].to_numpy()
    return numbers, decimals_for(float(np.median(numbers[:, 2] - numbers[:, 1])) / 2)


def mean_texts(fitted: FitResult, found: Means, reader: Reader) -> list[str]:
    numbers, decimals = _scaled(fitted, found, reader)
    return [format_estimate(mean, lower, upper, decimals) for mean, lower, upper in numbers]


def joint_tests_text(fitted: FitResult, found: Means, reader: Reader) -> str:
    if np.isnan(found.p):
        return "There are too few clusters for a joint test."
    aside = when(untested_levels(fitted, found.of), ", rare levels aside")
    text = f"For any difference by {reader[found.of.name]}{aside}, {p_clause(found.p)}"
    if found.by and not np.isnan(found.p_interaction):
        text += f"; for its interaction with {reader[found.by.name]}, {p_clause(found.p_interaction)}"
    return f"{text}."


def _means_of(fitted: FitResult, found: Means, reader: Reader, where: int) -> str:
    numbers, decimals = _scaled(fitted, found, reader)
    unit, own = mean_unit(fitted, reader), numbers.reshape(len(found.ats), -1, 3)[where, :, 0]
    unit = unit if unit in ("", "%") else f" {unit}"
    return listing(
        (f"{mean:.{decimals}f}{unit} with {label_of(level)}" for mean, level in zip(own, found.levels, strict=True)),
        MOST_SAID,
    )


def means_sentence(fitted: FitResult, found: Means, reader: Reader, past: bool = False) -> str:
    """For the levels of a category, without a `by`."""
    return (
        f"The fitted mean of {outcome(fitted, reader)} {'was' if past else 'is'} {_means_of(fitted, found, reader, 0)}."
    )


def _differences(fitted: FitResult, found: Means, rows: list[Any], reader: Reader) -> Iterator[str]:
    """Only the first names its unit and its level of confidence."""
    for number, row in enumerate(rows):
        size, interval = size_and_interval(fitted, row, reader)
        if number:
            size = size.replace(in_words(fitted, reader)[1], "", 1)
            interval = interval.removeprefix(f"{percent(fitted.analysis.level)} CI ")
        where = f" at {value_name(fitted, found.by, label_of(row.at), reader)}" if found.by else ""
        yield f"{size} ({interval}; {p_clause(row.p)}){where}"


def arm_sentences(fitted: FitResult, found: Means, reader: Reader, past: bool = False) -> Iterator[str]:
    """Each arm against the first, at each value of `by`. None is picked out for its p-value."""
    be, own = "was" if past else "is", found.contrasts[found.contrasts["reference"] == found.levels[0]]
    rows, name = rows_to_read(fitted, own, reader), outcome(fitted, reader)
    if len(found.levels) > 2 and not np.isnan(found.p):
        verbs = ("differed", "did not clearly differ") if past else ("differs", "does not clearly differ")
        verb = verbs[not is_clear(fitted, found.p)]
        yield f"Mean {name} {verb} between {number_tested(fitted, found.of)} arms (joint {p_clause(found.p)})."
    for level in found.levels[1:] if len(rows) <= MOST_SAID else ():
        sizes = _differences(fitted, found, [each for each in rows if each.level == level], reader)
        arms = f"{label_of(level)} rather than {label_of(found.levels[0])}"
        yield f"With {arms}, mean {name} {be} {listing(sizes, MOST_SAID)}."
    if len(rows) > MOST_SAID:
        yield "The table has each comparison."
    if found.by is None:
        yield means_sentence(fitted, found, reader, past)
        return
    last = value_name(fitted, found.by, label_of(found.ats[-1]), reader)
    yield f"At {last}, the fitted mean {be} {_means_of(fitted, found, reader, -1)}."
    if not np.isnan(found.p_interaction):
        verbs = ("changed", "did not clearly change") if past else ("changes", "does not clearly change")
        verb = verbs[not is_clear(fitted, found.p_interaction)]
        yield (
            f"The effect of {subject(fitted, found.of.name, reader)} {verb} with {reader[found.by.name]} "
            f"({p_clause(found.p_interaction)} for the interaction, on the {fitted.analysis.link} scale)."
        )
