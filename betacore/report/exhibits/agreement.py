"""A measurement in pictures: its readings against each other or against the truth, and how well they agree."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from betacore.data.sample.sample import Sample
from betacore.diagnostics.agreement import (
    Compared,
    compared,
    correlation,
    intraclass_correlation,
    kappa,
    limits_of_agreement,
)
from betacore.model.arrays import Array
from betacore.model.measurement.latent import LatentModel
from betacore.model.readings import Readings
from betacore.report.chart import ACCENT, QUIET, Chart, Guide, Layer, Line, Panel, Points, worth_drawing
from betacore.report.exhibits.distribution import true_values_plot
from betacore.report.numbers import format_estimate, percent
from betacore.report.reader import Reader
from betacore.report.table import Table
from betacore.text import listing, when


def _chosen(sample: Sample, latents: Sequence[int] | None) -> list[tuple[int, Readings]]:
    return [(j, each) for j, each in enumerate(sample.design.readings) if latents is None or j in latents]


def _both(found: Compared) -> Array:
    return found.values[:2, ~np.isnan(found.values[:2].sum(axis=0))]


def _contrast(readings: Readings, found: Compared, reader: Reader) -> str:
    return f"{reader[found.names[1]]} {'/' if readings.logged else '−'} {reader[found.names[0]]}"


def _statistics(
    readings: Readings, found: Compared, level: float, reader: Reader
) -> Iterator[tuple[str, int, float, float, float]]:
    first, second = _both(found)
    if readings.spec.is_binary:
        yield f"Cohen's kappa ({percent(level)} CI)", len(first), *kappa(first, second, level)
        return
    values, logs = readings.on_error_scale(found.values), when(readings.logged, " of the logs")
    rows = int(((~np.isnan(values)).sum(axis=0) > 1).sum())
    yield f"Intraclass correlation{logs} ({percent(level)} CI)", rows, *intraclass_correlation(values, level)
    if readings.pairs.size:  # a stand-in on another scale agrees badly, however closely it follows the true value
        pair = readings.on_error_scale(_both(found))
        yield f"Correlation{logs} ({percent(level)} CI)", len(first), *correlation(pair, level)
    limits = readings.from_error_scale(
        np.array(limits_of_agreement(np.diff(readings.on_error_scale(_both(found)), axis=0)))
    )
    what = _contrast(readings, found, reader)
    yield f"Mean {'ratio' if readings.logged else 'difference'}, {what} (95% limits of agreement)", len(first), *limits


def agreement_table(sample: Sample, reader: Reader, latents: Sequence[int] | None = None) -> Table | None:
    rows = [
        (reader[readings.name], *each)
        for _, readings in _chosen(sample, latents)
        if (found := compared(readings))
        for each in _statistics(readings, found, sample.analysis.level, reader)
    ]
    if not rows:
        return None
    data = pd.DataFrame(rows, columns=["latent", "measure", "n", "estimate", "lower", "upper"])
    estimates = list(map(format_estimate, data["estimate"], data["lower"], data["upper"]))
    shown = pd.DataFrame({"Latent": data["latent"], "Measure": data["measure"], "n": data["n"], "Estimate": estimates})
    caption = (
        "An agreement of 1 is perfect. A steady bias lowers it, even one that the calibration corrects, but leaves "
        "a plain correlation alone. "
    )
    caption += "The rows are not weighted."
    caption += when(
        any(each.is_censored for each in sample.design.readings), " Readings beyond a detection limit are left out."
    )
    name = "agreement" + "".join(f"-{j + 1}" for j in latents or ())
    return Table(name, "Agreement of the measurements", data, shown, caption, grouped=True)


def _calibration_plot(sample: Sample, readings: Readings, reader: Reader) -> Chart | None:
    """The surrogate against the true value, where both were seen."""
    spec, (w, x) = readings.spec, readings.pairs
    if spec.gold_column is None or spec.is_binary or len(x) < 2 or not np.ptp(x):
        return None
    drawn, names = worth_drawing(x, w), None
    if readings.gold is not None:
        names = sample.row_names(sample.rows[readings.paired][drawn])
    grid, line = (
        np.linspace(x.min(), x.max(), 41),
        np.polynomial.Polynomial.fit(readings.on_error_scale(x), readings.on_error_scale(w), 1),
    )
    layers = (
        Points(x[drawn], w[drawn], names=names),
        Line(grid, readings.from_error_scale(line(readings.on_error_scale(grid))), ACCENT),
    )
    panel = Panel(layers, f"True {reader[readings.name]} ({reader[spec.gold_column]})", reader[spec.surrogates[0]])
    caption = f"The {len(x):,} validation pairs and their least-squares line"
    caption += (
        " in logs. Their scatter should grow with the level."
        if readings.logged
        else ". They should scatter evenly about it."
    )
    caption += when(spec.by, " The model has a line for each level.")
    caption += when(
        readings.bias_names, f" The model also lets {listing(reader.bias_terms(sample, readings))} shift the line."
    )
    caption += when(readings.is_censored, " A reading beyond a detection limit is drawn at its stand-in.")
    number = sample.design.latent_index(readings.name) + 1
    return Chart(
        f"calibration-{number}",
        f"Validation: {reader[spec.surrogates[0]]} against true {reader[readings.name]}",
        [panel],
        caption,
    )


def _repeats_plot(sample: Sample, number: int, found: Compared, reader: Reader) -> Chart:
    first, second = _both(found)
    drawn, ends = (
        worth_drawing(first, second),
        np.array([min(first.min(), second.min()), max(first.max(), second.max())]),
    )
    x_label, y_label = (reader.with_unit(name) for name in found.names[:2])
    panel = Panel([Line(ends, ends, QUIET), Points(first[drawn], second[drawn])], x_label, y_label)
    has_references = sample.design.readings[number - 1].references is not None
    caption = f"The {len(first):,} rows that have both as numbers. "
    caption += f"Without {when(has_references, 'bias or ')}error they would lie on the line."
    kind = "Reference readings" if has_references else "Repeat readings"
    return Chart(
        f"repeats-{number}", f"{kind}: {reader[found.names[1]]} against {reader[found.names[0]]}", [panel], caption
    )


def _bland_altman_plot(readings: Readings, number: int, found: Compared, reader: Reader) -> Chart:
    first, second = readings.on_error_scale(_both(found))
    level, gap = readings.from_error_scale(np.array([(first + second) / 2, second - first]))
    lines = readings.from_error_scale(np.array(limits_of_agreement(second - first)))
    ends, drawn = np.array([level.min(), level.max()]), worth_drawing(level, gap)
    layers: list[Layer] = [
        Guide(y=float(readings.logged)),
        Points(level[drawn], gap[drawn]),
        Line(ends, np.full(2, lines[0]), ACCENT._replace(dash="solid"), "Mean"),
        *(Line(ends, np.full(2, each), ACCENT, "95% limits of agreement") for each in lines[1:]),
    ]
    x_label = f"{'Geometric mean' if readings.logged else 'Mean'} of the two"
    panel = Panel(layers, x_label, _contrast(readings, found, reader))
    caption = "An even band means an error of one size. A funnel means that it changes with the level."
    return Chart(f"bland-altman-{number}", f"Bland–Altman plot of {reader[readings.name]}", [panel], caption)


def agreement_plots(
    sample: Sample, model: LatentModel | None, reader: Reader, latents: Sequence[int] | None = None
) -> list[Chart]:
    sample, charts = sample.people, list[Chart | None]()
    for j, readings in (each for each in _chosen(sample, latents) if each[1].is_gaussian):
        if found := compared(readings):
            charts += [
                _calibration_plot(sample, readings, reader)
                if readings.pairs.size
                else _repeats_plot(sample, j + 1, found, reader)
            ]
            charts += [_bland_altman_plot(readings, j + 1, found, reader)]
        charts += [true_values_plot(sample, model, j, reader) if model and readings.spec.has_error else None]
    return [each for each in charts if each]
