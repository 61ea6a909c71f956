"""Everything that was measured of one latent covariate, in the user's units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from betacore.latents import Known, LatentDesign, Replicates, Stated
from betacore.model.arrays import Array, Rows
from betacore.model.groups import Groups
from betacore.model.shapes import Shape

BELOW_LIMIT = 2**-0.5  # of the limit: the customary stand-in for a reading below it (Hornung and Reed, 1990)
_BY_ROW = ("values", "gold", "references", "error_sd", "censoring", "bias", "level", "numbers")


@dataclass(frozen=True)
class Readings:
    """NaN marks a reading that was not taken."""

    name: str
    spec: LatentDesign
    values: Array  # (surrogates, rows); a censored reading has its limit here
    gold: Array | None = None
    references: Array | None = None  # (references, rows)
    error_sd: Array | None = None
    censoring: Array | None = None  # like `values`: −1 below the limit, 1 above it, else 0
    bias: Array | None = None  # the columns of `bias_given`: (terms, rows)
    bias_names: tuple[str, ...] = ()
    level: Array | None = None  # each row's level of the category that any latent is estimated `by`
    level_names: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()  # what a yes-or-no latent's 0 and 1 stand for
    external: "Readings | None" = None  # the pairs of a validation file
    numbers: Array | None = None  # of the rows in that file, if these are such pairs
    correlated: bool = False  # whether its errors may go with those of the other latents so marked
    held: dict[str, Array] | None = None  # its error's parameters (levels, ·), if they are not to be estimated
    unbiased: bool = False  # multiplicative error has a mean of 1, so log readings fall short by half its variance
    shape: Shape = Shape()  # noqa: RUF009 - it is frozen
    recorded_shape: Shape | None = None  # with the knots on the surrogate's scale, if that is another
    per: Groups | None = None  # the rows that share a true value. Each of them holds all of the group's readings
    calibrated: bool = False  # the values have been put in the true value's units, for comparison

    @property
    def on_own_scale(self) -> bool:
        """Whether the values are in the units of the true value."""
        line = self.spec.line if isinstance(self.spec, Stated) else (0, 1)
        return self.calibrated or self.spec.is_binary or (not self.spec.estimates_line and line == (0, 1))

    @property
    def is_gaussian(self) -> bool:
        return self.spec.is_gaussian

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
    def shortfall(self) -> float:
        """How far a reading's mean lies below its line, in error variances. An assigned value lies above."""
        return self.unbiased * (-0.5 if self.spec.design == "berkson" else 0.5)

    @property
    def is_censored(self) -> bool:
        outside = self.external is not None and self.external.is_censored
        return bool(outside or (self.censoring is not None and self.censoring.any()))

    @property
    def may_be_skewed(self) -> bool:
        """Whether what the readings say of x, on the scale of its error, can be far from normal."""
        return self.spec.components > 1 or self.is_censored

    @property
    def clear_of_limits(self) -> Array:
        """The rows whose readings lie so far inside the detection limits that no selection has shaped their errors."""
        if self.censoring is None or not self.censoring.any():
            return np.ones(self.values.shape[1], dtype=bool)
        level = self.recorded if self.gold is None else self.gold
        clear = np.abs(self.censoring).sum(axis=0) == 0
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
        is_number = ~np.isnan(self.values[0]) & (True if self.censoring is None else self.censoring[0] == 0)
        return (self.relative_sd == 0) & is_number

    @cached_property
    def bias_columns(self) -> Array:
        """What shifts a reading beside its true value: (terms, surrogates, rows)."""
        positions, rows = self.values.shape
        if self.spec.has_shifts:
            return np.broadcast_to(np.eye(positions)[1:, :, None], (positions - 1, positions, rows))
        bias = np.empty((0, rows)) if self.bias is None else self.bias
        return np.broadcast_to(bias[:, None], (len(bias), positions, rows))

    @cached_property
    def filled(self) -> Array:
        """The values with a stand-in for each censored reading."""
        if self.censoring is None:
            return self.values
        return np.where((self.censoring < 0) & (self.values > 0), BELOW_LIMIT * self.values, self.values)

    def row_means(self, values: Array) -> Array:
        """Each row's mean of values (surrogates, rows), over the readings that it has. It is NaN if it has none."""
        if len(self.values) == 1:
            return values[0]
        return np.where(np.isnan(self.values), 0, values).sum(axis=0) / np.where(self.taken, self.taken, np.nan)

    @cached_property
    def recorded(self) -> Array:
        """The surrogate as an uncorrected analysis would use it."""
        return self.row_means(self.filled)

    @property
    def by_column(self) -> Array:
        """One value for each column of the file (columns, rows). Readings from a group's rows are averaged."""
        columns = len(self.spec.surrogates)
        return self.filled if len(self.values) == columns else np.tile(self.recorded, (columns, 1))

    @cached_property
    def mean_reading(self) -> Array:
        """Each row's mean reading, on the scale of the error."""
        return self.row_means(np.log(self.filled)) if self.logged else self.recorded

    @property
    def paired(self) -> Array:
        """Which rows have both the surrogate and the true value. A group's pair counts once."""
        both = ~np.isnan(self.values[0] + (np.nan if self.gold is None else self.gold))
        return both & self.per.is_lead if self.per else both

    @property
    def people(self) -> "Readings":
        """With one row for each true value."""
        return replace(self.take(self.per.leads), per=None) if self.per else self

    @cached_property
    def pairs(self) -> Array:
        """(2, pairs): the surrogate and the true value, wherever both were seen."""
        own = self.external or self
        return np.empty((2, 0)) if own.gold is None else np.stack([own.filled[0], own.gold])[:, own.paired]

    @property
    def of_references(self) -> "Readings | None":
        """The references, as the unbiased replicates that they are."""
        if self.references is None:
            return None
        spec = Replicates(surrogates=self.spec.reference_columns, error=self.spec.error)
        return Readings(self.name, spec, self.references, level=self.level, unbiased=self.logged, per=self.per)

    def in_level(self, level: int) -> Array:
        """Which rows are in this level of `by`."""
        return np.asarray(self.level) == level

    def with_pairs(self, pairs: Array) -> "Readings":
        """The readings with these of their external pairs."""
        assert self.external is not None
        return replace(self, external=self.external.take(pairs))

    def with_keys(self, **keys: Any) -> "Readings":
        """The readings with these keys of their design changed."""
        return replace(self, spec=self.spec.model_copy(update=keys))

    def stating(self, **error: Any) -> "Readings":
        """The readings as a known design with this error, which makes no use of any pairs or references."""
        kept = {key: getattr(self.spec, key) for key in ("error", "components", "censored", "by", "per")}
        spec = Known(surrogate=self.spec.surrogates[0], **kept, **error)
        return replace(self, spec=spec, gold=None, references=None, error_sd=None, bias=None, external=None)

    def as_normal(self) -> "Readings":
        """The readings without a mixture, and with a stand-in for each that is censored."""
        external = self.external and self.external.as_normal()
        return replace(
            self.with_keys(components=1, censored=False), values=self.filled, censoring=None, external=external
        )

    def stand_in(self, kind: Literal["recorded", "gold"] | None) -> Array:
        return self.gold if kind == "gold" and self.gold is not None else self.recorded

    @staticmethod
    def joined(parts: "Sequence[Readings]") -> "Readings":
        """The rows of each in turn, for their posterior alone."""
        keys = [key for key in _BY_ROW if getattr(parts[0], key) is not None]
        arrays: dict[str, Any] = {key: np.concatenate([getattr(each, key) for each in parts], axis=-1) for key in keys}
        return replace(parts[0], per=None, **arrays)

    def take(self, rows: Rows) -> "Readings":
        arrays = {key: getattr(self, key) for key in _BY_ROW}
        taken: dict[str, Any] = {key: each[..., rows] for key, each in arrays.items() if each is not None}
        return replace(self, per=self.per and self.per.take(rows), **taken)
