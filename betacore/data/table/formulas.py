"""Evaluates derived columns and the row filter.

NaN stands for a missing value and infinity for an undefined one, such as log(0): the first drops its row,
while the second is refused if the model needs it. A condition is 1, 0, or NaN when it cannot be decided.
Text among numbers, such as <0.5, is undefined too. So is whatever a condition makes of it, which is thus refused
rather than dropped as missing.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np
import pandas as pd

from betacore.data.table.category import Category
from betacore.data.table.cells import level_key
from betacore.data.table.columns import Columns
from betacore.errors import InputError
from betacore.expression import COMPARISONS, Node, parse, spelled
from betacore.model.arrays import Array
from betacore.text import quote, quoted

UNDEFINED = "(undefined)"  # what infinity is among categories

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
            tree = parse(formula)
            sources = set(map(columns.find, _columns_in(tree)))
            if _gives_words(tree, columns):
                cells, levels = _words(tree, columns)
                columns.add(name, pd.Categorical(np.broadcast_to(cells, len(columns)), list(dict.fromkeys(levels))))
            else:
                columns.add(name, np.broadcast_to(_evaluate(tree, columns), len(columns)))
        columns.formulas[name], columns.sources[name] = formula, sources


def _gives_words(node: Node, columns: Columns) -> bool:
    """Whether it is an `if` that can end in a text or in a column of them."""

    def is_words(branch: Node) -> bool:
        if branch.kind == "column":
            return columns.holds_words(columns.find(branch.word))
        return branch.kind == "text" or _gives_words(branch, columns)

    return node.kind == "operation" and node.word == "if" and any(map(is_words, node.operands[1:]))


def _words(node: Node, columns: Columns) -> tuple[Array, list[str]]:
    """Each row's word or None, and the words in order. The one for "if not" comes first, as 0 comes before 1."""
    if node.kind in ("text", "number"):
        word = node.word.strip() or None
        return np.array([word], dtype=object), [word] if word else []
    if node.kind == "column":
        codes, levels = columns.category(columns.find(node.word))
        return np.array([*levels, None], dtype=object)[codes], list(levels)
    if node.word != "if":
        raise InputError("it gives words in some rows and a calculation in others. Give only words, or only numbers.")
    condition = _condition(node.operands[0], columns)
    (chosen, later), (other, first) = (_words(branch, columns) for branch in node.operands[1:])
    cells = np.where(condition == 1, chosen, other)
    cells = np.where(np.isnan(condition), np.array(None), np.where(np.isinf(condition), UNDEFINED, cells))
    return cells, first + later + [UNDEFINED] * bool(np.isinf(condition).any())


def _columns_in(node: Node) -> list[str]:
    return [node.word] if node.kind == "column" else [name for each in node.operands for name in _columns_in(each)]


def names_in(formula: str) -> set[str]:
    """The columns that a formula names, by their `level_key`."""
    return set(map(level_key, _columns_in(parse(formula))))


def passes(columns: Columns, condition: str | None) -> Array:
    """For each row: 1 if it is kept, 0 if not, and NaN if the filter needs a value that it lacks."""
    if not condition or condition.isspace():
        return np.ones(len(columns))
    with _blaming("The filter", condition, columns):
        met = _condition(parse(condition), columns)
    return np.broadcast_to(np.where(np.isinf(met), np.nan, met), len(columns))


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
    if not np.isin(values[~np.isnan(values)], (0, 1, np.inf) if columns.tolerated else (0, 1)).all():
        raise InputError("it needs a yes-or-no condition, such as age >= 50.")
    return values


def _evaluate(node: Node, columns: Columns) -> Array:
    if node.kind == "number":
        return np.array([float(node.word)])
    if node.kind == "column":
        return columns.numbers(columns.find(node.word))
    if node.kind == "text":
        raise InputError(
            f"text such as {quote(node.word)} can only be compared with a column, by == or !=, or be what an if gives."
        )
    if node.word == "if":
        condition, chosen, other = (
            _condition(node.operands[0], columns),
            *(_evaluate(e, columns) for e in node.operands[1:]),
        )
        return np.where(np.isfinite(condition), np.where(condition == 1, chosen, other), condition)
    if node.word in ("and", "or", "not"):
        return _logic(node.word, *(_condition(operand, columns) for operand in node.operands))
    if node.word in ("==", "!=") and (equal := _text_equality(node, columns)) is not None:
        return equal if node.word == "==" else _logic("not", equal)
    operands = np.array(np.broadcast_arrays(*(_evaluate(operand, columns) for operand in node.operands)))
    if node.word in _EXTREMES:
        result = _EXTREMES[node.word](operands, axis=0)
    else:
        result = (_UNARY if len(operands) == 1 else _BINARY)[node.word](*operands).astype(float)
    undefined = np.nan if node.word in COMPARISONS and not columns.tolerated else np.inf
    result[~np.isfinite(result) | np.isinf(operands).any(axis=0)] = undefined
    result[np.isnan(operands).any(axis=0)] = np.nan
    return result


def _logic(word: str, left: Array, right: Array | None = None) -> Array:
    if right is None:
        return np.abs(1 - left)
    decisive = float(word == "or")  # one such operand settles it, even if the other is unknown
    return np.where((left == decisive) | (right == decisive), decisive, np.maximum(left, right))


def _where_known(equal: Array, *categories: Category) -> Array:
    for codes, levels in categories:
        equal = equal + np.array([*(np.inf if each == UNDEFINED else 0 for each in levels), np.nan])[codes]
    return equal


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
        return _where_known(category.codes == level, category)
    names = [name, columns.find(other.word)] if other.kind == "column" else []
    if any(map(columns.holds_words, names)) and columns.is_categorical(name):
        categories = list(map(columns.category, names))
        keys = [np.array([*map(level_key, each.levels), ""])[each.codes] for each in categories]
        return _where_known(keys[0] == keys[1], *categories)
    return None
