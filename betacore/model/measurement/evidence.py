"""Everything that was measured in some rows, as factors, and the posterior of x that they give.

Each `Equation` says that some linear function of a row's data and of its latents is a standard normal residual, or is
the log odds of what was recorded. That function is a *predictor*: Σ coefficient·column·variable. The columns are data,
and are laid out once (`Evidence._parts`). The coefficients follow from the model (`Evidence.coefficients`). A variable
is the constant 1, numbered 0, or a latent, numbered from the end: with k latents, latent j is the variable j − k.
`Evidence.at` joins the three, and absorbs the normal residuals by least squares.

A *class* is one combination of the mixtures' components and the yes-or-no latents' values. A *unit* is a row in one
class: unit = class·rows + row. An equation has one *variant* of its coefficients for each component or value that it
depends on, in each level of `by`. Each variant has its own copy of the columns, which is 0 where it does not hold.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from betacore.latents import Stated
from betacore.model import linalg
from betacore.model.arrays import ALL, Array, Rows
from betacore.model.factors import BeyondLimit, Chain, Chance, ExactFactors, Factor, Predictor
from betacore.model.failures import UnidentifiedError
from betacore.model.integration.size import curved_axes, curved_nodes
from betacore.model.linalg import row_blocks
from betacore.model.measurement.equations import Equation, equations_of, reading_equation
from betacore.model.measurement.latent import LatentModel
from betacore.model.measurement.normal_update import normal_update
from betacore.model.posterior import Layout, Posterior
from betacore.model.readings import Readings
from betacore.model.shapes import Basis

NODES_WITHOUT_RESPONSE = 4  # what a row of one latent and one class weighs in a block, when it has just one node
IMPOSSIBLE = -1e30  # the log chance of a class that the true value rules out


class _Columns(NamedTuple):
    """A predictor, before it has coefficients."""

    values: Array  # (columns, rows), or (columns, units) if the classes differ
    variables: Array  # of each column
    coefficients: slice  # where its own stand in `Evidence.coefficients`
    rows: Array  # a mask of those in which its factor holds

    def predictor(self, variables: Array, coefficients: Array, jacobian: Array | None, first: int) -> Predictor:
        """Its slopes (variables, rows or units) in these `variables`. The other arguments are `Evidence.at`'s."""
        slopes = ((variables[:, None] == self.variables) * coefficients[self.coefficients]) @ self.values
        if jacobian is None or not len(moving := np.flatnonzero(jacobian[:, self.coefficients].any(axis=1))):
            return Predictor(slopes, variables)
        own = jacobian[moving[0] : moving[-1] + 1, self.coefficients]
        parameters = slice(first + moving[0], first + moving[-1] + 1)
        return Predictor(slopes, variables, Chain(self.values, self.variables, parameters, own, self.coefficients))


class _Parts(NamedTuple):
    """The predictors of each kind of factor."""

    residuals: list[_Columns]  # log factor = −½·predictor²
    limits: list[_Columns]  # log Φ(predictor), for a reading beyond a detection limit
    log_odds: list[_Columns]  # log expit(predictor)
    log_constant: _Columns  # the predictor itself: the residuals' −log SD, and a component's log share


