"""Runs the replications of a study. Each has its own seed, so the results never depend on who ran which."""

import bisect
import itertools
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from betacore.errors import InputError
from betacore.estimators import ESTIMATORS, EstimatorKey
from betacore.inference.batches import Runner, in_turn
from betacore.inference.estimators.solving import Effort, solve
from betacore.inference.uncertainty.asymptotics import asymptotics
from betacore.inference.uncertainty.resampling import calibration_bootstrap
from betacore.model.design import Design, Parameter
from betacore.model.threads import one_blas_thread
from betacore.simulation.scenarios import Scenario, always_estimated

SIMULATED: tuple[EstimatorKey, ...] = ("naive", "rc", "pml", "ml")  # the last two start from the one before
ROWS_PER_BATCH, LARGEST_BATCH = 750, 5


class Attempt(NamedTuple):
    """One method on one simulated data set."""

    status: str  # a fit's status, or "refused"
    estimates: list[float] | None
    errors: list[float] | None
    df: int | None = None  # of a sandwich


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
        wanted = {SIMULATED[0], *_further_methods(scenario.template)}
        numbers = [number for number in range(replications) if wanted - set(results.get((scenario.key, number), ()))]
        size = min(max(ROWS_PER_BATCH // scenario.n, 1), LARGEST_BATCH)
        # Batches stay short, since other users wait behind them. A replication with a bootstrap is one by itself.
        slow = bisect.bisect_left(numbers, plan.bootstrapped)
        for start, end in itertools.pairwise([*range(slow), *range(slow, len(numbers), size), len(numbers)]):
            earlier = {number: results.get((scenario.key, number), {}) for number in numbers[start:end]}
            tasks.append(partial(_batch, scenario, earlier, plan))
    for batch in runner(tasks):
        results |= batch
        if save:
            save(batch)
    return results


@one_blas_thread
def _batch(scenario: Scenario, earlier: dict[int, Replication], plan: Plan) -> Results:
    return {(scenario.key, number): _replicate(scenario, number, plan, fits) for number, fits in earlier.items()}


def _further_methods(design: Design) -> dict[str, tuple[EstimatorKey, Design]]:
    """Those that start from no other's estimates, and that an older checkpoint may lack."""
    if design.random:
        return {}
    can_be_penalised = design.family.has_precision and design.family.precision_link.power is None
    if not design.readings or design.penalised or not can_be_penalised:
        return {"ql": ("ql", design)}
    return {"ql": ("ql", design), "penalised": ("ml", replace(design, penalised=True))}


def _replicate(scenario: Scenario, number: int, plan: Plan, earlier: Replication) -> Replication:
    """A checkpoint may hold the `earlier` fits. Any further ones are then made to the same data."""
    rng = np.random.default_rng(
        np.random.SeedSequence(plan.seed, spawn_key=(zlib.crc32(scenario.key.encode()), number))
    )
    design, bootstrap_seed = scenario.draw(rng), int(rng.integers(2**32))
    attempt = partial(_attempt, resamples=plan.resamples * (number < plan.bootstrapped), seed=bootstrap_seed)
    further = _further_methods(design).items()
    last = {method: attempt(own, estimator, None) for method, (estimator, own) in further if method not in earlier}
    if earlier:
        return earlier | last
    found: Replication = {}
    starts: dict[str, Mapping[Parameter, float]] = {}
    near = None
    for estimator in SIMULATED if design.readings else SIMULATED[:1]:
        if design.random and ESTIMATORS[estimator].plugs_in:
            continue
        found[estimator] = attempt(design, estimator, near)
        if ESTIMATORS[estimator].corrects and found[estimator].status == "ok":
            near = starts[estimator] = dict(zip(design.parameters, found[estimator].estimates or (), strict=False))
    if (
        plan.fixed_nodes and design.readings and not (design.random or design.per)
    ):  # from the start that the accurate fit had
        found["pml_fixed"] = attempt(replace(design, quadrature=plan.fixed_nodes), "pml", starts.get("rc"))
    return found | last


def _attempt(
    design: Design, estimator: EstimatorKey, near: Mapping[Parameter, float] | None, resamples: int, seed: int
) -> Attempt:
    try:
        solution = solve(design, estimator, Effort(near, rivals=False))
    except InputError:
        return Attempt("refused", None, None)
    size = always_estimated(solution.plain.design)
    estimates, errors, df = solution.estimates[:size].tolist(), None, None
    if solution.plain.status == "ok" and not (solution.plain.plugs_in and design.sampling is None):
        try:
            covariance = asymptotics(solution).covariance
        except np.linalg.LinAlgError:
            return Attempt("not_converged", estimates, None)
        errors, df = np.sqrt(covariance.coefficients.diagonal()), covariance.df
    elif solution.plain.status == "ok" and resamples:
        draws = calibration_bootstrap(solution, resamples, seed, in_turn).points
        errors = draws.std(axis=0, ddof=1) if len(draws) > 1 else None
    return Attempt(solution.plain.status, estimates, None if errors is None else errors[:size].tolist(), df)
