"""Generalised raking of an internal validation sample (Breslow and others, 2009; Lumley, Shaw and Dai, 2011).

The validated rows alone give the right answer whatever the error does. Their weights are adjusted until they reproduce
the whole sample's totals of some auxiliaries h, which borrows precision from the other rows and adds no assumption.
The best h is each row's influence on the estimate, so it is taken from a fit to predicted true values.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from betacore.data.sample.response import has_a_likelihood
from betacore.errors import InputError
from betacore.estimators import estimator_named
from betacore.inference.estimators.fractional import base_weights, fractional_fit
from betacore.model.arrays import Array
from betacore.model.design import Design, Terms
from betacore.model.linalg import spanning, totals
from betacore.model.response.mean_only import MeanOnly
from betacore.model.response.response import Response
from betacore.model.shapes import Shape
from betacore.model.solver import Evaluation, maximise
from betacore.text import count, key_aside, when

FEWEST_SPARE_UNITS = 15  # validated units beyond the count of auxiliaries; benchmarks/raking.py measures coverage
FEW_UNITS = 50
ENOUGH_PAIRS = 80  # for raking to be preferred to the likelihood
FEW_FOR_ESTIMATED_CHANCES = 80
UNITS_PER_COEFFICIENT = 10
NO_CHANCE = 1e-4  # of being validated
UNLIKE_THE_REST = 0.02  # the p-value below which validation is not taken to have been at random
CURVE_SHARES = np.array([0.05, 0.275, 0.5, 0.725, 0.95])


@dataclass(frozen=True)
class Raking:
    study: Design  # as it was before raking
    design: Design  # with the raked weights, which are 0 in the other rows, and predictions for what those lack
    auxiliaries: Array  # h, made orthonormal: (auxiliaries, rows)
    chances: Array  # of being validated, in each row
    chances_estimated: bool  # from a regression, because the validated rows differ from the rest

    @property
    def weights(self) -> Array:
        assert self.design.weights is not None
        return self.design.weights

    @property
    def df(self) -> int:
        own = validated_units(self.study) - len(self.auxiliaries)
        return own if self.study.sampling is None else min(own, self.study.sampling.df)

    def influences(self, weighted: Array) -> Array:
        """Each row's influence (coefficients, rows), from the validated rows' w·U in the fit to the true values.

        With B the weighted regression of U on h, it is h′B, plus w·(U − h′B)/(1 − leverage) in a validated row.
        """
        h = self.auxiliaries
        gains = np.linalg.solve((h * self.weights) @ h.T, h)
        predicted = weighted @ h.T @ gains
        leverage = self.weights * (h * gains).sum(axis=0)
        return base_weights(self.study) * predicted + (weighted - self.weights * predicted) / np.maximum(
            1 - leverage, 0.05
        )


def validated_units(design: Design) -> int:
    rows = design.validated
    return int(rows.sum()) if design.sampling is None else len(np.unique(design.sampling.cluster[rows]))


def needed_units(design: Design) -> int:
    return 1 + len(design.mean.names) + FEWEST_SPARE_UNITS


def comfortable_units(design: Design, chances_estimated: bool) -> int:
    return max(
        FEW_FOR_ESTIMATED_CHANCES if chances_estimated else FEW_UNITS, UNITS_PER_COEFFICIENT * len(design.mean.names)
    )


def or_likelihood(design: Design) -> str:
    """A sentence that points to maximum likelihood, unless that could not be fitted either."""
    possible = design.true_response is None and has_a_likelihood(design.response)
    possible = possible and not any(each.shape.levels for each in design.readings)
    return when(
        possible,
        (
            " Or use the estimator "
            + estimator_named("ml")
            + ", which assumes that the error says nothing about the response."
        ),
    )


def rake(design: Design) -> Raking:
    """Raises InputError if the validated rows cannot stand for the rest."""
    validated = design.validated
    if (units := validated_units(design)) < needed_units(design):
        kind = "cluster" if design.sampling and design.sampling.clustered else "row"
        raise InputError(
            f"Raking needs at least {needed_units(design)} validated {kind}s for this model, and there "
            f"{'is' if units == 1 else 'are'} {count(units, kind)} with every true value. Use fewer terms."
            + or_likelihood(design),
            "few_validated",
        )
    base = base_weights(design)
    chances, estimated = _chances(design, validated)
    start = np.where(validated, base / chances, 0.0)
    seen = _seen(design)
    y = design.response.share
    with_response = np.vstack([seen, y, design.response.eased().log_odds])
    features = _predicted_features(design, with_response, start)
    response = design.response
    if design.true_response is not None:
        predicted = np.clip(_predicted(design.true_response.share, with_response, start), 0, 1)
        response = Response.of(predicted, response.total)
    h = np.vstack([np.ones(design.n), fractional_fit(replace(design.without_error(features), response=response))[1]])
    h = spanning(h).T @ h
    if (weights := _raked(h, start, h @ base)) is None:
        raise InputError(
            "No weights make the validated rows resemble the whole sample, as when a category or an extreme has no "
            "validated row. Merge categories, use fewer terms, or validate more rows." + or_likelihood(design),
            "raking_failed",
        )
    if design.true_response is not None:
        response = replace(
            Response(*np.where(validated, design.true_response.logs, response.logs)), total=response.total
        )
    readings = tuple(
        replace(each, gold=np.where(validated, np.asarray(each.gold), _stand_in(design, j, seen, start)))
        for j, each in enumerate(design.readings)
    )
    return Raking(design, replace(design, response=response, readings=readings, weights=weights), h, chances, estimated)


def _seen(design: Design) -> Array:
    """Everything that every row has, but the response: (columns, rows), starting with a constant."""
    free = design.mean.values[np.array(design.mean.feature) == 0]
    columns = [*free, *design.given.values[1:]]
    for each in design.readings:
        recorded = each.shape.columns(each.recorded) if each.shape.kind == "levels" else each.recorded[None]
        logs = np.log(recorded) if (each.logged or each.shape.kind == "log") and recorded.min() > 0 else recorded
        columns += list(logs)
    return np.array(columns)


def _predicted(targets: Array, columns: Array, weights: Array) -> Array:
    """Weighted least squares in the rows that have a weight, predicted for all rows."""
    rows = weights > 0
    own = spanning(columns[:, rows]).T @ columns
    weighted = own[:, rows] * weights[rows]
    return np.linalg.solve(weighted @ own[:, rows].T, weighted @ targets[..., rows].T).T @ own


def _predicted_features(design: Design, columns: Array, weights: Array) -> Array:
    features = [np.empty((0, design.n))]
    for each in design.readings:
        assert each.gold is not None
        if each.shape.kind == "spline":
            features.append(each.shape.columns(_predicted(each.gold, columns, weights)))
        else:
            features.append(_predicted(each.shape.columns(each.gold), columns, weights))
    return np.vstack(features)


def _stand_in(design: Design, j: int, columns: Array, weights: Array) -> Array:
    """A value of latent j for the rows that were not validated. It serves only for their residuals."""
    own = design.readings[j]
    assert own.gold is not None
    if own.spec.is_binary:
        return own.recorded
    return np.clip(_predicted(own.gold, columns, weights), np.nanmin(own.gold), np.nanmax(own.gold))


def _chances(design: Design, validated: Array) -> tuple[Array, bool]:
    """Each row's chance of having been validated, and whether it was estimated by a regression."""
    if design.validation_chance is not None:
        return np.where(validated, design.validation_chance, 1.0), False
    y = design.response.share
    knots = tuple(np.unique(np.quantile(y, CURVE_SHARES)))
    of_response = Shape("spline", knots).columns(y) if len(knots) > 2 else y[None]
    columns = np.vstack([_seen(design), of_response, np.log(base_weights(design))])
    columns = spanning(columns).T @ columns
    scores = columns[1:] * (validated - validated.mean())
    if design.sampling is not None:
        scores = totals(scores, design.sampling.cluster, len(design.sampling.stratum))
    statistic = scores.sum(axis=1) @ np.linalg.pinv(scores @ scores.T) @ scores.sum(axis=1)
    if validated.all() or special.chdtrc(len(scores), statistic) > UNLIKE_THE_REST:
        return np.full(design.n, validated.mean()), False
    terms = Terms.error_free(("",) * len(columns), columns)
    chosen, logistic = Response.of(1.0 * validated), MeanOnly("logit", "log")
    chances, _, converged = fractional_fit(Design(chosen, logistic, terms, terms.emptied(), terms, ()))
    if chances.min() < NO_CHANCE and not converged:  # a chance of 1 is a chance like any other
        raise InputError(
            (
                "Some kinds of row were never validated, so no validated row can stand for them. Filter them out, "
                "or give each row's chance" + key_aside("validation_chance") + " if it is known and above zero."
            )
            + or_likelihood(design),
            "validation_chance",
        )
    return chances, True


def _raked(h: Array, start: Array, wanted: Array) -> Array | None:
    """The weights start·exp(h′λ) whose totals of h are those `wanted`. λ maximises λ·wanted − Σ weights."""
    own = h[:, start > 0]

    def objective(point: Array) -> Evaluation:
        weights = start[start > 0] * np.exp(point @ own)
        return Evaluation(float(point @ wanted - weights.sum()), wanted - own @ weights, -(own * weights) @ own.T)

    best = maximise(objective, np.zeros(len(h)), 1e-9)
    return start * np.exp((start > 0) * (best.point @ h)) if best.converged else None
