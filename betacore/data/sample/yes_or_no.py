"""Reads the columns of a misclassified covariate as 0 and 1, or as the places of more levels than two."""

import numpy as np

from betacore.data.table.category import Category
from betacore.data.table.cells import as_number, level_key
from betacore.data.table.columns import Columns
from betacore.errors import InputError
from betacore.estimators import estimator_named
from betacore.model.arrays import Array
from betacore.text import quote, quoted

_NO = {"0", "no", "n", "false", "negative", "neg", "absent", "never", "unexposed"}
_YES = {"1", "yes", "y", "true", "positive", "pos", "present", "ever", "exposed"}


def _plain_meaning(level: str) -> int | None:
    key = level_key(level) if (number := as_number(level)) is None else f"{number:g}"
    return 0 if key in _NO else 1 if key in _YES else None


def labels_of(columns: Columns, name: str, reference: str | None, most: int) -> tuple[str, ...]:
    """What 0 and 1 stand for in a column: the `reference` or a plain "no" first, and otherwise in sort order."""
    category = columns.category(name)
    if not 2 <= len(category.levels) <= most:
        raise InputError(
            (
                f"Misclassification is for a column with two values, but {quote(name)} has "
                f"{len(category.levels):,}: {quoted(category.levels)}. Make it yes or no, or declare any stray "
                "value missing. With true values in some rows, the estimator "
                + estimator_named("raking")
                + " takes more categories."
            ),
            "not_binary",
            name,
        )
    first = (
        int([_plain_meaning(each) for each in category.levels] == [1, 0])
        if reference is None
        else category.find(reference)
    )
    if first is None:
        raise InputError(f"{quote(reference)} does not occur in {quote(name)}. Choose {quoted(category.levels)}.")
    return category.levels[first], *category.levels[:first], *category.levels[first + 1 :]


def read_yes_or_no(columns: Columns, name: str, labels: tuple[str, ...]) -> Array:
    """Each cell's place among the `labels`, and NaN for a missing value. "Yes" may stand for "1"."""
    codes, levels = columns.category(name)
    meanings = [_plain_meaning(each) for each in labels]
    found = [Category(codes, labels).find(level) for level in levels]
    if None in found and sorted(map(str, meanings)) == ["0", "1"]:
        found = [None if (own := _plain_meaning(level)) is None else meanings.index(own) for level in levels]
    if None in found:
        odd = [level for level, code in zip(levels, found, strict=True) if code is None]
        raise InputError(
            f"{quote(name)} has {quoted(odd)}, but this covariate takes only {quoted(labels)}. "
            "Use those values, or declare any other missing.",
            "not_binary",
            name,
        )
    return np.array([*found, np.nan], dtype=float)[codes]
