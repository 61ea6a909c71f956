"""What an analysis can say about how a latent covariate was measured. Each class is one `design` of the file."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator, model_validator

from betacore.keys import Open, Role
from betacore.text import Worded, quote, quoted, when

Term = str | tuple[str, ...]
ERROR_KEYS = ("error_variance", "error_sd", "reliability", "error_sd_column", "error_cv")
MOST_COMPONENTS = 8
INTERVAL_SDS = 3.92  # the width of a 95% interval


class Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)


class Measured(Frozen):
    """The keys that every measurement design has, and what it can say about the columns that it needs."""

    error: Annotated[
        Literal["additive", "multiplicative", "misclassification"],
        Open("the kind of error", "an error of the same size at every level"),
    ] = "additive"
    components: Annotated[int, Open("the spread of the true values", "one bell curve for the true values")] = Field(
        default=1, ge=1, le=MOST_COMPONENTS
    )
    censored: Annotated[
        bool, Open("detection limits", "every reading taken as an ordinary number", "the handling of detection limits")
    ] = False
    detection_limit: Annotated[float | str | None, Role.COLUMN] = None  # a number, or a column of them
    # A category, in each level of which the latent and its error are estimated apart.
    by: Annotated[str | None, Role.COLUMN, Open("the differences between groups", "one correction for everyone")] = None
    # The column of the groups, such as patients, that each have one true value.
    per: Annotated[str | None, Role.COLUMN, Open("who shares a true value", "a true value of its own in each row")] = (
        None
    )
    allows_misclassification: ClassVar[bool] = False

    @model_validator(mode="before")
    @classmethod
    def _imply(cls, keys: Any) -> Any:
        if not isinstance(keys, Mapping):
            return keys
        implied: dict[str, dict[str, Any]] = {
            "error_cv": {"error": "multiplicative"},
            "sensitivity": {"error": "misclassification"},
            "detection_limit": {"censored": True},
        }
        stated = (own for key, own in implied.items() if keys.get(key) is not None)
        return {key: value for own in stated for key, value in own.items()} | dict(keys)

    @model_validator(mode="after")
    def _check_binary(self) -> Self:
        if self.is_binary and not self.allows_misclassification:
            raise ValueError(
                'misclassification needs a "known" design with a sensitivity and a specificity, or a "validation" '
                "design: other readings do not say which of them is right"
            )
        if self.is_binary and (self.components > 1 or self.censored):
            raise ValueError('a yes-or-no value has no "components" and no detection limit; remove them')
        return self

    @property
    def is_binary(self) -> bool:
        return self.error == "misclassification"

    @property
    def is_gaussian(self) -> bool:
        """Whether the true value is modelled as a normal or a mixture, rather than as assigned or as yes or no."""
        return not self.is_binary and not isinstance(self, Berkson)

    @property
    def can_correlate(self) -> bool:
        """Whether its error can go with that of another latent."""
        return self.is_gaussian and self.has_error

    @property
    def classes(self) -> int:
        """How many classes the latent's distribution has: its two values, or its mixture's components."""
        return 2 if self.is_binary else self.components

    @property
    def gold_column(self) -> str | None:
        return None

    @property
    def reference_columns(self) -> tuple[str, ...]:
        return ()

    @property
    def sd_column(self) -> str | None:
        return None

    @property
    def bias_terms(self) -> tuple[Term, ...]:
        return ()

    @property
    def has_shifts(self) -> bool:
        return False

    @property
    def is_external(self) -> bool:
        return False

    @property
    def estimates_line(self) -> bool:
        """Whether the surrogate's offset and slope are learnt from the data."""
        return bool(self.gold_column or self.reference_columns) and not self.is_binary

    @property
    def fixes_line(self) -> bool:
        """Whether a line through its pairs is then treated as known."""
        return False

    @property
    def has_error(self) -> bool:
        """False if the error was stated to be none."""
        return True


class _OneSurrogate(Measured):
    surrogate: Annotated[str, Role.COLUMN]

    @property
    def surrogates(self) -> tuple[str, ...]:
        return (self.surrogate,)


