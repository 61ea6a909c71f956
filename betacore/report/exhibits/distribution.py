"""The fitted distributions of each latent's readings and of its true values, over the readings' histogram."""

import numpy as np
from scipy import special

from betacore.data.sample.sample import Sample
from betacore.inference.result import FitResult
from betacore.model.arrays import Array
from betacore.model.design import Design
from betacore.model.measurement.latent import LatentModel
from betacore.model.readings import Readings
from betacore.report.chart import ACCENT, MAIN, Band, Chart, Line, Panel
from betacore.report.reader import Reader
from betacore.text import count, when

MOST_ROWS, POINTS = 400, 161


def share_below(design: Design, model: LatentModel, j: int, values: Array, true: bool = False) -> Array:
    """The share of all readings of latent j, or of its `true` values, that the model expects below each value."""
    readings = design.readings[j]
    intercepts, slopes = (np.zeros(readings.values.shape), 1.0) if true else model.lines(j, readings)
    weights = ~np.isnan(readings.values) * (1.0 if design.weights is None else design.weights)
    centres = (intercepts + slopes * model.centres(j, readings, design.given.values)).ravel()
    order = np.argsort(centres)  # evenly spaced by weight, so that they stand for all
    cells = order[
        np.searchsorted(weights.ravel()[order].cumsum(), (np.arange(MOST_ROWS) + 0.5) / MOST_ROWS * weights.sum())
    ]
    own = readings.take(cells % design.n)
    means, log_sds, log_shares = model.by_row(own, lambda level: level.components(j))  # each (components, rows)
    slope, error = (1.0, 0.0) if true else (model.lines(j, own)[1], model.error_variances(j, own))
    sds = np.sqrt(error + (slope * np.exp(log_sds)) ** 2)
    z = (readings.on_error_scale(values)[:, None, None] - centres[cells] - slope * means) / sds
    return (special.ndtr(z) * np.exp(log_shares)).sum(axis=1).mean(axis=1)


def distribution_plots(fitted: FitResult, reader: Reader) -> list[Chart]:
    if (model := fitted.latent_model) is None:
        return []
    return [
        _plot(fitted.design.people, model, j, reader)
        for j, each in enumerate(fitted.design.readings)
        if each.is_gaussian
    ]


def _histogram(readings: Readings, values: Array, weights: Array | None) -> tuple[Band, Array]:
    """Of `values`, which are shaped like the readings, as a density; and a grid that spans it."""
    weights = ~np.isnan(values) * (1.0 if weights is None else weights)
    seen = (weights > 0) & (True if readings.censoring is None else readings.censoring == 0)
    values = values[seen]
    low, high = np.quantile(values, [0.002, 0.995])
    edges, distinct = np.linspace(low, high, int(np.clip(len(values) ** 0.5, 8, 40)) + 1), np.unique(values)
    is_rounded = len(distinct) > 1 and (step := np.median(np.diff(distinct))) > (high - low) / 200
    if is_rounded:  # whole steps to a bar
        width = step * np.ceil((edges[1] - edges[0]) / step)
        edges = np.arange(distinct[distinct >= low][0] - step / 2, high + width, width)
    heights = np.histogram(values, edges, weights=weights[seen])[0] / (weights.sum() * np.diff(edges))
    steps = np.repeat(edges, 2)[1:-1]
    grid = np.linspace(max(edges[0], values.min() / 2) if readings.logged else edges[0], edges[-1], POINTS)
    return Band(steps, 0 * steps, np.repeat(heights, 2), MAIN, "Readings"), grid


def _density(grid: Array, shares: Array, label: str) -> Line:
    return Line((grid[1:] + grid[:-1]) / 2, np.diff(shares) / np.diff(grid), ACCENT._replace(dash="solid"), label)


def _left_out(readings: Readings) -> str:
    beyond = 0 if readings.censoring is None else int(np.count_nonzero(readings.censoring))
    return when(beyond, f" The bars leave out {count(beyond, 'reading')} beyond a detection limit.")


def _plot(design: Design, model: LatentModel, j: int, reader: Reader) -> Chart:
    readings, name = design.readings[j], reader.listing(design.readings[j].spec.surrogates)
    bars, grid = _histogram(readings, readings.values, design.weights)
    panel = Panel([bars, _density(grid, share_below(design, model, j, grid), "Fitted")], name, "Density")
    caption = "The line, which should follow the bars, comes from the fitted distribution and its error."
    return Chart(f"distribution-{j + 1}", f"The distribution of {name}", [panel], caption + _left_out(readings))


def true_values_plot(sample: Sample, model: LatentModel, j: int, reader: Reader) -> Chart:
    design, readings = sample.design, sample.design.readings[j]
    values = (
        readings.values
        if readings.on_own_scale
        else np.broadcast_to(model.calibrated(j, readings), readings.values.shape)
    )
    bars, grid = _histogram(readings, values, design.weights)
    line = _density(grid, share_below(design, model, j, grid, true=True), "True values, as estimated")
    caption = "The readings spread more widely than the true values, because of their error."
    caption += when(not readings.on_own_scale, " They are shown on the scale of the true value.")
    panel = Panel([bars, line], reader.with_unit(readings.name), "Density")
    return Chart(
        f"true-values-{j + 1}",
        f"Where the true values of {reader[readings.name]} lie",
        [panel],
        caption + _left_out(readings),
    )
