"""A normal approximation to each group's posterior, which says where its nodes should go. It costs one node a row.

The measurements make t normal, and the features of x linear in t with a normal remainder. A response is taken as a
normal reading of η, as in Newton's method. That leaves a linear mixed model, whose posterior is known.

Indices: f, h features; a, b standardised unknowns; c classes; r rows; g groups.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from betacore.model.arrays import Array
from betacore.model.nested.members import Members
from betacore.model.nested.placement import Placement, principal_axes, product_rule
from betacore.model.nested.rule import Grid, Outer, Summed
from betacore.model.outcome import Outcome

MOST_ROUNDS = 12
LONGEST_STEP = 1.5  # in η
SETTLED = 0.2  # after a typical step this long, the next round would move the nodes too little to matter


class Guide(NamedTuple):
    """What the measurements alone say, with the latents' part of t at prior.centre + prior.root·z."""

    prior: Placement  # cells are (classes, groups)
    chances: Array  # of each cell
    features: Array  # at z = 0: (f, c, r)
    loadings: Array  # of those on z: (f, a, c, r)
    blur: Array  # the covariance of what that leaves: (f, h, c, r)

    @classmethod
    def without_latents(cls, groups: int, rows: int) -> "Guide":
        prior = Placement(np.empty((0, 1, groups)), np.empty((1, groups, 0, 0)))
        return cls(prior, np.ones((1, groups)), np.empty((0, 1, rows)), *[np.empty((0, 0, 1, rows))] * 2)

    @classmethod
    def of(cls, summed: Summed, mean: Array, covariance: Array) -> "Guide":
        """From ℓ1's own integral, and the features' moments in its stacked rows."""
        grid, (chances, shares) = summed.grid, summed.by_cell
        z = product_rule(grid.sizes)[0][:, :, None, None]
        centre, root = Placement.of_nodes(z, shares)
        z = np.einsum("cgab,bkcg->akcg", np.linalg.inv(root), z - centre[:, None])
        shares, z = grid.members.by_row(shares), grid.members.by_row(z)
        mean, covariance = (each.reshape(*each.shape[:-1], *shares.shape) for each in (mean, covariance))
        features = (mean * shares).sum(axis=1)
        apart = mean - features[:, None]
        loadings = np.einsum("fkcr,akcr->facr", apart * shares, z)
        blur = ((covariance + apart[:, None] * apart) * shares).sum(axis=2)
        blur -= np.einsum("facr,hacr->fhcr", loadings, loadings)
        return cls(grid.inner.within(np.moveaxis(centre, 0, -1), root), chances, features, loadings, blur)

    @classmethod
    def joined(cls, parts: Sequence["Guide"], blocks: Sequence[Members]) -> "Guide":
        """In the design's order."""
        priors, *others = zip(*parts, strict=True)
        whole = cls(Placement.joined(priors), *(np.concatenate(each, axis=-1) for each in others))
        numbers, rows = zip(*((each.numbers, each.rows) for each in blocks), strict=True)
        return whole.take(np.argsort(np.concatenate(numbers)), np.argsort(np.concatenate(rows)))

    def take(self, groups: Array, rows: Array) -> "Guide":
        return Guide(self.prior.take(groups), self.chances[:, groups], *(each[..., rows] for each in self[2:]))


class Linear(NamedTuple):
    """The response's predictors in a block's rows, as linear functions."""

    slopes: Array  # in 1 and the guide's features: (predictors, 1 + f, r)
    own: Array  # η's in the standardised effects of a group: (effects, r)
    wider: float | None  # and in a wider group's


class _Normal(NamedTuple):
    """Of the standardised unknowns z, in each cell."""

    precision: Array  # (c, g, a, b)
    centre: Array  # at an outer intercept of 0: (c, g, a)
    gain: Array  # with that intercept: (c, g, a)
    outer: Array  # its mean and its precision: (2, units)


def _solved(members: Members, chances: Array, rates: Array, wider: float, weights: Array, readings: Array) -> _Normal:
    """For `readings` (c, r) of rates·z + wider·v, with these precisions."""
    weighted = rates * weights
    precision = np.moveaxis(members.by_group(weighted[:, None] * rates), (0, 1), (-2, -1)) + np.eye(len(rates))
    pulls = np.moveaxis(members.by_group(np.array([weighted * readings, weighted * wider])), (0, 1), (-1, -2))
    moves = pulls / precision if len(rates) == 1 else np.linalg.solve(precision, pulls)
    outer = np.zeros((2, members.units.count))
    if wider:
        direct = members.by_group(wider * weights * np.array([readings, np.full(readings.shape, wider)]))
        left = direct - np.einsum("cga,cgak->kcg", pulls[..., 1], moves)
        outer = members.by_unit((left * chances).sum(axis=1))
    return _Normal(precision, moves[..., 0], -moves[..., 1], np.array([outer[0] / (1 + outer[1]), 1 + outer[1]]))


def _posterior(guide: Guide, members: Members, outcome: Outcome, linear: Linear) -> _Normal:
    slopes, wider = linear.slopes[:, 1:], linear.wider or 0.0
    base, *others = linear.slopes[:, :1] + np.einsum("pfr,fcr->pcr", slopes, guide.features)
    of_effects = np.broadcast_to(linear.own[:, None], (len(linear.own), *base.shape))
    rates = np.concatenate([np.einsum("fr,facr->acr", slopes[0], guide.loadings), of_effects])
    blur = np.maximum(np.einsum("fr,fhcr,hr->cr", slopes[0], guide.blur, slopes[0]), 0)
    eta = base + (outcome.observed_eta - base) * outcome.y.inside
    for _ in range(MOST_ROUNDS):
        derivatives = outcome.family.density(outcome.y, [eta, *others]).derivatives()
        score, information = derivatives[0], np.clip(-derivatives[1 + len(others)], 1e-6, 1e10)
        weights, readings = information / (1 + information * blur), eta + score / information - base
        found = _solved(members, guide.chances, rates, wider, weights, readings)
        v = found.outer[0][members.units.codes]
        z = members.by_row(np.moveaxis(found.centre + found.gain * v[:, None], -1, 0))
        shared = (rates * z).sum(axis=0) + wider * members.by_row(v)
        step = np.clip(base + shared + blur * weights * (readings - shared) - eta, -LONGEST_STEP, LONGEST_STEP)
        eta = eta + step
        if not (weights * step**2).sum() > SETTLED**2 * weights.sum():
            break
    return found


def grid_for(
    guide: Guide, members: Members, outcome: Outcome, linear: Linear, sizes: tuple[int, ...], outer_size: int
) -> Grid | None:
    """None if the predictors are too wild for any."""
    found = _posterior(guide, members, outcome, linear)
    if not all(np.isfinite(each).all() for each in found):
        return None
    latents, effects = guide.prior.root.shape[-2], len(linear.own)
    centre = np.concatenate([guide.prior.centre, np.zeros((effects, *guide.chances.shape))])
    root = np.zeros((*guide.chances.shape, latents + effects, len(sizes)))
    root[..., :latents, :-effects], root[..., latents:, -effects:] = guide.prior.root, np.eye(effects)
    precisions, axes = principal_axes(found.precision)
    inner = Placement(centre, root).within(found.centre, axes / np.sqrt(np.maximum(precisions, 1))[..., None, :])
    if linear.wider is None:
        return Grid(members, inner, sizes)
    placement = Placement(found.outer[:1], np.maximum(found.outer[1], 1)[:, None, None] ** -0.5)
    return Grid(members, inner, sizes, Outer(placement, outer_size, np.einsum("cgia,cga->icg", root, found.gain)))