class Stated(_OneSurrogate):
    """A design whose error comes from outside the data, perhaps with the 95% interval of that figure."""

    error_sd: float | None = Field(default=None, ge=0, lt=1e150)
    error_interval: tuple[float, float] | None = None

    @model_validator(mode="after")
    def _check_interval(self) -> Self:
        if self.error_interval is None:
            return self
        low, high = self.error_interval
        if self.figure_key not in set(ERROR_KEYS) - {"error_sd_column"}:
            raise ValueError(
                "an "
                + Worded('"error_interval"', "interval")
                + " is for a stated reliability, SD, variance or CV; remove it"
            )
        highest = 1 if self.figure_key == "reliability" else math.inf
        if not (0 < low <= (figure := getattr(self, self.figure_key) or 0) <= high < highest and low < high):
            raise ValueError(
                "the "
                + Worded('"error_interval"', "interval")
                + f" must hold the stated {quote(self.figure_key)} of {figure:g}, in the same units, with its "
                f"lower end above 0{when(highest == 1, ' and its upper end below 1')}"
            )
        return self

    @property
    def figure_key(self) -> str:
        """The key that states the error."""
        return next((key for key in ERROR_KEYS if getattr(self, key, None) is not None), "sensitivity")

    def _linked(self, figure: float) -> float:
        return math.log(figure / (1 - figure) if self.figure_key == "reliability" else figure)

    @property
    def observed_figure(self) -> tuple[float, float] | None:
        """The logit of a reliability, or the log of another figure, with the SD that its interval implies."""
        if self.error_interval is None:
            return None
        low, high = map(self._linked, self.error_interval)
        return self._linked(getattr(self, self.figure_key)), (high - low) / INTERVAL_SDS

    def restated(self, sds: float) -> Self:
        """The design as if the published figure and its interval had come out so many of their SDs higher."""
        if self.error_interval is None or self.observed_figure is None:
            return self

        def moved(figure: float, sd: float = self.observed_figure[1]) -> float:
            odds = math.exp(self._linked(figure) + sds * sd)
            return odds / (1 + odds) if self.figure_key == "reliability" else odds

        figure = moved(getattr(self, self.figure_key))
        return self.model_copy(
            update={self.figure_key: figure, "error_interval": tuple(map(moved, self.error_interval))}
        )

    @property
    def line(self) -> tuple[float, float]:
        """The surrogate's offset and slope."""
        return 0.0, 1.0

    @property
    def variance(self) -> float:
        """The error variance, if it was stated as one number; of the log readings under multiplicative error."""
        return (self.error_sd or 0.0) ** 2

    @property
    def stated_reliability(self) -> float | None:
        """The reliability, if there is an error and its size follows from that."""
        return None

    @property
    def has_error(self) -> bool:
        return bool(self.variance or self.sd_column or self.stated_reliability or self.is_binary)


class Known(Stated):
    """surrogate = intercept + slope · true value + error, where the size of the error is known."""

    design: Literal["known"] = "known"
    intercept: float = 0.0
    slope: float = 1.0
    error_variance: float | None = Field(default=None, ge=0)
    reliability: float | None = Field(default=None, gt=0, le=1)
    error_sd_column: Annotated[str | None, Role.COLUMN] = None
    error_cv: float | None = Field(default=None, ge=0)
    sensitivity: float | None = Field(default=None, gt=0, le=1)
    specificity: float | None = Field(default=None, gt=0, le=1)
    allows_misclassification = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        sizes = sum(getattr(self, key) is not None for key in ERROR_KEYS)
        if self.is_binary or self.sensitivity is not None or self.specificity is not None:
            return self._check_accuracy(sizes)
        if sizes != 1:
            raise ValueError(f'give exactly one of {quoted(ERROR_KEYS)}, or a "sensitivity" and a "specificity"')
        if self.error_cv is not None and self.error == "additive":
            raise ValueError('a coefficient of variation means a multiplicative error; remove "error"')
        if self.error_cv is not None and self.error_cv >= 3:
            raise ValueError("give the coefficient of variation as a fraction, such as 0.15 for 15%")
        if self.slope == 0:
            raise ValueError("a slope of 0 makes the surrogate unrelated to the true value; give another")
        return self

    def _check_accuracy(self, sizes: int) -> Self:
        if self.sensitivity is None or self.specificity is None:
            raise ValueError('misclassification needs both a "sensitivity" and a "specificity"')
        if sizes or not self.is_binary or (self.intercept, self.slope) != (0, 1):
            raise ValueError("a sensitivity and a specificity describe the whole error; remove its other keys")
        if self.sensitivity + self.specificity <= 1:
            raise ValueError(
                "the sensitivity and the specificity must add up to more than 1, or the column is no better than a "
                "coin; check that they are fractions, such as 0.9"
            )
        return self

    @property
    def sd_column(self) -> str | None:
        return self.error_sd_column

    @property
    def line(self) -> tuple[float, float]:
        if self.sensitivity is None or self.specificity is None:
            return self.intercept, self.slope
        return 1 - self.specificity, self.sensitivity + self.specificity - 1

    @property
    def variance(self) -> float:
        return self.error_variance or super().variance or math.log1p((self.error_cv or 0.0) ** 2)

    @property
    def stated_reliability(self) -> float | None:
        return None if self.reliability == 1 else self.reliability


