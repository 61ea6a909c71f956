"""Reads a study's weights, clusters and strata."""

from collections.abc import Iterator

import numpy as np

from betacore.analysis import Analysis
from betacore.data.sample.readings import check_finite
from betacore.data.table.columns import Columns
from betacore.errors import InputError, Note
from betacore.model.arrays import Array
from betacore.model.design import Sampling
from betacore.text import Worded, count, name_rows, quote, quoted, when

FEWEST_CLUSTERS = 3
ASK_FOR_STRATA = (
    "If this is a survey, whose sampling units are numbered within each stratum, give the "
    + Worded('"strata"', "strata")
    + " too."
)


class SamplingColumns:
    """Over every row of the table. Codes are −1, and weights NaN, where a value is missing."""

    def __init__(self, columns: Columns, analysis: Analysis) -> None:
        self._columns, self._analysis = columns, analysis
        self._clusters, self._strata = (
            None if name is None else columns.codes(columns.find(name))
            for name in (analysis.cluster_column, analysis.strata)
        )
        self._weights = None if analysis.weights is None else columns.numbers(columns.find(analysis.weights))

    def present(self) -> Iterator[tuple[str, Array]]:
        """Each column that is needed, and the rows that have a value in it."""
        analysis = self._analysis
        for name, codes in ((analysis.cluster_column, self._clusters), (analysis.strata, self._strata)):
            if codes is not None:
                yield str(name), codes >= 0
        if self._weights is not None:
            yield str(analysis.weights), ~np.isnan(self._weights)

    def weightless(self, wanted: Array) -> Array:
        """The wanted rows whose weight is zero."""
        if self._weights is None:
            return np.zeros(len(wanted), dtype=bool)
        name, rows = str(self._analysis.weights), self._columns.rows
        check_finite(name, self._weights[wanted], rows[wanted])
        if (negative := wanted & (self._weights < 0)).any():
            raise InputError(
                f"The weight {quote(name)} is negative in {name_rows(rows[negative])}. A weight says how many people "
                "a row stands for. Correct it, declare the value missing if it is a code, or use 0 to leave a row out."
            )
        return wanted & (self._weights == 0)

    def weights(self, kept: Array) -> Array | None:
        return None if self._weights is None else self._weights[kept] / self._weights[kept].mean()

    def cluster_names(self, kept: Array) -> Array | None:
        analysis, columns = self._analysis, self._columns
        if analysis.cluster_column is None:
            return None
        names = columns.texts(columns.find(analysis.cluster_column), kept)
        return names if analysis.strata is None else names + " in " + columns.texts(columns.find(analysis.strata), kept)

    def units(self, kept: Array, notes: list[Note]) -> Sampling | None:
        """In a survey, a cluster whose rows were all left out still counts: it could have had some that stayed."""
        analysis, size = self._analysis, len(self._columns)
        clustered, stratified = self._clusters is not None, self._strata is not None
        if not (clustered or stratified):
            asked = self._weights is not None or analysis.robust or analysis.jackknifes
            return Sampling.of_rows(len(kept)) if asked else None
        clusters = np.arange(size) if self._clusters is None else self._clusters
        strata = np.zeros(size, dtype=np.intp) if self._strata is None else self._strata
        counted = np.flatnonzero((clusters >= 0) & (strata >= 0)) if analysis.is_survey else kept
        labels = strata.astype(np.int64) * size + clusters  # a cluster's label counts within its stratum
        units, first = np.unique(labels[counted], return_index=True)
        stratum = np.unique(strata[counted[first]], return_inverse=True)[1]
        sampling = Sampling(np.searchsorted(units, labels[kept]), stratum, clustered, stratified)
        self._check(sampling)
        if not stratified and sampling.analysed[0] == FEWEST_CLUSTERS:
            message = f"{quote(analysis.cluster_column)} has only {FEWEST_CLUSTERS} values. " + ASK_FOR_STRATA
            notes.append(Note("strata_needed", message, "warning"))
        if len(lone := counted[first[np.bincount(stratum)[stratum] == 1]]):
            names = quoted(self._columns.texts(self._columns.find(str(analysis.strata)), lone))
            message = (
                f"In {quote(analysis.strata)}, {names} {'has' if len(lone) == 1 else 'each have'} only one "
                f"{'cluster' if clustered else 'row'}, which is compared with the mean of all. That tends to overstate "
                "the standard errors. To avoid it, merge such a stratum with a similar one."
            )
            notes.append(Note("lone_cluster", message))
        return sampling

    def _check(self, sampling: Sampling) -> None:
        analysis, (units, strata) = self._analysis, sampling.analysed
        if units < FEWEST_CLUSTERS:
            raise InputError(
                f"The analysed rows fall in only {count(units, 'cluster')} of {quote(analysis.cluster_column)}. "
                f"Standard errors come from how clusters differ, which needs at least {FEWEST_CLUSTERS}. Use the "
                "column as an ordinary covariate instead, or cluster on a finer unit, such as the patient."
                + when(analysis.strata is None, " " + ASK_FOR_STRATA),
                "few_clusters",
            )
        if sampling.df < 1:
            raise InputError(
                f"Each of the {strata:,} strata of {quote(analysis.strata)} has only one "
                f"{'cluster' if sampling.clustered else 'row'} with data, which leaves no degrees of freedom. "
                "Check that the strata and the clusters are not swapped, merge strata, or leave them out."
            )
