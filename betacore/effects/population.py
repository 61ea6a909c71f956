"""The mean response averaged over the analysed rows, with one covariate moved or held."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from betacore.data.columns import Factor, match
from betacore.data.terms import Values, Variable, build_terms, in_rows
from betacore.inference.result import FitResult
from betacore.model.design import Array, Terms
from betacore.model.response.links import Link

_NODES, _WEIGHTS = special.roots_hermitenorm(24)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


def expected_mean(link: Link, eta: Array, sd: Array) -> tuple[Array, Array, Array]:
    """E μ, E μ′ and E μ″ over a normal η."""
    nodes, weights = (_NODES, _WEIGHTS) if sd.any() else (np.zeros(1), np.ones(1))
    mean = link.mean(eta + sd * nodes[:, None])
    return weights @ mean.mu, weights @ mean.slope, weights @ (mean.slope * mean.curvature)


def mean_variables(fitted: FitResult) -> list[Variable]:
    """What can be moved. Covariates that are tied, such as age and its square, give way to their base."""
    bases = {member: tie.base for tie in fitted.sample.ties for member in tie.members if member != tie.base}
    variables = (variable for product in fitted.sample.formula.mean for variable in product)
    return list(
        dict.fromkeys(
            Variable(bases[v.column], bases[v.column]) if not v.latent and v.column in bases else v for v in variables
        )
    )


def find_variable(fitted: FitResult, name: str) -> Variable:
    variables = mean_variables(fitted)
    found = match(name, (variable.name for variable in variables))[1]
    return next(variable for variable in variables if variable.name == found)


@dataclass(frozen=True)
class Population:
    """Rows with their covariates, and each row's distribution of x given its measurements."""

    fitted: FitResult
    values: Values
    x: Array
    x_factor: Array

    @classmethod
    def of(cls, fitted: FitResult, most: int) -> "Population":
        """Beyond `most` rows, a fixed random sample of them stands for all."""
        n = fitted.design.n
        rows = np.arange(n) if n <= most else np.sort(np.random.default_rng(0).choice(n, most, replace=False))
        values = in_rows({**fitted.sample.values, **fitted.sample.free_values}, rows)
        return cls(fitted, values, fitted.solution.x[:, rows], fitted.solution.x_factor[..., rows])

    def shifted(self, variable: Variable, step: float) -> "Population":
        if variable.latent:
            return replace(self, x=self.x + step * (np.arange(len(self.x)) == variable.latent - 1)[:, None])
        return self._with(variable.column, np.asarray(self.values[variable.column]) + step)

    def held(self, variable: Variable, value: float) -> "Population":
        """Every row at one value, or at the level with that code."""
        if variable.latent:
            x, factor = self.x.copy(), self.x_factor.copy()
            x[variable.latent - 1], factor[variable.latent - 1] = value, 0
            return replace(self, x=x, x_factor=factor)
        column, constant = self.values[variable.column], np.full(self.x.shape[1], value)
        new = column._replace(codes=constant.astype(int)) if isinstance(column, Factor) else constant
        return self._with(variable.column, new)

    def _with(self, name: str, column: Array | Factor) -> "Population":
        tie = next((tie for tie in self.fitted.sample.ties if tie.base == name), None)
        return replace(self, values={**self.values, **(tie.at(np.asarray(column)) if tie else {name: column})})

    def _terms(self) -> Terms:
        return build_terms(self.fitted.sample.formula.mean, self.values, self.x.shape[1])

    def average(self, coefficients: Array) -> tuple[float, Array]:
        """The average μ, and its gradient in the mean's coefficients."""
        terms, ones = self._terms(), np.ones((1, self.x.shape[1]))
        slopes, centres = terms.slopes(coefficients, len(self.x)), np.vstack([ones, self.x])
        loadings = np.einsum("jn,jan->an", slopes[1:], self.x_factor)
        link = self.fitted.solution.outcome.family.link
        mu, first, second = expected_mean(link, (slopes * centres).sum(axis=0), np.sqrt((loadings**2).sum(axis=0)))
        # E[μ′·x] = E μ′·E x + E μ″·Cov(x, η), by Stein's lemma.
        with_eta = np.vstack([0 * ones, np.einsum("jan,an->jn", self.x_factor, loadings)])
        return float(mu.mean()), (terms.values * (first * centres + second * with_eta)[list(terms.latent)]).mean(axis=1)
