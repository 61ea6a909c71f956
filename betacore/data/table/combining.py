"""Makes one row for each person, from a table that keeps one reading to a row."""

import numpy as np
import pandas as pd

from betacore import limits
from betacore.analysis import Analysis
from betacore.data.table.cells import level_key
from betacore.data.table.columns import Columns
from betacore.data.table.formulas import passes
from betacore.data.table.new_columns import in_order, make
from betacore.data.table.origin import record
from betacore.errors import InputError, Note
from betacore.model.arrays import Array
from betacore.text import Worded, count, name_rows, quote, quoted


class CombinedColumns(Columns):
    """A person's row has the number of their first row in the file."""

    def __init__(self, long: Columns, analysis: Analysis) -> None:
        combine = analysis.combine
        assert combine is not None
        self._long, self._by = long, long.find(combine.by)
        readings = list(dict.fromkeys(map(long.find, combine.readings)))
        if self._by in readings:
            raise InputError(f"{quote(self._by)} names the people, so it cannot be their reading too. Choose another.")
        wanted = _wanted(long, combine.filter)
        codes = np.where(wanted, long.codes(self._by), -1)
        if not (codes >= 0).any():
            raise InputError(
                f"{quote(self._by)} is empty, so the rows cannot be combined by it. Choose another column."
            )
        self._method = combine.method and long.find(combine.method)
        if self._method in (self._by, *readings):
            raise InputError(f"{quote(self._method)} cannot name the method too. Choose the column that does.")
        self._person = np.full(len(long), -1)
        self._person[codes >= 0] = pd.factorize(codes[codes >= 0])[0]
        self._people, self._differing = int(self._person.max()) + 1, dict[str, Array]()
        self.first_positions = self._first(self._person >= 0)
        wide, spread = dict[str, pd.Series](), {name: self._spread(name) for name in readings}
        for name in long.names:
            wide |= spread[name] if name in readings else {name: self._one_value(name)}
        frame = pd.DataFrame(wide)
        record(frame, long.rows[self.first_positions], long.origin)
        in_file = set(map(level_key, long.names))  # which have been recoded already
        recode = {name: own for name, own in analysis.recode.items() if level_key(name) not in in_file}
        super().__init__(frame, analysis.missing, recode)
        self.spread = {name: tuple(own) for name, own in spread.items()}
        unidentified = wanted & (codes < 0)
        self.screened, self.unidentified = int((~wanted).sum()), int(unidentified.sum())
        self.merged = len(long) - self.screened - self.unidentified - self._people
        in_recode = [name for name in long.names if level_key(name) in set(map(level_key, analysis.recode))]
        made = quoted((name for name in wide if name not in long.names), 4)
        message = (
            f"{count(self.merged + self._people, 'row')} became {self._people:,}, one for each {quote(self._by)}. "
            f"Their readings are {made}, in the file's order."
        )
        self.notes += [note for name in (*readings, *in_recode) for note in long.notes_on(name)] + [
            Note("combined", message)
        ]
        self.notes += [note for note in long.notes if note.code == "filter_level_absent"]
        if self.screened:
            self.note("screened", f"Before combining, a filter left out {count(self.screened, 'row')}.")
        if self.unidentified:
            self.note("no_identifier", f"Left out {name_rows(long.rows[unidentified])}, with no {quote(self._by)}.")

    def _first(self, chosen: Array) -> Array:
        """Each person's first row among those chosen, or −1."""
        first, rows = np.full(self._people, -1), np.flatnonzero(chosen)
        people, positions = np.unique(self._person[rows], return_index=True)
        first[people] = rows[positions]
        return first

    def _cells(self, name: str, positions: Array) -> pd.Series:
        cells = self._long.series(name).iloc[np.maximum(positions, 0)].reset_index(drop=True)
        return cells if positions.min() >= 0 else cells.where(positions >= 0)

    def _one_value(self, name: str) -> pd.Series:
        codes = self._long.codes(name)
        present = (codes >= 0) & (self._person >= 0)
        first = self._first(present)
        if (differing := present & (codes != codes[first[self._person]])).any():
            self._differing[name] = np.unique(self._person[differing])
        return self._cells(name, first)

    def _spread(self, name: str) -> dict[str, pd.Series]:
        present = (self._long.codes(name, numeric=True) >= 0) & (self._person >= 0)
        if self._method is None:
            return self._numbered(name, name, present, always=True)
        codes, methods = self._long.category(self._method)
        if (unnamed := present & (codes < 0)).any():
            raise InputError(
                f"{quote(name)} has a reading in {name_rows(self._long.rows[unnamed])}, but {quote(self._method)} does "
                "not say how it was taken. Fill in the method, or remove the reading."
            )
        if len(methods) > limits.READINGS:
            raise InputError(
                f"{quote(self._method)} has {len(methods):,} different values, too many for methods. Choose another."
            )
        columns: dict[str, pd.Series] = {}
        for code in np.unique(codes[present]):
            columns |= self._numbered(name, f"{name}_{methods[code]}", present & (codes == code), always=False)
        return columns

    def _numbered(self, name: str, stem: str, present: Array, always: bool) -> dict[str, pd.Series]:
        """A column for each person's first, second and later readings among the `present` rows."""
        order = pd.Series(present).groupby(self._person).cumsum().to_numpy() * present
        if order.max() > limits.READINGS:
            raise InputError(
                f"One value of {quote(self._by)} has {order.max():,} readings of {quote(name)}, and at most "
                f"{limits.READINGS} can be combined. Check that the column names people, and not a larger group."
            )
        names = {f"{stem}_{number}": number for number in range(1, max(order.max(), 1) + 1)}
        names = names if always or len(names) > 1 else {stem: 1}
        if taken := [each for each in names if each in self._long.names]:
            raise InputError(f"The readings of {quote(name)} would replace the file's own {quoted(taken)}. Rename it.")
        return {each: self._cells(name, self._first(order == number)) for each, number in names.items()}

    def check_used(self) -> None:
        for name in (each for each in self._read if each in self._differing):
            people = self._differing[name]
            rows = np.flatnonzero(self._person == people[0])
            raise InputError(
                (
                    f"{quote(name)} differs between the rows of {count(len(people), 'value')} of {quote(self._by)}, "
                    f"as in {name_rows(self._long.rows[rows])}, so they cannot become one row. If each row is a "
                    "visit with its own outcome, "
                    + Worded('use "cluster" instead of "combine"', "treat the rows as visits instead")
                    + ". If the column is a reading, list it as one. If it says which readings to use, filter on it "
                    + Worded('within "combine"', "before combining")
                    + "."
                ),
                "values_differ",
                name,
            )


