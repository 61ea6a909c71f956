"""How the estimates depend on the reliability that is assumed for one surrogate."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from betacore.analysis import Known, Validation
from betacore.data.columns import match
from betacore.data.sample import Sample
from betacore.errors import InputError
from betacore.inference.batches import Runner, in_turn
from betacore.inference.covariance import asymptotics
from betacore.inference.estimators import Effort, Solution, solve
from betacore.inference.intervals import Wald
from betacore.model.design import Array, Design, Readings
from betacore.model.measurement.calibration import calibration_line
from betacore.model.objective import OutcomeLikelihood
from betacore.model.solver import maximise

GRID = range(100, 4, -5)  # in hundredths, to which each turning point is then located


def sensitivity(
    sample: Sample, latent: str | None = None, reliabilities: Sequence[float] | None = None, runner: Runner = in_turn
) -> pd.DataFrame:
    """Every coefficient of the pseudo-likelihood fit, at each reliability from the highest down.

    `status` is also "impossible" where the error would exceed the surrogate's unexplained variance, and
    "contradicted" where it would explain more than all of the response's scatter. The default grid
    ends at the first reliability that has no fit.
    """
    names = [each.name for each in sample.design.readings]
    if not names:
        raise InputError("A sensitivity analysis needs a covariate that is measured with error. Add one to the model.")
    if reliabilities is not None and not (
        np.ndim(reliabilities) == 1 and len(reliabilities) and all(0 < each <= 1 for each in reliabilities)
    ):
        raise InputError("Give a list of reliabilities, each above 0 and at most 1.")
    index = 0 if latent is None else names.index(match(latent, names)[1])
    exact = solve(_assuming(sample.design, index, 1.0), "pml")
    task = partial(_fit, sample.design, index, exact.estimates if exact.status == "ok" else None, sample.analysis.level)

    def fitted(values: Sequence[float]) -> dict[float, pd.DataFrame]:
        return dict(zip(values, runner([partial(task, value) for value in values]), strict=True))

    if reliabilities is not None:
        return pd.concat(fitted(sorted(reliabilities, reverse=True)).values(), ignore_index=True)
    tables = _until_failure(fitted([each / 100 for each in GRID]))
    turning = [high for high, low in itertools.pairwise(tables) if _verdicts(tables[high]) != _verdicts(tables[low])]
    tables |= fitted([round(high - step / 100, 2) for high in turning for step in range(1, -GRID.step)])
    return pd.concat(_until_failure(tables).values(), ignore_index=True)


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
    return table["status"].iloc[0], *conclusions(table[table["term"] != "Intercept"])


def _assuming(design: Design, index: int, reliability: float) -> Design:
    """The surrogate as recorded, with its calibration line kept so that the units stay those of the true value."""
    old, intercept, slope = design.readings[index], 0.0, 1.0
    if isinstance(old.spec, Known):
        intercept, slope = old.spec.intercept, old.spec.slope
    elif isinstance(old.spec, Validation):
        intercept, slope, _ = calibration_line(old)
    spec = Known(surrogate=old.spec.surrogates[0], intercept=intercept, slope=slope, reliability=reliability)
    new = Readings(old.name, spec, old.recorded[None])
    return replace(design, readings=tuple(new if each is old else each for each in design.readings))


def _error_exceeds_scatter(solution: Solution) -> bool:
    """Whether the slope that the data show would carry more error into g(y) than g(y) has scatter.

    Heavy tails in y can keep a finite maximum even then, but one whose slope no longer fits the data.
    """
    outcome, posterior = solution.outcome, solution.posterior
    calibrated = maximise(OutcomeLikelihood(outcome, posterior.collapsed()), outcome.start)
    eta = outcome.loadings(calibrated.point, posterior)[0]
    return bool((eta[1:] ** 2).sum() > ((outcome.family.link.predictor(outcome.y) - eta[0]) ** 2).sum())


def _fit(design: Design, index: int, near: Array | None, level: float, reliability: float) -> pd.DataFrame:
    table = pd.DataFrame(design.parameters, columns=["submodel", "term"])
    estimates = errors = np.full(len(table), np.nan)
    try:
        solution = solve(_assuming(design, index, reliability), "pml", Effort(near, rivals=False))
        status: str = (
            "contradicted" if solution.status == "ok" and _error_exceeds_scatter(solution) else solution.status
        )
        if status == "ok":
            estimates, errors = solution.estimates, np.sqrt(asymptotics(solution).covariance.diagonal()[: len(table)])
    except InputError:
        status = "impossible"
    except np.linalg.LinAlgError:
        status = "not_converged"
    wald = Wald(estimates, errors)
    table.insert(0, "reliability", reliability)
    return table.assign(
        status=status, estimate=estimates, se=errors, p=wald.p, lower=wald.at(level)[0], upper=wald.at(level)[1]
    )
