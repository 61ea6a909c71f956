"""The main effect under other analyses, to show how much the answer depends on the choice."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from betacore.advice.mean_alone import has_enough_pairs
from betacore.advice.topic import Remedy
from betacore.analysis import changed
from betacore.data.sample.preparing import prepare_again
from betacore.data.sample.sample import Sample
from betacore.data.sample.terms import Variable
from betacore.effects.average import Contrast, contrasts_of, estimate, on_surrogate, steps_of
from betacore.effects.population import main_variables, mean_variables
from betacore.errors import InputError
from betacore.inference.estimators.solving import Effort
from betacore.inference.fitting import first_completed, fit_sample, uncorrected
from betacore.inference.hypotheses import p_of_variable, positions_moved_by
from betacore.inference.result import FitResult
from betacore.latents import Stated
from betacore.limits import ROWS_REFITTED_UNASKED
from betacore.model.design import Sampling, Terms
from betacore.model.readings import Readings
from betacore.model.response.beta import Beta

NAIVE = "naive"
PAPER = "paper"
OWN = "own"
MEAN_ALONE = "ql"
RAKING = "raking"
CLUSTERS = "clusters"
BESIDE = "beside"
# "some" is an association that no one direction describes: that of a curve, an interaction or several levels.
Conclusion = Literal["positive", "negative", "some", "none", "untested"]


@dataclass(frozen=True)
class Alternatives:
    # The term's largest contrast as a row of `average_effects`, and a `conclusion` about the whole term. The index is
    # the analysis: one of the names above, or a remedy's action.
    effects: pd.DataFrame
    own_is: str | None  # which of the others the fit itself is
    remedies: Mapping[str, Remedy]  # by their names in the index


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
    design, analysis = sample.design, sample.analysis
    design = replace(
        design,
        response=design.response.squeezed() if design.response.limits else design.response,
        family=Beta(analysis.link, analysis.precision_link),
        precision=design.precision if design.family.has_distribution else Terms.constant(design.n),
        readings=tuple(map(_as_in_paper, design.readings)),
    )
    return replace(sample, design=design, analysis=changed(analysis, estimator="pml"))


def _as_clusters(sample: Sample) -> Sample:
    """Without the random intercept. Its average differences are of the same population, so they can be compared."""
    design, analysis = sample.design, sample.analysis
    assert design.random is not None
    units = design.sampling or Sampling.of_groups(design.random.units)
    analysis = changed(analysis, **analysis.as_clusters)
    return replace(sample, design=replace(design, random=None, sampling=units), analysis=analysis)


def _paper_applies(fitted: FitResult) -> bool:
    """The paper has no model of a yes-or-no, an assigned or a referenced value, of groups, or of counts."""
    design = fitted.design
    plain = all(each.is_gaussian and each.references is None for each in design.readings)
    return plain and design.response.total is None and not (design.random or design.per)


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


def _standard_samples(fitted: FitResult) -> Iterator[tuple[str, Sample]]:
    sample, design = fitted.sample, fitted.design
    if fitted.has_naive_counterpart:
        yield NAIVE, replace(sample, analysis=changed(sample.analysis, estimator="naive"))
    if _paper_applies(fitted):
        yield PAPER, _papers_model(sample)
    possible = {MEAN_ALONE: not any(each.shape.levels for each in design.readings), RAKING: has_enough_pairs(design)}
    for key in (key for key, applies in possible.items() if applies and not design.random):
        yield key, replace(sample, design=design.mean_alone(), analysis=changed(sample.analysis, estimator=key))
    if design.random and not design.random.levels:  # a true level exists only inside a group's integral
        yield CLUSTERS, _as_clusters(sample)
    if (beside := sample.analysis.beta_beside) and not _paper_applies(fitted):
        with contextlib.suppress(InputError):
            yield BESIDE, prepare_again(sample, changed(sample.analysis, estimator=beside))


class OtherFits:
    """The same study under other analyses. Each is fitted at most once, and is None if it has no answer."""

    def __init__(self, fitted: FitResult) -> None:
        self.fitted = fitted
        self._samples = dict(_standard_samples(fitted))
        self._fits: dict[str, FitResult | None] = {}

    def standard(self, but: str | None) -> dict[str, FitResult | None]:
        return {name: self._standard(name) for name in self._samples if name != but}

    def _standard(self, name: str) -> FitResult | None:
        if name == NAIVE:
            return uncorrected(self.fitted)
        sample = self._samples[name]
        sample = replace(sample, analysis=changed(sample.analysis, interval="wald"))
        return self._fit(name, partial(first_completed, sample))

    def standard_name(self, remedy: Remedy) -> str | None:
        return next((name for name in self._samples if remedy.keys == {"estimator": name}), None)

    def _is_tried(self, remedy: Remedy) -> bool:
        """Not if it would keep the reader waiting for hundreds of refits, or if the table is no longer at hand."""
        interval = remedy.keys.get("interval", "wald")
        refits = interval not in ("wald", "fieller") or "impute" in remedy.keys
        slow = refits and self.fitted.design.n > ROWS_REFITTED_UNASKED
        return not slow and self.fitted.sample.tables.data is not None

    def remedied(self, remedy: Remedy) -> FitResult | None:
        if name := self.standard_name(remedy):
            return self._standard(name)
        if not self._is_tried(remedy):
            return None
        analysis = changed(remedy.applied(self.fitted.analysis), interval=remedy.keys.get("interval", "wald"))
        return self._fit(analysis.to_json(), partial(prepare_again, self.fitted.sample, analysis))

    def works(self, remedy: Remedy) -> bool:
        return not self._is_tried(remedy) or self.remedied(remedy) is not None

    def _fit(self, key: str, sample: Callable[[], Sample]) -> FitResult | None:
        if key not in self._fits:
            self._fits[key] = None
            with contextlib.suppress(InputError):
                self._fits[key] = (
                    other if (other := fit_sample(sample(), effort=Effort(rough=True))).status == "ok" else None
                )
        return self._fits[key]


def conclusion(fitted: FitResult, variable: Variable) -> Conclusion:
    """From every coefficient of the mean that the variable moves, so that no one contrast speaks for the term."""
    positions = positions_moved_by(fitted, variable)
    if len(positions) == 1 and not fitted.sample.dependents_of(variable.column):
        lower, upper = fitted.intervals.at(fitted.analysis.level)[:, positions[0]]
        return "positive" if lower > 0 else "negative" if upper < 0 else "none"
    p = p_of_variable(fitted, variable)
    return "untested" if np.isnan(p) else "some" if p < 1 - fitted.analysis.level else "none"


def _row(other: FitResult, contrast: Contrast, variable: Variable) -> pd.DataFrame:
    """The same comparison in another fit, whose coefficients and levels may not be the same."""
    own = next((each for each in mean_variables(other) if each.name == variable.name), variable)
    step, by_level = contrast.labels.get("step"), contrast.labels["comparison"] == "level"
    found = () if contrast.labels["comparison"] == "values" else contrasts_of(other, own, step, to_read=True)
    same = [each for each in found if each.labels == contrast.labels]
    if not by_level:
        same = [contrast._replace(position=same[0].position if same else None)]
    return estimate(other, same).reindex([0]).assign(conclusion=conclusion(other, variable))


def _as_if_pooled(other: pd.DataFrame, own: pd.DataFrame, pooled: pd.DataFrame) -> pd.DataFrame:
    """Another analysis of the first completed table, moved as far as pooling moves the fit's `own`."""
    keys = ["effect", "lower", "upper"]
    moved = other[keys].to_numpy() + pooled[keys].to_numpy() - own[keys].to_numpy()
    agrees = other["conclusion"].item() == own["conclusion"].item()
    return other.assign(
        **dict(zip(keys, moved.T, strict=True)), conclusion=(pooled if agrees else other)["conclusion"].item()
    )


