"""A check on one assumption, and the whole set of them for a fit."""

from dataclasses import dataclass

import numpy as np

from betacore.diagnostics.regression import Test

ALPHA = 0.05


@dataclass(frozen=True)
class Check:
    latent: str  # or the covariate, or the response, that it is about
    code: str
    question: str
    finding: str
    concern: bool
    p: float = np.nan


def tested(subject: str, code: str, question: str, test: Test, fine: str, worry: str) -> Check:
    finding = "There are too few rows to tell." if np.isnan(test.p) else worry if test.p < ALPHA else fine
    return Check(subject, code, question, finding, bool(test.p < ALPHA), test.p)
