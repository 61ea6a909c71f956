"""Gives each covariate its shape: checks that it can have it, and places a spline's knots."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from betacore.analysis import Analysis
from betacore.data.sample.refusals import explained
from betacore.data.sample.terms import Formula, Values, Variable
from betacore.data.table.category import Category
from betacore.data.table.cells import level_key
from betacore.data.table.columns import Columns, match
from betacore.errors import InputError
from betacore.estimators import ESTIMATORS
from betacore.model.arrays import Array
from betacore.model.measurement.calibration import calibrate, typical_values
from betacore.model.readings import Readings
from betacore.model.shapes import Shape
from betacore.text import Worded, name_rows, quote

KNOT_SHARES = np.array([0.05, 0.35, 0.65, 0.95])  # Harrell's, for four knots
SMALL_SAMPLE, OUTER_RANK = 100, 5  # below so many rows, his outer knots are the fifth value from each end
CLEAR_OF_ZERO = 3.0  # error SDs, for the log of a latent whose error is additive


def shaped(
    formula: Formula,
    analysis: Analysis,
    columns: Columns,
    values: Values,
    readings: Sequence[Readings],
    weights: Array | None,
) -> tuple[Formula, list[Readings]]:
    def keyed(entries: dict[str, Any]) -> dict[tuple[bool, str], Any]:
        found = ((match(name, analysis.latent, columns.names), entry) for name, entry in entries.items())
        return {(group == 0, name): entry for (group, name), entry in found}

    kinds, knots = keyed(analysis.shape), keyed(analysis.knots)
    for _, name in (key for key in knots if kinds.get(key) != "spline"):
        raise InputError(
            f"{quote(name)} has knots, but "
            + Worded('its "shape" is not "spline"', "it is not a spline")
            + ". Set that, or remove the knots."
        )
    estimator = ESTIMATORS[analysis.estimator]

    def latent_shape(own: Readings) -> Readings:
        choices = own, kinds.get((True, own.name), "linear"), knots.get((True, own.name)), weights
        if estimator.rakes:  # as for the likelihood, which it is set beside, unless that cannot calibrate it
            with contextlib.suppress(InputError):
                return _latent_shape(*choices, gold=False)
        return _latent_shape(*choices, gold=estimator.stand_in == "gold")

    latents = [latent_shape(each) for each in readings]
    firsts, new = np.cumsum([1, *(each.shape.width for each in latents)]).tolist(), {}
    for variable in formula.variables:
        if variable.latent:
            new[variable] = replace(
                variable, shape=latents[variable.latent - 1].shape, feature=firsts[variable.latent - 1]
            )
        else:
            key = False, variable.column
            new[variable] = replace(variable, shape=_shape(variable, kinds.get(key, "linear"), knots.get(key), values))
    return formula.with_variables(new), latents


def planned_width(name: str, analysis: Analysis) -> int:
    """How many columns a number will have at most, before any knot is placed."""
    kinds, knots = ({level_key(key): own for key, own in each.items()} for each in (analysis.shape, analysis.knots))
    return len(knots.get(level_key(name), KNOT_SHARES)) - 1 if kinds.get(level_key(name)) == "spline" else 1


def _shares(rows: int) -> Array:
    outer = min((OUTER_RANK - 1) / max(rows - 1, 1), 0.2)
    return KNOT_SHARES if rows >= SMALL_SAMPLE else np.r_[outer, KNOT_SHARES[1:-1], 1 - outer]


def _default_knots(values: Array) -> Array:
    """Where most values are the same, as when most smoke no cigarettes, the other knots are spread over the rest."""
    knots = np.unique(np.quantile(values, _shares(len(values))))
    if len(knots) >= 3 or not len(rest := values[values != np.median(values)]):
        return knots
    return np.append(np.median(values), np.quantile(rest, [0.25, 0.6, 0.9]))


def _spline(name: str, knots: Array, seen: Array) -> Shape:
    knots = np.unique(knots)
    if len(knots) < 3 or len(np.unique(seen)) < len(knots):
        raise InputError(
            f"{quote(name)} has too few different values for a spline. Use a straight line, or make it categorical."
        )
    return Shape("spline", tuple(knots.tolist()))


def _check_inside(name: str, knots: Sequence[float], seen: Array) -> None:
    if not (np.nanmin(seen) < knots[1] and knots[-2] < np.nanmax(seen)):
        raise InputError(
            f"The knots of {quote(name)}, from {knots[0]:g} to {knots[-1]:g}, lie beyond its values, which run from "
            f"about {np.nanmin(seen):.3g} to {np.nanmax(seen):.3g}. Check their units, or leave the knots to Betacore."
        )


def _shape(variable: Variable, kind: str, knots: tuple[float, ...] | None, values: Values) -> Shape:
    if kind == "linear":
        return Shape()
    if isinstance(column := values[variable.column], Category):
        raise InputError(
            f"{quote(variable.name)} is categorical, so it cannot have the shape {quote(kind)}. Remove it."
        )
    if kind == "log":
        return Shape("log")
    if knots:
        _check_inside(variable.name, knots, column)
    return _spline(variable.name, np.array(knots) if knots else _default_knots(column), column)


def _latent_shape(
    readings: Readings, kind: str, knots: tuple[float, ...] | None, weights: Array | None, gold: bool
) -> Readings:
    if kind != "linear" and readings.spec.is_binary:
        raise InputError(f"{quote(readings.name)} is a category, so it cannot have the shape {quote(kind)}. Remove it.")
    if kind == "linear" or (kind == "log" and (readings.logged or gold)):
        return readings if kind == "linear" else replace(readings, shape=Shape("log"))
    if gold:
        assert readings.gold is not None
        seen = readings.gold[~np.isnan(readings.gold)]
        return replace(
            readings, shape=_spline(readings.name, np.array(knots or np.quantile(seen, _shares(len(seen)))), seen)
        )
    with explained():
        calibration, shares = calibrate(readings, weights), np.r_[0, _shares(len(readings.recorded)), 1]
        lowest, *inner, highest = typical_values(readings, weights, shares)
    intercept, slope, variance, *_ = calibration.line
    if kind == "log":
        if ((readings.recorded - intercept) / slope).min() < CLEAR_OF_ZERO * variance**0.5 / abs(slope):
            raise InputError(
                f"With an additive error, {quote(readings.name)} could be zero or negative in some rows, so it has no "
                "logarithm there. Let the error grow with the level (multiplicative), or use a spline."
            )
        return replace(readings, shape=Shape("log", floor=1e-3 * lowest))
    if knots:
        _check_inside(readings.name, knots, np.array([lowest, highest]))
    shape = _spline(readings.name, np.array(knots or inner), readings.recorded)
    positive = np.maximum(shape.knots, 1e-3 * lowest) if readings.logged else np.array(shape.knots)
    recorded = np.sort(readings.from_error_scale(intercept + slope * readings.on_error_scale(positive)))
    return replace(readings, shape=shape, recorded_shape=Shape("spline", tuple(recorded.tolist())))


def check_positive(formula: Formula, values: Values, readings: Sequence[Readings], rows: Array) -> None:
    """Wherever a log is taken."""
    for variable in (each for each in formula.variables if each.shape.kind == "log"):
        if variable.latent:
            own = readings[variable.latent - 1]
            lowest = np.fmin.reduce([*own.values, *([] if own.gold is None else [own.gold])])
        else:
            lowest = np.asarray(values[variable.column])
        if (wrong := lowest <= 0).any():
            raise InputError(
                f"{quote(variable.name)} is zero or negative in {name_rows(rows[wrong])}, so it has no logarithm "
                "there. Use a spline or a straight line, or filter out these rows."
            )
