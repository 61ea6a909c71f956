"""A check on one assumption. Many are made at once, so they share one chance of a false alarm."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from betacore.diagnostics.regression import Test
from betacore.text import Name, joined, p_clause, rendered, sentence

ALPHA = 0.05  # for all of a fit's checks together
CLEARLY = 0.01  # the p-value at which one test by itself is believed


@dataclass(frozen=True)
class Check:
    """Its sentences may be `Text`."""

    latent: str  # or the covariate, or the response, that it is about
    code: str
    question: str
    test: Test
    fine: str
    problem: str = ""  # a clause
    advice: str = ""
    alpha: float = ALPHA
    slight: str = ""  # the problem where it is too small to matter, if `problem` would overstate that
    other: str = ""  # the covariate that the problem lies with, if there is one

    @property
    def p(self) -> float:
        return self.test.p

    @property
    def was_made(self) -> bool:
        return not np.isnan(self.p)

    def fails(self, alpha: float) -> bool:
        return bool(self.p < alpha and not self.test.small)

    @property
    def concern(self) -> bool:
        return self.fails(self.alpha)

    @property
    def trivial(self) -> bool:
        return bool(self.p < self.alpha and self.test.small)

    @property
    def evidence(self) -> str:
        return self.problem + f" ({p_clause(self.p)})"

    @property
    def finding(self) -> str:
        if not self.p < self.alpha:
            return self.fine if self.was_made or not self.problem else "There are too few rows to tell."
        if self.trivial:
            return sentence(self.slight or self.problem + ", but too slightly to matter")
        return joined([sentence(self.problem), self.advice])


def together(checks: Iterable[Check]) -> list[Check]:
    """With Bonferroni's correction for their number."""
    found = list(checks)
    made = sum(each.was_made for each in found)
    return [replace(each, alpha=ALPHA / max(made, 1)) for each in found]


def check_frame(checks: Iterable[Check], words: Callable[[str], str] = rendered) -> pd.DataFrame:
    rows = [
        (words(Name(each.latent)), each.code, words(each.question), words(each.finding), each.concern, each.p)
        for each in checks
    ]
    return pd.DataFrame(rows, columns=["latent", "code", "question", "finding", "concern", "p"])
