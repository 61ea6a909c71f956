"""Table 1: who was analysed, overall and by a group."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import pandas as pd

from betacore.data.sample.error_terms import is_present
from betacore.data.sample.repeats import names_people
from betacore.data.sample.sample import Sample
from betacore.data.table.columns import Category
from betacore.model.arrays import Array
from betacore.model.groups import Groups
from betacore.model.linalg import moments
from betacore.report.numbers import NOT_AVAILABLE, decimals_for
from betacore.report.sentences.naming import with_unit
from betacore.report.table import Table

MOST_GROUPS, SKEWED = 5, 1.0
VALIDATION = "Validated or not"


def as_category(values: Array | Category) -> Category | None:
    if isinstance(values, Category):
        return values
    distinct = np.unique(values[~np.isnan(values)])
    codes = np.where(np.isnan(values), -1, np.searchsorted(distinct, values))
    return Category(codes, tuple(f"{each:g}" for each in distinct)) if len(distinct) == 2 else None


def groupings(sample: Sample) -> dict[str, Category]:
    """What the table can be split by. The first is the default, if it is validation."""
    found: dict[str, Category] = {}
    per, of_rows, sample = sample.design.per, sample.observed_values, sample.people
    for each in sample.design.readings:
        if each.gold is not None and 0 < each.paired.sum() < sample.design.n:
            found.setdefault(VALIDATION, Category(1 * ~each.paired, (f"With true {each.name}", "Without")))
    for name, values in sample.observed_values.items():
        if per and _varies_within(of_rows[name], per):
            continue
        if (category := as_category(values)) and len(category.levels) <= MOST_GROUPS:
            label = sample.label(name)
            found[label] = category._replace(levels=tuple(f"{label}: {level}" for level in category.levels))
    return found


def _variables(sample: Sample) -> Iterator[tuple[str, Array | Category]]:
    units = sample.analysis.units
    yield with_unit(sample.analysis.response, units), sample.observed
    for name, values in sample.observed_values.items():
        yield with_unit(sample.label(name), units), as_category(values) or values
    for j, each in enumerate(sample.design.readings):
        each = sample.imputation.readings(j, each, None) if sample.imputation else each
        if each.spec.is_binary:
            columns = {each.spec.surrogates[0]: each.values[0], f"True {each.name}": each.gold}
            yield from (
                (name, Category(np.nan_to_num(own, nan=-1), each.labels))
                for name, own in columns.items()
                if own is not None
            )
            continue
        unit = {name: units.get(name) or units.get(each.name, "") * each.on_own_scale for name in each.spec.surrogates}
        if len(each.values) == len(each.spec.surrogates):
            yield from zip((with_unit(name, unit) for name in each.spec.surrogates), each.filled, strict=True)
        else:
            yield f"Mean of the readings of {each.name}", each.recorded
        if each.references is not None:
            yield from zip(each.spec.reference_columns, each.references, strict=False)
        if each.gold is not None:
            yield with_unit(f"True {each.name}", {f"True {each.name}": units.get(each.name, "")}), each.gold


def described_by_group(
    variables: Iterable[tuple[str, Array | Category]],
    groups: Mapping[str, Array],
    weights: Array | None = None,
    counts: Array | None = None,
) -> pd.DataFrame:
    """A line for each number or level, and a column for each group of rows. `counts` is what each row counts as."""
    ones = np.ones(len(next(iter(groups.values()))))
    weights, counts = ones if weights is None else weights, ones if counts is None else counts
    lines = []
    for name, values in variables:
        seen = is_present(values)
        known = f" [n = {seen.sum():,}]" * (not seen.all())
        parts = [seen & rows for rows in groups.values()]
        if isinstance(values, Category):
            for code, level in enumerate(values.levels):
                cells = (_count(values.codes[rows] == code, weights[rows], counts[rows]) for rows in parts)
                lines.append([f"{name}: {level}, n (%){known}", *cells])
        elif seen.any():
            mean, variance = moments(values[seen], weights[seen])
            skewed = abs(np.average((values[seen] - mean) ** 3, weights=weights[seen])) > SKEWED * variance**1.5
            digits = max(decimals_for(variance**0.5), int(variance < 1e4))
            cells = (_summary(values[rows], weights[rows], skewed, digits) for rows in parts)
            lines.append([f"{name}, {'median (IQR)' if skewed else 'mean (SD)'}{known}", *cells])
    headings = (f"{name} (n = {counts[rows].sum():,.0f})" for name, rows in groups.items())
    return pd.DataFrame(lines, columns=["Characteristic", *headings])


def _varies_within(values: Array | Category, groups: Groups) -> bool:
    numbers = np.where(is_present(values), values.codes if isinstance(values, Category) else values, np.nan)
    return bool((pd.Series(numbers).groupby(groups.codes).nunique() > 1).any())


def descriptive_table(sample: Sample, by: str | None = VALIDATION) -> Table:
    """Where people have one true value each, it counts people, except for what changes between their rows."""
    per, people = sample.design.per, sample.people
    category = groupings(sample).get(by or "")
    groups = {"All": np.ones(people.design.n, dtype=bool)}
    groups |= {level: category.codes == code for code, level in enumerate(category.levels)} if category else {}
    by_row = {name: own for name, own in _variables(sample) if per and _varies_within(own, per)}
    shown = described_by_group(
        (each for each in _variables(people) if each[0] not in by_row), groups, people.design.weights
    )
    if per and by_row:
        named = [(f"{name}, over all {sample.design.n:,} rows", own) for name, own in by_row.items()]
        more = described_by_group(named, {name: own[per.codes] for name, own in groups.items()}, sample.design.weights)
        shown = pd.concat([shown, more.set_axis(shown.columns, axis=1)], ignore_index=True)
    caption = "IQR is from the first to the third quartile. " * any("(IQR)" in name for name in shown["Characteristic"])
    caption += "Only observed values are described, and no imputed ones. " * (sample.imputation is not None)
    unit = f"each {sample.analysis.group}" if per else "the analysed observations"
    caption += "Counts are not weighted, and everything else is. " * (sample.design.weights is not None)
    if per:
        caption += f"Each {sample.analysis.group} counts once, except where a line says otherwise. "
    elif sample.design.random or names_people(sample.analysis.cluster or ""):
        caption += "Each observation counts, so a group may count several times. "
    sides = {
        side for each in sample.design.readings if each.censoring is not None for side in np.unique(each.censoring)
    }
    caption += "A reading below a detection limit is entered as the limit divided by √2. " * (-1 in sides)
    caption += "A reading above a detection limit is entered as the limit." * (1 in sides)
    return Table("characteristics", f"Characteristics of {unit}", shown, caption=caption.strip())


def _count(chosen: Array, weights: Array, counts: Array) -> str:
    if not len(chosen):
        return NOT_AVAILABLE
    return f"{counts[chosen].sum():,.0f} ({100 * np.average(chosen, weights=weights):.1f})"


def _summary(values: Array, weights: Array, skewed: bool, digits: int) -> str:
    if len(values) < 2:
        return NOT_AVAILABLE
    if skewed:
        median, low, high = np.quantile(values, [0.5, 0.25, 0.75], weights=weights, method="inverted_cdf")
        return f"{median:.{digits}f} ({low:.{digits}f} to {high:.{digits}f})"
    mean, variance = moments(values, weights)
    return f"{mean:.{digits}f} ({(variance * len(values) / (len(values) - 1)) ** 0.5:.{digits}f})"
