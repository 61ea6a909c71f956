"""The fitted measurement model, with standard errors by the delta method."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from betacore.inference.result import FitResult
from betacore.latents import Stated
from betacore.model.arrays import ALL, Rows
from betacore.model.linalg import spanning
from betacore.model.measurement.latent import LatentModel, Level
from betacore.model.measurement.parameters import correlated_with
from betacore.model.readings import Readings
from betacore.text import when

Quantities = Iterator[tuple[str, float] | tuple[str, float, str]]  # the kind, the value, and what it is about


class Quantity(NamedTuple):
    latent: str
    kind: str
    value: float
    about: str = ""  # a term, a column, another latent or a component's number
    level: tuple[str, str] | None = None  # the column of `by`, and its value

    @property
    def parameter(self) -> str:
        """Such as "slope: bmi" or "sd [sex = male]"."""
        return (
            self.kind + when(self.about, f": {self.about}") + (" [{} = {}]".format(*self.level) if self.level else "")
        )


class _Place(NamedTuple):
    """One latent in one level of `by`, or in all rows."""

    j: int
    readings: Readings
    level: int
    rows: Rows


def reliability_of_mean(model: LatentModel, j: int, readings: Readings, weights: np.ndarray | None = None) -> float:
    """The reliability of the mean of a row's readings, with the error averaged over the rows."""
    seen = (readings.taken > 0) & (readings.per.is_lead if readings.per else True)
    errors = (model.error_variances(j, readings) / np.maximum(readings.taken, 1))[seen]
    signal = model.slope[j] ** 2 * model.variance[j]
    return float(signal / (signal + np.average(errors, weights=None if weights is None else weights[seen])))


def _of_yes_or_no(fitted: FitResult, level: Level, place: _Place) -> Quantities:
    own = level.latents[place.j]
    wrongly, rightly = special.expit(own.read_as_one).round(12)
    yield from {"sensitivity": rightly, "specificity": 1 - wrongly}.items()
    given = fitted.design.given.values[:, place.rows]
    if not own.log_odds[len(given) :].any():  # otherwise the log odds are given the other yes-or-no latents too
        weights = None if fitted.design.weights is None else fitted.design.weights[place.rows]
        yield "prevalence", float(np.average(special.expit(own.log_odds[: len(given)] @ given), weights=weights))
    yield from _on_given(fitted, "log_odds", own.log_odds, place)


def _on_given(fitted: FitResult, name: str, slopes: np.ndarray, place: _Place) -> Quantities:
    """The slopes on `given`, but for those that mean nothing within one level."""
    given = fitted.design.given
    used = spanning(given.values[:, place.rows]).any(axis=1) if place.readings.spec.by else np.ones(len(given.names))
    yield from ((name, slopes[at], given.names[at]) for at in np.flatnonzero(used)[1:])


def _of_continuous(fitted: FitResult, model: LatentModel, place: _Place) -> Quantities:
    j, readings, index, _ = place
    level = model.levels[index]
    own = level.latents[j]
    whole = level if readings.spec.by else model
    signal = level.slope[j] ** 2 * whole.variance[j]
    if readings.is_gaussian:
        yield from {"tau0": level.intercept[j], "tau1": level.slope[j]}.items()
    yield "error_variance", whole.error_variance[j]
    if readings.is_gaussian:
        yield "reliability", signal / (signal + whole.error_variance[j])
        yield from {"mean": whole.mean[j], "sd": np.sqrt(whole.variance[j])}.items()
    if readings.logged:
        yield "error_cv", np.sqrt(np.expm1(whole.error_variance[j]))
    if not readings.is_gaussian:
        return
    kind, names = ("shift", readings.spec.surrogates[1:]) if readings.spec.has_shifts else ("bias", readings.bias_names)
    varies = np.ptp(readings.bias_columns[..., place.rows], axis=(1, 2)) > 0
    yield from ((kind, own.line[2 + at], names[at]) for at in np.flatnonzero(varies))
    if readings.references is not None:
        yield "reference_variance", np.exp(2 * own.log_error_sd[1])
    if len(fitted.design.given.names) > 1:
        yield from _on_given(fitted, "slope", level.coefficients[j], place)
        yield "residual_sd", np.sqrt(level.covariance[j, j])
    if own.group_sd.size:
        yield "group_sd", abs(own.group_sd[0])
    if readings.spec.components > 1:
        assert fitted.latent_model is not None
        by_offset = np.argsort(fitted.latent_model.levels[index].latents[j].offsets)
        for number, (mean, log_sd, log_share) in enumerate(level.components(j).T[by_offset], 1):
            values = {"share": np.exp(log_share), "offset": mean, "component_sd": np.exp(log_sd)}
            yield from ((name, value, str(number)) for name, value in values.items())
    others = fitted.design.readings
    for i, other in enumerate(others):
        if i < j or (i > j and not other.is_gaussian):
            spread = np.sqrt(level.covariance[i, i] * level.covariance[j, j])
            yield "correlation", level.covariance[i, j] / spread, other.name
    for at in correlated_with(j, fitted.readings):
        kind = ("error_correlation", "reference_correlation")[at // len(others)]
        yield kind, np.tanh(own.correlations[at]), others[at % len(others)].name


def quantities(fitted: FitResult, model: LatentModel | None) -> Iterator[Quantity]:
    assert model is not None
    for j, readings in enumerate(fitted.design.readings):
        by = readings.spec.by
        for index, level in enumerate(readings.level_names if by else [""]):
            place = _Place(j, readings, index, readings.in_level(index) if by else ALL)
            binary = readings.spec.is_binary
            own = _of_yes_or_no(fitted, model.levels[index], place) if binary else _of_continuous(fitted, model, place)
            where = (by, level) if by else None
            yield from (Quantity(readings.name, each[0], float(each[1]), "".join(each[2:]), where) for each in own)
        if by and not readings.spec.is_binary:
            yield Quantity(readings.name, "reliability", float(model.reliability[j]))
        if len(readings.values) > 1:
            of_mean = reliability_of_mean(model, j, readings, fitted.design.weights)
            yield Quantity(readings.name, "reliability_of_mean", of_mean)


def _is_stated(fitted: FitResult, quantity: Quantity) -> bool:
    latent, parameter, _, _, level = quantity
    j = fitted.design.latent_index(latent)
    spec = fitted.readings[j].spec
    if fitted.design.readings[j].spec.fixes_line and fitted.intervals.repeats_calibration:
        return False
    if parameter in ("tau0", "tau1"):
        return not spec.estimates_line
    if not isinstance(spec, Stated) or spec.error_interval:
        return False
    if parameter == "reliability":
        return not spec.has_error or (bool(spec.stated_reliability) and not level)
    return parameter in ("sensitivity", "specificity") or (
        parameter in ("error_variance", "error_cv") and not spec.stated_reliability
    )


def measurement_estimates(fitted: FitResult) -> pd.DataFrame:
    """Empty for a fit that has no measurement model, or no maximum."""
    if fitted.latent_model is None or fitted.status != "ok":
        return pd.DataFrame(columns=["latent", "parameter", "estimate", "se"])
    found = list(quantities(fitted, fitted.latent_model))
    rows = [(each.latent, each.parameter, each.value) for each in found]
    gradient = fitted.covariance.gradient(
        lambda _, model: np.array([each.value for each in quantities(fitted, model)]), coefficients=False
    )
    known = [_is_stated(fitted, each) for each in found]
    errors = np.where(known, np.nan, fitted.covariance.standard_errors(gradient))
    return pd.DataFrame(rows, columns=["latent", "parameter", "estimate"]).assign(se=errors)
