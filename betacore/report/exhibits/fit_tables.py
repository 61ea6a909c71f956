"""Tables of the measurement model, the joint tests and the information criteria."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from betacore.data.sample.sample import Sample
from betacore.inference.criteria import Candidate, criteria_table
from betacore.inference.hypotheses import joint_questions
from betacore.inference.measurement import Quantity, measurement_estimates, quantities
from betacore.inference.result import FitResult
from betacore.report.numbers import format_number
from betacore.report.reader import Reader
from betacore.report.table import Table
from betacore.text import NOT_AVAILABLE, format_p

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


def _in_words(sample: Sample, quantity: Quantity, reader: Reader) -> str:
    words = (_PARAMETERS | _OF_LOGS if sample.readings_of(quantity.latent).logged else _PARAMETERS)[quantity.kind]
    about = reader.terms(sample, "given").get(quantity.about) or reader[quantity.about]
    return words + about + (f" [{reader[quantity.level[0]]} = {quantity.level[1]}]" if quantity.level else "")


def measurement_table(fitted: FitResult, reader: Reader) -> Table | None:
    data = measurement_estimates(fitted)
    if data.empty:
        return None
    data["latent"] = [reader[each] for each in data["latent"]]
    logged = [each.name for each in fitted.design.readings if each.logged]
    shown = pd.DataFrame(
        {
            "Latent": data["latent"],
            "Quantity": [_in_words(fitted.sample, each, reader) for each in quantities(fitted, fitted.latent_model)],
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
            caption += (
                f" For {reader[each.name]}, the sensitivity is the chance that a true {yes} is recorded so, and the"
            )
            caption += f" specificity that a true {no} is."
        elif not each.is_gaussian:
            caption += f" True {reader[each.name]} is the assigned value plus its error."
    if logged:
        caption += f" For {reader.listing(logged)}, all but the coefficient of variation is about natural logarithms."
    return Table("measurement", "The measurement model", data, shown, caption, grouped=True)


def tests_table(fitted: FitResult, tests: pd.DataFrame, reader: Reader) -> Table | None:
    if tests.empty:
        return None
    tests = tests.assign(question=[reader(question) for question, _ in joint_questions(fitted)])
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


def criteria(scores: Sequence[Candidate], reader: Reader, current: Candidate | None = None) -> Table:
    data = criteria_table(scores)
    shown = pd.DataFrame(
        {
            "Model": [reader(each.model) + (" (this one)" if each == current else "") for each in scores],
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