def alternatives(fits: OtherFits, steps: dict[str, float], remedies: Sequence[Remedy] = ()) -> Alternatives | None:
    """For the main term. A fit that ignores the error has none."""
    fitted = fits.fitted
    variables = main_variables(fitted)
    if not variables or (fitted.design.readings and not fitted.corrects):
        return None
    variable = variables[0]
    contrasts = list(contrasts_of(fitted, variable, steps_of(fitted, steps).get(variable.name), to_read=True))
    if not contrasts:
        return None
    own = estimate(fitted, contrasts)
    largest = int(own["effect"].abs().argmax())
    own_is = MEAN_ALONE if not fitted.family.has_distribution else PAPER if _is_papers_model(fitted) else None
    own_is = RAKING if fitted.raking else own_is

    new = {str(each.action): each for each in remedies if not fits.standard_name(each)}
    others = fits.standard(but=own_is) | {name: fits.remedied(each) for name, each in new.items()}
    alone = _row(fitted.first_table, contrasts[largest], variable) if fitted.tables else None
    rows = {OWN: own.iloc[[largest]].assign(conclusion=conclusion(fitted, variable))}
    for name, other in others.items():
        contrast = on_surrogate(fitted, contrasts[largest]) if name == NAIVE else contrasts[largest]
        rows[name] = _row(other, contrast, variable) if other else pd.DataFrame({"conclusion": ["untested"]})
        if other and other.analysis.total != fitted.analysis.total:  # a count's share runs from 0 to 1
            rows[name][["effect", "lower", "upper"]] *= np.ptp(fitted.analysis.bounds)
        if other and alone is not None and name not in (NAIVE, *new):
            rows[name] = _as_if_pooled(rows[name], alone, rows[OWN])
    table = pd.concat(rows.values()).set_axis(list(rows))
    order = [
        OWN if each == own_is else each
        for each in (NAIVE, PAPER, BESIDE, *([] if own_is else [OWN]), MEAN_ALONE, RAKING)
    ]
    table = table.loc[list(dict.fromkeys([*(each for each in order if each in rows), *rows]))]
    return Alternatives(table, own_is, new)
