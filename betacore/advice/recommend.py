"""From what the user stated, chooses what they left open. docs/recommendation.md gives each rule with its reason."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import pandas as pd

from betacore.advice.choices import Choice, Draft, applied, explicit
from betacore.advice.departures import choose_departures
from betacore.advice.heeding import heed_concerns
from betacore.advice.topics import (
    awkward_readings,
    curves,
    detection_limits,
    error_scale,
    few_units,
    missing_values,
    mixed_levels,
    precision,
    rare_levels,
    response_limits,
    response_shape,
    selection,
    shared_values,
    true_values,
    uncertain_correction,
    validation_size,
    wild_rows,
    yes_or_no,
)
from betacore.analysis import Analysis, changed
from betacore.diagnostics.outliers import Outliers
from betacore.errors import InputError
from betacore.inference.batches import Runner
from betacore.model.threads import one_blas_thread

STAGES = 3
Rule = Callable[[Draft], None]
_BEFORE_IMPUTING: tuple[Rule, ...] = (
    # What the cells mean.
    yes_or_no.choose_categories,
    detection_limits.choose_detection_limits,
    response_limits.choose_boundary,
    detection_limits.choose_filled_limits,
    # Which rows count.
    shared_values.choose_one_value_each,
    rare_levels.choose_references,
)


def _count_again(draft: Draft) -> None:
    """The first rules saw the complete rows. Imputation has kept more, some of which may be at a limit."""
    if not any(each.key == "impute" for each in draft.choices):
        return
    imputing = Draft(draft.data, changed(draft.stated, impute=draft.analysis.impute), draft.validation)
    again = _follow(imputing, _BEFORE_IMPUTING)[0].choices
    draft.choices = [
        next((new for new in again if new[:2] == old[:2] and new.keys == old.keys), old) for old in draft.choices
    ]
    if not any(each.key == "boundary" for each in draft.choices):
        response_limits.choose_boundary(draft)


RULES: tuple[Rule, ...] = (
    *_BEFORE_IMPUTING,
    missing_values.choose_imputation,
    _count_again,
    wild_rows.set_wild_rows_aside,
    response_limits.choose_own_means,
    # The measurements and the covariates.
    awkward_readings.choose_for_awkward_readings,
    error_scale.choose_error_scales,
    choose_departures,
    selection.allow_for_selection,
    curves.choose_curves,
    true_values.choose_components,
    # The groups.
    mixed_levels.choose_slope,
    mixed_levels.choose_splits,
    # The response.
    response_shape.choose_ml_for_mixtures,
    precision.choose_penalty,
    response_shape.choose_response_model,
    validation_size.prefer_raking,
    response_limits.free_the_limits,
    heed_concerns,
    # The intervals.
    few_units.choose_jackknife,
    uncertain_correction.choose_for_skew,
    uncertain_correction.choose_where_doubted,
    wild_rows.take_wild_rows_back,
)


class Settled(NamedTuple):
    """All that one rule hands on to the next."""

    choices: list[Choice]
    held: set[tuple[str, str | None]]
    aside: tuple[Outliers, ...] = ()


class Advice(NamedTuple):
    analysis: Analysis
    choices: tuple[Choice, ...] = ()
    refusal: InputError | None = None  # what stopped it; the choices made until then still stand

    @classmethod
    def of(cls, stated: Analysis, choices: Sequence[Choice], refusal: InputError | None = None) -> "Advice":
        return cls(explicit(applied(stated, choices)), tuple(choices), refusal)


def advise(
    data: pd.DataFrame, analysis: Analysis, validation: pd.DataFrame | None = None, rules: Iterable[Rule] = RULES
) -> Advice:
    settled, refusal = _follow(Draft(data, analysis, validation), rules)
    return Advice.of(analysis, settled.choices, refusal)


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
    return Advice.of(analysis, settled.choices, refusal)


@one_blas_thread
def _follow(draft: Draft, rules: Iterable[Rule]) -> tuple[Settled, InputError | None]:
    refusal = None
    try:
        for rule in rules:
            rule(draft)
    except InputError as error:
        refusal = error.copy()
    return Settled(draft.choices, draft.held, draft.aside), refusal
