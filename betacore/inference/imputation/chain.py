"""Chained equations that agree with the analysis (after Bartlett and others, 2015).

A gap is drawn from p(its column | the other columns) · p(the response | all columns). The first is a normal or a
logistic regression. The second is a normal regression of the transformed response on the analysis's own terms, so its
interactions, curves and derived columns shape the draw. The product is evaluated at a few dozen candidate values.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from betacore.data.sample.incomplete import Completion, Imputation, Incomplete, Key
from betacore.data.sample.sample import Sample
from betacore.data.sample.terms import build_terms
from betacore.data.table.category import is_present
from betacore.inference.imputation.regressions import Multinomial, Normal, draw_log_variances, draw_normal
from betacore.model.arrays import Array
from betacore.model.linalg import row_blocks, totals
from betacore.model.threads import one_blas_thread

GRID = np.linspace(-4, 4, 25)  # the candidates for a number, in SDs of its own regression
CARRY_OVER = 0.15  # of one completed table into the next; each sweep keeps about the share of rows that are missing
MOST_SWEEPS = 25  # between two tables


class _Candidates(NamedTuple):
    """For each unit with a gap: (candidates, units)."""

    values: Array
    log_chances: Array


def _sweeps_to_forget(columns: list[Incomplete]) -> int:
    share = max(len(each.gaps) / len(each.values) for each in columns)
    return min(math.ceil(math.log(CARRY_OVER) / math.log(share)), MOST_SWEEPS)


def _nearest(column: Incomplete, coded: Array) -> Array:
    """The observed values that lie nearest to these."""
    places = column.coded(column.support)[0]
    return column.support[np.searchsorted((places[1:] + places[:-1]) / 2, coded)]


def _value_of_each_group(column: Incomplete, groups: Array | None) -> Array | None:
    """NaN for a group without one; or None, unless the column describes groups, as a patient's height does."""
    if groups is None:
        return None
    seen = ~np.isnan(column.values)
    values = np.full(groups.max() + 1, np.nan)
    values[groups[seen]] = column.seen
    repeated = np.bincount(groups[seen]).max() > 1
    return values if repeated and (values[groups[seen]] == column.seen).all() else None


