"""Reads cells such as <0.5 as what they are: a limit, and the side of it on which the reading lay."""

import re

import numpy as np

from betacore.data.table.cells import CENSORED, as_number
from betacore.data.table.columns import Columns
from betacore.errors import InputError
from betacore.latents import LatentDesign
from betacore.model.arrays import Array
from betacore.text import Worded, listing, name_rows, quote, quoted


def _limit(text: str, decimals: tuple[str, ...]) -> float | None:
    grouping = "." if decimals == (",",) else ","
    if re.fullmatch(rf"-?[1-9]\d{{0,2}}(?:[{grouping}]\d{{3}})+(?:[^{grouping}\d]\d*)?", text):
        text = text.replace(grouping, "")
    return as_number(text.replace(",", "."))


def read_surrogate(columns: Columns, name: str, spec: LatentDesign) -> tuple[Array, Array]:
    """Each row's reading or limit, and −1 where the reading lay below that limit, 1 above it, or else 0.

    A number below the stated detection limit is what a laboratory filled in for a reading below it.
    """
    values, sides = _as_written(columns, name, spec)
    if not spec.censored or spec.detection_limit is None:
        return values, sides
    limits = _stated_limits(columns, spec)
    filled_in = (sides == 0) & (values < limits)
    return np.where(filled_in, limits, values), np.where(filled_in, -1.0, sides)


def _stated_limits(columns: Columns, spec: LatentDesign) -> Array:
    limit = spec.detection_limit
    return columns.numbers(columns.find(limit)) if isinstance(limit, str) else np.array(limit, dtype=float)


def _as_written(columns: Columns, name: str, spec: LatentDesign) -> tuple[Array, Array]:
    if not (spec.censored and (odd := columns.odd_cells(name))):
        return (values := columns.numbers(name)), np.zeros(len(values))
    codes, levels = columns.category(name)
    beyond, sides = np.full(len(levels) + 1, np.nan), np.zeros(len(levels) + 1)
    unread = dict(odd)
    for index, level in enumerate(levels):
        if level in odd and (found := CENSORED.match(level)):
            limit = None if found[2] is None else _limit(found[2], columns.origin.decimals)
            if limit is not None or (found[2] is None and found[1] not in (">", "≥")):
                beyond[index], sides[index] = np.nan if limit is None else limit, 1 if found[1] in (">", "≥") else -1
                del unread[level]
    if unread and columns.tolerated is not None and not any(map(CENSORED.match, unread)):
        columns.tolerate(name, unread)
        beyond[[levels.index(text) for text in unread]] = np.inf
    elif unread:
        raise InputError(
            f"{quote(name)} has {listing(f'{quote(text)} in row {row}' for text, row in unread.items())}, which is "
            'neither a number nor a limit such as "<0.5" or ">500". Correct it in the file, or declare it missing.',
            "odd_cells",
            name,
        )
    plain = columns.numbers_among_text(name)
    values, sides = np.where(np.isnan(plain), beyond[codes], plain), sides[codes]
    if (unstated := (sides != 0) & np.isnan(values)).any():
        values = np.where(unstated, _stated_limits(columns, spec), values)
        if (lacking := unstated & np.isnan(values)).any():
            raise InputError(
                (
                    f"{quote(name)} has {quoted(dict.fromkeys(levels[code] for code in codes[lacking]))} in "
                    f"{name_rows(columns.rows[lacking])}, which does not say what the limit was. Give the "
                    "laboratory's detection limit (on the Model page"
                    + Worded(', or as "detection_limit": a number, or a column of them')
                    + ")."
                ),
                "detection_limit_needed",
                name,
            )
    return values, sides
