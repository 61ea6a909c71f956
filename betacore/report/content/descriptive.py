"""Table 1: who was analysed, overall and by a group."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from betacore.data.columns import Factor
from betacore.data.error_terms import is_present
from betacore.data.sample import Sample
from betacore.model.arrays import Array
from betacore.model.linalg import moments
from betacore.report.content.naming import with_unit
from betacore.report.numbers import NOT_AVAILABLE, decimals_for
from betacore.report.table import Table

MOST_GROUPS, SKEWED = 5, 1.0
VALIDATION = "Validated or not"


def _as_factor(values: Array | Factor) -> Factor | None:
    if isinstance(values, Factor):
        return values
    distinct, codes = np.unique(values, return_inverse=True)
    return Factor(codes, tuple(f"{each:g}" for each in distinct)) if len(distinct) == 2 else None


def groupings(sample: Sample) -> dict[str, Factor]:
    """What the table can be split by. The first is the default, if it is validation."""
    found: dict[str, Factor] = {}
    for each in sample.design.readings:
        if each.gold is not None and 0 < each.paired.sum() < sample.design.n:
            found.setdefault(VALIDATION, Factor(1 * ~each.paired, (f"With true {each.name}", "Without")))
    for name, values in sample.free_values.items():
        if (factor := _as_factor(values)) and len(factor.levels) <= MOST_GROUPS:
            label = sample.label(name)
            found[label] = factor._replace(levels=tuple(f"{label}: {level}" for level in factor.levels))
    return found


def _variables(sample: Sample) -> Iterator[tuple[str, Array | Factor]]:
    units = sample.analysis.units
    yield with_unit(sample.analysis.response, units), sample.observed
    for name, values in sample.free_values.items():
        yield with_unit(sample.label(name), units), _as_factor(values) or values
    for each in sample.design.readings:
        if each.spec.is_binary:
            columns = {each.spec.surrogates[0]: each.values[0], f"True {each.name}": each.gold}
            yield from (
                (name, Factor(np.nan_to_num(own, nan=-1), each.labels))
                for name, own in columns.items()
                if own is not None
            )
            continue
        unit = {name: units.get(name) or units.get(each.name, "") * each.on_own_scale for name in each.spec.surrogates}
        yield from ((with_unit(name, unit), own) for name, own in zip(each.spec.surrogates, each.filled, strict=True))
        if each.references is not None:
            yield from zip(each.spec.reference_columns, each.references, strict=True)
        if each.gold is not None:
            yield with_unit(f"True {each.name}", {f"True {each.name}": units.get(each.name, "")}), each.gold


def descriptive_table(sample: Sample, by: str | None = VALIDATION) -> Table:
    n, factor = sample.design.n, groupings(sample).get(by or "")
    weights = np.ones(n) if sample.design.weights is None else sample.design.weights
    groups = {"All": np.ones(n, dtype=bool)}
    groups |= {level: factor.codes == code for code, level in enumerate(factor.levels)} if factor else {}
    lines = []
    for name, values in _variables(sample):
        seen = is_present(values)
        known = f" [n = {seen.sum():,}]" * (not seen.all())
        if isinstance(values, Factor):
            for code, level in enumerate(values.levels):
                cells = (_count(values.codes[seen & rows] == code, weights[seen & rows]) for rows in groups.values())
                lines.append([f"{name}: {level}, n (%){known}", *cells])
            continue
        if not seen.any():
            continue
        mean, variance = moments(values[seen], weights[seen])
        skewed = abs(np.average((values[seen] - mean) ** 3, weights=weights[seen])) > SKEWED * variance**1.5
        digits = max(decimals_for(variance**0.5), int(variance < 1e4))
        cells = (_summary(values[seen & rows], weights[seen & rows], skewed, digits) for rows in groups.values())
        lines.append([f"{name}, {'median (IQR)' if skewed else 'mean (SD)'}{known}", *cells])
    shown = pd.DataFrame(
        lines, columns=["Characteristic", *(f"{name} (n = {rows.sum():,})" for name, rows in groups.items())]
    )
    caption = "IQR is from the first to the third quartile. " * any("(IQR)" in line[0] for line in lines)
    caption += "Counts are of rows; everything else is weighted. " * (sample.design.weights is not None)
    caption += "Each row counts, so a cluster may count several times. " * (sample.clusters is not None)
    caption += "A reading beyond a detection limit has its stand-in." * any(
        r.is_censored for r in sample.design.readings
    )
    return Table("characteristics", "Characteristics of the analysed rows", shown, caption=caption.strip())


def _count(chosen: Array, weights: Array) -> str:
    if not len(chosen):
        return NOT_AVAILABLE
    return f"{chosen.sum():,} ({100 * np.average(chosen, weights=weights):.1f})"


def _summary(values: Array, weights: Array, skewed: bool, digits: int) -> str:
    if len(values) < 2:
        return NOT_AVAILABLE
    if skewed:
        median, low, high = np.quantile(values, [0.5, 0.25, 0.75], weights=weights, method="inverted_cdf")
        return f"{median:.{digits}f} ({low:.{digits}f} to {high:.{digits}f})"
    mean, variance = moments(values, weights)
    return f"{mean:.{digits}f} ({(variance * len(values) / (len(values) - 1)) ** 0.5:.{digits}f})"
