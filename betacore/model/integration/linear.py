"""log ∫ f(y | x) f(x | measurements) dx for each row, with derivatives. One kernel serves every design.

Write x = m + F·s with s standard normal in k dimensions. Each linear predictor is then ψ·(1, s) for a
vector of *loadings* ψ, and f sees s only along the two loading vectors. The kernel rotates s so that
they span its first two axes, integrates over those, and treats the other axes exactly.

Differentiating under the integral, with E the mean under the row's posterior given y as well (Louis, 1982):

    gradient = E[(∂f / f)·(1, s)]      Hessian = E[(∂²f / f)·(1, s)(1, s)′] − gradient·gradient′

Indices in the sums below: f derivatives; u, v nodes; a, b axes; i, j dimensions of s; n rows.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from betacore.model.arrays import Array, Rows
from betacore.model.design import Response
from betacore.model.integration.ladder import Axes, Integrator, Piece
from betacore.model.response.family import Differenced, Family, LogDensity, Predictors, pairs


class RowLikelihood(NamedTuple):
    value: Array  # (rows,)
    gradient: Array  # (predictors, 1 + k, rows)
    hessian: Array  # (predictors, predictors, 1 + k, 1 + k, rows)


class LogValue(NamedTuple):
    """An integrand without derivatives."""

    value: Array


def _all_predictors(loadings: Array, rows: Rows, eta: Array, zeta: Array) -> list[Array]:
    """Cutpoints do not depend on x."""
    return [eta, zeta, *loadings[2:, 0, rows]][: len(loadings)]


def row_likelihood(integrator: Integrator, loadings: Array) -> RowLikelihood:
    """Each row's term of the objective. `loadings` has the shape (predictors, 1 + k, rows)."""
    family, y = integrator.family, integrator.y
    value, gradient, hessian = _integrated(integrator, loadings, lambda rows, at: family.density(y.take(rows), at))
    if (outer := family.transform(y, value)) is None:
        return RowLikelihood(value, gradient, hessian)
    return RowLikelihood(outer.value, outer.first * gradient, outer.first * hessian + outer.second * _outer(gradient))


def _integrated(
    integrator: Integrator, loadings: Array, integrand: Callable[[Rows, Predictors], LogDensity]
) -> RowLikelihood:
    count, width, size = loadings.shape
    second = pairs(count)[2]
    if width == 1:
        density = integrand(slice(None), loadings[:, 0])
        d = density.derivatives()
        return RowLikelihood(density.value, d[:count, None], d[second][:, :, None, None])
    along, axes = _rotate(loadings)
    width = 2 if along.zeta_v is None else 3
    value, moments = np.empty(size), np.empty((second.max() + 1, width, width, size))
    for piece in integrator.pieces(
        along, lambda rows, eta, zeta: integrand(rows, _all_predictors(loadings, rows, eta, zeta))
    ):
        value[piece.rows] = piece.log_integral
        moments[..., piece.rows] = _moments(piece, count, width)
    if axes is not None:
        moments = _unrotate(moments, axes)
    gradient = moments[:count, 0]
    return RowLikelihood(value, gradient, moments[second] - _outer(gradient))


def _outer(gradient: Array) -> Array:
    return gradient[:, None, :, None] * gradient[None, :, None, :]


def log_tail(family: Family, y: Response, loadings: Array, upper: Array) -> Array:
    """`Family.log_tail`, with x integrated out."""
    if loadings.shape[1] == 1:
        return family.log_tail(y, loadings[:, 0], upper)

    def integrand(rows: Rows, eta: Array, zeta: Array) -> LogValue:
        return LogValue(family.log_tail(y.take(rows), _all_predictors(loadings, rows, eta, zeta), upper[rows]))

    result = np.empty(len(upper))
    for piece in Integrator(family, y).pieces(_rotate(loadings)[0], integrand):
        result[piece.rows] = piece.log_integral
    return result


def log_tail_gradient(family: Family, y: Response, loadings: Array, upper: Array) -> tuple[Array, Array]:
    """`log_tail`, and its gradient in the loadings, which is good to about three digits."""

    def integrand(rows: Rows, predictors: Predictors) -> Differenced:
        return Differenced(lambda at: family.log_tail(y.take(rows), at, upper[rows]), predictors)

    return _integrated(Integrator(family, y), loadings, integrand)[:2]


def _moments(piece: Piece[LogDensity], predictors: int, width: int) -> Array:
    """E[(∂f / f)·(1, u, v)(1, u, v)′] under the row's posterior, for each first and second derivative of f."""
    d = piece.integrand.derivatives()
    start = predictors
    for i in range(predictors):  # ∂²f / f = ∂² log f + ∂ log f · ∂ log f
        d[start : start + predictors - i] += d[i] * d[i:predictors]
        start += predictors - i
    d *= piece.shares
    moments = np.empty((len(d), width, width, d.shape[-1]))
    plain = d[:, :, 0] if width == 2 else d.sum(axis=2)
    by_u = plain * piece.u
    moments[:, 0, 0] = plain.sum(axis=1)
    moments[:, 0, 1] = moments[:, 1, 0] = by_u.sum(axis=1)
    moments[:, 1, 1] = (by_u * piece.u).sum(axis=1)
    if width == 3:
        by_v = np.einsum("fuvn,v->fun", d, piece.v)
        moments[:, 0, 2] = moments[:, 2, 0] = by_v.sum(axis=1)
        moments[:, 1, 2] = moments[:, 2, 1] = (by_v * piece.u).sum(axis=1)
        moments[:, 2, 2] = np.einsum("fuvn,v->fn", d, piece.v**2)
    return moments


def _rotate(loadings: Array) -> tuple[Axes, Array | None]:
    """η and ζ along u and v, and those axes (axes, k, rows). One latent needs no rotation."""
    first, second = loadings[0], loadings[1] if len(loadings) > 1 else np.zeros(loadings.shape[1:])
    eta, zeta, of_mean, of_precision = first[0], second[0], first[1:], second[1:]
    if len(of_mean) == 1:
        return Axes(eta, zeta, of_mean[0], of_precision[0], None), None
    u = _direction(np.where(of_mean.any(axis=0), of_mean, of_precision), 0.0)
    eta_u, zeta_u = (of_mean * u).sum(axis=0), (of_precision * u).sum(axis=0)
    v = _direction(of_precision - zeta_u * u, 1e-8 * np.abs(zeta_u))
    if not v.any():
        return Axes(eta, zeta, eta_u, zeta_u, None), u[None]
    return Axes(eta, zeta, eta_u, zeta_u, (of_precision * v).sum(axis=0)), np.stack([u, v])


def _direction(vectors: Array, negligible: Array | float) -> Array:
    """Unit vectors, or zero where there is no direction; `_unrotate` then treats that axis exactly."""
    length = np.sqrt((vectors * vectors).sum(axis=0))
    return vectors / np.where(length > negligible, length, np.inf)


def _unrotate(moments: Array, axes: Array) -> Array:
    count, k, size = axes.shape
    frame = np.zeros((1 + count, 1 + k, size))
    frame[0, 0], frame[1:, 1:] = 1, axes
    full = np.einsum("ain,fajn->fijn", frame, np.einsum("fabn,bjn->fajn", moments, frame))
    # Along the remaining axes s is still standard normal, and independent of y.
    remaining = np.eye(k)[:, :, None] - np.einsum("ain,ajn->ijn", axes, axes)
    full[:, 1:, 1:] += moments[:, 0, 0, None, None] * remaining
    return full
