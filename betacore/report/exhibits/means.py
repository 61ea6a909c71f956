"""Adjusted means and their differences, as tables and as a figure."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from betacore.data.table.category import as_levels
from betacore.effects.means import Means
from betacore.effects.population import mean_variables
from betacore.inference.result import FitResult
from betacore.model.arrays import Array
from betacore.report.chart import LINES, QUIET, Chart, Layer, Panel, Points, worth_drawing
from betacore.report.numbers import percent
from betacore.report.reader import Reader, in_brackets, versus
from betacore.report.sentences.means import joint_tests_text, label_of, mean_texts, mean_unit, rows_to_read
from betacore.report.sentences.naming import corrected_latents, estimate_text, in_words, outcome, subject
from betacore.report.sentences.random_effects import few_groups_caveat
from betacore.report.table import Table
from betacore.text import capitalised, format_p, when

DODGE, JITTER = 0.06, 0.16  # of the gap between two places on the axis


def _about(fitted: FitResult, found: Means, reader: Reader) -> str:
    names = (subject(fitted, each.name, reader, kind_if_true="") for each in (found.of, found.by) if each)
    return f"{outcome(fitted, reader)}, by {' and '.join(names)}"


def _adjusted(fitted: FitResult, found: Means, reader: Reader) -> str:
    others = [each.name for each in mean_variables(fitted) if each not in (found.of, found.by)]
    text = when(others, f"Adjusted for {reader.listing(others, 12)}, by averaging over the observations.")
    corrected = corrected_latents(fitted)
    return (text + when(corrected, f" The error in {reader.listing(corrected)} is corrected for.")).strip()


def _title(fitted: FitResult, found: Means, reader: Reader) -> str:
    return f"{'Adjusted mean' if _adjusted(fitted, found, reader) else 'Mean'} {_about(fitted, found, reader)}"


def _numbers(fitted: FitResult, table: pd.DataFrame, reader: Reader) -> dict[str, list[str]]:
    """The columns that every table of differences ends with."""
    shown = {
        f"Difference ({percent(fitted.analysis.level)} CI)": list(
            map(estimate_text, rows_to_read(fitted, table, reader))
        )
    }
    shown["p"] = table["p"].map(format_p).tolist()
    return shown | ({"Holm's p": table["p_adjusted"].map(format_p).tolist()} if len(table) > 1 else {})


def _holm(table: pd.DataFrame) -> str:
    return when(len(table) > 1, f" Holm's p allows for the {len(table)} comparisons.")


def means_tables(fitted: FitResult, found: Means, reader: Reader, number: int = 1) -> list[Table]:
    """The means, and then their differences. With two levels and a `by`, one table holds both."""
    level, unit = percent(fitted.analysis.level), in_words(fitted, reader)[1]
    texts = np.reshape(mean_texts(fitted, found, reader), (len(found.ats), -1))
    of, by = (reader.with_unit(each.name) if each else "" for each in (found.of, found.by))
    levels, ats = list(map(label_of, found.levels)), list(map(label_of, found.ats))
    tests, adjusted = joint_tests_text(fitted, found, reader), _adjusted(fitted, found, reader)
    caption = (
        f"Means ({level} CI){mean_unit(fitted, reader, ' in ')}. {tests} {adjusted}{few_groups_caveat(fitted, reader)}"
    )
    if found.by:
        shown = pd.DataFrame(np.column_stack([ats, texts]), columns=[capitalised(by), *levels])
    else:
        shown = pd.DataFrame({capitalised(of): levels, f"Mean ({level} CI)": texts[0]})
    numbers, own = _numbers(fitted, found.contrasts, reader), found.contrasts
    if found.by and len(levels) == 2:
        shown = pd.concat([shown, pd.DataFrame(numbers)], axis=1)
        caption = f"{caption.strip()} A difference is {levels[1]} less {levels[0]}, in{unit}.{_holm(own)}"
        data = pd.concat([found.means, own], ignore_index=True)
        return [Table(f"means-{number}", _title(fitted, found, reader), data, shown, caption)]
    if own.empty:  # one value was asked for
        return [Table(f"means-{number}", _title(fitted, found, reader), found.means, shown, caption.strip())]
    pairs = {"Comparison": [versus(*map(label_of, each)) for each in zip(own["level"], own["reference"], strict=True)]}
    words = ({capitalised(by): list(map(label_of, own["at"]))} if found.by else {}) | pairs
    title = f"Differences in mean {_about(fitted, found, reader)}"
    return [
        Table(f"means-{number}", _title(fitted, found, reader), found.means, shown, caption.strip()),
        Table(
            f"contrasts-{number}",
            title,
            own,
            pd.DataFrame(words | numbers),
            f"In{unit}.{_holm(own)}",
            text_columns=len(words),
        ),
    ]


def interactions_table(fitted: FitResult, found: Means, reader: Reader, number: int = 1) -> Table | None:
    if found.by is None or (own := found.interactions).empty:
        return None
    of, by = (capitalised(reader.with_unit(each.name)) for each in (found.of, found.by))
    words = {
        name: [versus(*map(label_of, each)) for each in zip(own[later], own[earlier], strict=True)]
        for name, later, earlier in ((of, "level", "reference"), (by, "at", "at_reference"))
    }
    caption = (
        f"How far a difference at one value of {reader[found.by.name]} exceeds that at another, in"
        f"{in_words(fitted, reader)[1]}. On this scale it need not be 0 even if the model has no interaction."
        f"{_holm(own)}"
    )
    shown, title = pd.DataFrame(words | _numbers(fitted, own, reader)), "Differences of those differences"
    return Table(f"interactions-{number}", title, own, shown, caption, text_columns=2)


def every_table(fitted: FitResult, tables: list[Means], reader: Reader) -> Iterator[Table]:
    for number, found in enumerate(tables, 1):
        yield from means_tables(fitted, found, reader, number)
        yield from filter(None, [interactions_table(fitted, found, reader, number)])


def _data(fitted: FitResult, found: Means, places: Array) -> list[Layer]:
    """The observations, spread a little around their own level."""
    sample = fitted.sample
    if found.by or found.of.latent or found.of.column not in sample.observed_values:
        return []
    own, labels = as_levels(sample.observed_values[found.of.column]), list(map(label_of, found.levels))
    if list(own.levels) != labels:
        return []
    rows = np.flatnonzero(own.codes >= 0)
    x = places[own.codes[rows]] + np.ptp(places) / (len(places) - 1) * JITTER * np.random.default_rng(0).uniform(
        -1, 1, len(rows)
    )
    drawn = worth_drawing(x, sample.observed[rows])
    return [Points(x[drawn], sample.observed[rows[drawn]], QUIET, "Data", sample.row_names(sample.rows[rows[drawn]]))]


def means_plot(fitted: FitResult, found: Means, reader: Reader, number: int = 1) -> Chart | None:
    """Across the values of `by`, with a line for each level; or across the levels, over the data."""
    along, values = (found.by, found.ats) if found.by else (found.of, found.levels)
    lines = found.levels if found.by else [None]
    if len(lines) > len(LINES) or len(values) < 2:
        return None
    places = np.arange(len(values), dtype=float) if isinstance(values[0], str) else np.array(values, dtype=float)
    layers, gap = _data(fitted, found, places), np.diff(np.sort(places)).min()
    for at, (level, style) in enumerate(zip(lines, LINES, strict=False)):
        mean, lower, upper = found.means[["mean", "lower", "upper"]].to_numpy()[at :: len(lines)].T
        x = places + gap * DODGE * (at - (len(lines) - 1) / 2)
        label = f"{reader[found.of.name]}: {label_of(level)}" if found.by else "Fitted mean"
        names = list(map(label_of, values))
        layers.append(Points(x, mean, style, label, names, y_interval=np.array([lower, upper]), joined=bool(found.by)))
    x_label = in_brackets(capitalised(subject(fitted, along.name, reader)), reader.unit(along.name))
    y_label = in_brackets(outcome(fitted, reader), reader.unit(fitted.analysis.response))
    panel = Panel(layers, x_label, y_label, ticks=dict(zip(places.tolist(), map(label_of, values), strict=True)))
    caption = f"Bars are {percent(fitted.analysis.level)} confidence intervals. {_adjusted(fitted, found, reader)}"
    return Chart(f"means-plot-{number}", _title(fitted, found, reader), [panel], caption.strip())
