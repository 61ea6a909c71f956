"""Reads the groups of `per` and `random`, and gives each row all the readings of its group."""

from dataclasses import replace

import numpy as np
import pandas as pd

from betacore.analysis import Analysis
from betacore.data.table.columns import Columns
from betacore.errors import InputError
from betacore.model.arrays import Array
from betacore.model.design import Design
from betacore.model.groups import Groups
from betacore.model.readings import Readings
from betacore.text import Worded, name_rows, quote

MOST_READINGS = 200  # of one true value


def group_codes(analysis: Analysis, columns: Columns) -> Array | None:
    return codes_of(analysis.group, analysis, columns) if analysis.group else None


def codes_of(name: str, analysis: Analysis, columns: Columns) -> Array:
    """Each row's group by this column, or −1. The label of a mixed model's group counts within any wider one."""
    codes = columns.codes(columns.find(name))
    if not analysis.nested_in or name != analysis.group:
        return codes
    wider = columns.codes(columns.find(analysis.nested_in)).astype(np.int64)
    return np.where((codes < 0) | (wider < 0), -1, wider * (codes.max() + 1) + codes)


def in_any_row(mask: Array, codes: Array | None, rows: Array) -> Array:
    """Whether the mask holds for any of a row's group, among the `rows` (a mask)."""
    assert codes is not None
    return np.isin(codes, codes[rows & mask])


def _one_value(values: Array, groups: Groups) -> Array | None:
    """Each group's value, if none has two different ones."""
    seen, result = ~np.isnan(values), np.full(groups.count, np.nan)
    result[groups.codes[seen]] = values[seen]
    return result if (result[groups.codes[seen]] == values[seen]).all() else None


def _by_group(columns: Array, sides: Array, groups: Groups, aligned: bool) -> tuple[Array, Array]:
    """Readings and their censoring (readings, groups). A column is one reading a group, or else one a row.

    If `aligned`, a row's readings keep its place in the group, so that those of other latents stay beside them.
    """
    parts = []
    for values, side in zip(columns, sides, strict=True):
        both = np.array([values, np.where(np.isnan(values), np.nan, side)])
        single = [_one_value(each, groups) for each in both]
        if single[0] is not None and single[1] is not None:
            parts.append(np.array(single)[:, None])
            continue
        rows = np.flatnonzero(aligned | ~np.isnan(values))
        places = pd.Series(rows).groupby(groups.codes[rows]).cumcount().to_numpy()
        if places.max() >= MOST_READINGS:
            raise InputError(
                "One group"
                + Worded(' of "per"')
                + f" has {places.max() + 1:,} readings, and at most {MOST_READINGS} can be used. Check that the "
                "column names those who have one true value, and not a larger group."
            )
        parts.append(np.full((2, places.max() + 1, groups.count), np.nan))
        parts[-1][:, places, groups.codes[rows]] = both[:, rows]
    values, side = np.concatenate(parts, axis=1)
    return values, np.nan_to_num(side)


def shared(readings: Readings, codes: Array, source: Array, kept: Array, aligned: bool) -> Readings:
    """The readings of the `kept` rows, each with those of its whole group. They are gathered from the `source` rows."""
    own, groups, spec = readings.take(source), Groups.of(codes[source]), readings.spec

    def constant(values: Array | None, name: str | None) -> Array | None:
        if values is not None and (values := _one_value(values, groups)) is None:
            raise InputError(
                f"{quote(name)} differs between the rows of one {quote(spec.per)}, but {quote(readings.name)} "
                "was said to have one true value for each. Correct the file, or "
                + Worded('remove "per"', "give each row its own true value")
                + "."
            )
        return values

    if spec.is_binary or spec.design == "berkson":
        constant(own.values[0], spec.surrogates[0])
    values, sides = _by_group(own.values, 0 * own.values if own.censoring is None else own.censoring, groups, aligned)
    if spec.has_shifts and len(values) > len(own.values):
        raise InputError(
            f"The readings of {quote(readings.name)} change from row to row of one {quote(spec.per)}, and "
            + Worded('"shifts"', "a shift")
            + " needs each column to be one reading a group. Turn it off."
        )
    references = own.references
    wide = replace(
        own,
        values=values,
        censoring=sides if sides.any() else None,
        gold=constant(own.gold, spec.gold_column or readings.name),
        error_sd=constant(own.error_sd, spec.sd_column),
        references=None if references is None else _by_group(references, 0 * references, groups, aligned)[0],
    )
    if not spec.has_error:  # several readings cannot all be exact
        wide = replace(wide, values=wide.recorded[None], censoring=None)
    return replace(wide.take(np.searchsorted(np.unique(codes[source]), codes[kept])), per=Groups.of(codes[kept]))


def with_group_means(design: Design) -> Design:
    """Those of the split covariates. And a true value that belongs to a group can depend only on what describes it."""
    design = design.with_levels(design.group_means())
    if (groups := design.per) is None:
        return design
    readings = tuple(
        each if each.bias is None else replace(each, bias=groups.means(each.bias)) for each in design.readings
    )
    return replace(design, given=replace(design.given, values=groups.means(design.given.values)), readings=readings)


def check_groups(design: Design, analysis: Analysis, rows: Array) -> None:
    groups, name = design.random or design.per, quote(analysis.group)
    if groups is None:
        return
    units, of_units = (
        (design.random.units, quote(analysis.nested_in or analysis.group)) if design.random else (groups, name)
    )
    clusters = design.sampling.cluster if design.sampling else None
    _check_within(units, clusters, rows, of_units, analysis.cluster or analysis.strata)
    for each in design.readings if design.per else ():
        _check_within(groups, each.level, rows, name, each.spec.by)


def _check_within(groups: Groups, wider: Array | None, rows: Array, name: str, other: str | None) -> None:
    if wider is not None and (apart := wider != wider[groups.lead_of_row]).any():
        own = rows[groups.codes == groups.codes[apart][0]]
        raise InputError(
            f"Each {name} must lie within one {quote(other)}, but that of {name_rows(own)} does not. If its numbers "
            "start again in each, make a column that names each group once."
        )