class Berkson(Stated):
    """true value = the recorded one + an independent error, as when a dose was assigned."""

    design: Literal["berkson"] = "berkson"
    error_sd: float = Field(ge=0, lt=1e150)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.components > 1 or self.censored or self.by:
            raise ValueError(
                'an assigned value needs no distribution; remove "components", "by" and any detection limit'
            )
        return self


class _Calibrated(_OneSurrogate):
    """A design that learns the surrogate's line, which error-free terms may shift."""

    bias_given: Annotated[
        tuple[Term, ...], Role.COLUMN, Open("what biases the reading", "the same bias for everyone")
    ] = ()

    @property
    def bias_terms(self) -> tuple[Term, ...]:
        return self.bias_given


class Validation(_Calibrated):
    """The error is learnt from rows in which the surrogate and the true value were both seen."""

    design: Literal["validation"] = "validation"
    gold: Annotated[str, Role.COLUMN]
    calibration: Literal["joint", "fixed"] = "joint"
    external: bool = False
    allows_misclassification = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.fixes_line and (self.bias_given or self.by):
            raise ValueError(
                'a "fixed" calibration is one line for everyone; use "joint" with '
                + Worded('"bias_given"', "bias")
                + ' or "by"'
            )
        if self.is_binary and self.bias_given:
            raise ValueError(
                'to let misclassification differ between groups, use "by" in place of ' + Worded('"bias_given"', "bias")
            )
        return self

    @property
    def gold_column(self) -> str:
        return self.gold

    @property
    def is_external(self) -> bool:
        return self.external

    @property
    def fixes_line(self) -> bool:
        return self.calibration == "fixed"


def _check_repeats(names: tuple[str, ...], kind: str) -> tuple[str, ...]:
    if len(names) < 2 or len(set(names)) < len(names):
        raise ValueError(f"{kind} need at least two columns of readings, each named once")
    return names


class Reference(_Calibrated):
    """Some rows also have readings that are unbiased, but have an error of their own."""

    design: Literal["reference"] = "reference"
    references: Annotated[tuple[str, ...], Role.COLUMN]

    @field_validator("references")
    @classmethod
    def _check(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        return _check_repeats(names, "to tell their own error from the surrogate's, the references")

    @property
    def reference_columns(self) -> tuple[str, ...]:
        return self.references


class Replicates(Measured):
    """The error is learnt from repeated readings of the same true value. The first column, at least, is unbiased."""

    design: Literal["replicates"] = "replicates"
    surrogates: Annotated[tuple[str, ...], Role.COLUMN]
    # Each column after the first may run higher or lower than it.
    shifts: Annotated[bool, Open("the shifts between readings", "readings that agree on average")] = False

    @field_validator("surrogates")
    @classmethod
    def _check(cls, names: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
        """A group's rows can be the replicates."""
        return names if info.data.get("per") and len(names) == 1 else _check_repeats(names, "replicates")

    @property
    def has_shifts(self) -> bool:
        return self.shifts


LatentDesign = Known | Validation | Replicates | Reference | Berkson
DESIGNS: tuple[type[Frozen], ...] = (Known, Validation, Replicates, Reference, Berkson)
