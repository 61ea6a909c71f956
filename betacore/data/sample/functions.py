"""Finds covariates that the file holds ready-made, but that are functions of others: a square, a log or a product."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from betacore.data.sample.dependents import Dependents
from betacore.data.sample.signs import follows
from betacore.data.sample.terms import Values
from betacore.data.table.category import Category
from betacore.errors import Note
from betacore.expression import spelled
from betacore.model.arrays import Array
from betacore.text import listing, quote

SCREENED_ROWS = 12
SPARE_VALUES = 3  # beyond a form's coefficients, or any column would fit
EXACT = 1e-9
ROUNDED = 0.01  # what a form may leave unexplained, as a share of the column's SD
CLEARLY_CURVED = 0.1  # and as a share of what a straight line leaves


class _Function(NamedTuple):
    misfit: float
    member: str
    bases: tuple[str, ...]
    formula: str


def find_functions(
    observed: Values, values: Values, known: Sequence[Dependents]
) -> tuple[list[Dependents], list[Note]]:
    """`observed` has the gaps that `values` has filled. The `known` were computed by the analysis itself."""
    taken = {name for group in known for name in group.members}
    numbers = {
        name: own for name, own in observed.items() if name in values and name not in taken
        if not isinstance(own, Category)
    }  # fmt: skip
    if len(numbers) < 2:
        return [], []
    related = [pair for pair in itertools.permutations(numbers, 2) if _may_follow(*(numbers[each] for each in pair))]
    found = [each for member, base in related for each in _curves(member, base, numbers)]
    accepted: dict[str, _Function] = {}
    for each in sorted([*found, *_products(numbers)], key=lambda each: each.misfit):
        bases = {base for own in accepted.values() for base in own.bases}.union(*(own.bases for own in known))
        if each.member not in {*accepted, *bases} and accepted.keys().isdisjoint(each.bases):
            accepted[each.member] = each
    groups = [
        Dependents({base: values[base] for base in each.bases}, (member,), {member: each.formula})
        for member, each in accepted.items()
    ]
    return groups, list(_notes(accepted, related, numbers))


def _notes(accepted: dict[str, _Function], related: list[tuple[str, str]], numbers: dict[str, Array]) -> Iterator[Note]:
    for member, each in accepted.items():
        bases = listing(map(quote, each.bases))
        yield Note("exact_function", f"{quote(member)} is a function of {bases}, so the effects move them together.")
    named = set(accepted)
    for member, base in related:
        if named.isdisjoint((member, base)) and follows(np.nan_to_num(numbers[member]), numbers[base]):
            named.add(member)
            message = (
                f"{quote(member)} is a function of {quote(base)}, so neither can change alone, though each effect is "
                "given with the other held fixed. Keep one of them, with a spline if it should curve."
            )
            yield Note("held_function", message, "warning")


def _may_follow(member: Array, base: Array) -> bool:
    """A quick screen: along the base, the member turns at most twice."""
    rows = 4 * SCREENED_ROWS
    steps = np.diff(member[:rows][np.argsort(base[:rows])])
    rising = steps[np.abs(steps) > 0] > 0
    return bool(np.count_nonzero(rising[1:] != rising[:-1]) <= 2)


def _fitted(member: Array, columns: dict[str, Array]) -> tuple[float, str]:
    """What least squares on the columns leaves, in SDs of the member, and its formula."""
    matrix = np.column_stack([np.ones(len(member)), *columns.values()])
    scale = np.abs(matrix).max(axis=0)
    coefficients = np.linalg.lstsq(matrix / scale, member)[0] / scale
    parts = (f"({value!r}) * {text}" for value, text in zip(coefficients.tolist(), ("1", *columns), strict=True))
    return max(float((member - matrix @ coefficients).std() / member.std()), EXACT), " + ".join(parts)


def _curves(member: str, base: str, numbers: dict[str, Array]) -> Iterator[_Function]:
    rows = np.isfinite(numbers[member] + numbers[base])
    own, x, name = numbers[member][rows], numbers[base][rows], spelled(base)
    distinct = len(np.unique(x))
    if distinct <= SPARE_VALUES or not np.ptp(own) or max(np.abs(x).max(), np.abs(own).max()) > 1e50:
        return
    centre = float(x.mean())
    powers = [(f"({name} - ({centre!r})) ** {power}", (x - centre) ** power) for power in (1, 2, 3)]
    forms = [dict(powers[:2]), dict(powers)]
    forms += [{f"log({name})": np.log(x)}, {f"1 / {name}": 1 / x}] if x.min() > 0 else []
    forms += [{f"sqrt({name})": np.sqrt(x)}] if x.min() >= 0 else []
    straight = _fitted(own, dict(powers[:1]))[0]
    for rank, form in enumerate(each for each in forms if distinct > len(each) + SPARE_VALUES):
        misfit, formula = _fitted(own, form)
        if misfit < min(ROUNDED, CLEARLY_CURVED * straight):
            # The rank settles a tie: a square is a function of its root, rather than the other way round.
            yield _Function(misfit + rank * EXACT, member, (base,), formula)


def _products(numbers: dict[str, Array]) -> Iterator[_Function]:
    if len(names := list(numbers)) < 3:
        return
    heads = np.array([each[:SCREENED_ROWS] for each in numbers.values()])
    for first, second in itertools.combinations(range(len(names)), 2):
        with np.errstate(over="ignore", invalid="ignore"):
            differs = np.abs(heads - heads[first] * heads[second]) > 1e-4 * np.abs(heads)
        bases = names[first], names[second]
        for member in (names[at] for at in np.flatnonzero(~differs.any(axis=1)) if at not in (first, second)):
            gap = np.abs(numbers[member] - numbers[bases[0]] * numbers[bases[1]])
            if not (gap > 1e-4 * np.abs(numbers[member])).any():
                yield _Function(EXACT, member, bases, " * ".join(map(spelled, bases)))
