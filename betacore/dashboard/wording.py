"""Messages name the keys of the analysis file. A page has controls instead, and speaks of those."""

import re

from betacore.analysis import Analysis
from betacore.estimators import ESTIMATORS
from betacore.latents import DESIGNS

_KEYS = "|".join({*Analysis.model_fields, *(key for each in DESIGNS for key in each.model_fields), *ESTIMATORS})
_DROPPED = re.compile(
    rf' \("(?:{_KEYS})"\)|, or under "missing" in the analysis file|, or with "censored" in its design'
    r'|, or as "detection_limit": a number, or a column of them| \("decimal" under "reading" in the analysis file\)'
    r"|, or pass it with --validation \(command line\) or validation= \(Python\)"
)
# Each has enough around its key that a column of the same name is left alone.
_PHRASES = {f'he estimator "{key}"': f"he estimator {each.name}" for key, each in ESTIMATORS.items()} | {
    'Only "raking"': "Only raking",
    'the boundary rule "model"': "a model of the values at a limit",
    'Use "cluster" in place of "random"': "Ask for the average over everyone in place of a random intercept",
    'use "cluster" instead of "combine"': "treat the rows as visits instead",
    'as the "cluster"': "as the cluster",
    'the "strata" too': "the strata too",
    '"wald" intervals': "Wald intervals",
    '"adaptive" quadrature': "integration with error control",
    'Set "quadrature" to "adaptive"': "Choose that under The method",
    'the "joint" calibration': "a calibration that is not treated as known",
    'the shape "log"': "a log shape",
    'set "censored"': "tick that under More",
    'set "impute" to 0': "turn imputation off",
    'from "impute_given"': "from the columns that help to predict the gaps",
    'clear "exclude_rows" for another': "leave no rows out of another",
    'its "error" is "misclassification"': "it is sometimes wrong, under More",
    '"correlated_errors"': "the correlation of the errors",
    '"bias_given"': "bias",
    'off "shifts"': "off the shifts of later readings",
    '"shifts" needs': "a shift needs",
    '"per" and "random"': "a shared true value and a random intercept",
    'the same "per", or none': "one true value for the same groups, or none",
    'group of "per"': "group",
    'remove "per"': "give each row its own true value",
    'leave out "by"': "correct all levels together",
    'share one "by"': "be corrected apart in the same groups",
    '"by" takes': "correcting groups apart takes",
    'its "shape" is not "spline"': "it is not a spline",
    'an "error_interval"': "an interval",
    'the "error_interval"': "the interval",
}


def for_a_page(message: str) -> str:
    for phrase, words in _PHRASES.items():
        message = message.replace(phrase, words)
    return _DROPPED.sub("", message)
