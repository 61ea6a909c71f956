"""Decides which rows are analysed."""

from typing import NamedTuple

import numpy as np

from betacore.analysis import Analysis
from betacore.data.sample.account import (
    FILTER,
    Account,
    Losses,
    exclude,
    losses_of,
    measurement_of,
    missing_notes,
    require_rows,
)
from betacore.data.sample.counts import check_counts, shares_of
from betacore.data.sample.group_columns import in_any_row
from betacore.data.sample.readings import check_finite, is_measured
from betacore.data.sample.response import model_scale, on_unit_scale, rows_inside
from betacore.data.sample.sampling import SamplingColumns
from betacore.data.sample.terms import Values
from betacore.data.table.category import is_present
from betacore.data.table.columns import Columns
from betacore.errors import Note
from betacore.estimators import ESTIMATORS
from betacore.model.arrays import Array
from betacore.model.readings import Readings
from betacore.model.response.response import Response
from betacore.text import Name, count, name_rows

FEWEST_ROWS = 3


class Chosen(NamedTuple):
    wanted: Array  # a mask of the rows that the analysis asked for
    kept: Array  # the positions of those that can be analysed
    y: Response
    observed: Array
    scale: tuple[float, float]
    gaps: dict[str, Array]  # for each covariate and measurement, a mask of the kept rows that lack it
    account: Account
    losses: Losses
    notes: list[Note]
    boundary_notes: list[Note]


def choose_rows(
    analysis: Analysis,
    columns: Columns,
    response: Array,
    totals: Array | None,
    passed: Array,
    study: SamplingColumns,
    groups: Array | None,
    values: Values,
    readings: list[Readings],
) -> Chosen:
    """The arguments cover every row of the table. `passed` is the filter's verdict, which may be NaN."""
    gold = ESTIMATORS[analysis.estimator].drops_unvalidated
    response_column = columns.find(analysis.response)
    observed = shares_of(response, totals)
    wanted = passed != 0
    excluded = exclude(wanted, columns, analysis.exclude_rows)

    def in_group(mask: Array, own: Readings) -> Array:
        return in_any_row(mask, groups, wanted) if own.spec.per else mask

    imputable: dict[str, Array] = {Name(name): is_present(column) for name, column in values.items()}
    for each in readings:
        imputable[measurement_of(each.name)] = in_group(is_measured(each) | (gold and _has_gold(each)), each)
    assigned = [measurement_of(each.name) for each in readings if each.spec.design == "berkson"]
    needed: dict[str, Array] = {Name(analysis.response): ~np.isnan(response)}
    if totals is not None and isinstance(analysis.total, str):
        needed[Name(analysis.total)] = ~np.isnan(totals)
    needed |= {name: imputable[name] for name in (assigned if analysis.impute else imputable)}
    needed |= {Name(name): rows for name, rows in study.present()}
    if groups is not None:
        for name in filter(None, (analysis.group, analysis.nested_in)):
            needed[Name(name)] = columns.codes(columns.find(name)) >= 0
    columns.refuse_text(np.flatnonzero(np.logical_and.reduce([wanted, *needed.values()])))
    needed = {FILTER: ~np.isnan(passed)} | needed
    weightless = study.weightless(wanted)
    no_trials = wanted & ~weightless & (totals == 0) & (np.nan_to_num(response) == 0)
    eligible = wanted & ~weightless & ~no_trials
    kept = np.flatnonzero(np.logical_and.reduce([eligible, *needed.values()]))
    notes = missing_notes(needed, eligible, len(kept))
    never_imputed = {FILTER, analysis.response, analysis.total, analysis.group, analysis.nested_in, *assigned}
    never_imputed |= {name for name, _ in study.present()}
    keepable = np.logical_and.reduce([mask for name, mask in needed.items() if name in never_imputed])
    losses = losses_of(needed | imputable, eligible, kept, {response_column: observed, **values}, keepable)
    if zero_weight := int(weightless.sum()):
        notes.append(Note("zero_weight", f"Left out {count(zero_weight, 'row')} with a weight of zero."))
    if zero_total := int(no_trials.sum()):
        notes.append(Note("zero_total", f"Left out for a total of zero: {name_rows(columns.rows[no_trials])}."))
    require_rows(len(kept), FEWEST_ROWS, len(columns), wanted, notes)

    check_finite(analysis.response, response[kept], columns.rows[kept])
    inside, boundary_notes = np.ones(len(kept), dtype=bool), list[Note]()
    if totals is None:
        inside, boundary_notes = rows_inside(response[kept], columns.rows[kept], analysis)
    else:
        check_counts(response[kept], totals[kept], columns.rows[kept], analysis)
    kept = kept[inside]
    require_rows(len(kept), FEWEST_ROWS, len(columns), wanted, notes + boundary_notes)
    y = on_unit_scale(response[kept], None if totals is None else totals[kept], analysis)
    scale = model_scale(len(kept), analysis)
    if gold and readings:
        validated = np.logical_and.reduce([in_group(_has_gold(each), each) for each in readings])[kept]
        kept, y = kept[validated], y.take(validated)
        notes.append(Note("gold_rows", f"Only the {count(len(kept), 'row')} with a true value are used."))
        require_rows(len(kept), FEWEST_ROWS, len(columns), wanted, notes)

    unwanted, at_limit = int((~wanted).sum()), int((~inside).sum())
    missing = len(columns) + columns.unidentified - unwanted - zero_weight - zero_total - at_limit - len(kept)
    fates = unwanted - excluded, excluded, missing, at_limit, len(kept)
    account = Account(columns.rows_read, *fates, columns.merged, zero_weight, columns.screened, zero_total)
    gaps = {name: ~mask[kept] for name, mask in imputable.items()}
    return Chosen(wanted, kept, y, observed[kept], scale, gaps, account, losses, notes, boundary_notes)


def _has_gold(readings: Readings) -> Array:
    return ~np.isnan(np.asarray(readings.gold))
