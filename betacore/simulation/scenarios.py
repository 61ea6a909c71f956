"""What to simulate: the paper's designs, or a study like the user's own."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from betacore import limits
from betacore.analysis import Analysis
from betacore.errors import InputError, NotApplicableError
from betacore.estimators import ESTIMATORS, EstimatorKey
from betacore.inference.drawing import draw_measurements
from betacore.inference.estimators.solving import solve
from betacore.inference.result import FitResult
from betacore.latents import Known
from betacore.model.arrays import Array
from betacore.model.design import Design, Terms
from betacore.model.measurement.calibration import FEWEST_PAIRS
from betacore.model.measurement.latent import LatentModel
from betacore.model.nested.levels import Levels
from betacore.model.readings import Readings
from betacore.model.response.beta import Beta
from betacore.model.response.response import Response
from betacore.simulation.clusters import Correlations, resample, resample_groups
from betacore.text import listing

# Section 4 of the paper.
PAPER_MEAN, PAPER_PRECISION = (2.0, -0.6), {"constant": (2.5,), "varying": (4.0, 0.5)}
PAPER_X_MEAN, PAPER_X_VARIANCE = 2.5, 2.7
PAPER_RELIABILITIES, PAPER_SIZES = (0.95, 0.75, 0.5), (25, 50, 100, 200, 300)


@dataclass(frozen=True)
class Scenario:
    """One cell of a study. Each replication resamples the template's rows, then draws x, w and y afresh."""

    design: str  # cells with the same design have the same coefficients
    setting: str
    n: int
    template: Design
    latents: LatentModel | None
    truth: Array
    pairs: tuple[int, ...] = ()  # for each latent
    correlations: Correlations | None = None  # within clusters

    @property
    def key(self) -> str:
        """It seeds the cell and names it in checkpoints, so it must never change."""
        return f"{self.design}; {self.setting}; n = {self.n}"

    def truth_for(self, method: str) -> Array:
        """The coefficients that a method aims at."""
        if not any(key == method and each.mean_only for key, each in ESTIMATORS.items()):
            return self.truth[: always_estimated(self.template)]
        return self._truth_of_mean if self.template.cutpoints else self.truth[: len(self.template.mean.names)]

    @cached_property
    def _truth_of_mean(self) -> Array:
        """With limits, E y is not μ, so the mean alone aims at other coefficients: its fit to E y itself."""
        design, rng = (
            self.template.take(np.resize(np.arange(self.template.n), max(self.template.n, 50_000))),
            np.random.default_rng(0),
        )
        x = (
            np.empty((0, design.n))
            if self.latents is None
            else draw_measurements(self.latents, design.readings, design.given.values, rng)[0]
        )
        means = self.template.family.expected(design.predictors(self.truth, design.features(x)))[0]
        return solve(replace(design.without_error(design.features(x)), response=Response.of(means)), "ql").estimates

    def draw(self, rng: np.random.Generator) -> Design:
        grouped = self.template.random or self.template.per
        design, family = ((resample_groups if grouped else resample)(self.template, self.n, rng), self.template.family)
        has_levels = design.random and design.random.levels
        parts = (
            rng.standard_normal((len(design.readings), design.random.count)) if design.random and has_levels else None
        )
        *of_measurements, of_y = self.correlations.normals(design, rng, parts) if self.correlations else (None,)
        x, readings = np.empty((0, self.n)), design.readings
        if self.latents is not None:
            people = design.people
            like = [_validated(*each, rng) for each in itertools.zip_longest(people.readings, self.pairs)]
            normals = () if design.per else of_measurements
            x, readings = draw_measurements(self.latents, like, people.given.values, rng, normals)
        if per := design.per:
            x, readings = x[:, per.codes], tuple(replace(each.take(per.codes), per=per) for each in readings)
        features = design.features(x)
        predictors = design.predictors(self.truth, features)
        predictors[0] += self._from_groups(design, parts, rng) if design.random else 0
        if of_y is None:
            y = family.draw(design.response, predictors, rng)
        else:
            y = family.quantile(design.response, predictors, special.ndtr(of_y((self.n,))))
        return replace(design, response=y, readings=readings, nudges=None).with_suited_family()

    def _from_groups(self, design: Design, parts: Array | None, rng: np.random.Generator) -> Array:
        """What new random effects add to η, and the true levels that follow from the latents' group `parts`."""
        random = design.random
        assert random is not None
        effects = random.root(random.theta(self.truth[design.blocks.random])) @ random.draw(rng)
        added = (design.effect_columns() * effects[:, random.codes]).sum(axis=0)
        if parts is None or (model := self.latents) is None:
            return added
        signs = np.sign([model.levels[0].latents[j].group_sd for j in model.grouped])
        own = Levels.of(design)
        found = own.at(
            random.codes, (signs * parts[model.grouped])[:, None, random.codes], np.concatenate(own.coefficients(model))
        )
        return added + design.from_levels(own.names, np.vstack([each.value for each in found]), self.truth)


