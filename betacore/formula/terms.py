"""Sums and products of terms, expanded as in R. A term is the names in it, and the intercept has none."""

from collections.abc import Iterable

Term = tuple[str, ...]


def distinct(terms: Iterable[Term]) -> list[Term]:
    """b:a is the same term as a:b, and the first spelling stays."""
    found: dict[frozenset[str], Term] = {}
    for term in terms:
        found.setdefault(frozenset(term), term)
    return list(found.values())


def interacting(left: list[Term], right: list[Term]) -> list[Term]:
    return distinct(tuple(dict.fromkeys(one + other)) for one in left for other in right)


def crossed(left: list[Term], right: list[Term]) -> list[Term]:
    return distinct([*left, *right, *interacting(left, right)])


def without(terms: list[Term], unwanted: list[Term]) -> list[Term]:
    gone = set(map(frozenset, unwanted))
    return [each for each in terms if frozenset(each) not in gone]


def in_order(terms: Iterable[Term]) -> list[Term]:
    """Main effects first, then each order of interaction."""
    return sorted(filter(None, distinct(terms)), key=len)
