"""Finds a table's columns by name and reads them as numbers or as categories."""

import contextlib
import difflib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Literal

import numpy as np
import pandas as pd

from betacore.data.table.category import Category
from betacore.data.table.cells import (
    CENSORED,
    as_number,
    as_text,
    as_written,
    identity,
    is_missing,
    level_key,
    merge_spellings,
    mostly_numbers,
)
from betacore.data.table.origin import file_rows, origin_of
from betacore.data.table.recoding import Recoding, recoded
from betacore.data.table.sentinels import likely_codes
from betacore.errors import InputError, Note
from betacore.model.arrays import Array, Rows
from betacore.text import Worded, count, key_aside, listing, quote, quoted


def match(name: str, *groups: Iterable[str]) -> tuple[int, str]:
    """The group and the name meant: an exact match in the earliest group, else the only loose one."""
    names = [(index, each) for index, group in enumerate(groups) for each in group]
    for found in names:
        if found[1] == name:
            return found
    loose = {each: index for index, each in reversed(names) if level_key(each) == level_key(name)}
    if len(loose) == 1:
        each, index = loose.popitem()
        return index, each
    if loose:
        raise InputError(f"{quote(name)} could mean {quoted(loose)}. Spell it exactly.", column=name)
    close = difflib.get_close_matches(name, [each for _, each in names], n=1)
    hint = f"Did you mean {quote(close[0])}?" if close else f"Choose from {quoted((n for _, n in names), 15)}."
    raise InputError(f"There is no column {quote(name)}. {hint}", "no_column", name)


def not_numbers(name: str, odd: dict[str, int], categorical: bool, needed_by: str | None = None) -> InputError:
    cells = listing(f"{quote(text)} in row {row}" for text, row in odd.items())
    if categorical:
        return InputError(f"{quote(name)} holds text ({cells}), where numbers are needed. Choose another.", column=name)
    if needed_by and all(map(CENSORED.match, odd)):
        return InputError(
            (
                f"{quote(needed_by)} cannot be computed: {quote(name)} has {cells}, beyond a detection limit. Use "
                "that column itself, as a covariate measured with error, or give those cells a number"
                + key_aside("recode")
                + "."
            ),
            "odd_cells",
            name,
        )
    if all(map(CENSORED.match, odd)):
        return InputError(
            (
                f"{quote(name)} has {cells}, beyond a detection limit. Describe it as a covariate measured with "
                "error, and read these cells as detection limits (on the Model page"
                + Worded(', or with "censored" in its design')
                + "). Declaring them missing would bias the result."
            ),
            "censored_cells",
            name,
        )
    return InputError(
        (
            f"{quote(name)} is mostly numbers, but has {cells}. Correct this in the file, declare it missing (on "
            "the Data page"
            + Worded(', or under "missing" in the analysis file')
            + "), or declare the column categorical."
        ),
        "odd_cells",
        name,
    )


