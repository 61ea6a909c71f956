"""Runs the replications of a study. Each has its own seed, so the results never depend on who ran which."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from betacore.analysis import Estimator
from betacore.errors import InputError
from betacore.inference.batches import Runner, in_turn
from betacore.inference.bootstrap import calibration_bootstrap
from betacore.inference.covariance import asymptotics
from betacore.inference.estimators import Effort, solve
from betacore.model.design import Array, Design
from betacore.model.threads import one_blas_thread
from betacore.simulation.scenarios import Scenario

ESTIMATORS: tuple[Estimator, ...] = ("naive", "rc", "pml", "ml")
ROWS_PER_BATCH, LARGEST_BATCH = 1_500, 10


class Attempt(NamedTuple):
    """One method on one simulated data set."""

    status: str  # a fit's status, or "refused"
    estimates: list[float] | None
    errors: list[float] | None


Replication = dict[str, Attempt]  # by method
Results = dict[tuple[str, int], Replication]  # by scenario key and replication number


@dataclass(frozen=True)
class Plan:
    seed: int = 0
    bootstrapped: int = 200  # how many replications of each cell give regression calibration an interval
    resamples: int = 50  # in each of those bootstraps
    fixed_nodes: int | None = None  # also fit pml with the paper's plain rule


def run_study(
    scenarios: Sequence[Scenario],
    replications: int,
    plan: Plan,
    runner: Runner = in_turn,
    done: Results | None = None,
    save: Callable[[Results], None] | None = None,
) -> Results:
    """Runs what `done` lacks, and hands each finished batch to `save`."""
    results, tasks = dict(done or {}), []
    for scenario in scenarios:
        numbers = [number for number in range(replications) if (scenario.key, number) not in results]
        size = min(max(ROWS_PER_BATCH // scenario.n, 1), LARGEST_BATCH)
        tasks += [
            partial(_batch, scenario, numbers[start : start + size], plan) for start in range(0, len(numbers), size)
        ]
    for batch in runner(tasks):
        results |= batch
        if save:
            save(batch)
    return results


@one_blas_thread
def _batch(scenario: Scenario, numbers: list[int], plan: Plan) -> Results:
    return {(scenario.key, number): _replicate(scenario, number, plan) for number in numbers}


def _replicate(scenario: Scenario, number: int, plan: Plan) -> Replication:
    rng = np.random.default_rng(
        np.random.SeedSequence(plan.seed, spawn_key=(zlib.crc32(scenario.key.encode()), number))
    )
    design, bootstrap_seed = scenario.draw(rng), int(rng.integers(2**32))
    attempt = partial(_attempt, resamples=plan.resamples * (number < plan.bootstrapped), seed=bootstrap_seed)
    found: Replication = {}
    near = None
    for estimator in ESTIMATORS if design.readings else ESTIMATORS[:1]:
        found[estimator] = attempt(design, estimator, near)
        if estimator != "naive" and found[estimator].status == "ok":
            near = np.array(found[estimator].estimates)
    if plan.fixed_nodes and design.readings:  # from the start that the accurate fit had
        start = np.array(found["rc"].estimates) if found["rc"].status == "ok" else None
        found["pml_fixed"] = attempt(replace(design, quadrature=plan.fixed_nodes), "pml", start)
    return found


def _attempt(design: Design, estimator: Estimator, near: Array | None, resamples: int, seed: int) -> Attempt:
    try:
        solution = solve(design, estimator, Effort(near, rivals=False))
    except InputError:
        return Attempt("refused", None, None)
    estimates, errors = solution.estimates, None
    if solution.status == "ok" and estimator != "rc":
        try:
            errors = np.sqrt(asymptotics(solution).covariance.diagonal()[: len(estimates)])
        except np.linalg.LinAlgError:
            return Attempt("not_converged", estimates.tolist(), None)
    elif solution.status == "ok" and resamples:
        draws = calibration_bootstrap(design, solution, resamples, seed, in_turn).estimates
        errors = draws.std(axis=0, ddof=1) if len(draws) > 1 else None
    return Attempt(solution.status, estimates.tolist(), None if errors is None else errors.tolist())
