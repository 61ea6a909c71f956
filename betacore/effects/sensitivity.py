"""How the estimates depend on the size of the error that is assumed for one latent."""

import contextlib
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from betacore.analysis import changed
from betacore.data.sample.sample import Sample
from betacore.data.table.columns import match
from betacore.effects.assumed_error import Accuracy, AssumedError, Assumption
from betacore.effects.average import contrasts_of, estimate
from betacore.effects.population import find_variable
from betacore.errors import InputError
from betacore.estimators import EstimatorKey
from betacore.inference.batches import Runner, in_turn
from betacore.inference.estimators.solution import Solution
from betacore.inference.estimators.solving import Effort, solve
from betacore.inference.fitting import fit_sample
from betacore.inference.result import FitResult
from betacore.inference.uncertainty.asymptotics import asymptotics
from betacore.inference.uncertainty.intervals import Wald
from betacore.inference.uncertainty.resampling import jackknife
from betacore.model.arrays import Array
from betacore.model.design import Parameter, evaluate
from betacore.model.objectives import SecondStage
from betacore.model.solver import maximise
from betacore.text import quote

GRID = range(100, 4, -5)  # in hundredths, to which each turning point is then located
SENSITIVITIES = 1.0, 0.9, 0.8, 0.7, 0.6
SPECIFICITIES = 1.0, 0.9, 0.8
PLAUSIBLE, MARGIN = 0.5, 0.2  # effects are followed to this reliability, and this far below the fit's


def sensitivity(
    sample: Sample,
    latent: str | None = None,
    reliabilities: Sequence[float] | None = None,
    accuracies: Sequence[Sequence[float]] | None = None,
    runner: Runner = in_turn,
) -> pd.DataFrame:
    """Every coefficient of the pseudo-likelihood fit (or of `ql`), at each reliability from the highest down.

    `status` is also "impossible" where the error would exceed the surrogate's unexplained variance, and
    "contradicted" where it would explain more than all of the response's scatter. The default grid
    ends at the first reliability that has no fit. A yes-or-no latent takes `accuracies` instead.
    """
    names = [each.name for each in sample.design.readings]
    if not names:
        raise InputError("A sensitivity analysis needs a covariate that is measured with error. Add one to the model.")
    index = 0 if latent is None else names.index(match(latent, names)[1])
    binary = sample.design.readings[index].spec.is_binary
    _check_request(names[index], binary, reliabilities, accuracies)
    error = AssumedError(sample.design, index)
    exact = solve(error.design(Accuracy(1, 1) if binary else 1.0), estimator_for(sample), Effort(rivals=False)).plain
    task = partial(_fit, sample, error, exact.named if exact.status == "ok" else None)

    def fitted(values: Sequence[Any]) -> dict[Any, pd.DataFrame]:
        return dict(zip(values, runner([partial(task, value) for value in values]), strict=True))

    if binary:
        wanted = _accuracies(error.own) if accuracies is None else [Accuracy(*each) for each in accuracies]
        return pd.concat(fitted(wanted).values(), ignore_index=True)
    if reliabilities is None:
        table = _on_grid(fitted, [each / 100 for each in GRID])
    else:
        table = pd.concat(fitted(sorted(reliabilities, reverse=True)).values(), ignore_index=True)
    several = len(sample.design.readings[index].values) > 1
    return table.assign(reliability_is_of="the mean of a row's readings" if several else "one reading")


def _check_request(name: str, binary: bool, reliabilities: Any, accuracies: Any) -> None:
    if binary and reliabilities is not None:
        raise InputError(
            f"{quote(name)} is yes or no, so it has no reliability. Give `accuracies`: pairs of a sensitivity and a "
            "specificity."
        )
    if not binary and accuracies is not None:
        raise InputError(f"{quote(name)} is not misclassified, so it has no sensitivity. Give `reliabilities`.")
    if reliabilities is not None and not (
        np.ndim(reliabilities) == 1 and len(reliabilities) and all(0 < each <= 1 for each in reliabilities)
    ):
        raise InputError("Give a list of reliabilities, each above 0 and at most 1.")
    if accuracies is not None and not (
        len(accuracies) and all(np.shape(each) == (2,) and max(each) <= 1 < sum(each) for each in accuracies)
    ):
        raise InputError("Give pairs of a sensitivity and a specificity, each at most 1 and together above 1.")


def _accuracies(own: Assumption) -> list[Accuracy]:
    """A grid that holds the fit's own sensitivity and specificity."""
    assert isinstance(own, Accuracy)
    first, second = (
        sorted({mine, *(each for each in grid if abs(each - mine) > 0.015)}, reverse=True)
        for mine, grid in zip(own, (SENSITIVITIES, SPECIFICITIES), strict=True)
    )
    return [Accuracy(one, other) for other in second for one in first if one + other > 1]


def _columns_of(assumption: Assumption) -> dict[str, float]:
    return assumption._asdict() if isinstance(assumption, Accuracy) else {"reliability": assumption}


