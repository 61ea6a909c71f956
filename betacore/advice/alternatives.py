"""The main effect under other analyses, to show how much the answer depends on the choice."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from betacore.analysis import changed
from betacore.data.sample import Sample
from betacore.data.terms import INTERCEPT
from betacore.designs import Stated
from betacore.effects.average import contrasts_of, estimate, on_surrogate, steps_of
from betacore.effects.population import mean_variables
from betacore.errors import InputError
from betacore.inference.fitting import fit_sample
from betacore.inference.result import FitResult
from betacore.inference.support import can_rake
from betacore.model.design import Response, Terms
from betacore.model.readings import Readings

NAIVE = "naive"
PAPER = "paper"
OWN = "own"
MEAN_ALONE = "ql"
RAKING = "raking"


@dataclass(frozen=True)
class Alternatives:
    effects: pd.DataFrame  # rows of `average_effects`, indexed by analysis; NaN where there was no estimate
    own_is: str | None  # which of the others the fit itself is


def _as_in_paper(readings: Readings) -> Readings:
    """One line and one independent error for everyone.

    A log term keeps its multiplicative error, which is the paper's model of the logs. So does a stated error.
    """
    plain = {
        key: value
        for key, value in (("shifts", False), ("bias_given", ()), ("by", None))
        if hasattr(readings.spec, key)
    }
    scaled = readings.logged and readings.shape.kind != "log" and not isinstance(readings.spec, Stated)
    normal = readings.as_normal().with_keys(**plain, **{"error": "additive"} if scaled else {})
    external = readings.external and _as_in_paper(replace(readings.external, shape=readings.shape))
    same_for_all = replace(normal, bias=None, bias_names=(), level=None, level_names=(), correlated=False)
    return replace(same_for_all, external=external, unbiased=readings.unbiased and not scaled)


def _papers_model(sample: Sample) -> Sample:
    """A beta response, squeezed off its limits, with a normal x and an additive error. The study's design stays."""
    design = sample.design
    if design.response.limits:
        design = replace(
            design, response=Response(*np.log((np.exp(design.response) * (design.n - 1) + 0.5) / design.n))
        )
    precision = design.precision if design.precision.names else Terms.error_free((INTERCEPT,), np.ones((1, design.n)))
    design = replace(design, precision=precision, readings=tuple(map(_as_in_paper, design.readings)))
    return replace(sample, design=design, analysis=changed(sample.analysis, estimator="pml"))


def _paper_applies(fitted: FitResult) -> bool:
    """The paper has no model of a yes-or-no, an assigned or a referenced value, or of groups."""
    design = fitted.design
    plain = all(each.has_distribution and each.references is None for each in design.readings)
    return plain and not (design.random or design.per)


def _is_papers_model(fitted: FitResult) -> bool:
    same = all(
        not (each.is_censored or each.correlated)
        and _as_in_paper(each).spec == each.spec.model_copy(update={"censored": False})
        for each in fitted.design.readings
    )
    likelihood = not fitted.design.readings or (fitted.estimator.integrates and not fitted.estimator.joint)
    return (
        same
        and likelihood
        and _paper_applies(fitted)
        and fitted.family.has_distribution
        and not fitted.design.cutpoints
    )


def _samples(fitted: FitResult) -> Iterator[tuple[str, Sample]]:
    sample = fitted.sample
    if fitted.has_naive_counterpart:
        yield NAIVE, replace(sample, analysis=changed(sample.analysis, estimator="naive"))
    if _paper_applies(fitted):
        yield PAPER, _papers_model(sample)
    for key in () if sample.design.random else (MEAN_ALONE, RAKING)[: 1 + can_rake(sample.design)]:
        if key == RAKING or not any(each.shape.levels for each in sample.design.readings):
            yield (
                key,
                replace(sample, design=sample.design.mean_alone(), analysis=changed(sample.analysis, estimator=key)),
            )


def alternatives(fitted: FitResult, steps: dict[str, float]) -> Alternatives | None:
    """For the first latent of the mean, or else its first covariate. A fit that ignores the error has none."""
    variables = sorted(mean_variables(fitted), key=lambda each: not each.latent)
    if not variables or (fitted.design.readings and not fitted.corrects):
        return None
    if not (contrasts := list(contrasts_of(fitted, variables[0], steps_of(fitted, steps).get(variables[0].name)))):
        return None
    contrast = contrasts[-1] if variables[0].shape.knots else contrasts[0]
    own_is = MEAN_ALONE if not fitted.family.has_distribution else PAPER if _is_papers_model(fitted) else None
    own_is = RAKING if fitted.solution.raking else own_is
    rows = {OWN: estimate(fitted, [contrast])}
    for name, sample in _samples(fitted):
        if name == own_is:
            continue
        own = (on_surrogate(fitted, contrast) if name == NAIVE else contrast)._replace(position=None)
        try:
            other = fit_sample(replace(sample, analysis=changed(sample.analysis, interval="wald")))
        except InputError:
            other = None
        found = other is not None and other.status == "ok"
        rows[name] = (
            estimate(other, [own]) if other and found else rows[OWN].assign(effect=np.nan, lower=np.nan, upper=np.nan)
        )
    table = pd.concat(rows.values()).set_axis(list(rows))
    order = [OWN if each == own_is else each for each in (NAIVE, PAPER, *([] if own_is else [OWN]), MEAN_ALONE, RAKING)]
    return Alternatives(table.loc[[each for each in order if each in rows]], own_is)
