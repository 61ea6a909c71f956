"""The mean response averaged over the analysed rows, with one covariate moved or held."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from betacore.data.sample.terms import Variable, build_terms, in_rows
from betacore.data.table.columns import Category, match
from betacore.effects.stand_ins import StandIns, everyone, with_true_values
from betacore.inference.expectation import Move, average_gradient, expected_response
from betacore.inference.result import FitResult
from betacore.inference.uncertainty.covariance import Covariance, quantiles
from betacore.model.arrays import Array
from betacore.model.design import Terms
from betacore.model.measurement.latent import LatentModel
from betacore.model.posterior import Posterior

ROWS_FOR_DIFFERENCES = 2_000  # enough for the measurement model's share of a standard error


def mean_variables(fitted: FitResult) -> list[Variable]:
    """What can be moved. A covariate that is computed from others, such as the square of age, gives way to them."""
    sample, found = fitted.sample, list[Variable]()
    own = {variable.column: variable for variable in sample.formula.variables if not variable.latent}
    for variable in (variable for product in sample.formula.mean for variable in product):
        group = None if variable.latent else sample.dependents_of(variable.column)
        found += [own.get(base, Variable(base, base)) for base in group.bases] if group else [variable]
    return list(dict.fromkeys(found))


def find_variable(fitted: FitResult, name: str) -> Variable:
    variables = mean_variables(fitted)
    found = match(name, (variable.name for variable in variables))[1]
    return next(variable for variable in variables if variable.name == found)


@dataclass(frozen=True)
class Setting:
    """One covariate replaced by factor·itself + step in every row. A factor of 0 holds it at a value or a level's
    code. Without a variable, the rows are as they were."""

    variable: Variable | None = None
    factor: float = 1.0
    step: float = 0.0
    within: "Setting | None" = None  # another covariate that is held meanwhile

    @classmethod
    def held(cls, variable: Variable, value: float) -> "Setting":
        return cls(variable, 0.0, value)

    @property
    def move(self) -> Move | None:
        if self.variable and self.variable.latent:
            return Move(self.variable.latent - 1, self.factor, self.step)
        return self.within.move if self.within else None


class Averages(NamedTuple):
    """Some averages, or sums and differences of them, with both sources of their uncertainty."""

    values: Array
    gradient: Array  # in `Covariance.point`: (parameters, values)
    noise: Array  # from averaging over only some rows: (independent parts, values)
    covariance: Covariance

    def combined(self, weights: Array) -> "Averages":
        """`weights` is (values, sums). A vector of them gives one sum, without that axis."""
        return Averages(self.values @ weights, self.gradient @ weights, self.noise @ weights, self.covariance)

    @property
    def errors(self) -> Array:
        return np.hypot(self.covariance.standard_errors(self.gradient), np.linalg.norm(self.noise, axis=0))

    def reach(self, level: float) -> Array:
        """The half-width of each one's Wald interval."""
        return quantiles(level, self.covariance.freedom(self.gradient)) * self.errors


