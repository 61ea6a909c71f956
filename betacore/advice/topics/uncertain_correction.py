"""A correction that is itself uncertain. A corrected slope is a ratio, and is then too skewed for a Wald interval."""

from collections.abc import Callable, Iterator

import numpy as np

from betacore.advice.choices import Draft
from betacore.advice.mean_alone import no_maximum, use_mean_alone
from betacore.advice.topic import NARROW, Remedy, Topic, Warned
from betacore.advice.topics.few_units import JACKKNIFE, jackknife_is_quick, needs_jackknife
from betacore.advice.topics.precision import WEAK_LOG_PRECISION_SE
from betacore.advice.topics.selection import USE_ML
from betacore.advice.topics.size_of_error import typical_readings
from betacore.data.sample.sample import Sample
from betacore.errors import Note
from betacore.inference.estimators.search import log_precision_se
from betacore.inference.result import FitResult
from betacore.inference.support import supports
from betacore.latents import Stated
from betacore.model.design import Design, Sampling
from betacore.model.measurement.latent import LatentModel
from betacore.model.readings import Readings
from betacore.text import capitalised, quote

FEW_PAIRS = 50
# The correction's relative standard error: from the first other intervals are chosen, and from the second needed.
UNCERTAIN, VERY_UNCERTAIN = 0.06, 0.1


def few_repeats(readings: Readings) -> int:
    """How many rows were read again, if they are few and a minority. Their estimate of the error may mislead."""
    readings = (readings.of_references or readings).people
    repeated = int((readings.taken > 1).sum())
    return repeated if repeated < min(FEW_PAIRS, readings.values.shape[1] / 2) else 0


def _correction_error(model: LatentModel, j: int, readings: Readings) -> float:
    if not readings.is_gaussian:
        return 0.0
    taken = readings.taken[readings.taken > 0]
    signal = model.slope[j] ** 2 * model.residual_variance[j]
    odds = model.error_variance[j] * float(np.mean(1 / taken)) / signal
    if references := readings.of_references:
        noise = float(np.mean(model.error_variances(j, references, kind=1))) / model.residual_variance[j]
        return float(((odds + noise * (1 + odds)) / np.count_nonzero(references.taken)) ** 0.5)
    if pairs := readings.pairs.shape[1]:
        return float((odds / pairs) ** 0.5)
    if isinstance(spec := readings.spec, Stated) and spec.observed_figure:
        # Of the log odds of error to signal, which a reliability's logit is, and which moves 1/k by this share.
        sd = spec.observed_figure[1] * (2 if spec.figure_key in ("error_sd", "error_cv") else 1)
        return float(sd * odds / (1 + odds * bool(spec.stated_reliability)))
    if isinstance(spec, Stated) and spec.stated_reliability:
        return 0.0
    repeats = int(taken.sum()) - len(taken)
    return float(odds * (2 / len(taken) + (2 / repeats if repeats else 0)) ** 0.5)


def correction_errors(fitted: FitResult) -> list[float]:
    """For each latent, roughly the relative standard error of the factor by which its slope is corrected.

    That factor is 1/k, with k the reliability of a row's readings given the other covariates. Its relative variance is
    ((1 − k)/k)²·(2/rows + 2/repeats), or (1 − k)/(k·pairs) for a calibration line. It does not depend on the effect.
    """
    if (model := fitted.latent_model) is None:
        return []
    return [_correction_error(model, j, each.people) for j, each in enumerate(fitted.readings)]


def _different_pairs(readings: Readings, units: Sampling | None) -> int:
    """A pair that was copied to several rows of a cluster counts once."""
    if readings.external or not (units and units.clustered and readings.pairs.size):
        return int(readings.pairs.shape[1])
    return int(np.unique(np.vstack([readings.pairs, units.cluster[readings.paired]]), axis=1).shape[1])


def _take_profile(draft: Draft, evidence: str) -> bool:
    """Moves to maximum likelihood if that is needed, open and possible."""
    if not supports(draft.trial().sample, "likelihood_ratios"):
        if not draft.is_open("estimator"):
            return False
        if (joint := draft.trial(estimator="ml")).status != "ok":
            use_mean_alone(draft, no_maximum(joint))
            return False
        draft.make(USE_ML.choice("a profile-likelihood interval needs it"))
    draft.choose("interval", "profile", PROFILE.title, evidence)
    return True


_PROFILE_KEYS = {"interval": "profile", "estimator": "ml"}
PROFILE = Remedy(
    "use profile-likelihood intervals", _PROFILE_KEYS, title="profile-likelihood intervals", take=_take_profile
)
BOOTSTRAP = Remedy("use bootstrap intervals", {"interval": "bootstrap"}, title="bootstrap intervals")


