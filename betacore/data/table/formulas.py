"""Evaluates derived columns and the row filter.

NaN stands for a missing value and infinity for an undefined one, such as log(0): the first drops its row,
while the second is refused if the model needs it. A condition is 1, 0, or NaN when it cannot be decided.
"""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import partial

import numpy as np
import pandas as pd

from betacore.analysis import Analysis, Bands
from betacore.data.table.cells import level_key
from betacore.data.table.columns import Columns
from betacore.data.table.expression import COMPARISONS, Node, parse, spelled
from betacore.errors import InputError
from betacore.model.arrays import Array
from betacore.text import name_rows, quote, quoted

_UNARY: dict[str, Callable[..., Array]] = {
    "-": np.negative, "+": np.positive, "log": np.log, "exp": np.exp, "sqrt": np.sqrt, "abs": np.abs,
}  # fmt: skip
_BINARY: dict[str, Callable[..., Array]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power,
    "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal, "==": np.equal, "!=": np.not_equal,
}  # fmt: skip
_EXTREMES: dict[str, Callable[..., Array]] = {"min": np.min, "max": np.max}


def derive(columns: Columns, formulas: Mapping[str, str]) -> None:
    for name, formula in formulas.items():
        with _blaming(f"The formula for {quote(name)}", formula, columns), columns.making(name):
            columns.add(name, np.broadcast_to(_evaluate(parse(formula), columns), len(columns)))


def cut_into_bands(columns: Columns, every: Mapping[str, Bands]) -> None:
    for name, bands in every.items():
        try:
            with columns.making(name):
                columns.add(name, _in_bands(columns, bands))
        except InputError as error:
            raise error.copy(f"The bands {quote(name)} cannot be made: ") from None


def _in_bands(columns: Columns, bands: Bands) -> pd.Categorical:
    values = columns.numbers(source := columns.find(bands.of))
    # Text among numbers is infinite too, and is refused later if its row is analysed.
    if (undefined := np.isinf(values)).any() and source not in (columns.tolerated or ()):
        raise InputError(f"{quote(source)} is undefined in {name_rows(columns.rows[undefined])}. Change its formula.")
    codes = np.where(np.isnan(values), -1, np.searchsorted(bands.cuts, values, side="right"))
    return pd.Categorical.from_codes(codes, bands.levels)


def derive_where_possible(columns: Columns, analysis: Analysis, ready: Collection[str] = ()) -> None:
    """For a validation or prediction file, which may give a derived column itself in place of its ingredients.

    The columns that are `ready` are left as they are.
    """
    used = ingredients(analysis.derive) | {level_key(name): {level_key(own.of)} for name, own in analysis.bands.items()}
    steps = [(name, partial(derive, columns, {name: formula})) for name, formula in analysis.derive.items()]
    steps += [(name, partial(cut_into_bands, columns, {name: bands})) for name, bands in analysis.bands.items()]
    for name, step in (each for each in steps if each[0] not in ready):
        try:
            step()
        except InputError as error:
            if error.code != "no_column" or level_key(name) in used[level_key(name)]:
                for own in {name, *(each for each in columns.names if level_key(each) == level_key(name))}:
                    columns.spoil(own, InputError(error.message))


def names_in(formula: str) -> set[str]:
    """The columns that a formula names, by their `level_key`."""

    def within(node: Node) -> set[str]:
        return {level_key(node.word)} if node.kind == "column" else set().union(*map(within, node.operands))

    return within(parse(formula))


def ingredients(formulas: Mapping[str, str]) -> dict[str, set[str]]:
    """For each derived column, every column that goes into it, however indirectly. All go by their `level_key`."""
    found: dict[str, set[str]] = {}
    for name, formula in formulas.items():
        found[level_key(name)] = (own := names_in(formula)).union(*(found.get(each, ()) for each in own))
    return found


def passes(columns: Columns, condition: str | None) -> Array:
    """For each row: 1 if it is kept, 0 if not, and NaN if the filter needs a value that it lacks."""
    if not condition or condition.isspace():
        return np.ones(len(columns))
    with _blaming("The filter", condition, columns):
        return np.broadcast_to(_condition(parse(condition), columns), len(columns))


@contextmanager
def _blaming(subject: str, formula: str, columns: Columns) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        bare = re.sub("`[^`]*`", "", formula)
        meant = next((each for each in columns.names if each in bare and spelled(each) != each), None)
        hint = f" To use the column {quote(meant)}, put backticks around it: {spelled(meant)}." if meant else ""
        raise InputError(f"{subject} cannot be used: " + error.message + hint, error.code, error.column) from None


def _condition(node: Node, columns: Columns) -> Array:
    if node.kind == "operation" and node.word in (*COMPARISONS, "and", "or", "not"):
        return _evaluate(node, columns)
    values = _evaluate(node, columns)
    if not np.isin(values[~np.isnan(values)], (0, 1)).all():
        raise InputError("it needs a yes-or-no condition, such as age >= 50.")
    return values


def _evaluate(node: Node, columns: Columns) -> Array:
    if node.kind == "number":
        return np.array([float(node.word)])
    if node.kind == "column":
        return columns.numbers(columns.find(node.word))
    if node.kind == "text":
        raise InputError(f"text such as {quote(node.word)} can only be compared with a column, by == or !=.")
    if node.word == "if":
        condition, chosen, other = (
            _condition(node.operands[0], columns),
            *(_evaluate(e, columns) for e in node.operands[1:]),
        )
        return np.where(np.isnan(condition), np.nan, np.where(condition == 1, chosen, other))
    if node.word in ("and", "or", "not"):
        return _logic(node.word, *(_condition(operand, columns) for operand in node.operands))
    if node.word in ("==", "!=") and (equal := _text_equality(node, columns)) is not None:
        return equal if node.word == "==" else 1 - equal
    operands = np.array(np.broadcast_arrays(*(_evaluate(operand, columns) for operand in node.operands)))
    if node.word in _EXTREMES:
        result = _EXTREMES[node.word](operands, axis=0)
    else:
        result = (_UNARY if len(operands) == 1 else _BINARY)[node.word](*operands).astype(float)
    result[~np.isfinite(result) | np.isinf(operands).any(axis=0)] = np.nan if node.word in COMPARISONS else np.inf
    result[np.isnan(operands).any(axis=0)] = np.nan
    return result


def _logic(word: str, left: Array, right: Array | None = None) -> Array:
    if right is None:
        return 1 - left
    decisive = float(word == "or")  # one such operand settles it, even if the other is unknown
    return np.where((left == decisive) | (right == decisive), decisive, left * right)


def _text_equality(node: Node, columns: Columns) -> Array | None:
    """Whether a column equals a quoted text or another text column; None for a comparison of numbers."""
    column, other = sorted(node.operands, key=lambda operand: operand.kind != "column")
    if column.kind != "column":
        return None
    name = columns.find(column.word)
    if other.kind == "text":
        category = columns.category(name)
        level = category.find(other.word)
        if level is None:
            # Most likely a slip of the keyboard, which != would otherwise hide.
            columns.note(
                "filter_level_absent",
                f"{quote(name)} is never {quote(other.word)}; its values are {quoted(category.levels)}.",
            )
        return np.where(category.codes < 0, np.nan, category.codes == level)
    if other.kind == "column" and columns.is_categorical(name):
        categories = [columns.category(each) for each in (name, columns.find(other.word))]
        keys = [np.array([*map(level_key, each.levels), ""])[each.codes] for each in categories]
        return np.where((categories[0].codes < 0) | (categories[1].codes < 0), np.nan, keys[0] == keys[1])
    return None
