"""Everything that is wrong with the columns of an analysis, so that a user need not meet it one refusal at a time."""

from collections.abc import Iterator

import numpy as np

from betacore.analysis import Analysis, names_of
from betacore.data.sample.response import check_range
from betacore.data.table.cells import CENSORED, level_key
from betacore.data.table.columns import Columns, not_numbers
from betacore.data.table.formulas import passes
from betacore.errors import InputError

# A name or a cell that cannot be read often causes the other refusals, such as a range or a lack of rows.
_CAUSES = ("no_column", "odd_cells", "censored_cells", "percentages", "counts_or_scores", "counts", "out_of_range")


def cause_first(error: InputError) -> int:
    return _CAUSES.index(error.code) if error.code in _CAUSES else len(_CAUSES)


def other_problems(columns: Columns, analysis: Analysis, first: InputError) -> Iterator[InputError]:
    """Those of the columns other than that of `first`."""
    try:
        rows = np.flatnonzero((passes(columns, analysis.filter) != 0) & ~np.isin(columns.rows, analysis.exclude_rows))
    except InputError:
        rows = np.arange(len(columns))
    terms = (name for term in analysis.mean + analysis.precision for name in names_of(term))
    names = dict.fromkeys([analysis.response, *(name for name in terms if name not in analysis.latent)], False)
    names |= {
        name: design.censored
        for design in analysis.latent.values()
        if not design.is_binary
        for name in design.surrogates
    }
    for name in (each for each in names if level_key(each) != level_key(first.column or "")):
        try:
            column = columns.find(name)
            if name in analysis.categorical or columns.is_categorical(column):
                continue
            odd = columns.odd_cells(column, rows)
            if odd := {text: row for text, row in odd.items() if not (names[name] and CENSORED.match(text))}:
                yield not_numbers(column, odd, categorical=False)
            is_share = name == analysis.response and analysis.total is None
            if is_share and len(seen := rows[np.isfinite(columns.numbers(column)[rows])]):
                check_range(columns.numbers(column)[seen], columns.rows[seen], analysis)
        except InputError as error:
            yield error