def _jackknife_serves(design: Design) -> bool:
    """Under `per` each pair or set of repeats is a whole cluster, which it leaves out in turn."""
    return bool(design.per and design.sampling) and jackknife_is_quick(design)


def skewed_intervals(sample: Sample) -> Iterator[Remedy]:
    """Those that allow for it, the best first. Only standard errors can be pooled, and few clusters come first."""
    design = sample.design
    if sample.needs_imputing or (needs_jackknife(design) and jackknife_is_quick(design)):
        return
    if _jackknife_serves(design):
        yield JACKKNIFE
        return
    if supports(sample, "profile_under_ml"):
        yield PROFILE
    if sample.estimator.corrects and not all(map(_is_exactly_known, design.readings)):
        yield BOOTSTRAP


def _is_exactly_known(readings: Readings) -> bool:
    return isinstance(readings.spec, Stated) and readings.spec.error_interval is None


def _tolerated(fitted: FitResult) -> float:
    """Refitting several latents of which one is not normal takes minutes, so it needs a stronger reason."""
    every = fitted.design.readings
    costly = len(every) > 1 and any(each.logged or each.spec.components > 1 for each in every)
    return UNCERTAIN * (2 if costly else 1)


def _skewed(fitted: FitResult) -> str | None:
    """Why estimates would not be close to normal, if they would not."""
    solution = fitted.solution
    for readings, stated, error in zip(
        fitted.readings, fitted.design.readings, correction_errors(fitted), strict=False
    ):
        if stated.spec.fixes_line:
            return None  # as published, which was asked for
        if 0 < (pairs := readings.pairs.shape[1]) < FEW_PAIRS:
            return f"the calibration of {readings.name} rests on only {pairs} pairs"
        if repeated := few_repeats(readings):
            return f"the error in {readings.name} is estimated from only {repeated} rows with repeat readings"
        # With a known error, Wald intervals of the mean hold their level, and the profile's are too wide.
        if error > _tolerated(fitted) and not _is_exactly_known(readings):
            return f"the size of the correction for {readings.name} is itself uncertain by about {error:.0%}"
    if (
        solution.posterior.uncertain
        and len(fitted.design.precision.names) > 1
        and log_precision_se(solution.outcome, solution.maximum) > WEAK_LOG_PRECISION_SE / 2
    ):
        return "the data determine the precision only loosely"
    return None


def choose_for_skew(draft: Draft, evidence_of: Callable[[FitResult], str | None] = _skewed) -> None:
    if (
        not draft.is_open("interval")
        or (fitted := draft.trial()).status != "ok"
        or not (evidence := evidence_of(fitted))
    ):
        return
    for remedy in skewed_intervals(fitted.sample):
        if remedy.take(draft, evidence) if remedy.take else draft.adopt(remedy.choice(evidence), provided=bool):
            draft.hold("interval")
            return


def choose_where_doubted(draft: Draft) -> None:
    """For what only `cautions` sees, such as pairs that were copied within a cluster."""
    choose_for_skew(draft, lambda fitted: next((TOPIC.warned[each.code].clause for each in cautions(fitted)), None))


def cautions(fitted: FitResult) -> Iterator[Note]:
    people, method = fitted.design.people, fitted.intervals.method
    if method in ("profile", "bootstrap") or (method == "jackknife" and _jackknife_serves(fitted.design)):
        return
    better = next(skewed_intervals(fitted.sample), None)
    remedy = f" {capitalised(better.title)} come closer to the stated coverage." if better else ""
    if better is PROFILE:
        remedy = " Maximum likelihood with profile-likelihood intervals keeps the stated coverage."
    for readings, error in zip(people.readings, correction_errors(fitted), strict=False):
        name, pairs = quote(readings.name), _different_pairs(readings, people.sampling)
        repeated = len(readings.values) > 1 or readings.references is not None
        if readings.spec.fixes_line:
            continue
        if pairs and (pairs < FEW_PAIRS or error > VERY_UNCERTAIN):
            message = f"With only {pairs:,} validation pairs, the intervals for {name} are somewhat too narrow."
            yield Note("few_pairs", message + remedy, "warning")
        # Where most rows are repeated, a small sample's other noise hides a moderate skew.
        elif few_repeats(readings) or (repeated and error > VERY_UNCERTAIN * min(typical_readings(readings), 2)):
            message = (
                f"The repeat readings of {name} are few: the correction is uncertain by about {error:.0%}, and a "
                "symmetric interval then misses too often."
            )
            yield Note("few_repeats", message + remedy, "warning")


TOPIC = Topic(
    cautions=cautions,
    warned={
        "few_pairs": Warned("the validation sample is small", NARROW, skewed_intervals),
        "few_repeats": Warned("there are few repeat readings", NARROW, skewed_intervals),
    },
)