@dataclass(frozen=True)
class Evidence:
    """The measurements of some rows. It holds no parameter, so one serves every δ."""

    layout: Layout  # which latents will need nodes
    classes: Array  # each latent's part of each: (latents, classes)
    equations: tuple[Equation, ...]
    known: Array  # the latents where they are known, else NaN: (latents, classes or 1, rows)
    log_jacobian: Array  # the constants of the rows' densities, which no parameter moves: (classes or 1, rows)
    levels: Array  # whether each row is in each level of the model: (levels, rows)

    @classmethod
    def of(cls, readings: Sequence[Readings], given: Array, chain: tuple[int, ...]) -> "Evidence":
        """The evidence of any rows, whether or not a model was fitted to them. `given` is (columns, rows)."""
        _check_censoring(readings)
        classes = np.array(list(itertools.product(*(range(each.spec.classes) for each in readings)))).T
        basis = Basis(tuple(each.shape for each in readings), tuple(each.logged for each in readings))
        layout = Layout(basis, *curved_axes(readings), curved_nodes(readings))
        equations = equations_of(readings, given, chain)
        known = np.array([_known(each) for each in readings])[:, None]
        log_jacobian = np.sum([each.log_jacobian for each in equations], axis=0, keepdims=True)
        # A yes-or-no latent is known within each class. A class that contradicts its true value gets no weight.
        if binary := [j for j, each in enumerate(readings) if each.spec.is_binary]:
            known = np.repeat(known, classes.shape[1], axis=1)
            log_jacobian = log_jacobian + IMPOSSIBLE * (known[binary] == 1 - classes[binary, :, None]).any(axis=0)
            known[binary] = classes[binary, :, None]
        levels = _in_levels(readings[0], len(readings[0].level_names))
        return cls(layout, classes, tuple(equations), known, log_jacobian, levels)

    def of_pairs(self, j: int, pairs: Readings) -> "Evidence":
        """The evidence of latent j's external pairs, which tell only of its surrogate."""
        reading = reading_equation(j, pairs)
        rows = len(reading.observed)
        equations = [each.unobserved(rows) for each in self.equations]
        equations[1 + [each.latent for each in equations].index(j)] = reading
        # The other latents are held at 0, and the classes that the pair allows share its weight evenly.
        known = np.zeros((len(self.known), 1, rows))
        known[j] = _known(pairs)
        possible = (self.classes[j, :, None] == known[j]) | (not pairs.spec.is_binary)
        log_jacobian = np.where(possible, reading.log_jacobian - np.log(possible.sum(axis=0)), IMPOSSIBLE)
        levels = _in_levels(pairs, len(self.levels))
        return Evidence(self.layout._replace(censored=0), self.classes, tuple(equations), known, log_jacobian, levels)

    @property
    def rows(self) -> int:
        return self.known.shape[-1]

    def blocks(self, nodes_per_row: int | None = None) -> list[tuple[slice, "Evidence"]]:
        """The evidence of consecutive blocks of rows. By default they suit work without the response."""
        alone = self.layout.nodes if self.layout.censored else NODES_WITHOUT_RESPONSE * self.classes.size
        return [
            (rows, self if rows is ALL else self.take(rows)) for rows in row_blocks(self.rows, nodes_per_row or alone)
        ]

    def take(self, rows: Rows) -> "Evidence":
        arrays = {name: getattr(self, name)[..., rows] for name in ("known", "log_jacobian", "levels")}
        return replace(self, equations=tuple(each.take(rows) for each in self.equations), **arrays)

    def coefficients(self, model: LatentModel) -> Array:
        """Every equation's coefficients in each level, then every log constant: (..., coefficients)."""
        found = [equation.coefficients(level) for equation in self.equations for level in model.levels]
        flat = [each.of_columns.reshape(*each.of_columns.shape[:-2], -1) for each in found]
        return np.concatenate([*flat, *(each.log_constant for each in found)], axis=-1)

    def linearised(self, model: LatentModel) -> tuple[Array, Array]:
        """The `coefficients`, and their Jacobian in `model.vector`."""
        return linalg.jacobian(lambda vector: self.coefficients(model.at(vector)), model.vector)

    def _variants(self, equation: Equation) -> Array | None:
        """The weight of each of an equation's variants in each level: (levels·variants, classes or 1, rows or 1)."""
        variants = equation.variants(self.classes)
        if len(self.levels) == 1:
            return variants
        both = self.levels[:, None, None] * (1 if variants is None else variants)
        return both.reshape(-1, *both.shape[2:])

    @cached_property
    def _parts(self) -> _Parts:
        residuals, limits, log_odds = [], [], []
        present = []  # for each normal equation, where each of its variants holds: (variants, rows or units)
        used = 0  # of the coefficients
        for equation in self.equations:
            variants = self._variants(equation)
            latents = equation.multiplies * (1 if variants is None else len(variants))  # from 1; 0 is the constant
            variables = np.array([each and each - 1 - len(self.known) for each in latents])
            place = slice(used, used := used + len(variables))
            own = _Columns(_spread(equation.columns * equation.observed, variants), variables, place, equation.observed)
            if equation.is_logistic:
                log_odds.append(own)
                continue
            residuals.append(own)
            present.append(_spread(1.0 * equation.observed[None], variants))
            if equation.beyond is not None:
                values = _spread(equation.columns * equation.beyond, variants)
                limits.append(_Columns(values, variables, place, equation.beyond != 0))
        return _Parts(residuals, limits, log_odds, self._log_constant(present, used))

    def _log_constant(self, present: list[Array], first: int) -> _Columns:
        """One column for each variant of each normal equation. Their coefficients are the last, from `first` on."""
        units = max((each.shape[1] for each in present), default=self.rows)
        tiled = [each if each.shape[1] == units else np.tile(each, units // self.rows) for each in present]
        values = np.concatenate([np.empty((0, units)), *tiled])
        return _Columns(values, np.zeros(len(values), int), slice(first, first + len(values)), self.levels[0])

    def at(self, coefficients: Array, jacobian: Array | None = None, first: int = 0) -> tuple[Posterior, ExactFactors]:
        """The posterior at these `coefficients`, and the factors that it has absorbed.

        With the `jacobian` (parameters, coefficients), they can be differentiated in the parameters from `first` on.
        """
        parts = self._parts
        variables = np.array([0, *range(-len(self.known), 0)])
        given = coefficients, jacobian, first
        residuals = [each.predictor(variables, *given) for each in parts.residuals]
        limits = tuple(Factor(BeyondLimit, [each.predictor(variables, *given)], each.rows) for each in parts.limits)
        chances = [Chance.of_log_odds(each.predictor(variables[:1], *given), each.rows) for each in parts.log_odds]
        chances.append(Chance.of_log(parts.log_constant.predictor(variables[:1], *given)))

        slopes = np.empty((len(residuals), len(variables), self.classes.shape[1], self.rows))
        for place, residual in zip(slopes, residuals, strict=True):
            place[:] = residual.slopes.reshape(len(variables), -1, self.rows)
        log_mass, centre, root = normal_update(slopes, self.known, self.layout.order)  # log_mass is (classes, rows)
        log_weight = sum((each.value.reshape(-1, self.rows) for each in chances), start=log_mass + self.log_jacobian)
        absorbed = ExactFactors(residuals, chances, len(coefficients))
        return Posterior(self.layout, log_weight, centre, root, limits), absorbed

    def posterior(self, model: LatentModel) -> Posterior:
        coefficients = self.coefficients(model)
        return Posterior.joined([part.at(coefficients)[0] for _, part in self.blocks()])


def posterior_of(model: LatentModel, readings: Sequence[Readings], given: Array) -> Posterior:
    """The posterior of x in any rows, whether or not the model was fitted to them."""
    return Evidence.of(readings, given, model.chain).posterior(model)


def _spread(columns: Array, variants: Array | None) -> Array:
    """A copy of the columns (columns, rows) for each variant, times its weight: (variants·columns, rows or units)."""
    if variants is None:
        return columns
    return (variants[:, None] * columns[:, None]).reshape(len(variants) * len(columns), -1)


def _in_levels(readings: Readings, count: int) -> Array:
    """Whether each row is in each level of `by`: (levels, rows). Without `by` all are in one."""
    level = np.zeros(readings.values.shape[1]) if readings.level is None else readings.level
    return np.arange(max(count, 1))[:, None] == level


def _known(readings: Readings) -> Array:
    """(rows,): the latent on the scale of its error, where it was seen or read without error, and else NaN."""
    known = (
        np.full(readings.values.shape[1], np.nan) if readings.gold is None else readings.on_error_scale(readings.gold)
    )
    if not isinstance(readings.spec, Stated) or readings.relative_sd.all():
        return known
    intercept, slope = readings.spec.line
    exact = (readings.on_error_scale(readings.values[0]) - intercept) / slope
    return np.where(readings.is_exact & np.isnan(known), exact, known)


def _check_censoring(readings: Sequence[Readings]) -> None:
    """The chance that two correlated readings both lie beyond their limits is not a product of two factors."""
    censored = [(each, each.censoring) for each in readings if each.correlated and each.censoring is not None]
    for (first, sides), (second, others) in itertools.combinations(censored, 2):
        if rows := np.count_nonzero((sides[: len(others)] * others[: len(sides)]).any(axis=0)):
            raise UnidentifiedError("censored_together", first, second, rows=int(rows))
