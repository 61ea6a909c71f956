"""Table 1: who was analysed, overall and by a group."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import pandas as pd

from betacore.data.sample.repeats import names_people
from betacore.data.sample.sample import Sample
from betacore.data.sample.visits import visits_of
from betacore.data.table.category import Category, as_levels, is_present
from betacore.model.arrays import Array
from betacore.model.groups import Groups
from betacore.model.linalg import moments
from betacore.report.numbers import decimals_for
from betacore.report.reader import Reader, in_brackets
from betacore.report.table import Table
from betacore.text import NOT_AVAILABLE, when

MOST_GROUPS, SKEWED = 5, 1.0
VALIDATION = "Validated or not"
USUAL_SPLIT = "\0"  # stands for `usual_split`, and can be no column's label


def as_category(values: Array | Category) -> Category | None:
    """A column of two values counts as one."""
    return as_levels(values) if isinstance(values, Category) or len(np.unique(values[~np.isnan(values)])) == 2 else None


def groupings(sample: Sample, reader: Reader) -> dict[str, Category]:
    """What the table can be split by. The `usual_split` is first."""
    found: dict[str, Category] = {}
    per, people, arm = _shared_values(sample), _described(sample), sample.arm
    for each in people.design.readings:
        if each.gold is not None and 0 < each.paired.sum() < people.design.n:
            found.setdefault(VALIDATION, Category(1 * ~each.paired, (f"With true {reader[each.name]}", "Without")))
    for name, values in people.observed_values.items():
        if per and _varies_within(sample.observed_values[name], per):
            continue
        if (category := as_category(values)) and len(category.levels) <= MOST_GROUPS:
            label = reader[name]
            found[label] = category._replace(levels=tuple(f"{label}: {level}" for level in category.levels))
    return dict(sorted(found.items(), key=lambda each: not (arm and each[0] == reader[arm.column])))


def usual_split(sample: Sample, reader: Reader) -> str | None:
    wanted = reader[sample.arm.column] if sample.arm else VALIDATION
    return wanted if wanted in groupings(sample, reader) else None


def _described(sample: Sample) -> Sample:
    """With one row for each person, if there are visits or shared true values."""
    return sample.take(visits.first_rows).people if (visits := visits_of(sample)) else sample.people


def _shared_values(sample: Sample) -> Groups | None:
    return None if visits_of(sample) else sample.design.per


def _variables(sample: Sample, reader: Reader) -> Iterator[tuple[str, Array | Category]]:
    response = as_category(sample.observed) if sample.design.response.is_yes_or_no else None
    yield reader.with_unit(sample.analysis.response), response or sample.observed
    for name, values in sample.observed_values.items():
        yield reader.with_unit(name), as_category(values) or values
    for j, each in enumerate(sample.design.readings):
        each = sample.imputation.readings(j, each, None) if sample.imputation else each
        if each.spec.is_binary:
            columns = {reader[each.spec.surrogates[0]]: each.values[0], f"True {reader[each.name]}": each.gold}
            yield from (
                (name, Category(np.nan_to_num(own, nan=-1), each.labels))
                for name, own in columns.items()
                if own is not None
            )
            continue
        unit = when(each.on_own_scale, reader.unit(each.name))
        if len(each.values) == len(each.spec.surrogates):
            yield from zip(
                (in_brackets(reader[name], reader.unit(name) or unit) for name in each.spec.surrogates),
                each.filled,
                strict=True,
            )
        else:
            yield f"Mean of the readings of {reader[each.name]}", each.recorded
        if each.references is not None:
            yield from zip((reader[name] for name in each.spec.reference_columns), each.references, strict=False)
        if each.gold is not None:
            yield f"True {reader.with_unit(each.name)}", each.gold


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
        known = when(not seen.all(), f" [n = {seen.sum():,}]")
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


def descriptive_table(sample: Sample, reader: Reader, by: str | None = USUAL_SPLIT) -> Table:
    """People are described at their first visit. Where they only share true values, what changes counts each row."""
    per, people = _shared_values(sample), _described(sample)
    by = usual_split(sample, reader) if by == USUAL_SPLIT else by
    groups = {"All": np.ones(people.design.n, dtype=bool)}
    if category := groupings(sample, reader).get(by or ""):
        groups |= {level: category.codes == code for code, level in enumerate(category.levels)}
    by_row = {name: own for name, own in _variables(sample, reader) if per and _varies_within(own, per)}
    left_out = {*by_row, *_needless(sample, reader, by)}
    by_person = (each for each in _variables(people, reader) if each[0] not in left_out)
    shown = described_by_group(by_person, groups, people.design.weights)
    if per and by_row:
        named = [(f"{name}, over all {sample.design.n:,} rows", own) for name, own in by_row.items()]
        more = described_by_group(named, {name: own[per.codes] for name, own in groups.items()}, sample.design.weights)
        shown = pd.concat([shown, more.set_axis(shown.columns, axis=1)], ignore_index=True)
    title = f"Characteristics of {_who(sample, reader)}"
    return Table("characteristics", title, shown, caption=" ".join(_remarks(sample, shown, reader)))


def _needless(sample: Sample, reader: Reader, by: str | None) -> Iterator[str]:
    """The visit, since all are described at their first; and the arm, where it heads the columns."""
    if (visits := visits_of(sample)) and visits.variable:
        yield reader.with_unit(visits.variable.column)
    if sample.arm and reader[sample.arm.column] == by:
        yield reader.with_unit(sample.arm.column)


def _who(sample: Sample, reader: Reader) -> str:
    if visits_of(sample):
        return "the participants at their first analysed visit"
    return f"each {reader[sample.analysis.group]}" if sample.design.per else "the analysed observations"


def _remarks(sample: Sample, shown: pd.DataFrame, reader: Reader) -> Iterator[str]:
    design = sample.design
    if any("(IQR)" in name for name in shown["Characteristic"]):
        yield "IQR is from the first to the third quartile."
    if sample.imputation is not None:
        yield "Only observed values are described, and no imputed ones."
    if design.weights is not None:
        yield "Counts are not weighted, and everything else is."
    if _shared_values(sample):
        yield f"Each {reader[sample.analysis.group]} counts once, except where a line says otherwise."
    elif not visits_of(sample) and (design.random or names_people(sample.analysis.cluster or "")):
        yield "Each observation counts, so a group may count several times."
    sides = {side for each in design.readings if each.censoring is not None for side in np.unique(each.censoring)}
    if -1 in sides:
        yield "A reading below a detection limit is entered as the limit divided by √2."
    if 1 in sides:
        yield "A reading above a detection limit is entered as the limit."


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