class Columns:
    """A table and the columns derived from it. The table itself is never changed."""

    def __init__(
        self,
        frame: pd.DataFrame,
        missing: Mapping[str, Sequence[str]] | None = None,
        recode: Mapping[str, Recoding] | None = None,
    ) -> None:
        """For some columns, `missing` gives the codes that stand for a missing value, and `recode` new values."""
        if not isinstance(frame, pd.DataFrame):
            raise InputError("The data must be a pandas DataFrame. Open a file with betacore.read_table.")
        self._frame = frame
        self._labels = {str(label): label for label in frame.columns.tolist()}
        self._numbers: dict[str, Array] = {}
        self._categories: dict[str, Category] = {}
        self._derived: dict[str, Array | pd.Categorical] = {}
        self.formulas: dict[str, str] = {}  # of the derived columns, in the order in which they were made
        self.sources: dict[str, set[str]] = {}  # the columns that each of those formulas was found to mean
        self._used: dict[str, None] = {}  # as numbers
        self._read: dict[str, None] = {}
        self._spoilt: dict[str, InputError] = {}
        # While this is a dict, text among numbers is undefined rather than refused, until `refuse_text` knows the rows.
        self.tolerated: dict[str, list[str]] | None = None
        self._behind: dict[str, tuple[dict[str, list[str]], dict[str, None]]] = {}  # those two, of each new column
        self._needed_by: dict[str, str] = {}
        self._notes_on: dict[str, list[Note]] = {}
        self.screened = self.merged = self.unidentified = 0  # the file's rows that combining took away
        self.origin = origin_of(frame)
        self.notes: list[Note] = list(self.origin.notes)
        self._missing: dict[str, list[str]] = {}
        for name, codes in (missing or {}).items():
            with contextlib.suppress(InputError):  # they may be for the other file
                self._missing.setdefault(self.find(name), []).extend(codes)
        self._recode: dict[str, Recoding] = {}
        self._recoded: dict[str, pd.Series] = {}
        for name, changes in (recode or {}).items():
            with contextlib.suppress(InputError):
                self._recode[self.find(name)] = changes

    def __len__(self) -> int:
        return len(self._frame)

    @property
    def rows_read(self) -> int:
        return len(self) + self.screened + self.merged + self.unidentified

    @property
    def names(self) -> list[str]:
        return list(self._labels | self._derived)

    @cached_property
    def numeric_names(self) -> list[str]:
        """Ask only once every derived column has been added."""
        return [name for name in self.names if name in self._spoilt or not self.is_categorical(name)]

    def with_few_values(self, most: int) -> list[str]:
        """The columns that have from 2 to so many different values."""
        names = (name for name in self.names if name not in self._spoilt)
        return [name for name in names if 1 <= self.codes(name).max(initial=0) < most]

    def preview(self, positions: Array) -> pd.DataFrame:
        """Some rows as they are once cleaned, with the derived columns first and labelled by their row in the file."""
        own = self._frame.iloc[positions].rename(columns=str).drop(columns=list(self._derived), errors="ignore")
        for name in (each for each in self._recode.keys() | self._missing.keys() if each in own):
            own[name] = self.series(name).iloc[positions].where(self.codes(name)[positions] >= 0).array
        derived = pd.DataFrame({name: values[positions] for name, values in self._derived.items()}, own.index)
        return pd.concat([derived, own], axis=1).set_axis(pd.Index(self.rows[positions], name="Row"))

    @cached_property
    def rows(self) -> Array:
        return file_rows(self._frame)

    def find(self, name: str) -> str:
        return name if name in self._labels or name in self._spoilt else match(name, self.names)[1]

    def note(self, code: str, message: str, severity: Literal["info", "warning"] = "info") -> None:
        if (note := Note(code, message, severity)) not in self.notes:
            self.notes.append(note)

    def add(self, name: str, values: Array | pd.Categorical) -> None:
        if name in self._labels:
            self.note("column_replaced", f"The derived column {quote(name)} replaces the file's own.")
        self._derived[name] = values
        self._categories.pop(name, None)
        self._numbers.pop(name, None)
        if isinstance(values, np.ndarray):
            self._numbers[name] = values

    @contextlib.contextmanager
    def making(self, name: str) -> Iterator[None]:
        """What goes into a new column counts as used only once that column is, since every model shares it."""
        outer = self.tolerated, self._used
        self.tolerated, self._used = None if self.tolerated is None else {}, {}
        try:
            yield
        finally:
            self._behind[name] = self.tolerated or {}, self._used
            self.tolerated, self._used = outer

    def _use_ingredients(self, name: str) -> None:
        texts, used = self._behind.get(name, ({}, {}))
        self._used |= used
        if self.tolerated is not None:
            self.tolerated |= texts
            self._needed_by |= dict.fromkeys(texts, name)

    def spoil(self, name: str, error: InputError) -> None:
        """The column's formula failed, so what the file has under that name must not be taken for its result."""
        self._spoilt[name] = error
        self._numbers.pop(name, None)
        self._categories.pop(name, None)

    def notes_on(self, name: str) -> list[Note]:
        """Those that reading this column gave."""
        return self._notes_on.get(name, [])

    def _note_on(self, name: str, *notes: Note) -> None:
        new = [note for note in notes if note not in self.notes]
        self.notes += new
        self._notes_on.setdefault(name, []).extend(new)

    def check_used(self) -> None:
        """Refuses columns that could be listed and previewed, but not analysed."""

    def series(self, name: str) -> pd.Series:
        if name in self._spoilt:
            raise InputError(self._spoilt[name].message, "formula_failed")
        if name in self._derived:
            return pd.Series(self._derived[name])
        series, self._read[name] = self._frame[self._labels[name]], None
        self._note_on(name, *self.origin.column_notes.get(name, ()))
        if series.ndim > 1:
            raise InputError(f"Several columns are named {quote(name)}. Give each its own name.")
        if name in self._recode and name not in self._recoded:
            notes: list[Note] = []
            self._recoded[name] = recoded(name, series, self._recode[name], notes)
            self._note_on(name, *notes)
        return self._recoded.get(name, series)

    def _plain_numbers(self, name: str) -> Array | None:
        """The column, if it is stored as numbers."""
        if name not in self._numbers:
            series = self.series(name)
            if series.dtype.kind not in "fiu":
                return None
            series = as_written(series) if getattr(series.dtype, "itemsize", 8) == 4 else series
            plain = isinstance(series.dtype, np.dtype)
            values = series.values.astype(float) if plain else series.to_numpy(float, na_value=np.nan, copy=True)
            if name in self._missing:
                declared = np.isin(
                    values, [number for code in self._missing[name] if (number := as_number(code)) is not None]
                )
                values[declared] = np.nan
                self._note_declared(name, int(declared.sum()))
            self._numbers[name] = values
        return self._numbers[name]

    def _note_declared(self, name: str, cells: int) -> None:
        if cells:
            message = f"In {quote(name)}, {quoted(self._missing[name])} was declared missing: {count(cells, 'cell')}."
            self._note_on(name, Note("declared_missing", message))
        if cells and (limits := [code for code in self._missing[name] if CENSORED.match(code.strip())]):
            message = (
                f"In {quote(name)}, {quoted(limits)} was declared missing, but it says that the value lies "
                "beyond a detection limit. Leaving out the extreme values biases the result. If the column is a "
                "surrogate, remove that declaration and read the cells as detection limits"
                + key_aside("censored")
                + "."
            )
            self._note_on(name, Note("detection_limit", message, "warning"))

    def sentinels(self, name: str, rows: Rows = slice(None)) -> list[float]:
        """Values of a numeric column that look like codes for a missing value."""
        if name in self._derived or self.is_categorical(name):
            return []
        return likely_codes(self.numbers_among_text(name)[rows], self.origin.value_labels.get(name, {}))

    def sentinel_notes(self, rows: Rows) -> list[Note]:
        """For the given rows of the numeric columns that have been used."""
        return [
            Note(
                "sentinel",
                (
                    f"{quote(name)} has {listing(map(as_text, codes))}, which looks like a code for a missing value "
                    "but was used as a number. If it is a code, declare it missing (on the Data page"
                    + Worded(', or under "missing" in the analysis file')
                    + ")."
                ),
                "warning",
            )
            for name in list(self._used)
            if (codes := self.sentinels(name, rows))
        ]

    def is_categorical(self, name: str) -> bool:
        """Text is categorical unless it is mostly numbers."""
        if self._plain_numbers(name) is not None:
            return False
        if isinstance(self.series(name).dtype, pd.CategoricalDtype):
            return True
        category = self.category(name)
        sizes = np.bincount(category.codes[category.codes >= 0], minlength=len(category.levels))
        numbers, censored, absent = (
            int(sizes @ np.array([test(level) for level in category.levels], dtype=bool))
            for test in (lambda text: as_number(text) is not None, CENSORED.match, partial(is_missing, numeric=True))
        )
        return bool(category.levels) and not mostly_numbers(numbers, censored, int(sizes.sum()) - absent)

    def odd_cells(self, name: str, rows: Rows = slice(None)) -> dict[str, int]:
        """Each text in a column that is not a number, with the first row in which it stands."""
        if self._plain_numbers(name) is not None:
            return {}
        category = self.category(name)
        codes, first = np.unique(category.codes[rows], return_index=True)
        return {
            category.levels[code]: int(self.rows[rows][row])
            for row, code in sorted(zip(first, codes, strict=True))
            if code >= 0
            and as_number(category.levels[code]) is None
            and not is_missing(category.levels[code], numeric=True)
        }

    def numbers(self, name: str) -> Array:
        """The column as floats, with NaN where it is missing."""
        self._use_ingredients(name)
        self._used[name] = None
        if (values := self._plain_numbers(name)) is not None:
            return values
        category = self.category(name)
        if self._is_true_or_false(name):
            return np.array([*(level_key(level) == "true" for level in category.levels), np.nan])[category.codes]
        odd = self.odd_cells(name)
        self.tolerate(name, odd)
        by_level = [np.inf if level in odd else as_number(level) for level in category.levels]
        return np.array([*by_level, np.nan], dtype=float)[category.codes]

    def _is_true_or_false(self, name: str) -> bool:
        return {level_key(level) for level in self.category(name).levels} <= {"true", "false"}

    def holds_words(self, name: str) -> bool:
        """Unlike a category of numbers, or of true and false, it cannot be calculated with."""
        return self.is_categorical(name) and bool(self.odd_cells(name)) and not self._is_true_or_false(name)

    def numbers_among_text(self, name: str) -> Array:
        """The cells that are plain numbers, with NaN for any other, such as <0.5."""
        self._used[name] = None
        if (values := self._plain_numbers(name)) is not None:
            return values
        codes, levels = self.category(name)
        return np.array([*map(as_number, levels), None], dtype=float)[codes]

    def tolerate(self, name: str, odd: dict[str, int]) -> None:
        if odd and (self.tolerated is None or self.is_categorical(name)):
            raise not_numbers(name, odd, self.is_categorical(name))
        if odd and self.tolerated is not None:
            self.tolerated.setdefault(name, []).extend(odd)

    def refuse_text(self, rows: Array) -> None:
        """Text among numbers does no harm in a row that is left out anyway."""
        for name, texts in (self.tolerated or {}).items():
            if odd := {text: row for text, row in self.odd_cells(name, rows).items() if text in texts}:
                raise not_numbers(name, odd, categorical=False, needed_by=self._needed_by.get(name))

    def codes(self, name: str, numeric: bool = False) -> Array:
        """A number for each distinct value, and −1 where it is missing. Quick even for a column of identifiers."""
        self._use_ingredients(name)
        if (values := self._plain_numbers(name)) is not None:
            return pd.factorize(values, sort=True)[0]
        codes, levels = self.category(name)
        if numeric or not self.is_categorical(name):
            return np.where(np.array([*(is_missing(level, numeric=True) for level in levels), True])[codes], -1, codes)
        return codes

    def texts(self, name: str, rows: Array) -> Array:
        """The cells of these rows, as a person would write them."""
        codes, levels = self.category(name)
        return np.array([*levels, "missing"], dtype=object)[codes[rows]]

    def category(self, name: str) -> Category:
        self._use_ingredients(name)
        if name not in self._categories:
            self._categories[name] = self._read_factor(name)
        return self._categories[name]

    def _read_factor(self, name: str) -> Category:
        series = self.series(name)
        ordered = isinstance(series.dtype, pd.CategoricalDtype)
        if ordered:
            codes, values = series.cat.codes.to_numpy(), series.cat.categories
        else:
            codes, values = pd.factorize(series.map(as_text, na_action="ignore") if series.dtype == object else series)
        texts = [as_text(value) for value in values.tolist()]
        keys = [level_key(text) for text in texts]
        sizes = np.bincount(codes[codes >= 0], minlength=len(texts))
        spellings = merge_spellings(name, texts, sizes, self.notes)
        declared = {identity(code) for code in self._missing.get(name, ())}
        gone = np.array([bool(declared) and identity(text) in declared for text in texts], dtype=bool)
        self._note_declared(name, int(sizes @ gone))
        present = list(
            dict.fromkeys(
                key for key, text, out in zip(keys, texts, gone, strict=True) if not (out or is_missing(text))
            )
        )
        if not ordered:
            present.sort(key=lambda key: (0, number, key) if (number := as_number(key)) is not None else (1, 0, key))
        position = {key: index for index, key in enumerate(present)}
        recoded = np.array([*(position.get(key, -1) for key in keys), -1])
        return Category(recoded[codes], tuple(spellings[key] for key in present))