def effect_sensitivity(
    sample: Sample, latent: str, steps: Mapping[str, float], runner: Runner = in_turn
) -> tuple[pd.DataFrame, Assumption]:
    """The latent's average effect over the plausible sizes of its error, and the size that the analysis has."""
    error = AssumedError(sample.design, [each.name for each in sample.design.readings].index(latent))

    def fitted(values: Sequence[Any]) -> dict[Any, pd.DataFrame]:
        tasks = [partial(_effect, sample, error, latent, steps, each) for each in values]
        return dict(zip(values, runner(tasks), strict=True))

    if isinstance(own := error.own, Accuracy):
        return pd.concat(fitted(_accuracies(own)).values(), ignore_index=True), own
    lowest = min(PLAUSIBLE, own - MARGIN)
    return _on_grid(fitted, [each / 100 for each in GRID if each / 100 >= lowest - 1e-9]), own


def _refitted(sample: Sample, error: AssumedError, assumption: Assumption) -> FitResult:
    interval = "jackknife" if sample.analysis.interval == "jackknife" else "wald"
    analysis = changed(sample.analysis, estimator=estimator_for(sample), interval=interval)
    return fit_sample(replace(sample, analysis=analysis, design=error.design(assumption)))


def _effect(
    sample: Sample, error: AssumedError, name: str, steps: Mapping[str, float], assumption: Assumption
) -> pd.DataFrame:
    status = "impossible"
    row: dict[str, Any] = dict.fromkeys(("estimate", "p", "lower", "upper"), np.nan)
    with contextlib.suppress(InputError):
        fitted = _refitted(sample, error, assumption)
        status = "contradicted" if fitted.status == "ok" and _error_exceeds_scatter(fitted.solution) else fitted.status
        if status == "ok":
            variable = find_variable(fitted, name)
            effect = estimate(fitted, list(contrasts_of(fitted, variable, steps.get(name)))[-1:])
            row = effect.rename(columns={"effect": "estimate"}).iloc[0].to_dict()
    return pd.DataFrame([row | _columns_of(assumption) | {"submodel": "effect", "term": name, "status": status}])


def _on_grid(fitted: Callable[[Sequence[float]], dict[float, pd.DataFrame]], grid: Sequence[float]) -> pd.DataFrame:
    tables = _until_failure(fitted(grid))
    turning = [high for high, low in itertools.pairwise(tables) if _verdicts(tables[high]) != _verdicts(tables[low])]
    tables |= fitted([round(high - step / 100, 2) for high in turning for step in range(1, -GRID.step)])
    return pd.concat(_until_failure(tables).values(), ignore_index=True)


def estimator_for(sample: Sample) -> EstimatorKey:
    return "pml" if sample.design.family.has_distribution else "ql"


def _until_failure(tables: dict[float, pd.DataFrame]) -> dict[float, pd.DataFrame]:
    kept = {}
    for reliability in sorted(tables, reverse=True):
        kept[reliability] = tables[reliability]
        if tables[reliability]["status"].iloc[0] != "ok":
            break
    return kept


def conclusions(table: pd.DataFrame) -> Array:
    """1 or −1 where the interval excludes zero, 0 where it does not."""
    return (table["lower"] > 0).to_numpy(int) - (table["upper"] < 0).to_numpy(int)


def _verdicts(table: pd.DataFrame) -> tuple[object, ...]:
    return table["status"].iloc[0], *conclusions(
        table[(table["term"] != "Intercept") & table["submodel"].isin(["mean", "precision", "effect"])]
    )


def _error_exceeds_scatter(solution: Solution) -> bool:
    """Whether the slope that the data show would carry more error into g(y) than g(y) has scatter.

    Heavy tails in y can keep a finite maximum even then, but one whose slope no longer fits the data.
    """
    if solution.design.random:  # the groups' intercepts can take up any such excess
        return False
    outcome, posterior = solution.outcome, solution.posterior
    calibrated = maximise(SecondStage(outcome, posterior.collapsed()), outcome.start)
    slopes, inside = outcome.slopes(calibrated.point)[:1], outcome.y.inside
    weights = inside * (1.0 if solution.design.weights is None else solution.design.weights)
    misses = outcome.family.link.predictor(outcome.y.off_limits()) - evaluate(slopes, posterior.mean)[0]
    return bool(weights @ posterior.variance(slopes[0, 1:]) > weights @ misses**2)


def _fit(
    sample: Sample, error: AssumedError, near: Mapping[Parameter, float] | None, assumption: Assumption
) -> pd.DataFrame:
    table = pd.DataFrame(
        [_columns_of(assumption) | {"submodel": submodel, "term": term} for submodel, term in sample.design.parameters]
    )
    numbers: dict[str, Any] = dict.fromkeys(("estimate", "se", "p", "lower", "upper"), np.nan)
    try:
        solution = solve(error.design(assumption), estimator_for(sample), Effort(near, rivals=False)).plain
        status: str = (
            "contradicted" if solution.status == "ok" and _error_exceeds_scatter(solution) else solution.status
        )
        if status == "ok" and sample.needs_imputing:
            fitted = _refitted(sample, error, assumption)
            status = fitted.status
            numbers = {key: fitted.coefficients()[key] for key in numbers} if status == "ok" else numbers
        elif status == "ok":
            jackknifed = sample.analysis.interval == "jackknife"
            wald = Wald.of(jackknife(solution, in_turn)[0] if jackknifed else asymptotics(solution).covariance)
            found = solution.estimates, wald.standard_errors, wald.p, *wald.at(sample.analysis.level)
            numbers = dict(zip(numbers, found, strict=True))
    except InputError as refusal:
        status = "not_converged" if refusal.code == "jackknife" else "impossible"
    except np.linalg.LinAlgError:
        status = "not_converged"
    return table.assign(status=status, **numbers)
