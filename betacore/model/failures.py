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
    "too_many_nodes",
    "fixed_nodes",
    "censored_pairs",
]


class UnidentifiedError(Exception):
    def __init__(self, reason: Reason, *readings: Readings, **facts: float) -> None:
        super().__init__(reason)
        self.reason, self.readings, self.facts = reason, readings, facts
