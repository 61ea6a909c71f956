"""Refits a study at other sizes of one latent's error.

The estimates follow a smooth path. So along a grid, each fit starts where the others point, and is interpolated where
they leave no doubt. It has one completed table and no resampling, and takes over what those add from the study's fit.
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from betacore.analysis import changed
from betacore.data.sample.sample import Sample
from betacore.effects.assumed_error import Accuracy, AssumedError, Assumption
from betacore.errors import InputError
from betacore.estimators import EstimatorKey
from betacore.inference.batches import Runner, in_turn
from betacore.inference.estimators.solution import Solution
from betacore.inference.estimators.solving import Effort
from betacore.inference.fitting import first_completed, fit_sample
from betacore.inference.result import FitResult
from betacore.inference.uncertainty.asymptotics import asymptotics
from betacore.inference.uncertainty.covariance import quantiles, two_sided_p
from betacore.inference.uncertainty.intervals import Wald
from betacore.model.arrays import Array
from betacore.model.design import Parameter, evaluate
from betacore.model.objectives import SecondStage
from betacore.model.solver import FOR_ROUGH, maximise

STRIDE = 2  # along the grid, between the first fits
TOLERATED = 0.003  # of an interval's width: how far an interpolated number may be in doubt
MOSTLY_INSIDE = 0.95
_Start = Mapping[Parameter, float]
Question = Callable[[Sample, FitResult | None], pd.DataFrame]  # with `estimate`, `lower`, `upper`, `p` and maybe `se`


def estimator_for(sample: Sample) -> EstimatorKey:
    return "pml" if sample.design.family.has_distribution else "ql"


def conclusions(table: pd.DataFrame) -> Array:
    """1 or −1 where the interval excludes zero, 0 where it does not."""
    return (table["lower"] > 0).to_numpy(int) - (table["upper"] < 0).to_numpy(int)


def _error_exceeds_scatter(solution: Solution) -> bool:
    """Whether the slope that the data show would carry more error into g(y) than g(y) has scatter.

    Heavy tails in y can keep a finite maximum even then, but one whose slope no longer fits the data.
    """
    if solution.design.random:  # the groups' intercepts can take up any such excess
        return False
    outcome, posterior = solution.outcome, solution.posterior
    if outcome.family.is_discrete and outcome.y.inside.mean() < MOSTLY_INSIDE:  # they would understate the scatter
        return False
    calibrated = maximise(SecondStage(outcome, posterior.collapsed()), outcome.start, FOR_ROUGH)
    slopes, inside = outcome.slopes(calibrated.point)[:1], outcome.y.inside
    weights = inside * (1.0 if solution.design.weights is None else solution.design.weights)
    misses = outcome.family.link.predictor(outcome.y.off_limits()) - evaluate(slopes, posterior.mean)[0]
    return bool(weights @ posterior.variance(slopes[0, 1:]) > weights @ misses**2)


class _Point(NamedTuple):
    table: pd.DataFrame
    near: _Start | None  # the estimates, if there are any
    df: float | None = None  # the fewest of any coefficient

    @property
    def verdict(self) -> tuple[object, ...]:
        table = self.table
        slopes = table[(table["term"] != "Intercept") & table["submodel"].isin(["mean", "precision", "effect"])]
        return table["status"].iloc[0], *conclusions(slopes)


def _refit(
    sample: Sample, error: AssumedError, question: Question, whole: bool, assumption: Assumption, effort: Effort
) -> _Point:
    """Unless it is `whole`, with one completed table and no jackknife."""
    interval = sample.analysis.interval if whole and sample.analysis.jackknifes else "wald"
    analysis, fitted = changed(sample.analysis, estimator=estimator_for(sample), interval=interval), None
    try:
        assumed = replace(sample, analysis=analysis, design=error.design(assumption))
        fitted = fit_sample(assumed if whole else first_completed(assumed), effort=effort)
        status: str = (
            "contradicted" if fitted.status == "ok" and _error_exceeds_scatter(fitted.solution) else fitted.status
        )
    except InputError as refusal:
        status = "not_converged" if refusal.code == "jackknife" else "impossible"
    except np.linalg.LinAlgError:
        status = "not_converged"
    point = _asked(question, sample, fitted if status == "ok" else None)
    assumed_as = assumption._asdict() if isinstance(assumption, Accuracy) else {"reliability": assumption}
    return point._replace(table=pd.DataFrame({**assumed_as, **point.table, "status": status}))


def _asked(question: Question, sample: Sample, fitted: FitResult | None) -> _Point:
    if fitted is None:
        return _Point(question(sample, None), None)
    freedom = fitted.covariance.freedom(fitted.covariance.coefficient_gradient)
    return _Point(question(sample, fitted), fitted.solved.named, None if freedom is None else float(np.min(freedom)))


def _allowing(table: pd.DataFrame, plain: pd.DataFrame, whole: _Point, level: float) -> pd.DataFrame:
    """Moved and widened as the `plain` table must be, in its own widths, to become the `whole` one."""
    own, before, after = (
        {key: each[key].to_numpy() for key in ("estimate", "lower", "upper")} for each in (table, plain, whole.table)
    )
    widths = [each["upper"] - each["lower"] for each in (own, before)]
    centre = own["estimate"] + (after["estimate"] - before["estimate"]) * widths[0] / widths[1]
    numbers = {"estimate": centre}
    for side in ("lower", "upper"):
        with np.errstate(invalid="ignore", divide="ignore"):  # an SD may lie at its own limit of 0
            ratio = (after[side] - after["estimate"]) / (before[side] - before["estimate"])
        numbers[side] = centre + (own[side] - own["estimate"]) * np.where(np.isfinite(ratio), ratio, 1)
    if "se" in table:
        numbers["se"] = table["se"].to_numpy() * whole.table["se"].to_numpy() / plain["se"].to_numpy()
    return table.assign(**numbers, p=_p_values(numbers, level, whole.df))


def _p_values(numbers: Mapping[str, Array], level: float, df: float | None) -> Array:
    """Those that agree with the intervals."""
    centre = numbers["estimate"]
    toward_zero = np.abs(np.where(centre > 0, numbers["lower"], numbers["upper"]) - centre)
    return two_sided_p(quantiles(level, df) * centre / np.maximum(toward_zero, 1e-300), df)


def _weights(known: Sequence[float], reliability: float) -> Array:
    """Of the values at the `known` reliabilities, in the polynomial through them. A correction is about 1/k."""
    return np.linalg.solve(np.vander(1 / np.array(known) - 1 / reliability, increasing=True).T, np.eye(len(known))[0])


def _nearest(points: Mapping[float, _Point], reliability: float, count: int) -> list[float]:
    return sorted((each for each in points if points[each].near), key=lambda each: abs(each - reliability))[:count]


def _foreseen(points: Mapping[float, _Point], reliability: float) -> _Start | None:
    """The estimates there, by the nearest fits. Where the path bends sharply, they are those of the very nearest."""
    if not (known := _nearest(points, reliability, 3)):
        return None
    near = points[known[0]].near
    assert near is not None
    values = np.array([[(points[each].near or near).get(key, near[key]) for key in near] for each in known])
    guess, linear = (_weights(known[:count], reliability) @ values[:count] for count in (3, 2))
    steady = np.abs(guess - linear) <= np.abs(linear - values[0])
    return dict(zip(near, np.where(steady, guess, values[0]).tolist(), strict=True))


def _between(points: Mapping[float, _Point], reliability: float, level: float) -> _Point | None:
    """By the quartic through the nearest fits. None unless they lie on both sides, and the cubic nearly agrees."""
    if len(known := _nearest(points, reliability, 5)) < 5 or not min(known) < reliability < max(known):
        return None
    like = points[known[0]]
    keys = [key for key in ("estimate", "lower", "upper", "se") if key in like.table]
    values = np.array([[points[each].table[key].to_numpy() for key in keys] for each in known])
    found, cubic = (np.tensordot(_weights(known[:count], reliability), values[:count], 1) for count in (5, 4))
    if not (np.abs(found - cubic) < TOLERATED * (found[2] - found[1])).all():
        return None
    numbers = dict(zip(keys, found, strict=True))
    return like._replace(
        table=like.table.assign(reliability=reliability, **numbers, p=_p_values(numbers, level, like.df))
    )


@dataclass(frozen=True)
class Path:
    fitted: FitResult  # the study's own, which need have no maximum
    error: AssumedError
    question: Question
    runner: Runner = in_turn

    @property
    def sample(self) -> Sample:
        return self.fitted.sample

    @property
    def _no_error(self) -> Assumption:
        return Accuracy(1, 1) if isinstance(self.error.own, Accuracy) else 1.0

    def _run(self, values: Sequence[Assumption], efforts: Sequence[Effort], whole: bool = False) -> list[_Point]:
        task = partial(_refit, self.sample, self.error, self.question, whole)
        return list(self.runner([partial(task, *each) for each in zip(values, efforts, strict=True)]))

    def exactly(self, values: Sequence[Assumption]) -> pd.DataFrame:
        efforts = [Effort(self._own_start, rivals=False)] * len(values)
        return pd.concat([each.table for each in self._run(values, efforts, True)], ignore_index=True)

    @property
    def _own_start(self) -> _Start | None:
        return self.fitted.solved.named if self.fitted.status == "ok" else None

    @cached_property
    def _at_own(self) -> tuple[_Point, _Point] | None:
        """The plain fit and the whole one, where they differ. If the study's own has no maximum, at no error."""
        if not (self.sample.needs_imputing or self.sample.analysis.jackknifes):
            return None
        if (whole := self.fitted).status != "ok":
            plain, whole_point = (
                self._run([self._no_error], [Effort(rivals=False, rough=True)], each)[0] for each in (False, True)
            )
            return (plain, whole_point) if plain.near and whole_point.near else None
        first = whole.first_table
        sandwich = asymptotics(first.solved).covariance if first.covariance.method == "jackknife" else first.covariance
        both = replace(first, covariance=sandwich), whole
        plain, own = (
            _asked(self.question, self.sample, replace(each, intervals=Wald.of(each.covariance))) for each in both
        )
        return plain, own

    def _quick(self, values: Sequence[Assumption], starts: Sequence[_Start | None]) -> list[_Point]:
        found = self._run(values, [Effort(each, FOR_ROUGH, False, self.error.model, rough=True) for each in starts])
        if self._at_own is None:
            return found
        plain, whole = self._at_own
        level = self.sample.analysis.level
        return [each._replace(table=_allowing(each.table, plain.table, whole, level), df=whole.df) for each in found]

    def quickly(self, values: Sequence[Assumption]) -> pd.DataFrame:
        found = self._quick(values, [self._own_start] * len(values))
        return pd.concat([each.table for each in found], ignore_index=True)

    def downward(self, grid: Sequence[float]) -> pd.DataFrame:
        """To the first reliability that has no fit. Each change of a conclusion is then found to a hundredth."""
        fits: dict[float, _Point] = {}

        def fitted_at(reliability: float) -> _Point:
            (fits[reliability],) = self._quick([reliability], [_foreseen(fits, reliability) or self._own_start])
            return fits[reliability]

        def at(reliability: float) -> _Point:
            return (
                fits.get(reliability)
                or _between(fits, reliability, self.sample.analysis.level)
                or fitted_at(reliability)
            )

        for each in grid[::STRIDE]:
            if fitted_at(each).near is None:
                break
        points: dict[float, _Point] = {}
        for each in grid:
            points[each] = at(each)
            if points[each].near is None:
                break
        while gaps := _gaps(points := _until_failure(points)):
            points |= {each: at(each) for each in gaps}
        return pd.concat([each.table for each in points.values()], ignore_index=True)


def _gaps(points: Mapping[float, _Point]) -> list[float]:
    """A reliability between any neighbours that disagree, and are over a hundredth apart."""
    pairs = [(high, low) for high, low in itertools.pairwise(points) if high - low > 0.015]
    return [round((high + low) / 2, 2) for high, low in pairs if points[high].verdict != points[low].verdict]


def _until_failure(points: Mapping[float, _Point]) -> dict[float, _Point]:
    kept = {}
    for reliability in sorted(points, reverse=True):
        kept[reliability] = points[reliability]
        if points[reliability].near is None:
            break
    return kept
