"""Signs that a covariate is not what the user takes it for."""

import difflib
import itertools
import re
from collections.abc import Iterator, Sequence

import numpy as np

from betacore.analysis import Analysis
from betacore.data.sample.terms import Values
from betacore.data.table.category import Category
from betacore.data.table.cells import as_text, level_key
from betacore.data.table.columns import Columns
from betacore.data.table.formulas import names_in
from betacore.data.table.new_columns import ingredients
from betacore.data.table.sentinels import NO_ANSWER
from betacore.errors import Note
from betacore.limits import LABEL_LENGTH, LEVELS
from betacore.model.arrays import Array
from betacore.model.readings import Readings
from betacore.text import count, key_aside, listing, quote, quoted

FEW_ROWS, SMALL_SHARE = 5, 0.2  # of the average level
ROWS_TRACED, FEWEST_TRACED = 200, 30
_NUMBERING = re.compile(r"\d+|\b(?:[ivx]+|[a-z])$")


def _few(rows: int, levels: int) -> float:
    return min(FEW_ROWS, SMALL_SHARE * rows / max(levels, 1))


def rare_levels(category: Category) -> list[str]:
    """Those with too few rows for any finding to rest on."""
    sizes = np.bincount(category.codes, minlength=len(category.levels))
    return [level for level, size in zip(category.levels, sizes, strict=True) if size < _few(sizes.sum(), len(sizes))]


def level_notes(name: str, category: Category, kept: Array, condition: str | None) -> Iterator[Note]:
    if len(category.levels) > LEVELS:
        return
    sizes = dict(zip(category.levels, np.bincount(category.codes[kept], minlength=len(category.levels)), strict=True))
    in_file = {category.levels[code] for code in np.unique(category.codes) if code >= 0}
    if gone := [level for level, size in sizes.items() if not size and level in in_file]:
        meant = condition and not condition.isspace() and level_key(name) in names_in(condition)
        message = f"No analysed row has {quoted(gone)} in {quote(name)}, so the result says nothing about such rows."
        yield Note("level_absent", message) if meant else Note("rare_level", message, "warning")
    sizes = {level: size for level, size in sizes.items() if size}
    few = _few(len(kept), len(sizes))
    if rare := [f"{quote(level)} in only {count(int(size), 'row')}" for level, size in sizes.items() if size < few]:
        message = (
            f"{quote(name)} is {listing(rare)}, too few to estimate an effect. If that is a slip, correct it or "
            "declare it missing; otherwise merge it with another category" + key_aside("recode") + "."
        )
        yield Note("rare_level", message, "warning")
    for pair in itertools.combinations(sizes, 2):
        smaller, larger = sorted(pair, key=sizes.__getitem__)
        if _alike(level_key(smaller), level_key(larger), 3 * sizes[smaller] < sizes[larger]):
            message = (
                f"{quote(name)} has both {quoted(pair)}. If they are one category, merge them"
                + key_aside("recode")
                + "."
            )
            yield Note("rare_level", message, "warning")


def doubtful_levels(category: Category) -> dict[str, str | None]:
    """Each rare or misspelt level, with the one that it seems to mean, if any."""
    sizes = dict(
        zip(category.levels, np.bincount(category.codes + 1, minlength=len(category.levels) + 1)[1:], strict=True)
    )
    found: dict[str, str | None] = dict.fromkeys(rare_levels(category.take(category.codes >= 0)))
    for smaller, larger in itertools.combinations(sorted(sizes, key=sizes.__getitem__), 2):
        if sizes[smaller] and _alike(level_key(smaller), level_key(larger), 3 * sizes[smaller] < sizes[larger]):
            found[smaller] = larger
    return found


def _alike(first: str, second: str, first_is_rare: bool) -> bool:
    if _NUMBERING.sub("", first) == _NUMBERING.sub("", second):  # such as stages II and III
        return False
    if re.findall(r"\d+", first) != re.findall(r"\d+", second):  # such as 2.5 and 25
        return False
    if re.sub(r"[\s._]|(?<=\w)-(?=\w)", "", first) == re.sub(r"[\s._]|(?<=\w)-(?=\w)", "", second):
        return True
    if not (first_is_rare and first.replace(" ", "").isalpha() and second.replace(" ", "").isalpha()):
        return False
    if len(first) == 1:
        return len(second) > 2 and second.startswith(first)
    if abs(len(first) - len(second)) > 1 or not 4 <= len(second) <= LABEL_LENGTH:
        return False
    shared = sum(block.size for block in difflib.SequenceMatcher(None, first, second).get_matching_blocks())
    return shared >= max(len(first), len(second)) - 1


def label_notes(columns: Columns, values: Values) -> Iterator[Note]:
    """A column of codes stays numeric if even one of them lacks a label."""
    for name, labels in columns.origin.value_labels.items():
        if name in values and not isinstance(column := values[name], Category):
            codes = [
                code for code in map(as_text, np.unique(column).tolist()) if not NO_ANSWER.search(labels.get(code, ""))
            ]
            lacking = [code for code in codes if code not in labels]
            if len(codes) - len(lacking) >= max(3, 2 * len(lacking)):
                named = listing(f"{code} ({labels[code]})" for code in codes if code in labels)
                message = (
                    f"{quote(name)} was used as a number, but its values are labelled as {named}. If these are "
                    "categories, declare it categorical."
                )
                yield Note("labelled_codes", message, "warning")


def surrogate_notes(
    analysis: Analysis, columns: Columns, values: Values, readings: Sequence[Readings]
) -> Iterator[Note]:
    """Whatever is computed from a surrogate shares its error, and so takes on part of its effect."""
    used = ingredients(analysis)

    def raw(name: str) -> set[str]:
        key = level_key(name)
        return {each for each in used.get(key, {key}) if each not in used or each == key}

    def computed_from(name: str, surrogate: str) -> bool:
        own = level_key(name)
        return level_key(surrogate) in {own, *used.get(own, ())} or bool(raw(surrogate) and raw(surrogate) <= raw(name))

    for each in readings:
        for surrogate, seen in zip(map(columns.find, each.spec.surrogates), each.by_column, strict=True):
            for name, column in values.items():
                if computed_from(name, surrogate) or follows(
                    column.codes if isinstance(column, Category) else column, seen
                ):
                    message = (
                        f"{quote(name)} is a function of {quote(surrogate)}, so it has the same measurement "
                        "error, but it was taken to be exact. Its effect may be wholly spurious. Remove it, and "
                        f"give {quote(each.name)} a log or spline shape"
                        + key_aside("shape")
                        + ", or an interaction, instead."
                    )
                    yield Note("derived_from_surrogate", message, "warning")
            if computed_from(analysis.response, surrogate):
                message = (
                    f"The response is computed from {quote(surrogate)}, so the two share an error, which no correction "
                    "here can remove. Use a separate reading for one of them."
                )
                yield Note("derived_from_surrogate", message, "warning")


def follows(column: Array, surrogate: Array) -> bool:
    """Whether a column rises or falls with the surrogate without fail, turning at most once, as its square does."""
    seen = surrogate[:ROWS_TRACED]
    order = np.argsort(seen)[: np.count_nonzero(~np.isnan(seen))]
    ordered, apart = column[order], np.diff(seen[order]) > 0
    steps = np.sign(np.diff(ordered))
    if apart.sum() < FEWEST_TRACED or np.count_nonzero(np.diff(steps[steps != 0])) > 1:
        return False
    return not steps[~apart].any() and len(ordered) - np.unique(ordered, return_counts=True)[1].max() >= FEW_ROWS
