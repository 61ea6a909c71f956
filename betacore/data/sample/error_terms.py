"""Gives each latent's readings what else their error depends on: bias terms, the levels of `by`, and other errors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from betacore.analysis import Analysis
from betacore.data.sample.terms import Formula, Values, build_terms, product_of, read_like
from betacore.data.table.category import Category, as_levels, is_present
from betacore.data.table.columns import Columns
from betacore.errors import InputError
from betacore.model.arrays import Array
from betacore.model.readings import Readings
from betacore.text import Worded, quote

MOST_LEVELS = 12


def by_column(analysis: Analysis, columns: Columns) -> str | None:
    """The column that any latents are estimated `by`."""
    return next((columns.find(each.by) for each in analysis.latent.values() if each.by), None)


def with_error_terms(
    readings: Sequence[Readings],
    analysis: Analysis,
    formula: Formula,
    values: Values,
    columns: Columns,
    external: Columns | None,
) -> list[Readings]:
    """`values` and the `readings` are those of the analysed rows. External pairs that lack a value are left out."""
    by = by_column(analysis, columns)
    levels = None if by is None else as_levels(values[by])
    if levels and len(levels.levels) > MOST_LEVELS:
        raise InputError(
            f"{quote(by)} has {len(levels.levels):,} different values, and "
            + Worded('"by"', "correcting groups apart")
            + f" takes a category of at most {MOST_LEVELS}. Merge its levels, or cut it into bands."
        )
    finished = []
    for own in readings:
        products = [
            formula.given[formula.given.index(product_of(term, analysis, columns))] for term in own.spec.bias_terms
        ]
        own = replace(own, correlated=analysis.correlated_errors and own.spec.can_correlate)
        if products:
            bias = build_terms(list(dict.fromkeys(products)), values, own.values.shape[1])
            own = replace(own, bias=bias.values[1:], bias_names=bias.names[1:])
        if levels:
            own = replace(own, level=levels.codes, level_names=levels.levels)
        if (pairs := own.external) and external:
            complete = pairs.paired
            try:
                if products:
                    theirs = {
                        v.column: read_like(values[v.column], v.column, external) for each in products for v in each
                    }
                    pairs = replace(
                        pairs, bias=build_terms(list(dict.fromkeys(products)), theirs, len(external)).values[1:]
                    )
                    complete &= np.logical_and.reduce([is_present(each) for each in theirs.values()])
                if levels and by and own.spec.by:
                    pairs = replace(pairs, level=level_codes(levels.levels, by, external))
                    complete &= np.asarray(pairs.level) >= 0
            except InputError as error:
                raise error.copy("In the validation file: ") from None
            own = replace(own, external=pairs.take(complete))
        finished.append(own)
    return finished


def level_codes(names: tuple[str, ...], by: str, columns: Columns) -> Array:
    """Each row's place among the fitted levels of `by`, or −1 where it is missing."""
    found = read_like(Category(np.empty(0), names), by, columns)
    assert isinstance(found, Category)
    return found.codes
