"""Tables of the measurement model, the joint tests and the information criteria."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from betacore.errors import listing
from betacore.inference.criteria import Candidate, criteria_table
from betacore.inference.measurement import measurement_estimates
from betacore.inference.result import FitResult
from betacore.report.numbers import NOT_AVAILABLE, format_number, format_p
from betacore.report.table import Table

_PARAMETERS = {
    "tau0": "Offset of the surrogate (τ₀)",
    "tau1": "Slope of the surrogate (τ₁)",
    "error_variance": "Error variance of one reading (σ²)",
    "reliability": "Reliability of one reading (k)",
    "mean": "Mean of the true value",
    "sd": "SD of the true value",
    "residual_sd": "SD left after these covariates",
    "group_sd": "SD of the part of the true value that a group shares",
    "slope": "Slope of the true value on ",
    "error_cv": "Coefficient of variation of one reading",
    "share": "Share of component ",
    "offset": "Offset of component ",
    "component_sd": "SD of component ",
    "correlation": "Remaining correlation with ",
    "reliability_of_mean": "Reliability of the mean of a row's readings",
    "shift": "Shift of ",
    "bias": "Bias of the surrogate with ",
    "reference_variance": "Error variance of one reference",
    "error_correlation": "Correlation of its error with that of ",
    "reference_correlation": "Correlation of its reference's error with that of ",
    "sensitivity": "Sensitivity",
    "specificity": "Specificity",
    "prevalence": "True prevalence",
    "log_odds": "Log odds of the true value, per unit of ",
}
_OF_LOGS = {
    "tau0": "Offset of the log surrogate (τ₀)",
    "tau1": "Slope of the log surrogate (τ₁)",
    "error_variance": "Error variance of one log reading (σ²)",
    "reliability": "Reliability of one log reading (k)",
    "reliability_of_mean": "Reliability of the mean of a row's log readings",
    "mean": "Mean of the log of the true value",
    "sd": "SD of the log of the true value",
    "slope": "Slope of the log of the true value on ",
}


def _in_words(parameter: str, logged: bool) -> str:
    """From such as "slope: bmi" or "sd [sex = male]"."""
    kind = re.split(r"[: ]", parameter)[0]
    return (_PARAMETERS | _OF_LOGS if logged else _PARAMETERS)[kind] + parameter[len(kind) :].removeprefix(": ")


def measurement_table(fitted: FitResult) -> Table | None:
    data = measurement_estimates(fitted)
    if data.empty:
        return None
    logged = [each.name for each in fitted.design.readings if each.logged]
    shown = pd.DataFrame(
        {
            "Latent": data["latent"],
            "Quantity": list(map(_in_words, data["parameter"], data["latent"].isin(logged))),
            "Estimate": data["estimate"].map(format_number),
            "SE": ["taken as known" if np.isnan(se) else format_number(se, 3) for se in data["se"]],
        }
    )
    readings = fitted.design.readings
    caption = f"{fitted.name}."
    if any(each.is_gaussian for each in readings):
        caption += " Surrogate = τ₀ + τ₁ × true value + error. Reliability is the share of the surrogate's variance"
        caption += " that is not error."
    for each in readings:
        if each.spec.is_binary:
            no, yes = each.labels
            caption += f" For {each.name}, the sensitivity is the chance that a true {yes} is recorded so, and the"
            caption += f" specificity that a true {no} is."
        elif not each.is_gaussian:
            caption += f" True {each.name} is the assigned value plus its error."
    if logged:
        caption += f" For {listing(logged)}, all but the coefficient of variation is about natural logarithms."
    return Table("measurement", "The measurement model", data, shown, caption, grouped=True)


def tests_table(fitted: FitResult, tests: pd.DataFrame) -> Table | None:
    if tests.empty:
        return None
    shown = tests[["question", "df"]].rename(columns={"question": "Question"})
    has_f = fitted.covariance.df is not None or bool(fitted.tables)
    wald = ("f", "F") if has_f else ("wald", "Wald χ²")
    for (key, statistic), name, p in (
        (wald, "Wald", "wald_p"),
        (("lr", "Likelihood ratio χ²"), "Likelihood ratio", "lr_p"),
    ):
        if name == "Wald" or tests[key].notna().any():
            shown[statistic] = [NOT_AVAILABLE if np.isnan(value) else f"{value:.2f}" for value in tests[key]]
            shown[f"{name} p"] = tests[p].map(format_p)
    if has_f:
        both = zip(tests["df"], tests["denominator_df"], strict=True)
        shown["df"] = [f"{own}" if np.isnan(other) else f"{own}, {other:.0f}" for own, other in both]
    caption = f"{fitted.name}. A small p-value is evidence that the answer is yes."
    if fitted.tables:
        caption += " The tests are pooled over the imputations (D1), as likelihood ratios cannot be."
    elif fitted.design.sampling is not None:
        caption += " Likelihood ratios do not apply with clusters, weights, strata or robust standard errors."
    caption += "".join(f" {row.question} {row.note}" for row in tests.itertuples() if row.note)
    return Table("tests", "Joint tests", tests, shown, caption)


def criteria(scores: Sequence[Candidate], current: Candidate | None = None) -> Table:
    data = criteria_table(scores)
    shown = pd.DataFrame(
        {
            "Model": [each.model + (" (this one)" if each == current else "") for each in scores],
            "Parameters": data["parameters"],
        }
    )
    for key, name in (("loglik", "Log-likelihood"), ("aic", "AIC"), ("bic", "BIC")):
        shown[name] = data[key].map("{:.1f}".format)
    caption = (
        "Lower AIC or BIC is better. Each other model that you fit appears here, provided that it has the same "
        "estimator, rows and measurements: otherwise the numbers cannot be compared."
    )
    if current is None:
        return Table("criteria", "Fit statistics", data, shown, "Comparable only with fits of the same data and kind.")
    return Table("criteria", "Models compared", data, shown, caption)