class _Response:
    """The working model of the response."""

    def __init__(self, sample: Sample, plan: Imputation, groups: Array | None) -> None:
        design = sample.design
        self._formula, self._plan, self._groups = sample.formula, plan, groups
        self._y = design.family.link.predictor(design.response.eased())
        totals_vary = design.response.total is not None and np.ptp(design.response.total)
        sizes = (each for each in (design.weights, design.response.total if totals_vary else None) if each is not None)
        self.log_sizes = np.log([*sizes]).reshape(-1, design.n)  # of the weights and the totals
        self._latents = [
            (("true", j), each.shape)
            if ("true", j) in plan.columns
            else (("reading", j), each.recorded_shape or each.shape)
            for j, each in enumerate(design.readings)
        ]
        in_mean: set[Key] = {
            self._latents[term[0].latent - 1][0] if term[0].latent else term[0].column
            for term in sample.formula.mean
            if len(term) == 1
        }
        self._helpers = [key for key in plan.columns if key not in in_mean]
        # If the analysis's straight line is only an approximation, imputing from it alone would bias its slope.
        self._curved = [
            key for key, own in plan.columns.items() if isinstance(key, str) and len(own.gaps) and not own.is_discrete
        ]
        self._scatter = np.zeros(len(design.precision.names) if sample.formula.precision else 0)

    def _columns(self, completion: Completion, rows: Array) -> tuple[Array, Array]:
        """Those of the mean and of the log variance, for a completion of these rows. NaN where it is undefined."""
        covariates = self._plan.covariates(completion)
        with np.errstate(all="ignore"):
            features = np.vstack(
                [np.empty((0, len(rows))), *(shape.columns(completion[key]) for key, shape in self._latents)]
            )
            mean = build_terms(self._formula.mean, covariates, len(rows)).at(features)
            scatter = build_terms(self._formula.precision, covariates, len(rows)).at(features)
        for name in self._plan.derived.members:
            mean[:, ~is_present(covariates[name])] = np.nan
        helpers = [self._plan.columns[key].coded(completion[key]) for key in self._helpers]
        helpers += [self._plan.columns[key].coded(completion[key]) ** 2 for key in self._curved]
        return np.vstack([mean, *helpers, self.log_sizes[:, rows]]), scatter[: len(self._scatter)]

    def draw(self, completion: Completion, rng: np.random.Generator) -> None:
        mean, scatter = self._columns(completion, np.arange(len(self._y)))
        if len(scatter):
            plain = draw_normal(self._y, mean, None, rng).coefficients
            residuals = self._y - plain @ mean
            self._scatter = draw_log_variances(residuals / residuals.std(), scatter, self._scatter, rng)
        scale = np.exp(-0.5 * self._scatter @ scatter)
        constant = np.ones((int(len(scatter) > 0), len(scale)))
        model = draw_normal(self._y * scale, np.vstack([constant, mean * scale]), self._groups, rng)
        self._offset, coefficients = model.coefficients[: len(constant)].sum(), model.coefficients[len(constant) :]
        self._model: Normal = model._replace(coefficients=coefficients)
        self._residuals = (self._y - coefficients @ mean) * scale - self._offset

    def _standardised(self, completion: Completion, key: Key, rows: Array, values: Array) -> tuple[Array, Array]:
        """The residuals and the log of their scale, if these rows had these values (candidates, rows)."""
        residuals, log_scales = np.empty((2, *values.shape))
        for block in row_blocks(len(rows), len(values)):
            repeated = np.tile(rows[block], len(values))
            tried = {each: own[repeated] for each, own in completion.items()} | {key: values[:, block].ravel()}
            mean, scatter = self._columns(tried, repeated)
            log_scale = np.clip(-0.5 * self._scatter @ scatter, -30, 30)
            own = (self._y[repeated] - self._model.coefficients @ mean) * np.exp(log_scale) - self._offset
            residuals[:, block], log_scales[:, block] = own.reshape(len(values), -1), log_scale.reshape(len(values), -1)
        return residuals, log_scales

    def loglik_by_row(self, completion: Completion, key: Key, rows: Array, values: Array) -> Array:
        residuals, log_scales = self._standardised(completion, key, rows, values)
        centre, sd = self._model.given_the_others(self._residuals, self._groups)
        return log_scales - 0.5 * ((residuals - centre[rows]) / sd[rows]) ** 2

    def loglik_by_group(self, completion: Completion, key: Key, rows: Array, values: Array, unit: Array) -> Array:
        """`unit` gives each row's place in `values` (candidates, groups). The rows must fill their groups."""
        residuals, log_scales = self._standardised(completion, key, rows, values[:, unit])
        sums, squares, log_scale = (totals(each, unit, 0) for each in (residuals, residuals**2, log_scales))
        return log_scale + self._model.group_loglik(sums, squares, np.bincount(unit))


