"""Integrates each row over its two linear predictors, moving only the rows that need it to finer rules."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from betacore.model.arrays import Array, Rows
from betacore.model.design import Response
from betacore.model.integration.rules import FIRST_WIDE_RULE, LADDER, REACH, ROUGH_LADDER, Rule, gauss_hermite
from betacore.model.response.beta import BetaDensity
from betacore.model.response.family import Family

NODES_AT_ONCE = 16_000  # keeps the temporaries in the processor's cache
FINEST = (len(LADDER) - 1, FIRST_WIDE_RULE + 1)  # along u, and along v, where f has no spike
MODE_STEPS = 15
HOPELESS = 40  # a row that fails the first rule by this factor would fail the second too
FAR, ROUGHLY_FAR = 0.6, 1.2  # a change in the predictors, for each of which a row goes down one rule
_ONE_NODE = gauss_hermite(1)
_ORIGIN, _UNIT = np.zeros(1), np.ones(1)

# glibc hands freed temporaries back to the system, and faulting them in again took a quarter of a hard fit's time.
# Freeing one large block, never touched, raises the size from which it does so.
np.empty(3_000_000)


class Axes(NamedTuple):
    """η = eta + eta_u·u and ζ = zeta + zeta_u·u + zeta_v·v, for independent standard normal u and v."""

    eta: Array
    zeta: Array
    eta_u: Array
    zeta_u: Array
    zeta_v: Array | None  # None when one dimension is enough

    def take(self, rows: Rows) -> "Axes":
        eta, zeta, eta_u, zeta_u, zeta_v = self
        return Axes(eta[rows], zeta[rows], eta_u[rows], zeta_u[rows], None if zeta_v is None else zeta_v[rows])


class _HasValue(Protocol):
    @property
    def value(self) -> Array: ...


Integrand = TypeVar("Integrand", bound=_HasValue)


@dataclass(frozen=True)
class Piece(Generic[Integrand]):
    """The integral for some rows. Arrays over nodes have the shape (u nodes, v nodes, rows)."""

    rows: Rows
    log_integral: Array
    shares: Array  # each node's part of the integral
    u: Array  # (u nodes, rows)
    v: Array  # (v nodes,)
    integrand: Integrand


class Integrator:
    """Integrals over the rows of one response. It remembers each row's rule from one call to the next."""

    def __init__(self, family: Family, y: Response, nodes: int | None = None, rough: bool = False) -> None:
        """`nodes` asks for the paper's plain Gauss–Hermite rule, with no error control."""
        self.family, self.y = family, y
        self._ladder, self._far = (ROUGH_LADDER, ROUGHLY_FAR) if rough else (LADDER, FAR)
        self._fixed = None if nodes is None else gauss_hermite(nodes)
        self._rungs = np.zeros((2, len(y.log_y)), dtype=np.int8)
        self._before: Axes | None = None
        self.unresolved = np.zeros(len(y.log_y), dtype=bool)
        # Only a beta density makes a peak. The chance of a limit, or a mean, varies gently with x.
        self._peaked = y.inside & family.has_distribution
        self._guide = y if self._peaked.all() else y.off_limits()
        self._target = family.link.predictor(self._guide)
        at_y = family.link.mean(self._target)
        self._sharpness = self._peaked * at_y.slope**2 / (at_y.mu * at_y.rest)

    def keep(self, rows: Array) -> None:
        """Forget the other rows."""
        self.y, self._guide, self._rungs = self.y.take(rows), self._guide.take(rows), self._rungs[:, rows]
        self._before = self._before and self._before.take(rows)
        self.unresolved, self._peaked = self.unresolved[rows], self._peaked[rows]
        self._target, self._sharpness = self._target[rows], self._sharpness[rows]

    def pieces(
        self, predictors: Axes, integrand: Callable[[Rows, Array, Array], Integrand]
    ) -> Iterator[Piece[Integrand]]:
        """Integrate exp(integrand(rows, η, ζ).value). A later piece supersedes an earlier one in its rows."""
        size, two = len(predictors.eta), predictors.zeta_v is not None
        if self._fixed is not None:
            rules = self._fixed, self._fixed if two else _ONE_NODE
            for rows in _blocks(np.arange(size), size, rules):
                yield _integrate(rows, predictors, integrand, rules, _ORIGIN, _UNIT)
            return
        self._relax(predictors)
        centre, spread = self._guess_peak(predictors, predictors.zeta)
        located, pending = ~self._peaked, np.arange(size)
        self.unresolved[:] = False
        self._rungs[0, self._may_hide_mass(predictors, centre) & self._peaked & (self._rungs[0] == 0)] = 1
        while len(pending):
            hard = pending[(self._rungs[0, pending] > 0) & ~located[pending]]
            if len(hard):
                own = predictors.take(hard)
                centre[hard], spread[hard] = self._find_peak(hard, own, centre[hard])
                risky = hard[self._may_hide_mass(own, centre[hard])]
                self._rungs[0, risky] = np.maximum(self._rungs[0, risky], FIRST_WIDE_RULE)
                located[hard] = True
            codes = self._rungs[0, pending] * len(LADDER) + self._rungs[1, pending]
            code = int(codes.min())
            group, pending = pending[codes == code], pending[codes != code]
            rungs = divmod(code, len(LADDER))
            rules = self._ladder[rungs[0]], self._ladder[rungs[1]] if two else _ONE_NODE
            for rows in _blocks(group, size, rules):
                piece = _integrate(rows, predictors, integrand, rules, centre[rows], spread[rows])
                again = self._promote(piece, rules, rungs)
                if again.any():
                    pending = np.concatenate([pending, np.arange(size)[rows][again]])
                if not again.all():
                    yield piece

    def _promote(self, piece: Piece[Integrand], rules: tuple[Rule, Rule], rungs: tuple[int, int]) -> Array:
        """Move the rows that fail a rule's check up the ladder, and say which moved."""
        moved = np.zeros(len(piece.log_integral), dtype=bool)
        for axis in range(1 if len(piece.v) == 1 else 2):
            excess = rules[axis].excess(piece.shares.sum(axis=1 - axis))
            failed = excess > 1
            if rungs[axis] == FINEST[axis]:
                self.unresolved[piece.rows] |= failed
            else:
                self._rungs[axis, piece.rows] += failed
                if not rungs[axis]:
                    self._rungs[axis, piece.rows] += excess > HOPELESS
                moved |= failed
        return moved

    def _relax(self, predictors: Axes) -> None:
        """Let rows that have moved far try cheaper rules again. Near a maximum the rules stay, for smoothness."""
        if self._rungs.any() and self._before is not None:
            moved = sum(np.abs(now - before) for now, before in zip(predictors[:4], self._before[:4], strict=True))
            self._rungs -= np.minimum(self._rungs, np.minimum(moved / self._far, len(LADDER)).astype(np.int8))
        self._before = predictors

    def _may_hide_mass(self, predictors: Axes, centre: Array) -> Array:
        """Where φ changes so much along u that a second peak could lie beyond a Gauss–Hermite rule's nodes."""
        change = np.abs(predictors.zeta_u) * (np.abs(centre) + 4)
        power = self.family.precision_link.power
        return change > (3 if power is None else np.abs(predictors.zeta))

    def _guess_peak(self, predictors: Axes, zeta: Array, rows: Rows = slice(None)) -> tuple[Array, Array]:
        """The peak in u if g(y) were a normal reading of η, with the precision that `zeta` gives."""
        gain = (1 + self.family.precision_link.precision(zeta).phi) * self._sharpness[rows] * predictors.eta_u
        variance = 1 / (1 + gain * predictors.eta_u)
        return gain * (self._target[rows] - predictors.eta) * variance, np.sqrt(variance)

    def _find_peak(self, rows: Array, predictors: Axes, u: Array) -> tuple[Array, Array]:
        """Newton steps on log f(y | u) − u²/2, which never trust less curvature than is expected."""
        eta, zeta, eta_u, zeta_u, _ = predictors
        # Start on the spike where μ = y, if it is in reach: a rule can find a shoulder unaided, but not a spike.
        gap = self._target[rows] - eta
        near = np.abs(gap) < (REACH + 1) * np.abs(eta_u)
        at_spike = zeta + zeta_u * gap / np.where(near, eta_u, np.inf)
        u = np.where(near, self._guess_peak(predictors, at_spike, rows)[0], u)
        variance, moving = np.empty(len(rows)), np.arange(len(rows))
        for _step in range(MODE_STEPS):
            eta, zeta, eta_u, zeta_u, _ = predictors.take(moving)
            at = u[moving]
            density = BetaDensity(self.family, self._guide.take(rows[moving]), eta + eta_u * at, zeta + zeta_u * at)
            d = density.derivatives()
            observed = -(eta_u * (eta_u * d[2] + 2 * zeta_u * d[3]) + zeta_u**2 * d[4])
            variance[moving] = own = 1 / (1 + np.maximum(observed, eta_u**2 * density.mean_information()))
            step = np.clip((eta_u * d[0] + zeta_u * d[1] - at) * own, -2, 2)
            u[moving] = at + step
            if not len(moving := moving[step * step >= 0.25 * own]):
                break
        return u, np.sqrt(variance)