@dataclass
class Population:
    """Some or all of the analysed rows. Averages over them are weighted."""

    fitted: FitResult
    most: int  # beyond this many rows, a fixed random sample of them stands for all
    most_for_differences: int = ROWS_FOR_DIFFERENCES
    rows: Array = field(init=False)

    def __post_init__(self) -> None:
        sample = self.fitted.sample
        both = everyone(self.fitted, self.most), with_true_values(self.fitted, self.most)
        self.rows = np.flatnonzero(both[0].shares + both[1].shares)
        self._everyone = both[0].take(self.rows)
        self._with_true_values = both[1].take(self.rows) if self.fitted.raking else self._everyone
        self._values = in_rows({**sample.values, **sample.free_values}, self.rows)
        self._readings = [each.take(self.rows) for each in self.fitted.readings]

    def _stand_ins(self, setting: Setting) -> StandIns:
        """A row's own true value is not needed where the setting gives it one."""
        held = setting.move.latent + 1 if setting.move and not setting.move.factor else 0
        return self._with_true_values if set(self.fitted.design.mean.latent) - {0, held} else self._everyone

    def _posterior_under(self, model: LatentModel | None) -> Posterior:
        return self.fitted.posterior(self._readings, self.fitted.design.given.values[:, self.rows], model)

    @cached_property
    def _posterior(self) -> Posterior:
        return self._posterior_under(self.fitted.latent_model)

    @cached_property
    def _tables(self) -> list["Population"]:
        return [Population(each, self.most) for each in self.fitted.tables]

    def _terms(self, setting: Setting) -> Terms:
        sample, values = self.fitted.sample, dict(self._values)
        for each in (setting, setting.within):
            if each and each.variable and not each.variable.latent:
                name = each.variable.column
                if isinstance(column := values[name], Category):
                    values[name] = column._replace(codes=np.full(len(self.rows), int(each.step)))
                else:
                    values[name] = each.factor * column + each.step
                for group in (group for group in sample.dependents if name in group.bases):
                    values |= group.at(values)
        return build_terms(sample.formula.mean, values, len(self.rows))

    def averages(self, settings: Sequence[Setting], point: Array | None = None) -> Array:
        """E y under each setting, at the estimates or at another `Covariance.point`.

        A pooled fit averages over the rows of every completed table.
        """
        if self._tables:
            point = self.fitted.covariance.point if point is None else point
            return np.mean([each.averages(settings, point) for each in self._tables], axis=0)
        coefficients, posterior = self.fitted.estimates, self._posterior
        if point is not None:
            coefficients, model = self.fitted.covariance.split(point)
            posterior = self._posterior_under(model)
        slopes = (self.fitted.design.mean_slopes(coefficients, self._terms(each)) for each in settings)
        return np.array([self._average(*each, coefficients, posterior) for each in zip(settings, slopes, strict=True)])

    def _average(self, setting: Setting, slopes: Array, coefficients: Array, posterior: Posterior) -> float:
        by_row = expected_response(self.fitted, slopes, coefficients, posterior, setting.move)
        return float(self._stand_ins(setting).shares @ by_row)

    def estimated(self, settings: Sequence[Setting], every: int = 1) -> Averages:
        """`every` is as for `gradients`."""
        gradient, noise = self.gradients(settings, every), self._noise(settings)
        return Averages(self.averages(settings), gradient, noise, self.fitted.covariance)

    def _noise(self, settings: Sequence[Setting]) -> Array:
        fitted, parts = self.fitted, [np.empty((0, len(settings)))]
        used = {id(own): own for own in map(self._stand_ins, settings) if not own.are_all}
        for stand_ins in used.values():
            values = np.zeros((len(settings), len(self.rows)))
            for at, setting in enumerate(settings):
                if self._stand_ins(setting) is stand_ins:
                    slopes = fitted.design.mean_slopes(fitted.estimates, self._terms(setting))
                    values[at] = expected_response(fitted, slopes, fitted.estimates, self._posterior, setting.move)
            parts.append(stand_ins.noise(values))
        return np.vstack(parts)

    def gradients(self, settings: Sequence[Setting], every: int = 1) -> Array:
        """Of `averages` in `Covariance.point`: (parameters, settings).

        The measurement model matters too, because it says where each row's x lies. Its small and costly part may be
        found at only `every` so many settings of an even grid, and interpolated.
        """
        fitted = self.fitted
        few = self if len(self.rows) <= self.most_for_differences else Population(fitted, self.most_for_differences)
        result = few._measurement_gradients(settings[::every])
        if every > 1:
            places = np.arange(len(settings))
            result = np.array([np.interp(places, places[::every], each) for each in result])
        for index, each in enumerate(settings):
            shares = self._stand_ins(each).shares
            gradient = average_gradient(fitted, self._terms(each), self._posterior, each.move, shares)
            result[: len(gradient), index] = gradient
        return result

    def _measurement_gradients(self, settings: Sequence[Setting]) -> Array:
        fitted = self.fitted
        all_held = len(fitted.readings) == 1 and all(each.move and not each.factor for each in settings)
        if fitted.latent_model is None or all_held:
            return np.zeros((len(fitted.covariance.point), len(settings)))
        slopes = [fitted.design.mean_slopes(fitted.estimates, self._terms(each)) for each in settings]

        def under(coefficients: Array, model: LatentModel | None) -> Array:
            posterior = replace(self._posterior_under(model), coarse=True)
            return np.array(
                [self._average(*pair, coefficients, posterior) for pair in zip(settings, slopes, strict=True)]
            )

        return fitted.covariance.gradient(under, coefficients=False)
