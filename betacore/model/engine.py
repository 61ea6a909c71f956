"""The derivatives of log ∫ Π factors dx for each row. Every gradient, Hessian and score of a fit comes from here.

The nodes stay where they are. With s and h the first and second derivatives of the sum of the log factors, and E the
mean over a row's nodes by their shares of its integral (Louis, 1982):

    gradient = E s      Hessian = E(h + s·s′) − gradient·gradient′

A factor's score is its derivative in a predictor, times that predictor's *design*, which is linear in the coordinates
of an `Integral`. A residual's derivative is itself linear in them. So the whole score is

    s = Σ multiplier_i · design[:, i, a] · coordinate_a

where the multipliers are 1, each axis, and the other factors' derivatives. A multiplier times a coordinate is a *term*.
The nodes are needed only for the terms' moments (`score_terms.py`), however many parameters there are. The coordinates
that have no nodes are standard normal, and their moments are exact.

Indices in the sums below: p parameters; i, j multipliers; a, b coordinates; s, t terms; n nodes; g groups; u units.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from betacore.model.arrays import Array
from betacore.model.factors import Chain, ExactFactors
from betacore.model.integration.integral import Frame, Integral
from betacore.model.linalg import inner
from betacore.model.score_terms import ScoreTerms


class Derivatives(NamedTuple):
    by_row: Array  # each row's own gradient, without its weight: (parameters, rows)
    hessian: Array  # of the weighted sum, as if every coefficient were linear in the parameters
    on_coefficients: Array  # that sum's gradient in the coefficients that are not, for the rest of the chain rule


class _Designs(NamedTuple):
    seen: Array  # (p, terms, u)
    unseen: Array  # (p, i, the coordinates without nodes, u)
    movers: list[tuple[slice, slice]]  # some terms, and the only parameters that they move


class _Sums(NamedTuple):
    """The parts of the derivatives that need only the terms' first moments."""

    moments: Array  # weighted: (s, t, u)
    hessian: Array
    on_coefficients: Array
    of_exact: bool  # whether the exact factors' part is needed


def differentiate(
    integral: Integral,
    weights: Array,
    parameters: int,
    exact: ExactFactors | None = None,
    studies: int | None = None,
    wanted: int | None = None,
) -> Derivatives:
    """The derivatives of the rows' log integrals in so many `parameters`. `weights` has the shape (rows,).

    They pass through each of the integral's factors that has a `Chain`, and through the `exact` ones if given.
    If the rows are those of several `studies` in turn, each gets a Hessian of its own.
    It may be `wanted` in only so many first rows, which are then those of parameters that no exact factor has.
    """
    frame, terms, wanted = integral.frame, ScoreTerms.of(integral, exact is not None), wanted or parameters
    moments = terms.moments(integral)
    weighted = moments * frame.by_unit(weights)
    on_coefficients = np.zeros(exact.coefficients if exact else 0)
    sums = _Sums(weighted, np.zeros((parameters, parameters)), on_coefficients, wanted == parameters)
    seen, unseen, movers = _designs(integral, terms, parameters, exact, sums)

    def summed(left: Array, right: Array) -> Array:
        if studies is None:
            return inner(left, right)
        shape = parameters, -1, studies, frame.rows // studies
        return np.einsum("pxsr,qxsr->spq", left.reshape(shape), right.reshape(shape))

    by_row = frame.by_row(np.einsum("ptu,tu->pu", seen, moments[0]))
    carried = np.zeros((wanted, *seen.shape[1:]))
    for own, moved in movers:
        if (moved := slice(moved.start, min(moved.stop, wanted))).start < wanted:
            carried[moved] += np.einsum("psu,stu->ptu", seen[moved, own], weighted[own])
    hessian = sums.hessian[:wanted] + summed(carried, seen)
    if unseen.size:
        squares = weighted[np.ix_(terms.constants, terms.constants)]
        hessian += summed(np.einsum("iju,pjau->piau", squares, unseen[:wanted]), unseen)
    return Derivatives(by_row, hessian - summed(by_row[:wanted] * weights, by_row), on_coefficients)


class Scores:
    """The score s at each node. The derivative of a function's mean over a row's nodes is its covariance with s."""

    def __init__(self, integral: Integral, parameters: int, exact: ExactFactors) -> None:
        terms = ScoreTerms.of(integral, with_exact=True)
        self._integral, self._terms = integral, [terms.at(each) * each.shares for each in integral.patches]
        self._designs = _designs(integral, terms, parameters, exact, None).seen.reshape(parameters, -1)

    def gradient(self, values: Sequence[Array], means: Array, weights: Array) -> Array:
        """Of weights·means, where `means` are the rows' own of the `values` (nodes, groups) in each patch."""
        frame = self._integral.frame
        means, weights, parts = frame.by_unit(means), frame.by_unit(weights), []
        for own, terms, patch in zip(values, self._terms, self._integral.patches, strict=True):
            centred = (own - means[patch.units]) * weights[patch.units]
            parts.append(frame.sum_by_unit(np.einsum("tng,ng->tg", terms, centred), patch.units))
        return self._designs @ reduce(np.add, parts).ravel()


