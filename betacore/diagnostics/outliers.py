"""Finds the one, two or three rows that lie far from all the others, as typing errors do. It needs no fit.

It is Rosner's (1983) generalised ESD on least squares: the largest deleted residual is set aside, and then the next. A
row must be far out on every scale that the data could plausibly have, so that a skewed value or a growing error is not.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from betacore.data.sample.sample import Sample
from betacore.diagnostics.measurements import line_columns
from betacore.model.arrays import Array
from betacore.model.design import Design
from betacore.model.linalg import spanning
from betacore.model.readings import Readings

MOST = 3
FAR, BY_CHANCE = 5.0, 1e-4  # in SDs, and the chance that any normal residual passes the threshold
APART = 1.4  # times the next largest. Without such a gap it is a long tail, and that is a matter for the model
FEWEST_ROWS = 12
MOSTLY_POSITIVE = 0.9

Regression = tuple[Array, Array]  # the target (rows,) and the columns (columns, rows). NaN leaves a row out


class Outliers(NamedTuple):
    rows: tuple[int, ...]  # their numbers in the file
    latent: str | None = None  # whose readings are wild, or None for the response
    external: bool = False  # the rows are those of the validation file


def _deleted_residuals(target: Array, columns: Array, kept: Array) -> Array:
    """The size of each, in SDs of the other kept rows. NaN where the row is left out."""
    rows, sizes = kept & np.isfinite(target) & np.isfinite(columns).all(axis=0), np.full(len(target), np.nan)
    if (n := int(rows.sum())) < FEWEST_ROWS + len(columns):
        return sizes
    basis = np.vstack([np.ones(n), columns[:, rows]])
    basis, own = spanning(basis).T @ basis, target[rows] - target[rows].mean()
    residuals, free = own - (basis @ own / n) @ basis, np.maximum(1 - (basis**2).sum(axis=0) / n, 1e-9)
    others = residuals @ residuals - residuals**2 / free
    # Where all the others are exact, this row is the only evidence of any scatter.
    others = np.where(others > 1e-12 * (own @ own), others, np.inf)
    sizes[rows] = np.abs(residuals) / np.sqrt(free * others / (n - len(basis) - 1))
    return sizes


def _sizes(scales: Sequence[Regression], kept: Array) -> Array:
    return np.nan_to_num(np.fmin.reduce([_deleted_residuals(*each, kept) for each in scales]))


def _isolated(scales: Sequence[Regression], kept: Array) -> list[int]:
    """The positions of the rows that stand apart."""
    kept, largest, n = kept.copy(), [], int((kept & np.isfinite(scales[0][0])).sum())
    if n < FEWEST_ROWS:
        return []
    threshold = max(FAR, -special.stdtrit(max(n - len(scales[0][1]) - 2, 1), BY_CHANCE / (2 * n)))
    for _ in range(MOST + 1):
        sizes = _sizes(scales, kept)
        largest.append((place := int(sizes.argmax()), sizes[place]))
        kept[place] = False
        if sizes[place] < np.sqrt(min(n / (2 * MOST), threshold**2)):  # too small even for one that others mask
            break
    pairs = enumerate(itertools.pairwise(size for _, size in largest), 1)
    found = max((count for count, (own, following) in pairs if own > max(threshold, APART * following)), default=0)
    return [place for place, _ in largest[:found]]


def _response_scales(design: Design) -> list[Regression]:
    y, columns = design.response, design.mean.at(design.recorded_features)[1:]
    scales = [(y.share, columns), (y.eased().log_odds, columns)]
    if y.total is not None:  # a share of few trials scatters more
        root = np.sqrt(y.total)
        scales.append((root * np.arcsin(np.sqrt(y.share)), np.vstack([root, root * columns])))
    return scales


def _has_scatter(design: Design) -> bool:
    """In a response that is mostly at its limits, a rare value is no outlier."""
    return bool(design.response.inside.mean() > 0.5)


def response_residuals(design: Design) -> Array:
    """The size of each row's deleted residual, on whichever scale makes it smaller."""
    return _sizes(_response_scales(design), np.full(design.n, _has_scatter(design)))


def _as_recorded_and_logs(
    regression: Callable[[Callable[[Array], Array]], Regression], seen: Array
) -> list[Regression]:
    def logs(values: Array) -> Array:
        return np.log(np.where(values > 0, values, np.nan))

    positive = (seen[~np.isnan(seen)] > 0).mean() >= MOSTLY_POSITIVE
    return [regression(np.positive), *([regression(logs)] if positive else [])]


def _pair_scales(readings: Readings) -> list[Regression]:
    w = np.where(readings.clear_of_limits, readings.values[0], np.nan)
    gold = np.asarray(readings.gold)
    return _as_recorded_and_logs(lambda scale: (scale(w), line_columns(readings, scale(gold))), readings.values)


def _reading_scales(readings: Readings, given: Array) -> Iterator[list[Regression]]:
    """Pairs about their line, each repeat against the one before, and each row's mean about the covariates."""
    if readings.gold is not None:
        yield _pair_scales(readings)
    for own in filter(None, (readings, readings.of_references)):
        values = own.values if own.censoring is None else np.where(own.censoring, np.nan, own.values)
        for first, second in itertools.pairwise(values):
            yield _as_recorded_and_logs(partial(_difference, first, second), own.values)
    yield _as_recorded_and_logs(lambda scale: (scale(readings.recorded), given), readings.values)


def _difference(first: Array, second: Array, scale: Callable[[Array], Array]) -> Regression:
    return scale(second) - scale(first), np.empty((0, len(first)))


def find_outliers(sample: Sample) -> tuple[Outliers, ...]:
    """The readings come first, since a wild one would make its row's response look wild too."""
    found, people = [], sample.people
    kept, owner = np.ones(people.design.n, dtype=bool), sample.design.per
    of_row = np.arange(sample.design.n) if owner is None else owner.codes
    for readings in (each for each in people.design.readings if each.is_gaussian and each.spec.has_error):
        before = kept.copy()
        for scales in _reading_scales(readings, people.design.given.values[1:]):
            kept[_isolated(scales, kept)] = False
        found.append(Outliers(tuple(sample.rows[(before & ~kept)[of_row]].tolist()), readings.name))
        if (pairs := readings.external) and pairs.numbers is not None:
            places = sorted(_isolated(_pair_scales(pairs), pairs.paired))
            found.append(Outliers(tuple(pairs.numbers[places].tolist()), readings.name, external=True))
    if _has_scatter(sample.design):
        places = sorted(_isolated(_response_scales(sample.design), kept[of_row]))
        found.append(Outliers(tuple(sample.rows[places].tolist())))
    return tuple(each for each in found if each.rows)


def analysed_rows(outliers: Iterable[Outliers]) -> list[int]:
    return sorted({row for each in outliers if not each.external for row in each.rows})


def without(sample: Sample, outliers: Sequence[Outliers]) -> Sample:
    if not outliers:
        return sample
    sample = sample.take(np.flatnonzero(~np.isin(sample.rows, analysed_rows(outliers))))

    def mended(readings: Readings) -> Readings:
        wild = [row for each in outliers if each.external and each.latent == readings.name for row in each.rows]
        if not (wild and readings.external):
            return readings
        return readings.with_pairs(np.flatnonzero(~np.isin(np.asarray(readings.external.numbers), wild)))

    return replace(sample, design=replace(sample.design, readings=tuple(map(mended, sample.design.readings))))
