"""From what the user stated, chooses what they left open. docs/recommendation.md gives each rule with its reason."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import pandas as pd

from betacore.advice import (
    covariates,
    departures,
    distribution,
    error_scale,
    recording,
    response,
    uncertainty,
    validated,
)
from betacore.advice.choices import Choice, Draft, explicit
from betacore.analysis import Analysis
from betacore.errors import InputError
from betacore.model.threads import one_blas_thread

Rule = Callable[[Draft], None]
# In order: what the cells mean, which rows count, the measurements, the covariates, the response, and the intervals.
RULES: tuple[Rule, ...] = (
    recording.choose_categories,
    recording.choose_detection_limits,
    response.choose_boundary,
    recording.choose_filled_limits,
    recording.choose_one_value_each,
    covariates.choose_references,
    covariates.choose_imputation,
    error_scale.choose_for_awkward_readings,
    error_scale.choose_error_scales,
    departures.choose_departures,
    validated.allow_for_selection,
    covariates.choose_curves,
    distribution.choose_components,
    response.choose_response_model,
    validated.prefer_raking,
    response.free_the_limits,
    uncertainty.choose_interval,
)
# A project of version 1 holds no choices, so it gets its numbers back from the rules that it was saved under.
EARLIER_RULES: tuple[Rule, ...] = (
    recording.choose_detection_limits,
    response.choose_boundary,
    error_scale.choose_error_scales,
    distribution.choose_components,
    response.choose_response_model,
    uncertainty.choose_interval,
)


class Advice(NamedTuple):
    analysis: Analysis
    choices: tuple[Choice, ...] = ()
    refusal: InputError | None = None  # what stopped it; the choices made until then still stand


@one_blas_thread
def advise(
    data: pd.DataFrame, analysis: Analysis, validation: pd.DataFrame | None = None, rules: Sequence[Rule] = RULES
) -> Advice:
    draft, refusal = Draft(data, analysis, validation), None
    try:
        for rule in rules:
            rule(draft)
    except InputError as error:
        # A fresh error, since the traceback would keep the data alive wherever this is kept.
        refusal = InputError(str(error), error.code, error.column)
    return Advice(explicit(draft.analysis), tuple(draft.choices), refusal)