def _designs(
    integral: Integral, terms: ScoreTerms, parameters: int, exact: ExactFactors | None, sums: _Sums | None
) -> _Designs:
    frame = integral.frame
    _, coordinates, units = frame.loadings.shape
    seen = np.zeros((parameters, terms.places[-1].stop, units))
    unseen = np.zeros((parameters, len(terms.places), coordinates - frame.seen, units))
    designs = _Designs(seen, unseen, [])
    chains = (each.chain for factor in integral.factors for each in factor.predictors if each.chain)
    for i, chain in enumerate(chains, terms.first):
        own, used = terms.places[i], terms.coordinates[i]
        columns = _columns(chain, frame, used if chain.reach == "constant" else slice(used.start, None))
        design, size = _times(chain.jacobian, columns), used.stop - used.start
        seen[chain.parameters, own] = design[:, :size]
        if design.shape[1] > size:
            unseen[chain.parameters, i] = design[:, size:]
        designs.movers.append((own, chain.parameters))
        if sums and sums.of_exact and chain.coefficients:
            sums.on_coefficients[chain.coefficients] += inner(columns[:, :size], sums.moments[None, 0, own])[:, 0]
    if exact:
        _add_exact(exact, frame, designs, sums if sums and sums.of_exact else None)
    return designs


def _columns(chain: Chain, frame: Frame, coordinates: slice) -> Array:
    """∂predictor/∂coefficients, as slopes in these coordinates: (columns, coordinates, units)."""
    return frame.loadings[chain.variables, coordinates] * frame.by_unit(chain.columns)[:, None]


def _times(jacobian: Array, columns: Array) -> Array:
    return (jacobian @ columns.reshape(len(columns), -1)).reshape(len(jacobian), *columns.shape[1:])


def _add_exact(exact: ExactFactors, frame: Frame, designs: _Designs, sums: _Sums | None) -> None:
    """Adds the exact factors' scores to the `designs` of 1 and the axes, and the rest of their part to the `sums`.

    With c the constant and all of the standard normal coordinates, their score is c′·form·c.
    """
    predictors = [*exact.residuals, *(each.predictor for each in exact.chances)]
    if not (moved := [each.chain.parameters for each in predictors if each.chain]):
        return
    span = slice(min(each.start for each in moved), max(each.stop for each in moved))
    normal, seen, units = slice(frame.constant, None), 1 + frame.axes, frame.loadings.shape[-1]
    size = frame.loadings.shape[1] - frame.constant
    form = np.zeros((span.stop - span.start, size, size, units))
    if sums:
        mass = sums.moments[0, 0]
        squares = np.eye(size)[:, :, None] * mass  # the weighted E c·c′
        squares[:seen, :seen] = sums.moments[:seen, :seen]

    def within(chain: Chain) -> slice:
        return slice(chain.parameters.start - span.start, chain.parameters.stop - span.start)

    for residual in exact.residuals:
        if chain := residual.chain:
            slopes, columns = frame.slopes(residual)[normal], _columns(chain, frame, normal)
            design = _times(chain.jacobian, columns)
            form[within(chain)] -= slopes[:, None] * design[:, None]
            if sums:
                pull = np.einsum("abu,bu->au", squares, slopes)
                sums.on_coefficients[chain.coefficients] -= inner(columns, pull[None])[:, 0]
                own = chain.parameters, chain.parameters
                sums.hessian[own] -= inner(design, np.einsum("abu,pbu->pau", squares, design))
    for predictor, _, first, second in exact.chances:
        if chain := predictor.chain:
            columns = frame.by_unit(chain.columns)
            design = chain.jacobian @ columns
            form[within(chain), 0, 0] += first * design
            if sums:
                sums.on_coefficients[chain.coefficients] += columns @ (first * mass)
            if sums and second is not None:
                sums.hessian[chain.parameters, chain.parameters] += (design * (second * mass)) @ design.T
    designs.seen[span, : seen * seen] = form[:, :seen, :seen].reshape(len(form), -1, units)
    designs.movers.append((slice(seen * seen), span))
    if size > seen:
        unseen = form[:, seen:, seen:]
        designs.unseen[span, :seen] = form[:, :seen, seen:] + form[:, seen:, :seen].swapaxes(1, 2)
        designs.seen[span, 0] += unseen.trace(axis1=1, axis2=2)
        if sums:
            sums.hessian[span, span] += inner(unseen * mass, unseen + unseen.swapaxes(1, 2))
