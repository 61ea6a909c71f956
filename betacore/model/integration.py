"""Integrates each row over its two linear predictors, moving only the rows that need it to finer rules."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from betacore.data.design import Array, Response, Rows
from betacore.model.density import Density
from betacore.model.links import Family
from betacore.model.rules import LADDER, Rule, gauss_hermite

NODES_AT_ONCE = 16_000  # keeps the temporaries in the processor's cache
MODE_STEPS = 15
_ONE_NODE = gauss_hermite(1)
_ORIGIN, _UNIT = np.zeros(1), np.ones(1)


class Predictors(NamedTuple):
    """η = eta + eta_u·u and ζ = zeta + zeta_u·u + zeta_v·v, for independent standard normal u and v."""

    eta: Array
    zeta: Array
    eta_u: Array
    zeta_u: Array
    zeta_v: Array | None  # None when one dimension is enough

    def take(self, rows: Rows) -> "Predictors":
        eta, zeta, eta_u, zeta_u, zeta_v = self
        return Predictors(eta[rows], zeta[rows], eta_u[rows], zeta_u[rows], None if zeta_v is None else zeta_v[rows])


class _HasValue(Protocol):
    value: Array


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

    def __init__(self, family: Family, y: Response, nodes: int | None = None) -> None:
        """`nodes` asks for the paper's plain Gauss–Hermite rule, with no error control."""
        self.family, self.y = family, y
        self._fixed = None if nodes is None else gauss_hermite(nodes)
        self._rungs = np.zeros((2, len(y.log_y)), dtype=np.int8)
        self.unresolved = np.zeros(len(y.log_y), dtype=bool)
        self._target = family.link.predictor(y)
        at_y = family.link.mean(self._target)
        self._sharpness = at_y.slope**2 / (at_y.mu * at_y.rest)

    def pieces(
        self, predictors: Predictors, integrand: Callable[[Rows, Array, Array], Integrand]
    ) -> Iterator[Piece[Integrand]]:
        """Integrate exp(integrand(rows, η, ζ).value). A later piece supersedes an earlier one in its rows."""
        size, two = len(predictors.eta), predictors.zeta_v is not None
        if self._fixed is not None:
            rules = self._fixed, self._fixed if two else _ONE_NODE
            for rows in _blocks(np.arange(size), size, rules):
                yield _integrate(rows, predictors, integrand, rules, _ORIGIN, _UNIT)
            return
        centre, spread = self._guess_peak(predictors)
        located = np.zeros(size, dtype=bool)
        pending = np.arange(size)
        self.unresolved[:] = False
        while len(pending):
            hard = pending[(self._rungs[0, pending] > 0) & ~located[pending]]
            if len(hard):
                centre[hard], spread[hard] = self._find_peak(hard, predictors.take(hard), centre[hard])
                located[hard] = True
            codes = self._rungs[0, pending] * len(LADDER) + self._rungs[1, pending]
            code = int(codes.min())
            group, pending = pending[codes == code], pending[codes != code]
            rungs = divmod(code, len(LADDER))
            rules = LADDER[rungs[0]], LADDER[rungs[1]] if two else _ONE_NODE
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
            failed = rules[axis].fails(piece.shares.sum(axis=1 - axis))
            if rungs[axis] + 1 == len(LADDER):
                self.unresolved[piece.rows] |= failed
            else:
                self._rungs[axis, piece.rows] += failed
                moved |= failed
        return moved

    def _guess_peak(self, predictors: Predictors) -> tuple[Array, Array]:
        """The peak in u if g(y) were a normal reading of η."""
        phi = self.family.precision_link.precision(predictors.zeta).phi
        gain = (1 + phi) * self._sharpness * predictors.eta_u
        variance = 1 / (1 + gain * predictors.eta_u)
        return gain * (self._target - predictors.eta) * variance, np.sqrt(variance)

    def _find_peak(self, rows: Array, predictors: Predictors, u: Array) -> tuple[Array, Array]:
        """Newton steps on log f(y | u) − u²/2, which never trust less curvature than is expected."""
        y, (eta, zeta, eta_u, zeta_u, _) = self.y.take(rows), predictors
        for _step in range(MODE_STEPS):
            density = Density(self.family, y, eta + eta_u * u, zeta + zeta_u * u)
            d = density.derivatives()
            observed = -(eta_u * (eta_u * d[2] + 2 * zeta_u * d[3]) + zeta_u**2 * d[4])
            variance = 1 / (1 + np.maximum(observed, eta_u**2 * density.mean_information()))
            step = np.clip((eta_u * d[0] + zeta_u * d[1] - u) * variance, -2, 2)
            u = u + step
            if (step * step < 0.25 * variance).all():
                break
        return u, np.sqrt(variance)


def _blocks(group: Array, size: int, rules: tuple[Rule, Rule]) -> Iterator[Rows]:
    width = max(1, NODES_AT_ONCE // (len(rules[0].nodes) * len(rules[1].nodes)))
    for start in range(0, len(group), width):
        # A slice gives views where an index would copy.
        yield slice(start, start + width) if len(group) == size else group[start : start + width]


def _integrate(
    rows: Rows,
    predictors: Predictors,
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
