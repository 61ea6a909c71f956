"""Turns columns of text into numbers, whatever their decimal mark. What is not a number is left as it is."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from betacore.data.reading.grid import STORED_NUMBER, mask
from betacore.data.table.cells import (
    CENSORED,
    MISSING,
    MISSING_NUMBER,
    NOT_MISSING,
    level_key,
    merge_spellings,
    mostly_numbers,
)
from betacore.errors import InputError, Note
from betacore.model.arrays import Array
from betacore.model.threads import map_blocks
from betacore.text import Worded, quote, quoted

Mark = Literal[".", ","]
MARK_NAMES = {".": "point", ",": "comma"}


def _pattern(mark: str, grouping: str) -> str:
    # Groups of three, or India's groups of two above the first thousand.
    groups = "|".join(rf"[1-9]\d{{0,2}}(?:[{sign}]\d{{3}})+" for sign in (grouping, " ", "'"))
    groups += rf"|[1-9]\d?(?:[{grouping}]\d\d)+[{grouping}]\d{{3}}"
    return rf"^[-+]?(?:(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?|(?:{groups})(?:[{mark}]\d*)?)$"


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TIDYING = (
    ("[\u00a0\u202f\u2009\u2007]", " "),
    ("^[−–-] ?", "-"),
    ("’", "'"),
    (" ?[%€]$|^[$€£] ?", ""),
    ('^="(.*)"$|^\'(.*)$', r"\1\2"),
)
_ACCOUNTING, FEWEST_ACCOUNTING = r"^\([$€£]? ?([\d.,' ]*\d)\)$|^([\d.,' ]*\d) ?[-−]$", 3

_ONE_DIGIT = bytes.maketrans(b"23456789", b"11111111")


class _Shapes:
    """Matches patterns once for each shape of cell, such as 11.01, since no pattern tells 1 from 2 to 9."""

    def __init__(self, cells: pa.Array) -> None:
        valid, offsets, text = cells.buffers()
        plain = pa.py_buffer(bytes(text or b"").translate(_ONE_DIGIT))
        shapes = pa.Array.from_buffers(cells.type, len(cells), [valid, offsets, plain], offset=cells.offset)
        encoded = shapes.dictionary_encode()
        self.distinct, self._codes = encoded.dictionary, encoded.indices.to_numpy()

    def match(self, pattern: str) -> Array:
        return self.where(pc.match_substring_regex(self.distinct, pattern))

    def where(self, condition: pa.Array) -> Array:
        """From a condition on the distinct shapes to one on the cells."""
        found = mask(condition)
        return np.full(len(self._codes), found.any()) if found.all() or not found.any() else found.take(self._codes)


class TextColumn:
    """One column's cells, sorted by the decimal marks under which each is a number."""

    def __init__(self, name: str, cells: pa.Array) -> None:
        shapes = _Shapes(cells)
        kinds, lower = shapes.distinct, pc.utf8_lower(shapes.distinct)
        self.name, self._stored = name, shapes.where(pc.starts_with(kinds, STORED_NUMBER))
        self._original = self._cells = pc.utf8_ltrim(cells, STORED_NUMBER) if self._stored.any() else cells
        self._missing = shapes.where(pc.and_(pc.is_in(lower, pa.array(MISSING)), pc.not_equal(kinds, NOT_MISSING)))
        self._missing_number = shapes.where(pc.is_in(lower, pa.array(MISSING_NUMBER)))
        self._percent = shapes.match("[%％]$")
        self._shapes = _Shapes(self._cells) if self._stored.any() else shapes
        if self._shapes.match("[^ -~]|[%'=$]|- ").any():
            if (wide := self._shapes.match("^[０-９．，－＋％]+$")).any():
                self._cells = pc.if_else(wide, pc.utf8_normalize(self._cells, "NFKC"), self._cells)
            for pattern, replacement in _TIDYING:
                self._cells = pc.replace_substring_regex(self._cells, pattern, replacement)
            self._shapes = _Shapes(self._cells)
        self._accounting = self._read_accounting_negatives()
        self._valid = {mark: self._shapes.match(pattern) & ~self._stored for mark, pattern in _PATTERNS.items()}
        both = self._valid["."] & self._valid[","]
        self._doubtful = both & self._shapes.match("[.,]")  # 1,234 and 1.234
        self._numbers = self._valid["."] | self._valid[","] | self._stored
        absent = self._missing | self._missing_number
        censored = (
            0 if (self._numbers | absent).all() else self._shapes.match(f"{CENSORED.pattern}|{_ACCOUNTING}").sum()
        )
        self.is_numeric = mostly_numbers(self._numbers.sum(), censored, (~absent).sum()) or bool(self._missing.all())
        self.votes = {mark: int((valid & ~both).sum()) * self.is_numeric for mark, valid in self._valid.items()}

    def _read_accounting_negatives(self) -> str | None:
        """(1.2) and 1.2- are negative if the column has several, and no other way of writing it. Gives the first."""
        found = self._shapes.match(_ACCOUNTING)
        if found.sum() < FEWEST_ACCOUNTING or self._shapes.match(r"^-[\d.,]").any():
            return None
        self._cells = pc.replace_substring_regex(self._cells, _ACCOUNTING, r"-\1\2")
        self._shapes = _Shapes(self._cells)
        return str(self._original[int(found.argmax())].as_py())

    @property
    def is_identifier(self) -> bool:
        """Digits whose zeros, or whose length, a number would lose."""
        if self._all_numbers_match(r"^\d+$"):
            return bool((self._shapes.match(r"^0\d+$|^\d{16,}$") & ~self._stored).any())
        return self._all_numbers_match(r"^[1-9]\d*\.[1-9]\d*$") and self._has_first_and_tenth()

    def _all_numbers_match(self, pattern: str) -> bool:
        return bool((self._shapes.match(pattern) | ~self._numbers).all())

    def _has_first_and_tenth(self) -> bool:
        """Such as patients 3.1 and 3.10 of clinic 3, who as numbers would be one."""
        tenths = self._cells.filter(self._shapes.match("0$") & self._numbers)
        return bool(mask(pc.is_in(self._cells, pc.utf8_slice_codeunits(tenths, 0, -1))).any())

    @property
    def own_mark(self) -> Mark | None:
        return None if self.votes["."] == self.votes[","] else "." if self.votes["."] > self.votes[","] else ","

    def doubt(self) -> tuple[int, str] | None:
        """The first cell that is a different number under each mark."""
        found = np.flatnonzero(self._doubtful)
        return (int(found[0]), self._original[int(found[0])].as_py()) if len(found) and self.is_numeric else None

    def as_categories(self, notes: list[Note]) -> pd.Series:
        cells = pc.if_else(self._missing, None, self._original)
        distinct = pc.value_counts(cells.drop_null())
        texts = distinct.field("values")
        keys = pc.replace_substring_regex(pc.utf8_lower(texts), r"[\s\x{a0}]+", " ")
        if len(keys.unique()) < len(texts) or not pc.all(pc.string_is_ascii(texts)).as_py():
            spellings = merge_spellings(self.name, texts.to_pylist(), distinct.field("counts").to_numpy(), notes)
            merged = pa.array([spellings[level_key(text)] for text in texts.to_pylist()], pa.string())
            cells = merged.take(pc.index_in(cells, texts))
        return pd.Series(cells, dtype="str")

    def as_numbers(self, mark: Mark, notes: list[Note]) -> pd.Series:
        """Floats or integers. If any cell is not a number, text in which the others are in plain form."""
        other: Mark = "," if mark == "." else "."
        numbers, plain = self._numbers.copy(), self._cells
        if self.votes[other]:
            numbers &= ~self._doubtful
            notes.append(Note("mixed_decimals", f"{quote(self.name)} has both decimal points and decimal commas."))
        if self._shapes.match("[, ']").any() or mark == ",":
            with_comma = self._valid[","] & ((mark == ",") | ~self._valid["."])
            by_comma = pc.replace_substring(pc.replace_substring_regex(plain, "[. ']", ""), ",", ".")
            plain = pc.if_else(with_comma, by_comma, pc.replace_substring_regex(plain, "[, ']", ""))
        values = pc.cast(plain if numbers.all() else pc.if_else(numbers, plain, None), pa.float64()).to_numpy(
            zero_copy_only=False
        )
        if (self._percent & numbers).any():
            bare = np.abs(values[numbers & ~self._percent])
            if bare.any() and bare.max() <= 1:  # 0.4 beside 40% is on another scale, and only the user knows which
                numbers &= self._percent if 2 * len(bare) < numbers.sum() else ~self._percent
                plain = pc.if_else(numbers, plain, pc.binary_join_element_wise(self._original, "(scale unclear)", " "))
                self._original = pc.if_else(self._numbers, plain, self._original)
            notes.append(Note("percent_signs", f"{quote(self.name)} has percent signs: 40% was read as 40."))
        if self._accounting:
            message = f"In {quote(self.name)}, cells such as {quote(self._accounting)} were read as negative."
            notes.append(Note("accounting_negatives", message))
        if self._missing_number.any():
            spellings = quoted(self._original.filter(self._missing_number).unique().to_pylist())
            notes.append(Note("read_as_missing", f"In {quote(self.name)}, {spellings} was read as missing."))
        absent = self._missing | self._missing_number
        if not (numbers | absent).all():
            return pd.Series(pc.if_else(absent, None, pc.if_else(numbers, plain, self._original)), dtype="str")
        whole = not absent.any() and np.abs(values).max() < 2**53 and not self._shapes.match(f"[{mark}eE]").any()
        whole = whole and not (values % 1).any()
        return pd.Series(values.astype(np.int64) if whole else values)


