"""AIC and BIC, which mean something only between likelihoods of the same data."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from betacore.analysis import Analysis, changed, names_of
from betacore.data.sample.sample import Sample
from betacore.data.sample.terms import without_aliased
from betacore.errors import InputError
from betacore.inference.fitting import fit_sample
from betacore.inference.result import FitResult
from betacore.inference.support import require
from betacore.latents import Term
from betacore.model.arrays import Array
from betacore.model.design import Terms
from betacore.model.readings import Readings
from betacore.text import Name, joined, say, when


@dataclass(frozen=True)
class Candidate:
    """What is needed to compare a fit. It holds no data, so many can be kept."""

    family: str  # equal between comparable fits
    model: str
    n: int
    parameters: int
    loglik: float
    analysis: Analysis
    given: frozenset[str]  # what the true values were modelled on, if the likelihood describes them


def _described(readings: Readings) -> list[Array]:
    """The measurements that ℓ1 is the density of. An assigned value is not among them."""
    references = [] if readings.references is None else list(readings.references)
    return [] if readings.spec.design == "berkson" else [*readings.values, readings.pairs[1], *references]


def _description(fitted: FitResult) -> Iterator[str]:
    analysis, measurement = fitted.analysis, fitted.solution.measurement
    shapes = {v.name: v.shape.kind for v in fitted.sample.formula.variables if v.shape.kind != "linear"}

    def shaped(name: str) -> str:
        return say("{}({})", shapes[name], Name(name)) if name in shapes else Name(name)

    def listed(terms: Sequence[Term]) -> str:
        return joined((joined(map(shaped, names_of(term)), " × ") for term in terms), ", ") or "constant"

    yield say("Mean ({}): {}.", analysis.link, listed(analysis.mean))
    precision = say("Precision ({}): {}.", analysis.precision_link, listed(analysis.precision))
    yield precision if fitted.family.has_precision else "Binomial scatter."
    if analysis.random:
        yield say(
            "Random intercept: {}.", joined(map(Name, filter(None, (analysis.random, analysis.nested_in))), " in ")
        )
    if analysis.random_slope:
        yield say("Random slope: {}.", Name(analysis.random_slope))
    if analysis.split:
        yield say("Split: {}.", listed(analysis.split))
    if measurement is None:
        return
    if analysis.latent_given is not None:
        yield say("True values: {}.", listed(analysis.latent_given))
    for each in measurement.readings:
        name, spec = Name(each.name), each.spec
        yield when(each.logged, say("The error in {} is multiplicative.", name))
        yield when(spec.components > 1, say("{} has {} components.", name, spec.components))
        yield when(spec.has_shifts, say("The readings of {} have shifts.", name))
        yield when(spec.bias_terms, say("The bias of {} depends on {}.", name, listed(spec.bias_terms)))
        yield when(spec.by, say("{} is estimated by {}.", name, Name(spec.by or "")))
    yield when(analysis.correlated_errors, "The errors are correlated.")


def candidate(fitted: FitResult) -> Candidate:
    fitted.require_maximum()
    require(fitted.sample, "criteria")
    analysis, design, measurement = fitted.analysis, fitted.design, fitted.solution.measurement
    family = hashlib.sha256(np.sort(design.response.share).tobytes())
    family.update(b"" if design.response.total is None else np.sort(design.response.total).tobytes())
    parameters = len(fitted.estimates)
    if measurement is not None:
        family.update(analysis.estimator.encode())
        if not fitted.solution.plugs_in:  # the measurements are then part of what the likelihood describes
            parameters += len(fitted.solution.delta)
            arrays = [a for each in measurement.readings for a in _described(each) if len(a)]
            family.update(b"".join(sorted(np.sort(a[~np.isnan(a)]).tobytes() for a in arrays)))

    given = frozenset(design.given.names if measurement is not None and not fitted.solution.plugs_in else ())
    return Candidate(
        family.hexdigest(), joined(_description(fitted)), design.n, parameters, fitted.loglik, analysis, given
    )


def on_equal_terms(samples: Sequence[Sample]) -> list[Candidate]:
    """Each fitted with the true values depending on every model's covariates, unless it states its own.

    Otherwise a covariate would be credited for predicting the measurements, and not the response.
    """
    if any(not np.array_equal(each.observed, samples[0].observed) for each in samples):
        raise InputError("These fits have their rows in different orders. Fit them to one table to compare them.")
    columns = {n: v for each in samples for n, v in zip(each.design.given.names, each.design.given.values, strict=True)}
    given, scores = without_aliased(Terms.error_free(tuple(columns), np.array(list(columns.values())))), []
    for each in samples:
        automatic = each.analysis.latent_given is None
        design, analysis = (
            replace(each.design, given=given) if automatic else each.design,
            changed(each.analysis, interval="wald"),
        )
        own = candidate(fit_sample(replace(each, design=design, analysis=analysis)))
        remark = when(automatic, say(" True values: {}.", joined(map(Name, given.names[1:]), ", ") or "constant"))
        scores.append(replace(own, model=own.model + remark, analysis=each.analysis))
    return scores


def criteria_table(scores: Sequence[Candidate]) -> pd.DataFrame:
    if len({each.family for each in scores}) > 1:
        raise InputError(
            "These fits cannot be compared by AIC or BIC. They must share their estimator, their rows and response, "
            "and their measurements. To test a latent covariate, keep its design and leave it out of the submodels."
        )
    rows = [(str(each.model), each.n, each.parameters, each.loglik) for each in scores]
    table = pd.DataFrame(rows, columns=["model", "n", "parameters", "loglik"]).astype({"n": int})
    deviance, size = -2 * table["loglik"], table["parameters"]
    return table.assign(aic=deviance + 2 * size, bic=deviance + np.log(table["n"]) * size)
