"""The data sets that ship with Betacore, each beside its analysis file. scripts/ makes them."""

from pathlib import Path
from typing import NamedTuple


class Example(NamedTuple):
    stem: str
    title: str
    description: str
    credit: str

    @property
    def data(self) -> Path:
        return Path(__file__).with_name(f"{self.stem}.csv")

    @property
    def analysis(self) -> Path:
        return self.data.with_suffix(".json")


EXAMPLES = (
    Example(
        "simulated_lipids",
        "Pulse pressure and LDL (simulated)",
        "182 simulated patients. Total cholesterol stands in for LDL, which was assayed in only 21.",
        "Simulated data, not real patients: drawn from the model fitted by Carrasco, Ferrari and Arellano-Valle.",
    ),
    Example(
        "nhanes_2017_2018",
        "Pulse pressure, weight and diet (NHANES)",
        "600 US adults. Self-reported weight is validated in 120 of them, and fibre intake was recalled on two days.",
        "NHANES 2017-18, US National Center for Health Statistics (public domain), through the nhanes package. "
        "The fits ignore the survey weights, so they only illustrate the method.",
    ),
    Example(
        "simulated_adherence",
        "Adherence and depression (simulated)",
        "400 simulated patients, some of whom took all of their doses or none. Depression was scored twice.",
        "Simulated data, not real patients: drawn from an ordered beta model with invented coefficients.",
    ),
    Example(
        "simulated_trial",
        "A trial with four visits (simulated)",
        "160 simulated patients in two arms, some of whom left. Their HbA1c was read twice before they were assigned.",
        "Simulated data, not real patients: drawn from a mixed beta model with invented coefficients.",
    ),
)
