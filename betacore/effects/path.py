"""Refits a study at other sizes of one latent's error.

The estimates follow a smooth path. So along a grid, each fit starts from the one before, has one completed table and
no resampling, and takes over what those add from the analysis's own size of error.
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
from betacore.inference.uncertainty.covariance import quantiles, two_sided_p
from betacore.model.arrays import Array
from betacore.model.design import Parameter, evaluate
from betacore.model.objectives import SecondStage
from betacore.model.solver import FOR_ROUGH, maximise

AT_ONCE = 2  # fits from one start, which workers may share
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
    calibrated = maximise(SecondStage(outcome, posterior.collapsed()), outcome.start, FOR_ROUGH)
    slopes, inside = outcome.slopes(calibrated.point)[:1], outcome.y.inside
    weights = inside * (1.0 if solution.design.weights is None else solution.design.weights)
    misses = outcome.family.link.predictor(outcome.y.off_limits()) - evaluate(slopes, posterior.mean)[0]
    return bool(weights @ posterior.variance(slopes[0, 1:]) > weights @ misses**2)


class _Point(NamedTuple):
    table: pd.DataFrame
    near: Mapping[Parameter, float] | None  # the estimates, if there are any
    df: float | None = None  # the fewest of any coefficient

    @property
    def verdict(self) -> tuple[object, ...]:
        table = self.table
        slopes = table[(table["term"] != "Intercept") & table["submodel"].isin(["mean", "precision", "effect"])]
        return table["status"].iloc[0], *conclusions(slopes)


def _refit(
    sample: Sample, error: AssumedError, question: Question, assumption: Assumption, effort: Effort, whole: bool
) -> _Point:
    """Unless it is `whole`, with one completed table and no jackknife."""
    interval = "jackknife" if whole and sample.analysis.interval == "jackknife" else "wald"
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
    sound = fitted if status == "ok" else None
    table = question(sample, sound).assign(status=status)
    for name, value in reversed(
        (assumption._asdict() if isinstance(assumption, Accuracy) else {"reliability": assumption}).items()
    ):
        table.insert(0, name, value)
    if sound is None:
        return _Point(table, None)
    freedom = sound.covariance.freedom(sound.covariance.coefficient_gradient)
    return _Point(table, sound.solved.named, None if freedom is None else float(np.min(freedom)))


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


def _between(points: Mapping[float, _Point], reliability: float, level: float) -> _Point | None:
    """By the cubic through the two fits on either side. None near an end of the path, where it may bend sharply."""
    sound = [each for each, point in points.items() if point.near]
    around = [each for each in sound if each > reliability][-2:] + [each for each in sound if each < reliability][:2]
    if len(around) < 4:
        return None
    weights = np.linalg.solve(np.vander(np.subtract(around, reliability)).T, [0, 0, 0, 1])
    like = points[around[1]]
    keys = [key for key in ("estimate", "lower", "upper", "se") if key in like.table]
    numbers = {key: weights @ np.array([points[each].table[key] for each in around]) for key in keys}
    return like._replace(
        table=like.table.assign(reliability=reliability, **numbers, p=_p_values(numbers, level, like.df))
    )


@dataclass(frozen=True)
class Path:
    sample: Sample
    error: AssumedError
    question: Question
    runner: Runner = in_turn

    @property
    def _no_error(self) -> Assumption:
        return Accuracy(1, 1) if isinstance(self.error.own, Accuracy) else 1.0

    def _run(self, values: Sequence[Assumption], effort: Effort, whole: bool = False) -> list[_Point]:
        task = partial(_refit, self.sample, self.error, self.question)
        return list(self.runner([partial(task, each, effort, whole) for each in values]))

    def exactly(self, values: Sequence[Assumption]) -> pd.DataFrame:
        near = _refit(
            self.sample, self.error, lambda *_: pd.DataFrame(), self._no_error, Effort(rivals=False), False
        ).near
        return pd.concat(
            [each.table for each in self._run(values, Effort(near, rivals=False), True)], ignore_index=True
        )

    @cached_property
    def _at_own(self) -> tuple[_Point, _Point] | None:
        """The plain fit and the whole one, where they differ. If the analysis's own error has none, at no error."""
        if not (self.sample.needs_imputing or self.sample.analysis.interval == "jackknife"):
            return None
        for assumption in (self.error.own, self._no_error):
            (plain,) = self._run([assumption], Effort(rivals=False, rough=True))
            if (
                plain.near
                and (whole := self._run([assumption], Effort(plain.near, rivals=False, rough=True), True)[0]).near
            ):
                return plain, whole
        return None

    def _quick(self, values: Sequence[Assumption], near: Mapping[Parameter, float] | None) -> list[_Point]:
        found = self._run(values, Effort(near, FOR_ROUGH, rivals=False, rough=True))
        if self._at_own is None:
            return found
        plain, whole = self._at_own
        level = self.sample.analysis.level
        return [each._replace(table=_allowing(each.table, plain.table, whole, level), df=whole.df) for each in found]

    def quickly(self, values: Sequence[Assumption]) -> pd.DataFrame:
        (first,) = self._quick(values[:1], None)
        return pd.concat([each.table for each in (first, *self._quick(values[1:], first.near))], ignore_index=True)

    def downward(self, grid: Sequence[float]) -> pd.DataFrame:
        """To the first reliability that has no fit. Each change of a conclusion is then found to a hundredth."""
        points: dict[float, _Point] = {}
        for start in range(0, len(grid), AT_ONCE):
            near, own = points[grid[start - 1]].near if start else None, grid[start : start + AT_ONCE]
            points |= zip(own, self._quick(own, near), strict=True)
            if not all(points[each].near for each in own):
                break
        fitted, level = dict(points), self.sample.analysis.level
        while gaps := _gaps(points := _until_failure(points)):
            for high, middle in gaps:
                points[middle] = _between(fitted, middle, level) or self._quick([middle], points[high].near)[0]
        return pd.concat([each.table for each in points.values()], ignore_index=True)


def _gaps(points: Mapping[float, _Point]) -> list[tuple[float, float]]:
    """Where neighbours disagree and are over a hundredth apart: the higher one, and a reliability between them."""
    pairs = [(high, low) for high, low in itertools.pairwise(points) if high - low > 0.015]
    return [(high, round((high + low) / 2, 2)) for high, low in pairs if points[high].verdict != points[low].verdict]


def _until_failure(points: Mapping[float, _Point]) -> dict[float, _Point]:
    kept = {}
    for reliability in sorted(points, reverse=True):
        kept[reliability] = points[reliability]
        if points[reliability].near is None:
            break
    return kept
