"""The regression of y on the true covariates, in the coordinates θ that the solver works in."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import special

from betacore.model.arrays import ALL, Array, Rows
from betacore.model.design import Design, Response, Terms, evaluate, slopes_of
from betacore.model.factors import Chain, Factor, Predictor
from betacore.model.integration.peaks import Targets
from betacore.model.integration.rules import FINE, Accuracy
from betacore.model.integration.size import nodes_per_row
from betacore.model.linalg import block_diagonal, consecutive, whitening
from betacore.model.posterior import Posterior
from betacore.model.response.beta import Beta
from betacore.model.response.family import Family, LogDensity, Predictors
from betacore.model.response.mean_only import MeanOnly
from betacore.model.response.ordered import OrderedBeta


def family_of(design: Design) -> Family:
    kind = MeanOnly if not design.precision.names else OrderedBeta if design.cutpoints else Beta
    return kind(design.link, design.precision_link, design.cutpoints)


@dataclass(frozen=True)
class Outcome:
    """The response and the columns of its predictors. A cutpoint has one constant column."""

    family: Family
    y: Response
    terms: tuple[Terms, ...]  # of each predictor
    width: int  # how many features there are
    to_user: Array  # the user's coefficients are to_user·θ
    start: Array
    weights: Array | None = None
    accuracy: Accuracy = FINE
    nodes_per_row: int = 1
    offset: Array | None = None  # added to η: each row's random intercept, at some value

    @classmethod
    def of(cls, design: Design, features: Array) -> "Outcome":
        """The outcome whose θ is orthonormal where the latents' features (features, rows) have these values."""
        family = family_of(design)
        weights = design.weights
        mean_matrix = design.mean.at(features)
        bases = [whitening(mean_matrix, weights)]
        mean_start, phi, log_odds = _least_squares_start(family, design, bases[0].T @ mean_matrix)
        starts = [mean_start]
        if family.has_distribution:
            basis = whitening(design.precision.at(features), weights)
            level = family.precision_link.predictor(phi)
            unit = 1.0 if family.precision_link.power is None else level  # ζ may have the units of φ or √φ
            bases.append(basis * unit)
            starts.append(level / unit * np.eye(len(basis))[0])
        else:  # any multiple has the same maximum, and this one puts the solver's tolerances in standard errors
            weights = (1 + phi) * (np.ones(design.n) if weights is None else weights)
        for name in family.cutpoints:
            side, logs = (1, design.response.log_y) if name == "lower" else (-1, design.response.log_rest)
            bases.append(np.ones((1, 1)))
            starts.append(np.array([log_odds + side * special.logit((logs == -np.inf).mean())]))
        if design.random:
            residuals = family.link.predictor(design.response.eased()) - mean_start @ bases[0].T @ mean_matrix
            bases.append(np.ones((1, 1)))
            starts.append(np.array([max(design.random.shared_variance(residuals) ** 0.5, 0.3 * residuals.std())]))
        start = np.concatenate(starts)
        accuracy = FINE if design.quadrature == "adaptive" else Accuracy.fixed(design.quadrature)
        own = family, design.response, design.terms(len(family.cutpoints)), len(features), block_diagonal(bases), start
        return cls(*own, weights, accuracy, nodes_per_row(design))

    @cached_property
    def parts(self) -> list[slice]:
        """Where each predictor's coefficients are in θ."""
        return consecutive(len(each.names) for each in self.terms)

    @cached_property
    def targets(self) -> Targets | None:
        return Targets.of(self.family, self.y)

    @cached_property
    def _chains(self) -> list[Chain]:
        return [
            Chain(terms.values, np.array(terms.feature), part, self.to_user[part, part].T)
            for terms, part in zip(self.terms, self.parts, strict=True)
        ]

    def take(self, rows: Rows) -> "Outcome":
        if rows is ALL:
            return self
        weights = None if self.weights is None else self.weights[rows]
        offset = None if self.offset is None else self.offset[rows]
        terms = tuple(each.take(rows) for each in self.terms)
        return replace(self, y=self.y.take(rows), weights=weights, terms=terms, offset=offset)

    def slopes(self, theta: Array) -> Array:
        """Each predictor as a linear function of (1, the features): (predictors, 1 + features, rows)."""
        slopes = slopes_of(self.terms, self.to_user @ theta, self.width)
        if self.offset is not None:
            slopes[0, 0] += self.offset
        return slopes

    def predictors(self, theta: Array, features: Array) -> Array:
        return evaluate(self.slopes(theta), features)

    def admits(self, slopes: Array, posterior: Posterior) -> bool:
        """Whether these slopes lie inside the model. Only under a power link can x take a predictor out of it."""
        at_mean = self.family.precision_link.power is not None
        return self.family.admits(evaluate(slopes, posterior.mean) if at_mean else slopes[:, 0])

    def factor(self, slopes: Array) -> Factor:
        """The response's factor f(y | x), given its `slopes`."""
        predictors = [
            Predictor.of_features(own if any(terms.feature) else own[:1], chain)
            for own, terms, chain in zip(slopes, self.terms, self._chains, strict=True)
        ]
        return Factor(partial(_density, self.family), predictors, np.array(self.y))


def _density(family: Family, y: Array, predictors: Predictors) -> LogDensity:
    return family.density(Response(*y), predictors)


def _least_squares_start(family: Family, design: Design, columns: Array) -> tuple[Array, float, float]:
    """Mean coefficients on orthonormal columns, one φ for all rows, and the average of logit μ."""
    weights = 1.0 if design.weights is None else design.weights
    coefficients = columns @ (weights * family.link.predictor(design.response.eased())) / design.n
    mean = family.link.mean(coefficients @ columns)
    squares = float(((np.exp(design.response.log_y) - mean.mu) ** 2).sum())
    phi = min(max(float(mean.mu @ mean.rest) / max(squares, 1e-300) - 1, 0.5), 1e14)
    return coefficients, phi, float((mean.log_mu - mean.log_rest).mean())
