"""Why measurements can fail to determine a latent covariate. `data.refusals` puts each into words."""

from typing import Literal

from betacore.model.readings import Readings

Reason = Literal[
    "few_pairs",
    "unrelated",
    "exact_pairs",
    "constant",
    "no_repeats",
    "identical_repeats",
    "too_noisy",
    "inseparable",
    "undetermined",
    "none_within_groups",
    "too_many_nodes",
    "fixed_nodes",
    "censored_pairs",
    "censored_together",
    "constant_bias",
    "small_level",
    "many_categories",
    "unlinked_columns",
    "impossible_accuracy",
    "unknowable_correlation",
]


class UnidentifiedError(Exception):
    def __init__(self, reason: Reason, *readings: Readings, **facts: float) -> None:
        super().__init__(reason)
        self.reason = reason
        self.readings = readings
        self.facts = facts
        self.level: str | None = None  # of `by`, if the failure is in one

    def __reduce__(self) -> tuple[object, ...]:
        """So that it can come back from another process."""
        return UnidentifiedError, (self.reason,), vars(self)
