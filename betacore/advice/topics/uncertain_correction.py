"""A correction that is itself uncertain. A corrected slope is a ratio, and is then too skewed for a Wald interval."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from betacore.advice.choices import Draft
from betacore.advice.mean_alone import no_maximum, use_mean_alone
from betacore.advice.topic import NARROW, Remedy, Topic, Warned
from betacore.advice.topics.few_units import jackknife_is_quick, needs_jackknife
from betacore.advice.topics.precision import WEAK_LOG_PRECISION_SE
from betacore.advice.topics.selection import USE_ML
from betacore.advice.topics.size_of_error import typical_readings
from betacore.data.sample.sample import Sample
from betacore.errors import Note
from betacore.inference.estimators.search import log_precision_se
from betacore.inference.result import FitResult
from betacore.inference.support import supports
from betacore.inference.uncertainty.fieller import correction_error
from betacore.latents import Stated
from betacore.model.design import Sampling
from betacore.model.integration.size import STRAIGHT_NODES, nodes_per_row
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


def correction_errors(fitted: FitResult) -> list[float]:
    if (model := fitted.latent_model) is None:
        return []
    return [correction_error(model, j, each.people) for j, each in enumerate(fitted.readings)]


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
FIELLER = Remedy("use Fieller intervals", {"interval": "fieller"}, title="Fieller intervals")


def _profile_is_quick(sample: Sample) -> bool:
    design = sample.design
    return len(design.readings) == 1 and nodes_per_row(design) <= STRAIGHT_NODES and not design.random


def skewed_intervals(sample: Sample) -> Iterator[Remedy]:
    """Those that allow for it, the best first. Few clusters come first, and have the jackknife."""
    design = sample.design
    if needs_jackknife(design) and jackknife_is_quick(design):
        return
    if supports(sample, "profile_under_ml") and _profile_is_quick(sample):
        yield PROFILE
    if sample.estimator.corrects and not sample.estimator.rakes and not all(map(is_exactly_known, design.readings)):
        yield FIELLER


def is_exactly_known(readings: Readings) -> bool:
    return isinstance(readings.spec, Stated) and readings.spec.error_interval is None


def uncertain_correction(fitted: FitResult, tolerated: float = UNCERTAIN) -> str | None:
    """Why a corrected slope would not be close to normal, if it would not."""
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
        if error > tolerated and not is_exactly_known(readings):
            return f"the size of the correction for {readings.name} is itself uncertain by about {error:.0%}"
    return None


def loose_precision(fitted: FitResult) -> str | None:
    solution = fitted.solution
    varies = solution.posterior.uncertain and len(fitted.design.precision.names) > 1
    if not varies or any(each.spec.fixes_line for each in fitted.design.readings):
        return None
    loose = log_precision_se(solution.outcome, solution.maximum) > WEAK_LOG_PRECISION_SE / 2
    return "the data determine the precision only loosely" if loose else None


def _penalised(fitted: FitResult) -> str | None:
    is_penalised = fitted.design.penalised and fitted.family.has_precision
    return "a penalised likelihood is far from symmetric" if is_penalised else None


def choose_intervals(
    draft: Draft, evidence_of: Callable[[FitResult], str | None], remedies: Callable[[Sample], Iterable[Remedy]]
) -> None:
    if not draft.is_open("interval") or (fitted := draft.trial()).status != "ok":
        return
    for remedy in remedies(fitted.sample) if (evidence := evidence_of(fitted)) else ():
        assert evidence
        if remedy.take(draft, evidence) if remedy.take else draft.adopt(remedy.choice(evidence), provided=bool):
            draft.hold("interval")
            return


def choose_for_skew(draft: Draft) -> None:
    """Only a profile follows the precision's own skew."""
    for evidence in (_penalised, loose_precision):
        choose_intervals(draft, evidence, lambda sample: [PROFILE] * supports(sample, "profile_under_ml"))
    choose_intervals(draft, uncertain_correction, skewed_intervals)


def choose_where_doubted(draft: Draft) -> None:
    """For what only `cautions` sees, such as pairs that were copied within a cluster."""

    def doubt(fitted: FitResult) -> str | None:
        return next((TOPIC.warned[each.code].clause for each in cautions(fitted)), None)

    choose_intervals(draft, doubt, skewed_intervals)


def cautions(fitted: FitResult) -> Iterator[Note]:
    people, method = fitted.design.people, fitted.intervals.method
    # Under `per` each pair or set of repeats is a whole cluster, which the jackknife leaves out in turn.
    if method in ("profile", "bootstrap", "fieller") or (method == "jackknife" and fitted.design.per):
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