def _blocks(group: Array, size: int, rules: tuple[Rule, Rule]) -> Iterator[Rows]:
    width = max(1, NODES_AT_ONCE // (len(rules[0].nodes) * len(rules[1].nodes)))
    for start in range(0, len(group), width):
        # A slice gives views where an index would copy.
        yield slice(start, start + width) if len(group) == size else group[start : start + width]


def _integrate(
    rows: Rows,
    predictors: Axes,
    integrand: Callable[[Rows, Array, Array], Integrand],
    rules: tuple[Rule, Rule],
    centre: Array,
    spread: Array,
) -> Piece[Integrand]:
    eta, zeta, eta_u, zeta_u, zeta_v = predictors.take(rows)
    u, log_weights = rules[0].place(centre, spread)
    eta, zeta, log_weights = (eta + eta_u * u)[:, None], (zeta + zeta_u * u)[:, None], log_weights[:, None]
    v = _ORIGIN
    if zeta_v is not None:
        # f is never sharp in ζ alone, so this axis needs no centring.
        v, v_weights = rules[1].place(_ORIGIN, _UNIT)
        zeta, log_weights = zeta + zeta_v * v, log_weights + v_weights
    evaluated = integrand(rows, eta, zeta)
    logs = evaluated.value + log_weights
    largest = logs.max(axis=(0, 1))
    shares = np.exp(logs - largest)
    total = shares.sum(axis=(0, 1))
    shares /= total
    return Piece(rows, largest + np.log(total), shares, u, v.ravel(), evaluated)
