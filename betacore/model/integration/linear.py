"""log ∫ f(y | x) f(x | measurements) dx for each row, with derivatives. One kernel serves every design.

Write x = m + F·s with s standard normal in k dimensions. Each linear predictor is then ψ·(1, s) for a
vector of *loadings* ψ, and f sees s only along the two loading vectors. The kernel rotates s so that
they span its first two axes, integrates over those, and treats the other axes exactly.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from betacore.model.design import Array, Response
from betacore.model.integration.ladder import Integrator, Piece, Predictors
from betacore.model.response.beta import Density, Tail
from betacore.model.response.links import Family

_PAIRS = np.array([[0, 1], [1, 2]])  # where ηη, ηζ and ζζ go in a symmetric matrix


class RowLikelihood(NamedTuple):
    value: Array  # (rows,)
    gradient: Array  # (2, 1 + k, rows): submodel, then loading
    hessian: Array  # (2, 2, 1 + k, 1 + k, rows)


def row_likelihood(integrator: Integrator, loadings: Array, dimensions: int) -> RowLikelihood:
    """`loadings` has the shape (2, 1 + k, rows); `dimensions` is that of the integral."""
    family, y = integrator.family, integrator.y
    if loadings.shape[1] == 1:
        density = Density(family, y, loadings[0, 0], loadings[1, 0])
        d = density.derivatives()
        return RowLikelihood(density.value, d[:2, None], d[2 + _PAIRS][:, :, None, None])
    predictors, axes = _rotate(loadings, dimensions)
    size, width = loadings.shape[-1], 2 if predictors.zeta_v is None else 3
    value, moments = np.empty(size), np.empty((5, width, width, size))
    for piece in integrator.pieces(predictors, lambda rows, eta, zeta: Density(family, y.take(rows), eta, zeta)):
        value[piece.rows] = piece.log_integral
        moments[..., piece.rows] = _moments(piece, width)
    if axes is not None:
        moments = _unrotate(moments, axes)
    gradient = moments[:2, 0]
    hessian = moments[2 + _PAIRS] - gradient[:, None, :, None] * gradient[None, :, None, :]
    return RowLikelihood(value, gradient, hessian)


def normal_scores(family: Family, y: Response, loadings: Array, dimensions: int) -> Array:
    """Φ⁻¹ of the distribution function of y, with x integrated out."""
    # The smaller tail is the one that keeps its digits.
    upper = family.link.predictor(y) > loadings[0, 0]
    if loadings.shape[1] == 1:
        log_tail = Tail(family, y, loadings[0, 0], loadings[1, 0], upper).value
    else:
        log_tail = np.empty(len(upper))
        for piece in Integrator(family, y).pieces(
            _rotate(loadings, dimensions)[0], lambda rows, eta, zeta: Tail(family, y.take(rows), eta, zeta, upper[rows])
        ):
            log_tail[piece.rows] = piece.log_integral
    return np.where(upper, -1, 1) * special.ndtri_exp(np.minimum(log_tail, -1e-16))


def _moments(piece: Piece[Density], width: int) -> Array:
    """E[(∂f / f)·(1, u, v)(1, u, v)′] under the row's posterior, for each of the five derivatives of f."""
    d = piece.integrand.derivatives()
    d[2:4] += d[0] * d[:2]
    d[4] += d[1] * d[1]
    d *= piece.shares
    moments = np.empty((5, width, width, d.shape[-1]))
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


def _rotate(loadings: Array, dimensions: int) -> tuple[Predictors, Array | None]:
    """The predictors along u and v, and those axes (axes, k, rows). One latent needs no rotation."""
    (eta, zeta), (of_mean, of_precision) = loadings[:, 0], loadings[:, 1:]
    if len(of_mean) == 1:
        return Predictors(eta, zeta, of_mean[0], of_precision[0], None), None
    u = _direction(np.where(of_mean.any(axis=0), of_mean, of_precision), 0.0)
    eta_u, zeta_u = (of_mean * u).sum(axis=0), (of_precision * u).sum(axis=0)
    if dimensions < 2:
        return Predictors(eta, zeta, eta_u, zeta_u, None), u[None]
    v = _direction(of_precision - zeta_u * u, 1e-8 * np.abs(zeta_u))
    return Predictors(eta, zeta, eta_u, zeta_u, (of_precision * v).sum(axis=0)), np.stack([u, v])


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
