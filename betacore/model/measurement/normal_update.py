"""The normal distribution of x that a row's normal residuals imply."""

from collections.abc import Sequence

import numpy as np

from betacore.model.arrays import Array


def normal_update(residuals: Array, known: Array, order: Sequence[int]) -> tuple[Array, Array, Array]:
    """Writes exp(−½·Σ residual²) as a mass times the density of x = centre + root·z, for a standard normal z.

    It is least squares by modified Gram–Schmidt, for all rows at once, so nothing is squared before it is centred.

    Parameters
    ----------
    residuals : (equations, 1 + latents, ...)
        The slopes of each in (1, x). They are overwritten.
    known : (latents, ...)
        A latent's value where it has one, else NaN.
    order : the latents
        The i-th of them moves with only the first i elements of z.

    Returns
    -------
    The log of the mass (...), the centre (latents, ...) and the root (latents, latents, ...).
    """
    count = len(order)
    is_known = ~np.isnan(known)
    values = np.where(is_known, known, 0.0)
    if is_known.any():
        residuals[:, 0] += (residuals[:, 1:] * values).sum(axis=1)
        residuals[:, 1:] *= ~is_known
    variances, regressions = {}, {}  # of each latent, given those before it
    for j in reversed(order):
        own = residuals[:, 1 + j]
        products = np.einsum("e...,ev...->v...", own, residuals)
        variances[j] = ~is_known[j] / (products[1 + j] + is_known[j])
        regressions[j] = products * variances[j]
        residuals -= own[:, None] * regressions[j]
    log_mass = -0.5 * np.einsum("e...,e...->...", residuals[:, 0], residuals[:, 0])
    frame = np.zeros((count, 1 + count, *log_mass.shape))  # each latent's slopes in (1, z)
    for place, j in enumerate(order):
        frame[j, 0] = values[j] - regressions[j][0]
        for earlier in order[:place]:
            frame[j] -= regressions[j][1 + earlier] * frame[earlier]
        frame[j, 1 + place] = np.sqrt(variances[j])
        log_mass += 0.5 * np.log(2 * np.pi * variances[j] + is_known[j])
    return log_mass, frame[:, 0], frame[:, 1:]
