"""From what the user stated, chooses what they left open. docs/recommendation.md gives each rule with its reason."""

from collections.abc import Callable, Sequence
from functools import partial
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
from betacore.advice.choices import Choice, Draft, applied, explicit
from betacore.analysis import Analysis
from betacore.errors import InputError
from betacore.inference.batches import Runner
from betacore.model.threads import one_blas_thread

STAGES = 3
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
    distribution.hold_several_at_the_normal,
    error_scale.choose_error_scales,
    distribution.choose_components,
    response.choose_response_model,
    uncertainty.choose_interval,
)


class Settled(NamedTuple):
    """All that one rule hands on to the next."""

    choices: list[Choice]
    held: set[tuple[str, str | None]]


class Advice(NamedTuple):
    analysis: Analysis
    choices: tuple[Choice, ...] = ()
    refusal: InputError | None = None  # what stopped it; the choices made until then still stand


def advise(
    data: pd.DataFrame, analysis: Analysis, validation: pd.DataFrame | None = None, rules: Sequence[Rule] = RULES
) -> Advice:
    return _advice(analysis, *_follow(Draft(data, analysis, validation), rules))


def advise_in_stages(
    data: pd.DataFrame, analysis: Analysis, validation: pd.DataFrame | None, rules: Sequence[Rule], runner: Runner
) -> Advice:
    """The same advice from `STAGES` tasks in turn, so that a page can show progress and other users get theirs."""
    settled, refusal = Settled([], set()), None
    for stage in range(STAGES):
        own = rules[stage * len(rules) // STAGES : (stage + 1) * len(rules) // STAGES]
        ((settled, refusal),) = runner([partial(_follow, Draft(data, analysis, validation, *settled), own)])
        if refusal:
            break
    return _advice(analysis, settled, refusal)


def _advice(stated: Analysis, settled: Settled, refusal: InputError | None) -> Advice:
    return Advice(explicit(applied(stated, settled.choices)), tuple(settled.choices), refusal)


@one_blas_thread
def _follow(draft: Draft, rules: Sequence[Rule]) -> tuple[Settled, InputError | None]:
    refusal = None
    try:
        for rule in rules:
            rule(draft)
    except InputError as error:
        # A fresh error, since the traceback would keep the data alive wherever this is kept.
        refusal = InputError(str(error), error.code, error.column)
    return Settled(draft.choices, draft.held), refusal