def _wanted(long: Columns, condition: str | None) -> Array:
    """A row that lacks what the condition needs is not known to meet it."""
    if not (wanted := passes(long, condition) == 1).any():
        raise InputError("No row meets the filter that comes before combining. Loosen it, or remove it.")
    return wanted


def differing_columns(long: Columns, by: str) -> list[str]:
    """Those that have more than one value for some person."""
    people = long.codes(by)
    pairs = ((name, long.codes(name)) for name in long.names if name != by)
    return [
        name
        for name, codes in pairs
        if (pd.Series(codes).where((codes >= 0) & (people >= 0)).groupby(people).nunique() > 1).any()
    ]


def likely_readings(long: Columns, by: str) -> list[str]:
    """The numbers that differ between a person's rows, and do not merely count them."""
    people = long.codes(by)
    most = np.bincount(people[people >= 0]).max(initial=0)

    def counts_rows(name: str) -> bool:
        values = long.numbers_among_text(name)
        known = (people >= 0) & ~np.isnan(values)
        distinct = np.unique(values[known])
        if (distinct % 1).any() or pd.DataFrame({"person": people[known], "value": values[known]}).duplicated().any():
            return False
        return len(distinct) <= most + 1 or np.ptp(distinct) + 1 == len(distinct) == len(long)

    return [name for name in differing_columns(long, by) if name in long.numeric_names and not counts_rows(name)]


def recoded_columns(data: pd.DataFrame, analysis: Analysis) -> Columns:
    """The file's own rows and columns, with its codes settled."""
    return Columns(data, analysis.missing, analysis.recode)


def columns_for(data: pd.DataFrame, analysis: Analysis) -> Columns:
    """The table as the model's terms see it: recoded, combined, and with its new columns. See `Columns.tolerated`."""
    columns = recoded_columns(data, analysis)
    in_file = set(map(level_key, columns.names))
    columns = CombinedColumns(columns, analysis) if analysis.combine else columns
    for name in (each for each in analysis.recode if level_key(each) not in in_file):
        columns.find(name)  # a slip in the name would otherwise go unnoticed
    columns.tolerated = {}
    for step in in_order(analysis, columns.names):
        make(columns, *step)
    return columns
