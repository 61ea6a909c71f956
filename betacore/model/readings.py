"""Everything that was measured of one latent covariate, in the user's units."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from betacore.analysis import Known, LatentDesign
from betacore.model.arrays import Array, Rows
from betacore.model.shapes import Shape

BELOW_LIMIT = 2**-0.5  # of the limit: the customary stand-in for a reading below it (Hornung and Reed, 1990)


@dataclass(frozen=True)
class Readings:
    """NaN marks a reading that was not taken."""

    name: str
    spec: LatentDesign
    values: Array  # (surrogates, rows); a censored reading has its limit here
    gold: Array | None = None
    error_sd: Array | None = None
    external: Array | None = None  # (3, pairs): the surrogate, the true value, and the surrogate's censoring
    censoring: Array | None = None  # like `values`: −1 below the limit, 1 above it, else 0
    unbiased: bool = False  # multiplicative error has a mean of 1, so log readings fall short by half its variance
    shape: Shape = Shape()  # noqa: RUF009 - it is frozen
    recorded_shape: Shape | None = None  # with the knots on the surrogate's scale, if that is another
    calibrated: bool = False  # the values have been put in the true value's units, for comparison

    @property
    def on_own_scale(self) -> bool:
        """Whether the values are in the units of the true value."""
        line = (self.spec.intercept, self.spec.slope) if isinstance(self.spec, Known) else (0, 1)
        return self.calibrated or (self.spec.gold_column is None and line == (0, 1))

    @cached_property
    def taken(self) -> Array:
        """How many readings each row has."""
        return np.asarray((~np.isnan(self.values)).sum(axis=0))

    @property
    def logged(self) -> bool:
        return self.spec.error == "multiplicative"

    def on_error_scale(self, values: Array) -> Array:
        return np.log(values) if self.logged else values

    def from_error_scale(self, values: Array) -> Array:
        return np.exp(values) if self.logged else values

    @property
    def is_censored(self) -> bool:
        outside = self.external is not None and self.external[2].any()
        return bool(outside or (self.censoring is not None and self.censoring.any()))

    @property
    def clear_of_limits(self) -> Array:
        """The rows whose readings lie so far inside the detection limits that no selection has shaped their errors."""
        if self.censoring is None or not self.censoring.any():
            return np.ones(self.values.shape[1], dtype=bool)
        level, clear = self.recorded if self.gold is None else self.gold, np.abs(self.censoring).sum(axis=0) == 0
        for side in (-1, 1):  # beyond the level of nearly every row that had a reading censored
            if (own := (self.censoring == side).any(axis=0) & ~np.isnan(level)).any():
                clear &= side * level < np.quantile(side * level[own], 0.05)
        return clear

    @cached_property
    def relative_sd(self) -> Array:
        """Each row's error SD, as a multiple of the one in the model. It is 0 where a reading is exact."""
        return np.full(self.values.shape[1], 1.0 * self.spec.has_error) if self.error_sd is None else self.error_sd

    @property
    def is_exact(self) -> Array:
        """Which rows have a first reading that is a number without error."""
        return (self.relative_sd == 0) & (True if self.censoring is None else self.censoring[0] == 0)

    @cached_property
    def bias_columns(self) -> Array:
        """What shifts a reading beside its true value: (terms, surrogates, rows)."""
        positions, rows = self.values.shape
        shifted = np.eye(positions)[1:] if getattr(self.spec, "shifts", False) else np.empty((0, positions))
        return np.broadcast_to(shifted[..., None], (*shifted.shape, rows))

    @cached_property
    def filled(self) -> Array:
        """With a stand-in for each censored reading."""
        if self.censoring is None:
            return self.values
        return np.where((self.censoring < 0) & (self.values > 0), BELOW_LIMIT * self.values, self.values)

    @cached_property
    def recorded(self) -> Array:
        """The surrogate as an uncorrected analysis would use it."""
        return _row_means(self.filled)

    @cached_property
    def mean_reading(self) -> Array:
        """On the scale of the error."""
        return _row_means(np.log(self.filled)) if self.logged else self.recorded

    @property
    def paired(self) -> Array:
        """Which rows have both the surrogate and the true value."""
        return ~np.isnan(self.values[0] + (np.nan if self.gold is None else self.gold))

    @property
    def external_rows(self) -> "Readings | None":
        if (pairs := self.external) is None:
            return None
        return Readings(self.name, self.spec, pairs[:1], pairs[1], censoring=pairs[2:] if pairs[2].any() else None)

    @property
    def pairs(self) -> Array:
        """(2, pairs): the surrogate and the true value, wherever both were seen."""
        own = self.external_rows or self
        return np.empty((2, 0)) if own.gold is None else np.stack([own.filled[0], own.gold])[:, own.paired]

    def with_pairs(self, pairs: Array) -> "Readings":
        """With these of its external pairs."""
        assert self.external is not None
        return replace(self, external=self.external[:, pairs])

    def stating(self, **error: Any) -> "Readings":
        """As a known design with this error, which makes no use of any pairs."""
        kept = {key: getattr(self.spec, key) for key in ("error", "components", "censored")}
        spec = Known(surrogate=self.spec.surrogates[0], **kept, **error)
        return replace(self, spec=spec, gold=None, error_sd=None, external=None)

    def as_normal(self) -> "Readings":
        """The readings of one normal latent, with a stand-in for each that is censored."""
        external = None if self.external is None else np.vstack([self.pairs, 0 * self.external[2]])
        spec = self.spec.model_copy(update={"components": 1, "censored": False})
        return replace(self, spec=spec, values=self.filled, censoring=None, external=external)

    def redrawn(self, values: Array) -> "Readings":
        """With new readings, missing and censored as these were. A limit that a row does not show is taken to be the
        nearest of the others that its reading had passed."""
        values, censoring = np.where(np.isnan(self.values), np.nan, values), None
        if self.censoring is not None:
            censoring = np.zeros(values.shape)
            for side in (-1, 1):  # as if every limit were a lower one
                old = -side * self.values
                limits = np.r_[-np.inf, np.unique(old[self.censoring == side])]
                own = limits[np.searchsorted(limits, old, side="right") - 1]
                beyond = -side * values < own
                values, censoring = np.where(beyond, -side * own, values), np.where(beyond, side, censoring)
        return replace(self, values=values, censoring=censoring)

    def stand_in(self, kind: Literal["recorded", "gold"] | None) -> Array:
        return self.gold if kind == "gold" and self.gold is not None else self.recorded

    def take(self, rows: Rows) -> "Readings":
        arrays = {key: getattr(self, key) for key in ("values", "gold", "error_sd", "censoring")}
        return replace(self, **{key: each[..., rows] for key, each in arrays.items() if each is not None})


def _row_means(values: Array) -> Array:
    return values[0] if len(values) == 1 else np.nanmean(values, axis=0)
