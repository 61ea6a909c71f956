"""The rows over which an average is taken, when some must stand for all, and the noise that this adds."""

from typing import NamedTuple

import numpy as np

from betacore.inference.result import FitResult
from betacore.model.arrays import Array
from betacore.model.linalg import totals


class StandIns(NamedTuple):
    """Each array runs over the same rows. One that is not among those chosen has a share of 0."""

    shares: Array
    chances: Array  # of having been chosen
    matched: Array  # (columns, rows): what the shares reproduce the whole sample's means of
    units: Array | None = None  # the clusters, whose rows may have been chosen together

    @property
    def are_all(self) -> bool:
        return bool((self.chances == 1).all())

    def take(self, rows: Array) -> "StandIns":
        units = None if self.units is None else self.units[rows]
        return StandIns(self.shares[rows], self.chances[rows], self.matched[:, rows], units)

    def noise(self, values: Array) -> Array:
        """(independent parts, count) of the error in the averages of `values` (count, rows)."""
        weighted = self.matched * self.shares
        gains = np.linalg.solve(weighted @ self.matched.T, self.matched)
        leverage = np.minimum((weighted * gains).sum(axis=0), 0.95)
        misses = values - values @ weighted.T @ gains
        parts = self.shares * np.sqrt((1 - self.chances) / (1 - leverage)) * misses
        return (parts if self.units is None else totals(parts, self.units, self.units.max() + 1)).T


def _at_most(whole: StandIns, most: int) -> StandIns:
    """A fixed random sample of them."""
    if len(rows := np.flatnonzero(whole.shares)) <= most:
        return whole
    chosen = np.random.default_rng(0).choice(rows, most, replace=False)
    shares = np.zeros(len(whole.shares))
    shares[chosen] = whole.shares[chosen]
    return StandIns(shares / shares.sum(), whole.chances * most / len(rows), np.ones((1, len(shares))))


def everyone(fitted: FitResult, most: int) -> StandIns:
    ones = np.ones(fitted.design.n)
    weights = ones if fitted.design.weights is None else fitted.design.weights
    return _at_most(StandIns(weights / weights.sum(), ones, ones[None]), most)


def with_true_values(fitted: FitResult, most: int) -> StandIns:
    """Under raking, only the validated rows have any."""
    if (raking := fitted.raking) is None:
        return everyone(fitted, most)
    shares, sampling = raking.weights / raking.weights.sum(), fitted.design.sampling
    own = everyone(fitted, fitted.design.n).shares
    chances = own / np.maximum(shares, own)
    return _at_most(StandIns(shares, chances, raking.auxiliaries, sampling.cluster if sampling else None), most)