@dataclass(frozen=True)
class Typed:
    columns: dict[str, pd.Series]
    notes: dict[str, list[Note]]
    marks: list[Mark]  # those that were met


def type_columns(cells: dict[str, pa.Array], rows: Array, stated: Mark | None, separator: str | None) -> Typed:
    """Each column decides its own mark if it can; else the user does, or the rest of the file."""
    named = list(cells.items())
    columns = map_blocks(lambda index: TextColumn(*named[index]), len(named))
    seen = sorted({column.own_mark for column in columns if column.own_mark}, reverse=True)
    all_notes: dict[str, list[Note]] = {name: [] for name in cells}

    def convert(index: int) -> pd.Series:
        column, notes = columns[index], all_notes[columns[index].name]
        if not column.is_numeric or column.is_identifier:
            return column.as_categories(notes)
        mark = column.own_mark or stated
        if mark is None and (doubt := column.doubt()):
            mark = _infer_mark(column.name, doubt[1], int(rows[doubt[0]]), seen, separator, notes)
        return column.as_numbers(mark or ".", notes)

    return Typed(dict(zip(cells, map_blocks(convert, len(columns)), strict=True)), all_notes, seen)


def _infer_mark(name: str, cell: str, row: int, seen: list[Mark], separator: str | None, notes: list[Note]) -> Mark:
    own: Mark = "." if "." in cell else ","
    if seen == [own] or (not seen and own == "." and separator != ";"):
        return own
    plain = cell.replace(own, "")
    if len(seen) == 1 and (separator, seen[0]) != (",", ","):
        message = f"Since the other columns have a decimal {MARK_NAMES[seen[0]]}, "
        message += f"{quote(cell)} in {quote(name)} was read as {plain}."
        notes.append(Note("thousands", message, "warning"))
        return seen[0]
    raise InputError(
        (
            f"In {quote(name)}, {quote(cell)} in row {row} could mean {cell.replace(',', '.')} or {plain}, and "
            "nothing else in the file settles it. Choose the decimal mark"
            + Worded(' ("decimal" under "reading" in the analysis file)')
            + "."
        ),
        "reading",
    )
