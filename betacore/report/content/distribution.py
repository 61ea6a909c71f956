"""The fitted distribution of each latent's readings, over their histogram."""

import numpy as np
from scipy import special

from betacore.errors import count, listing
from betacore.inference.result import FitResult
from betacore.model.arrays import Array
from betacore.model.design import Design
from betacore.model.measurement.latent import LatentModel
from betacore.report.chart import ACCENT, MAIN, Band, Chart, Line, Panel

MOST_ROWS, POINTS = 400, 161


def share_below(design: Design, model: LatentModel, j: int, values: Array) -> Array:
    """The share of all readings of latent j that the model expects below each value."""
    readings = design.readings[j]
    intercepts, slopes = model.lines(j, readings)
    weights = ~np.isnan(readings.values) * (1.0 if design.weights is None else design.weights)
    centres = (intercepts + slopes * model.centres(j, readings, design.given.values)).ravel()
    order = np.argsort(centres)  # evenly spaced by weight, so that they stand for all
    cells = order[
        np.searchsorted(weights.ravel()[order].cumsum(), (np.arange(MOST_ROWS) + 0.5) / MOST_ROWS * weights.sum())
    ]
    own = readings.take(cells % design.n)
    means, log_sds, log_shares = model.by_row(own, lambda level: level.components(j))  # each (components, rows)
    slope = model.lines(j, own)[1]
    sds = np.sqrt(model.error_variances(j, own) + (slope * np.exp(log_sds)) ** 2)
    z = (readings.on_error_scale(values)[:, None, None] - centres[cells] - slope * means) / sds
    return (special.ndtr(z) * np.exp(log_shares)).sum(axis=1).mean(axis=1)


def distribution_plots(fitted: FitResult) -> list[Chart]:
    if (model := fitted.latent_model) is None:
        return []
    return [
        _plot(fitted.design.people, model, j) for j, each in enumerate(fitted.design.readings) if each.has_distribution
    ]


def _plot(design: Design, model: LatentModel, j: int) -> Chart:
    readings, name = design.readings[j], listing(design.readings[j].spec.surrogates)
    weights = ~np.isnan(readings.values) * (1.0 if design.weights is None else design.weights)
    censored = np.zeros(weights.shape, dtype=bool) if readings.censoring is None else readings.censoring != 0
    seen = (weights > 0) & ~censored
    values = readings.values[seen]
    low, high = np.quantile(values, [0.002, 0.995])
    edges, distinct = np.linspace(low, high, int(np.clip(len(values) ** 0.5, 8, 40)) + 1), np.unique(values)
    if (
        len(distinct) > 1 and (step := np.median(np.diff(distinct))) > (high - low) / 200
    ):  # rounded: whole steps to a bar
        width = step * np.ceil((edges[1] - edges[0]) / step)
        edges = np.arange(distinct[distinct >= low][0] - step / 2, high + width, width)
    heights = np.histogram(values, edges, weights=weights[seen])[0] / (weights.sum() * np.diff(edges))
    grid = np.linspace(max(edges[0], values.min() / 2) if readings.logged else edges[0], edges[-1], POINTS)
    density = np.diff(share_below(design, model, j, grid)) / np.diff(grid)
    steps = np.repeat(edges, 2)[1:-1]
    layers = (
        Band(steps, 0 * steps, np.repeat(heights, 2), MAIN, "Readings"),
        Line((grid[1:] + grid[:-1]) / 2, density, ACCENT._replace(dash="solid"), "Fitted"),
    )
    caption = "The line, which should follow the bars, comes from the fitted distribution and its error."
    if censored.any():
        caption += f" The bars leave out {count(int(censored.sum()), 'reading')} beyond a detection limit."
    return Chart(f"distribution-{j + 1}", f"The distribution of {name}", [Panel(layers, name, "Density")], caption)
