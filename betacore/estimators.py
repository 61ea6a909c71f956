"""The estimators, each as one entry. What an estimator can do is asked of these traits."""

from dataclasses import dataclass
from typing import Literal

from betacore.text import Worded

EstimatorKey = Literal["pml", "ml", "rc", "naive", "gold", "ql", "raking"]


@dataclass(frozen=True)
class Estimator:
    name: str
    hint: str  # for choosing it
    phrase: str  # for a methods paragraph
    stand_in: Literal["recorded", "gold"] | None = None  # what replaces x, where there is no measurement model
    integrates: bool = False  # over the posterior of x, rather than plugging in its mean
    joint: bool = False  # estimates the measurement model together with the coefficients
    mean_only: bool = False  # assumes no distribution for the response
    rakes: bool = False  # weights the validated rows to stand for all

    @property
    def corrects(self) -> bool:
        return self.stand_in is None

    @property
    def drops_unvalidated(self) -> bool:
        return self.stand_in == "gold" and not self.rakes

    @property
    def plugs_in(self) -> bool:
        """Whether it regresses on the predicted x, as regression calibration does."""
        return self.corrects and not self.integrates


ESTIMATORS: dict[EstimatorKey, Estimator] = {
    "pml": Estimator("Pseudo-likelihood", "the usual correction", "maximum pseudo-likelihood", integrates=True),
    "ml": Estimator(
        "Maximum likelihood",
        "fits everything at once; usually almost the same",
        "maximum likelihood",
        integrates=True,
        joint=True,
    ),
    "rc": Estimator(
        "Regression calibration", "an approximation that does not correct the precision", "regression calibration"
    ),
    "naive": Estimator(
        "Naive",
        "ignores the error, to show what the correction changes",
        "a naive regression that ignores the error",
        stand_in="recorded",
    ),
    "gold": Estimator(
        "Gold standard",
        "uses only the rows with a true value",
        "a regression on the rows with the true value",
        stand_in="gold",
    ),
    "ql": Estimator(
        "Quasi-likelihood",
        "assumes no distribution for the response",
        "quasi-likelihood",
        integrates=True,
        mean_only=True,
    ),
    "raking": Estimator(
        "Raking",
        "assumes nothing about the error; needs a validation sample",
        "generalised raking of the validation sample",
        stand_in="gold",
        mean_only=True,
        rakes=True,
    ),
}
ESTIMATOR_NAMES: dict[EstimatorKey, str] = {key: each.name for key, each in ESTIMATORS.items()}


def estimator_named(key: EstimatorKey) -> Worded:
    return Worded(f'"{key}"', ESTIMATORS[key].name)
