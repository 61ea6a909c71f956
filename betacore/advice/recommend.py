"""From what the user stated, chooses what they left open. docs/recommendation.md gives each rule with its reason."""

from typing import NamedTuple

import pandas as pd

from betacore.advice import measurement, response, uncertainty
from betacore.advice.choices import Choice, Draft
from betacore.analysis import Analysis
from betacore.errors import InputError
from betacore.model.threads import one_blas_thread


class Advice(NamedTuple):
    analysis: Analysis
    choices: tuple[Choice, ...] = ()
    refusal: InputError | None = None  # what stopped it; the choices made until then still stand


@one_blas_thread
def advise(data: pd.DataFrame, analysis: Analysis, validation: pd.DataFrame | None = None) -> Advice:
    draft = Draft(data, analysis, validation)
    try:
        measurement.choose_misclassification(draft)
        measurement.choose_detection_limits(draft)
        response.choose_boundary(draft)
        measurement.choose_error_scales(draft)
        measurement.choose_components(draft)
        uncertainty.choose_interval(draft, response.choose_response_model(draft))
    except InputError as error:
        # A fresh error, since the traceback would keep the data alive wherever this is kept.
        return Advice(draft.explicit(), tuple(draft.choices), InputError(str(error), error.code, error.column))
    return Advice(draft.explicit(), tuple(draft.choices))
