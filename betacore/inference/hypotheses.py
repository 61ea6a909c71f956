"""Tests of several coefficients at once."""

import numpy as np
import pandas as pd
from scipy import special

from betacore.inference.profile import Profile
from betacore.inference.result import FitResult

PRECISION_VARIES = "Does the precision vary?"


def joint_tests(fitted: FitResult) -> pd.DataFrame:
    """Wald tests under any estimator, with likelihood-ratio tests where it maximises a likelihood."""
    fitted.require_maximum()
    groups = [
        (f"Does {term} matter for the {submodel}?", positions)
        for submodel, term, positions in fitted.sample.term_positions()
        if len(positions) > 1
    ]
    if slopes := list(range(len(fitted.design.mean.names) + 1, len(fitted.estimates))):
        groups.append((PRECISION_VARIES, slopes))
    rows = []
    for question, positions in groups:
        errors = fitted.standard_errors[positions]
        z = fitted.estimates[positions] / errors
        correlation = fitted.covariance[np.ix_(positions, positions)] / np.outer(errors, errors)
        wald, ratio, df = float(z @ np.linalg.pinv(correlation) @ z), np.nan, len(positions)
        if fitted.solution.maximises_likelihood:
            ratio = Profile(fitted.solution, positions).deviance(np.zeros(df))
        rows.append((question, df, wald, special.chdtrc(df, wald), ratio, special.chdtrc(df, ratio)))
    return pd.DataFrame(rows, columns=["question", "df", "wald", "wald_p", "lr", "lr_p"])
