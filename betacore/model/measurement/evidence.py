"""Everything that was measured in some rows, as factors, and the posterior of x that they give."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from betacore.analysis import Known
from betacore.model.arrays import ALL, Array, Rows
from betacore.model.factors import BeyondLimit, Chain, Factor, NormalFactors, Predictor
from betacore.model.integration.size import curved_axes, curved_nodes
from betacore.model.linalg import row_blocks
from betacore.model.measurement.equations import Equation, Reading, TrueValue
from betacore.model.measurement.latent import LatentModel
from betacore.model.measurement.normal_update import normal_update
from betacore.model.posterior import Layout, Posterior
from betacore.model.readings import Readings
from betacore.model.shapes import Basis

NODES_WITHOUT_RESPONSE = 4  # what a row of one latent and one class weighs in a block, when it has just one node


class _Columns(NamedTuple):
    """A predictor, before it has coefficients."""

    values: Array  # (columns, rows), or (columns, units) if the classes differ
    variables: Array  # of each column
    coefficients: slice

    def predictor(self, variables: Array, coefficients: Array, jacobian: Array | None, first: int) -> Predictor:
        slopes = ((variables[:, None] == self.variables) * coefficients[self.coefficients]) @ self.values
        if jacobian is None or not len(moving := np.flatnonzero(jacobian[:, self.coefficients].any(axis=1))):
            return Predictor(slopes, variables)
        own = jacobian[moving[0] : moving[-1] + 1, self.coefficients]
        parameters = slice(first + moving[0], first + moving[-1] + 1)
        return Predictor(slopes, variables, Chain(self.values, self.variables, parameters, own, self.coefficients))


@dataclass(frozen=True)
class Evidence:
    """A *class* is one combination of the latents' mixture components."""

    layout: Layout
    classes: Array  # each latent's component in each: (latents, classes)
    equations: tuple[Equation, ...]
    known: Array  # the latents where they are known, else NaN: (latents, rows)
    log_share: float = 0.0  # of every class, in rows that do not say which they are in

    @classmethod
    def of(cls, readings: Sequence[Readings], given: Array, chain: tuple[int, ...]) -> "Evidence":
        """Of any rows, whether or not a model was fitted to them. `given` has the shape (columns, rows)."""
        equations: list[Equation] = []
        for j, own in enumerate(readings):
            equations.append(TrueValue.of(j, own, given, chain[: chain.index(j)]))
            equations += [Reading.of(j, own, position) for position in range(len(own.values))]
        classes = np.array(list(itertools.product(*(range(each.spec.components) for each in readings)))).T
        basis = Basis(tuple(each.shape for each in readings), tuple(each.logged for each in readings))
        layout = Layout(basis, *curved_axes(readings), curved_nodes(readings))
        return cls(layout, classes, tuple(equations), np.array([_known(each) for each in readings]))

    def of_pairs(self, j: int, pairs: Readings) -> "Evidence":
        """The evidence of latent j's external pairs, which tell only of its first reading."""
        known = np.zeros((len(self.known), pairs.values.shape[1]))
        known[j] = _known(pairs)
        equations = [each.unobserved(known.shape[1]) for each in self.equations]
        equations[1 + [each.latent for each in equations].index(j)] = Reading.of(j, pairs, 0)
        return Evidence(
            self.layout._replace(censored=0), self.classes, tuple(equations), known, -np.log(self.classes.shape[1])
        )

    @property
    def rows(self) -> int:
        return self.known.shape[1]

    def blocks(self, nodes_per_row: int | None = None) -> list[tuple[slice, "Evidence"]]:
        """The evidence of consecutive blocks of rows. By default they suit work without the response."""
        alone = self.layout.nodes if self.layout.censored else NODES_WITHOUT_RESPONSE * self.classes.size
        return [
            (rows, self if rows is ALL else self.take(rows)) for rows in row_blocks(self.rows, nodes_per_row or alone)
        ]

    def take(self, rows: Rows) -> "Evidence":
        equations = tuple(each.take(rows) for each in self.equations)
        return replace(self, equations=equations, known=self.known[:, rows])

    def coefficients(self, model: LatentModel) -> Array:
        """Every equation's coefficients, then every log constant: (..., coefficients)."""
        of_columns, log_constants = zip(*(each.coefficients(model) for each in self.equations), strict=True)
        flat = [each.reshape(*each.shape[:-2], -1) for each in of_columns]
        return np.concatenate([*flat, *log_constants], axis=-1)

    @cached_property
    def _columns(self) -> tuple[list[_Columns], list[tuple[_Columns, Array]], _Columns]:
        """The columns of the residuals; those of the limits, each with its censored rows; and of the log constant."""
        residuals, limits, present = [], [], []
        start = 0
        for equation in self.equations:
            variants = equation.variants(self.classes)
            multiplies = equation.multiplies * (1 if variants is None else len(variants))
            variables = np.array([each and each - 1 - len(self.known) for each in multiplies])  # the latents come last
            place = slice(start, start + len(variables))
            start = place.stop
            residuals.append(
                _Columns(self._in_variants(equation.columns * equation.observed, variants), variables, place)
            )
            present.append(self._in_variants(1.0 * (equation.observed > 0)[None], variants))
            if equation.beyond is not None:
                values = self._in_variants(equation.columns * equation.beyond, variants)
                limits.append((_Columns(values, variables, place), equation.beyond != 0))
        units = max(each.shape[1] for each in present)
        values = np.vstack([each if each.shape[1] == units else np.tile(each, units // self.rows) for each in present])
        return residuals, limits, _Columns(values, np.zeros(len(values), int), slice(start, start + len(values)))

    def _in_variants(self, columns: Array, variants: Array | None) -> Array:
        """A copy of the columns for each variant, which is zero in the units where another holds."""
        if variants is None:
            return columns
        return (variants[:, None] * columns[:, None]).reshape(len(variants) * len(columns), -1)

    @cached_property
    def _log_jacobian(self) -> Array:
        return self.log_share + np.sum([each.log_jacobian for each in self.equations], axis=0)

    def at(self, coefficients: Array, jacobian: Array | None = None, first: int = 0) -> tuple[Posterior, NormalFactors]:
        """The posterior at these coefficients, and the normal factors that it has absorbed.

        With the `jacobian` (parameters, coefficients), they can be differentiated in the parameters from `first` on.
        """
        of_residuals, of_limits, of_constant = self._columns
        variables = np.array([0, *range(-len(self.known), 0)])
        given = coefficients, jacobian, first
        residuals = [each.predictor(variables, *given) for each in of_residuals]
        limits = tuple(Factor(BeyondLimit, [each.predictor(variables, *given)], rows) for each, rows in of_limits)
        log_constant = of_constant.predictor(variables[:1], *given)
        slopes = np.empty((len(residuals), len(variables), self.classes.shape[1], self.rows))
        for place, residual in zip(slopes, residuals, strict=True):
            place[:] = residual.slopes.reshape(len(variables), -1, self.rows)
        log_mass, centre, root = normal_update(slopes, self.known[:, None], self.layout.order)
        log_weight = log_mass + self._log_jacobian + log_constant.slopes.reshape(-1, self.rows)
        posterior = Posterior(self.layout, log_weight, centre, root, limits)
        return posterior, NormalFactors(residuals, log_constant, len(coefficients))

    def posterior(self, model: LatentModel) -> Posterior:
        coefficients = self.coefficients(model)
        return Posterior.joined([part.at(coefficients)[0] for _, part in self.blocks()])


def posterior_of(model: LatentModel, readings: Sequence[Readings], given: Array) -> Posterior:
    """The posterior of x in any rows, whether or not the model was fitted to them."""
    return Evidence.of(readings, given, model.chain).posterior(model)


def _known(readings: Readings) -> Array:
    """The latent where it was seen, or read without error. It is NaN elsewhere."""
    known = (
        np.full(readings.values.shape[1], np.nan) if readings.gold is None else readings.on_error_scale(readings.gold)
    )
    if not isinstance(spec := readings.spec, Known):
        return known
    exact = (readings.on_error_scale(readings.values[0]) - spec.intercept) / spec.slope
    return np.where(readings.is_exact & np.isnan(known), exact, known)