def always_estimated(design: Design) -> int:
    """How many of the first coefficients. A sample may lack a limit, and its counts may be binomial."""
    return (design.blocks.mean if design.family.is_discrete else design.blocks.precision).stop


def _validated(readings: Readings, pairs: int | None, rng: np.random.Generator) -> Readings:
    if pairs and readings.external is not None:
        return readings.with_pairs(rng.choice(readings.pairs.shape[1], pairs))
    if pairs and readings.gold is not None:
        return replace(readings, gold=np.where(np.arange(len(readings.gold)) < pairs, 1.0, np.nan))
    return readings


def _check_sizes(sizes: Sequence[int], coefficients: int) -> None:
    most = min(limits.SIMULATED_ROWS, limits.DESIGN_CELLS // coefficients)
    if not sizes or not all(coefficients + 2 <= n <= most for n in sizes):
        raise InputError(f"Give at least one sample size, each from {coefficients + 2} to {most:,}.")


def paper_scenarios(
    precisions: Sequence[str] = tuple(PAPER_PRECISION),
    reliabilities: Sequence[float] = PAPER_RELIABILITIES,
    sizes: Sequence[int] = PAPER_SIZES,
) -> list[Scenario]:
    _check_sizes(sizes, 4)
    if not precisions or not reliabilities or not all(0 < k <= 1 for k in reliabilities):
        raise InputError("Give at least one kind of precision and one reliability, above 0 and at most 1.")
    one = np.ones(1)
    constant = Terms.constant(1)
    linear = Terms(("Intercept", "x"), np.ones((2, 1)), (0, 1), (0, 1))
    scenarios = []
    for precision, k, n in itertools.product(
        dict.fromkeys(precisions), dict.fromkeys(reliabilities), sorted(set(sizes))
    ):
        error = PAPER_X_VARIANCE * (1 - k) / k
        readings = Readings("x", Known(surrogate="w", error_variance=error), one[None])
        template = Design(
            Response.of(one / 2),
            Beta("logit", "log"),
            linear,
            linear if precision == "varying" else constant,
            constant,
            (readings,),
        )
        latents = LatentModel.of_one_normal(PAPER_X_MEAN, PAPER_X_VARIANCE, error)
        truth = np.array([*PAPER_MEAN, *PAPER_PRECISION[precision]])
        scenarios.append(Scenario(f"{precision} precision", f"k = {k:g}", n, template, latents, truth))
    return scenarios


def truth_estimator(analysis: Analysis) -> EstimatorKey:
    """A study like the user's is drawn from a corrected fit, whichever estimator they chose."""
    if analysis.beta_beside:
        return analysis.beta_beside
    if ESTIMATORS[analysis.estimator].rakes:
        message = "Raking has no model of the error to draw studies from. Pseudo-likelihood has one."
        raise NotApplicableError(message, "not_applicable")
    return analysis.estimator if ESTIMATORS[analysis.estimator].joint else "pml"


def sizes_around(fitted: FitResult) -> list[int]:
    sizes = (max(fitted.design.n // 2, len(fitted.estimates) + 2), fitted.design.n, 2 * fitted.design.n)
    return sorted({min(n, limits.SIMULATED_ROWS) for n in sizes})


def own_pairs(fitted: FitResult) -> int | None:
    return max((pairs for each in fitted.design.readings if (pairs := each.pairs.shape[1])), default=None)


def scenarios_like(fitted: FitResult, sizes: Sequence[int], pairs: Sequence[int] = ()) -> list[Scenario]:
    """The fit is taken as the truth. A size smaller than its internal validation sample is left out.

    `pairs` are for the latent that has the most, and the others keep their proportion to it.
    """
    fitted.require_maximum()
    _check_sizes(sizes, len(fitted.estimates))
    own, readings = own_pairs(fitted), fitted.design.readings
    if pairs and (own is None or not all(FEWEST_PAIRS <= each <= limits.SIMULATED_ROWS for each in pairs)):
        raise InputError(
            f"Validation sizes need a validation design, and {FEWEST_PAIRS} to {limits.SIMULATED_ROWS:,} pairs."
        )
    truth, correlations, scenarios = (fitted.design, fitted.latent_model, fitted.estimates), Correlations.of(fitted), []
    for largest, n in itertools.product(sorted(set(pairs)) or [own or 0], sorted(set(sizes))):
        shares = (each.pairs.shape[1] / (own or 1) for each in readings)
        counts = tuple(max(round(share * largest), FEWEST_PAIRS) if share else 0 for share in shares)
        setting = f"{listing(map(str, dict.fromkeys(filter(None, counts))), len(counts))} pairs" if own else "as fitted"
        people = n * fitted.design.people.n // fitted.design.n
        if not any(each.gold is not None and count > people for each, count in zip(readings, counts, strict=True)):
            scenarios.append(Scenario("like mine", setting, n, *truth, counts, correlations))
    if not scenarios:
        raise InputError("Every validation size is above every sample size. Use larger samples or fewer pairs.")
    return scenarios
