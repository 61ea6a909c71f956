"""The regression of y on the true covariates, in the coordinates θ that the solver works in."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from betacore.model.arrays import ALL, Array, Rows
from betacore.model.design import Design, Terms, evaluate, slopes_of
from betacore.model.factors import Chain, Factor, Predictor
from betacore.model.integration.peaks import Targets
from betacore.model.integration.rules import FINE, IN_GROUPS, ROUGH, Accuracy
from betacore.model.integration.size import STRAIGHT_NODES, nodes_per_row
from betacore.model.linalg import consecutive, jacobian, whitening
from betacore.model.penalty import Penalties
from betacore.model.posterior import Posterior
from betacore.model.random_effects import RandomEffects
from betacore.model.response.family import Family, LogDensity, Predictors
from betacore.model.response.response import Response


@dataclass(frozen=True)
class Outcome:
    """The response and the columns of its predictors. A cutpoint has one constant column."""

    family: Family
    y: Response
    terms: tuple[Terms, ...]  # of each predictor
    width: int  # how many features there are
    to_user: Array  # the user's coefficients are to_user·θ, but for those of `random`
    start: Array
    weights: Array | None = None
    accuracy: Accuracy = FINE
    nodes_per_row: int = 1
    random: RandomEffects | None = None  # its part of θ is the last, and is not linear in the user's coefficients
    offset: Array | None = None  # added to η: what each row's group adds, at some value of its unknowns
    penalties: Penalties = Penalties()  # noqa: RUF009 - it is frozen. They belong to the whole, and to no block of rows

    @classmethod
    def of(cls, design: Design, features: Array) -> "Outcome":
        """The outcome whose θ is orthonormal where the latents' features (features, rows) have these values."""
        family, weights, blocks = design.family, design.weights, design.blocks
        to_user, theta = np.eye(len(design.parameters)), np.empty(len(design.parameters))

        mean_matrix = design.mean.at(features)
        to_user[blocks.mean, blocks.mean] = basis = whitening(mean_matrix, weights)
        start = family.start(design.response, columns := basis.T @ mean_matrix, weights)
        theta[blocks.mean], theta[blocks.limits] = start.mean, start.cutpoints

        if family.has_precision:
            basis = whitening(design.precision.at(features), weights)
            level = family.precision_link.predictor(start.phi)
            unit = 1.0 if family.precision_link.power is None else level  # ζ may have the units of φ or √φ
            to_user[blocks.precision, blocks.precision] = basis * unit
            theta[blocks.precision] = level / unit * np.eye(len(basis))[0]
        if not family.has_distribution:
            # Any multiple has the same maximum, and this one puts the solver's tolerances in standard errors.
            worth = family.worth(design.response, np.zeros(design.n))
            weights = (1 + start.phi) * worth / worth.mean() * (1.0 if weights is None else weights)

        if design.random:
            residuals = family.link.predictor(design.response.eased()) - start.mean @ columns
            sd = max(design.random.shared_variance(residuals) ** 0.5, 0.3 * residuals.std())
            theta[blocks.random] = design.random.typical(sd)

        adaptive = IN_GROUPS if design.random else FINE
        accuracy = adaptive if design.quadrature == "adaptive" else Accuracy.fixed(design.quadrature)
        own = family, design.response, design.terms, len(features), to_user, theta
        penalties = Penalties.of(design, features, to_user, weights)
        return cls(*own, weights, accuracy, nodes_per_row(design), design.random, penalties=penalties)

    @cached_property
    def parts(self) -> list[slice]:
        """Where each predictor's coefficients are in θ."""
        return consecutive(len(each.names) for each in self.terms)

    @property
    def _random_part(self) -> slice:
        return slice(self.parts[-1].stop, None)

    def coefficients(self, theta: Array) -> Array:
        """The user's."""
        coefficients = self.to_user @ theta
        if self.random:
            coefficients[self._random_part] = self.random.coefficients(theta[self._random_part])
        return coefficients

    def rates(self, theta: Array) -> Array:
        """Of those in θ: (coefficients, θ)."""
        if not self.random:
            return self.to_user
        rates, part = self.to_user.copy(), self._random_part
        rates[part, part] = jacobian(self.random.coefficients, theta[part])[1].T
        return rates

    def theta_of(self, coefficients: Array) -> Array:
        theta = np.linalg.solve(self.to_user, coefficients)
        if self.random:
            theta[self._random_part] = self.random.theta(coefficients[self._random_part])
        return theta

    def off_zero(self, theta: Array) -> Array:
        """A start near θ. At an SD of 0 the likelihood is always flat, so no search could leave it."""
        least = np.zeros(len(theta))
        least[self._random_part] = 0.1 * self.start[self._random_part]
        return np.where(np.abs(theta) < least, least, theta)

    @cached_property
    def observed_eta(self) -> Array:
        return self.family.link.predictor(self.y.eased())

    @cached_property
    def targets(self) -> Targets | None:
        return Targets.of(self.family, self.y)

    @cached_property
    def _chains(self) -> list[Chain]:
        return [
            Chain(terms.values, np.array(terms.feature), part, self.to_user[part, part].T)
            for terms, part in zip(self.terms, self.parts, strict=True)
        ]

    @property
    def is_costly(self) -> bool:
        """Whether rough rules would save much."""
        return self.accuracy.adapts and self.nodes_per_row > STRAIGHT_NODES

    @property
    def may_lose_its_precision(self) -> bool:
        """Whether it is one for all rows, and infinity is an answer. The mean then hardly depends on its exact size."""
        return self.family.at_infinite_precision is not None and len(self.terms[1].names) == 1

    def roughly(self) -> "Outcome":
        return replace(self, accuracy=ROUGH) if self.accuracy.adapts else self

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
        return Factor(partial(_density, self.family), predictors, self.y.stacked)


def _density(family: Family, y: Array, predictors: Predictors) -> LogDensity:
    return family.density(Response(*y), predictors)