class _Chain:
    def __init__(self, sample: Sample, rng: np.random.Generator) -> None:
        assert sample.imputation is not None
        self._plan, self._rng, units = sample.imputation, rng, sample.design.sampling
        grouping = None if units is None else units.cluster if units.clustered else units.stratum[units.cluster]
        grouping = sample.design.random.codes if sample.design.random else grouping
        self._groups = np.unique(grouping, return_inverse=True)[1] if grouping is not None and grouping.any() else None
        self._response = _Response(sample, self._plan, self._groups)
        self._logistic: dict[Key, Multinomial] = defaultdict(Multinomial)
        self.incomplete = {key: own for key, own in self._plan.columns.items() if len(own.gaps)}
        self._of_groups = {key: _value_of_each_group(own, self._groups) for key, own in self.incomplete.items()}
        self.completion = dict(self._plan.start)

    def sweep(self, first: bool = False) -> None:
        """The `first` learns only from observed values, since the start's are random."""
        self._response.draw(self.completion, self._rng)
        for key, own in self.incomplete.items():
            others = [each.coded(self.completion[name]) for name, each in self._plan.columns.items() if name != key]
            columns = np.vstack([np.ones(len(own.values)), *others, self._response.log_sizes])
            draw = self._by_row if self._of_groups[key] is None else self._by_group
            self.completion = self.completion | {key: draw(key, columns, first)}

    def _by_row(self, key: Key, columns: Array, first: bool) -> Array:
        own, values = self.incomplete[key], self.completion[key].copy()
        found = self._candidates(key, values, columns, own.gaps, self._groups, first)
        loglik = self._response.loglik_by_row(self.completion, key, own.gaps, found.values)
        values[own.gaps] = self._chosen(found, loglik, values[own.gaps])
        return values

    def _by_group(self, key: Key, columns: Array, first: bool) -> Array:
        groups, known = self._groups, self._of_groups[key]
        assert groups is not None and known is not None
        values, gaps = np.empty(len(known)), np.flatnonzero(np.isnan(known))
        values[groups] = self.completion[key]
        values = np.where(np.isnan(known), values, known)
        if len(gaps):
            found = self._candidates(key, values, totals(columns, groups, 0) / np.bincount(groups), gaps, None, first)
            rows = np.flatnonzero(np.isnan(known)[groups])
            unit = np.searchsorted(gaps, groups[rows])
            loglik = self._response.loglik_by_group(self.completion, key, rows, found.values, unit)
            values[gaps] = self._chosen(found, loglik, values[gaps])
        return values[groups]

    def _candidates(
        self, key: Key, values: Array, columns: Array, gaps: Array, groups: Array | None, first: bool
    ) -> _Candidates:
        own, used = self.incomplete[key], np.ones(len(values), dtype=bool)
        used[gaps] = not first
        coded = own.coded(values)
        if own.is_discrete:
            if groups is not None:  # each level's share among the rest of the group
                rest = totals(coded, groups, 0)[:, groups] - coded + coded.mean(axis=1, keepdims=True)
                columns = np.vstack([columns, rest / np.bincount(groups)[groups]])
            candidates = np.tile(own.support[:, None], len(gaps))
            if len(own.support) == 1:
                return _Candidates(candidates, np.zeros(candidates.shape))
            drawn = self._logistic[key].draw(np.searchsorted(own.support, values[used]), columns[:, used], self._rng)
            return _Candidates(candidates, Multinomial.log_chances(drawn, columns[:, gaps]))
        model = draw_normal(coded[0, used], columns[:, used], None if first else groups, self._rng)
        predicted = model.coefficients @ columns
        centre, sd = model.given_the_others(coded[0] - predicted, groups)
        scores = GRID[:, None] + (GRID[1] - GRID[0]) * (self._rng.random(len(gaps)) - 0.5)
        return _Candidates(_nearest(own, (predicted + centre)[gaps] + sd[gaps] * scores), -0.5 * scores**2)

    def _chosen(self, found: _Candidates, loglik: Array, current: Array) -> Array:
        """A unit keeps its value if no candidate is possible."""
        logs = np.where(np.isfinite(loglik), found.log_chances + loglik, -np.inf)
        best = (logs + self._rng.gumbel(size=logs.shape)).argmax(axis=0)
        return np.where(np.isfinite(logs).any(axis=0), found.values[best, np.arange(len(best))], current)


@one_blas_thread
def draw_completions(sample: Sample) -> tuple[Completion, ...]:
    """As many as the analysis asks for, from one seeded chain."""
    chain = _Chain(sample, np.random.default_rng(np.random.SeedSequence(sample.analysis.seed, spawn_key=(0, 0))))
    analysed = [own for key, own in chain.incomplete.items() if isinstance(key, str) or key[0] == "reading"]
    chain.sweep(first=True)
    for _ in range(2 * _sweeps_to_forget(list(chain.incomplete.values()))):
        chain.sweep()
    completions = []
    for _ in range(sample.analysis.impute):
        for _ in range(_sweeps_to_forget(analysed)):
            chain.sweep()
        completions.append(chain.completion)
    return tuple(completions)
