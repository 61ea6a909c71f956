"""Rows that belong together, such as the visits of one patient."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from betacore.model.arrays import Array, Rows
from betacore.model.linalg import totals


@dataclass(frozen=True)
class Groups:
    codes: Array  # of each row. Every code up to the highest occurs

    @classmethod
    def of(cls, labels: Array) -> "Groups":
        return cls(np.unique(labels, return_inverse=True)[1])

    @cached_property
    def sizes(self) -> Array:
        return np.bincount(self.codes)

    @property
    def count(self) -> int:
        return len(self.sizes)

    @cached_property
    def leads(self) -> Array:
        """Each group's first row."""
        return np.unique(self.codes, return_index=True)[1]

    @property
    def lead_of_row(self) -> Array:
        """For each row, the first row of its group."""
        return self.leads[self.codes]

    @property
    def is_lead(self) -> Array:
        return self.lead_of_row == np.arange(len(self.codes))

    def take(self, rows: Rows) -> "Groups":
        return Groups.of(self.codes[rows])

    def means(self, values: Array) -> Array:
        """Of values (count, rows), in each row's group."""
        return (totals(values, self.codes, self.count).reshape(len(values), -1) / self.sizes)[:, self.codes]

    def shared_variance(self, residuals: Array) -> float:
        """The covariance of two rows of one group, by moments. A residual may be NaN."""
        seen = ~np.isnan(residuals)
        centred = np.where(seen, residuals - residuals[seen].mean(), 0.0)
        sizes, sums = np.bincount(self.codes, seen), np.bincount(self.codes, centred)
        return max(float(sums @ sums - centred @ centred), 0.0) / max(float(sizes @ (sizes - 1)), 1.0)
