"""The simulated envelope of the normal probability plot."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from betacore.analysis import changed
from betacore.data.sample.preparing import prepare_again
from betacore.diagnostics.residuals import KINDS, ResidualKind, all_residuals, residuals_of
from betacore.errors import InputError, NotApplicableError
from betacore.inference.batches import Runner, as_plain_rows, in_turn, replicate_together
from betacore.inference.estimators.refitting import refit
from betacore.inference.estimators.solution import Solution
from betacore.inference.fitting import fit_one_table
from betacore.inference.group_draws import draw_response
from betacore.inference.result import FitResult
from betacore.inference.support import supports
from betacore.model.arrays import Array
from betacore.model.design import evaluate
from betacore.text import Name, listing, say

FEWEST_REPLICATES = 19
MOST_RANKS = 5_000


@dataclass(frozen=True)
class Envelope:
    """Sorted residuals beside the band that they would follow if the model were right.

    Each array has one entry for each rank. Above 5,000 rows the middle ranks are thinned.

    Attributes
    ----------
    rows, theoretical, observed : ndarray
        The row's number in the file, the normal quantile, and the residual.
    lower, median, upper : ndarray
        The pointwise band of the simulated residuals, at the confidence `level`.
    p_value : float
        The overall test of the largest departure from the band.
    replicates, failed : int
        How many data sets were simulated, and how many of their refits failed.
    note : str
        What it assumes, if it is that of the nearest beta regression and not of the fit itself.
    """

    kind: ResidualKind
    rows: Array
    theoretical: Array
    observed: Array
    lower: Array
    median: Array
    upper: Array
    level: float
    p_value: float  # of the largest departure, over all ranks
    replicates: int
    failed: int
    note: str = ""

    @property
    def outside(self) -> Array:
        return (self.observed < self.lower) | (self.observed > self.upper)


def envelope(
    fitted: FitResult, replicates: int = 199, seed: int = 0, kind: ResidualKind = "weighted", runner: Runner = in_turn
) -> Envelope:
    fitted.require_maximum()
    own, fitted = fitted, nearest_with_envelope(fitted).first_table
    if replicates < FEWEST_REPLICATES or kind not in KINDS:
        raise InputError(
            f'An envelope needs {FEWEST_REPLICATES} replicates or more, of "weighted" or "quantile" residuals.'
        )
    solution, n, level = fitted.solution, fitted.design.n, fitted.analysis.level
    ranks = _ranks(n)
    task = partial(_simulate, solution, solution.slopes, kind, ranks)
    simulated = np.array(replicate_together(task, replicates, seed, as_plain_rows(solution.design), runner))
    if len(simulated) < max(replicates // 4, 10):
        raise InputError(
            f"{replicates - len(simulated)} of the {replicates} refits for the envelope found no maximum, which "
            "leaves too few for a band. The model is barely identified: simplify it, or add rows."
        )
    residuals = all_residuals(fitted)[kind]
    order = np.argsort(residuals)[ranks]
    # The observed curve is one among equals, which makes the rank of its departure a valid p-value.
    curves = np.vstack([residuals[order], simulated])
    departures = (np.abs(curves - curves.mean(axis=0)) / np.maximum(curves.std(axis=0), 1e-12)).max(axis=1)
    band = np.quantile(simulated, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0, method="weibull")
    return Envelope(
        kind,
        fitted.sample.rows[order],
        expected_quantiles(ranks, n),
        residuals[order],
        band[0],
        band[1],
        band[2],
        level,
        float((departures >= departures[0]).mean()),
        replicates,
        replicates - len(simulated),
        _assumptions(own, fitted),
    )


def nearest_with_envelope(fitted: FitResult) -> FitResult:
    """The fit itself if it can be simulated from. Otherwise the nearest beta regression that can."""
    if supports(fitted.sample, "envelope"):
        return fitted
    analysis = fitted.sample.analysis
    keys: dict[str, Any] = {"cluster": None, "weights": None, "strata": None, "interval": "wald", "robust": False}
    keys["random"] = analysis.group  # rows that share a true value cannot be taken as independent
    if fitted.estimator.mean_only:
        keys["estimator"] = analysis.beside or "pml"
        keys["boundary"] = "model" if analysis.boundary == "refuse" else analysis.boundary
    if "envelope" not in fitted.others:
        try:
            nearest = fit_one_table(prepare_again(fitted.sample, changed(analysis, **keys)))
            nearest.require_maximum()
        except InputError as error:
            message = "The envelope needs a likelihood for the same terms, which cannot be fitted. " + error.message
            raise NotApplicableError(message, "not_applicable") from None
        fitted.others["envelope"] = nearest
    return fitted.others["envelope"]


def _assumptions(fitted: FitResult, simulated: FitResult) -> str:
    """What the band assumes that the fit itself does not."""
    assumed = [f"a {simulated.family.distribution} distribution"] * (not fitted.family.has_distribution)
    if not fitted.design.independent:
        group = simulated.analysis.random
        assumed.append("a normal intercept for each " + Name(group) if group else "independent, unweighted rows")
    text = "It is for a {} regression of the same terms, and so assumes {}. The main fit does not, so a departure here "
    return say(text + "need not count against it.", simulated.family.distribution, listing(assumed)) if assumed else ""


def expected_quantiles(ranks: Array, n: int) -> Array:
    """Blom's plotting positions for a normal plot, with ranks counted from 0."""
    return special.ndtri((ranks + 0.625) / (n + 0.25))


def _ranks(n: int) -> Array:
    if n <= MOST_RANKS:
        return np.arange(n)
    tail = MOST_RANKS // 10
    middle = np.linspace(tail, n - tail - 1, MOST_RANKS - 2 * tail).astype(int)
    return np.concatenate([np.arange(tail), middle, np.arange(n - tail, n)])


def _simulate(
    solution: Solution, slopes: Array, kind: ResidualKind, ranks: Array, streams: Sequence[np.random.Generator]
) -> list[Array]:
    """Keep the measurements, draw x given them and then y, refit, and sort the residuals. A failed refit has none."""
    drawn = [
        draw_response(solution, rng)
        if solution.design.random
        else solution.outcome.family.draw(solution.outcome.y, evaluate(slopes, solution.posterior.draw(rng)), rng)
        for rng in streams
    ]
    refits = zip(refit(solution, drawn), streams, strict=True)
    return [np.sort(residuals_of(again, kind, rng))[ranks] for again, rng in refits if again]
