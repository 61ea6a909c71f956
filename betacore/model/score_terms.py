"""The terms of a row's score, and their moments over its nodes. `engine.py` says what they are for.

Each multiplier has a term for only the coordinates that its predictor can depend on: a cutpoint has the constant
alone, and only the response sees a curved latent's features. Most products of two terms are thereby never formed.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, reduce
from typing import NamedTuple

import numpy as np

from betacore.model.arrays import Array
from betacore.model.integration.integral import Integral, Patch
from betacore.model.linalg import consecutive
from betacore.model.response.family import pairs

Pair = tuple[int, int]


class _Plan(NamedTuple):
    products: list[Pair]  # of multipliers, those that need the fewest `squares` first
    squares: list[Pair]  # of coordinates, so ordered that each product needs only some first ones
    runs: list[tuple[slice, int]]  # of products, with how many squares they need
    curvatures: list[tuple[int, int, int]]  # a product, and the factor and the place of its second derivative
    places: Array  # of each pair of terms among the runs' results


@dataclass(frozen=True, eq=False)
class ScoreTerms:
    constant: int  # the coordinate that is 1
    first: int  # the first multiplier that is a derivative. Those before are the constant, and perhaps the axes
    factors: tuple[tuple[int, int], ...]  # each that the parameters move, with its count of predictors
    coordinates: tuple[slice, ...]  # of each multiplier

    @staticmethod
    def of(integral: Integral, with_exact: bool) -> "ScoreTerms":
        moving = (
            (index, tuple(each.chain.reach for each in factor.predictors if each.chain))
            for index, factor in enumerate(integral.factors)
            if factor.predictors[0].chain
        )
        return _terms(integral.frame.constant, integral.frame.seen, with_exact, tuple(moving))

    @cached_property
    def places(self) -> list[slice]:
        """Of each multiplier's terms."""
        return consecutive(each.stop - each.start for each in self.coordinates)

    @cached_property
    def constants(self) -> list[int]:
        """Each multiplier's term with the constant."""
        return [own.start + self.constant - used.start for own, used in zip(self.places, self.coordinates, strict=True)]

    def _multipliers(self, patch: Patch) -> tuple[list[Array], list[Sequence[Array] | Array]]:
        """With each moving factor's stack of derivatives."""
        derivatives = [patch.densities[index].derivatives() for index, _ in self.factors]
        own = (each[:size] for each, (_, size) in zip(derivatives, self.factors, strict=True))
        return [*patch.coordinates[self.constant : self.constant + self.first], *itertools.chain(*own)], derivatives

    def at(self, patch: Patch) -> Array:
        """(terms, nodes, groups)."""
        multipliers = zip(self._multipliers(patch)[0], self.coordinates, strict=True)
        return np.concatenate([each * patch.coordinates[used] for each, used in multipliers])

    def moments(self, integral: Integral) -> Array:
        """Each unit's part of E[(multiplier_i·multiplier_j + h_ij)·coordinate_a·coordinate_b]: (s, t, units)."""
        parts = (integral.frame.sum_by_unit(self._summed(each), each.units) for each in integral.patches)
        return reduce(np.add, parts)[self._plan.places]

    def _summed(self, patch: Patch) -> Array:
        plan, (multipliers, derivatives), shape = self._plan, self._multipliers(patch), patch.shares.shape
        products, squares = np.empty((len(plan.products), *shape)), np.empty((len(plan.squares), *shape))
        for product, (i, j) in zip(products, plan.products, strict=True):
            np.multiply(multipliers[i], multipliers[j], out=product)
        for product, factor, place in plan.curvatures:
            products[product] += derivatives[factor][place]
        weighted = patch.coordinates * patch.shares
        for square, (a, b) in zip(squares, plan.squares, strict=True):
            np.multiply(weighted[a], patch.coordinates[b], out=square)
        sums = (np.einsum("fng,ang->fag", products[run], squares[:needed]) for run, needed in plan.runs)
        return np.concatenate([each.reshape(-1, shape[1]) for each in sums])

    @cached_property
    def _plan(self) -> _Plan:
        ranges = [range(each.start, each.stop) for each in self.coordinates]
        seen = range(max(each.stop for each in ranges))
        rank = {a: 0 if a == self.constant else 1 if a > self.constant else 3 for a in seen}
        squares = sorted(
            itertools.combinations_with_replacement(seen, 2), key=lambda each: rank[each[0]] + rank[each[1]]
        )

        def square(a: int, b: int) -> int:
            return squares.index((min(a, b), max(a, b)))

        def needed(pair: Pair) -> int:
            return 1 + max(square(a, b) for a in ranges[pair[0]] for b in ranges[pair[1]])

        products = sorted(itertools.combinations_with_replacement(range(len(ranges)), 2), key=needed)
        counts = {size: len(list(run)) for size, run in itertools.groupby(map(needed, products))}
        starts = dict(zip(products, itertools.accumulate(map(needed, products), initial=0), strict=False))
        terms = [(i, a) for i, own in enumerate(ranges) for a in own]
        places = [[starts[min(i, j), max(i, j)] + square(a, b) for j, b in terms] for i, a in terms]
        curvatures, start = [], self.first
        for factor, (_, size) in enumerate(self.factors):
            for place, (i, j) in enumerate(zip(*pairs(size)[:2], strict=True), size):
                curvatures.append((products.index((start + i, start + j)), factor, place))
            start += size
        runs = list(zip(consecutive(counts.values()), counts, strict=True))
        return _Plan(products, squares[: max(counts)], runs, curvatures, np.array(places))


@cache
def _terms(constant: int, seen: int, with_exact: bool, moving: tuple[tuple[int, tuple[str, ...]], ...]) -> ScoreTerms:
    """`moving` has each factor that the parameters move, with the `Chain.reach` of its predictors."""
    reach = {"constant": slice(constant, constant + 1), "latents": slice(constant, seen), "features": slice(0, seen)}
    own = [reach["latents"]] * (seen - constant) if with_exact else [reach["constant"]]
    coordinates = *own, *(reach[kind] for _, kinds in moving for kind in kinds)
    return ScoreTerms(constant, len(own), tuple((index, len(kinds)) for index, kinds in moving), coordinates)
