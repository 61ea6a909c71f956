"""Chooses how the error-free covariates enter: their reference levels, their gaps and their curves."""

import numpy as np

from betacore.advice.choices import PLAIN_MISFIT, Choice, Draft
from betacore.advice.lost_rows import IMPUTATIONS, lost_rows
from betacore.advice.response import ROWS_PER_COEFFICIENT
from betacore.data.sample.shaping import KNOT_SHARES
from betacore.data.sample.signs import rare_levels
from betacore.data.table.cells import level_key
from betacore.data.table.columns import Category
from betacore.diagnostics.checks import Check
from betacore.diagnostics.misfit import straight_lines
from betacore.diagnostics.regression import Units, added_terms
from betacore.diagnostics.untidy import error_free_terms
from betacore.errors import InputError, count, quote
from betacore.inference.result import FitResult
from betacore.model.shapes import Shape

SUGGESTIVE = 0.1  # a p-value, which is enough for a curve that a latent plainly follows too


def choose_references(draft: Draft) -> None:
    sample = draft.unshaped()
    stated = {level_key(name) for name, level in draft.stated.categorical.items() if level is not None}
    for name, column in sample.values.items():
        if isinstance(column, Category) and level_key(name) not in stated and column.levels[0] in rare_levels(column):
            sizes = np.bincount(column.codes)
            commonest, rows = column.levels[int(sizes.argmax())], count(int(sizes[0]), "row")
            title = f"comparing the levels of {name} with {quote(commonest)}"
            evidence, keys = f"{quote(column.levels[0])} has only {rows}", {"categorical": {name: commonest}}
            draft.choices.append(Choice("categorical", None, title, evidence, keys, {name: column.levels[0]}))


def choose_imputation(draft: Draft) -> None:
    if not draft.is_open("impute") or (lost := lost_rows(draft.unshaped())) is None or not lost.worth_imputing:
        return
    try:
        draft.unshaped(impute=IMPUTATIONS)
    except InputError:
        return
    draft.choose("impute", IMPUTATIONS, "multiple imputation", f"otherwise {lost.clause('would be')}")


def choose_curves(draft: Draft) -> None:
    """The clearest first, since one curve can pass for another in a related covariate."""
    while (fitted := _plain_trial(draft)) and (curves := _clear_curves(draft, fitted)):
        check = min(curves, key=lambda each: each.p)
        name, evidence = check.latent, f"{check.evidence}, and a straight line would leave confounding"
        keys = {"shape": {name: "spline"}}
        draft.choices.append(Choice("shape", None, f"a spline for {name}", evidence, keys, {name: "linear"}))
        wider = _plain_trial(draft)
        if wider is None or wider.design.n < ROWS_PER_COEFFICIENT * len(wider.estimates):
            draft.choices.pop()
            return


def _plain_trial(draft: Draft) -> FitResult | None:
    """Of the mean alone where it can be, since a wrong model of the scatter would bend the line too."""
    estimator = "raking" if draft.rakes else "ql"
    if draft.analysis.random or draft.is_held("estimator"):
        estimator = draft.analysis.estimator
    try:
        fitted = draft.trial(estimator=estimator) if _open_curves(draft) or draft.analysis.shape else None
    except InputError:  # the refusal that matters is that of the analysis that is chosen in the end
        return None
    return fitted if fitted and fitted.status == "ok" else None


def _open_curves(draft: Draft) -> list[str]:
    stated = set(map(level_key, draft.analysis.shape))
    sample = draft.described()
    numeric = (each for each in error_free_terms(sample) if not isinstance(sample.values[each.column], Category))
    return [each.name for each in numeric if level_key(each.name) not in stated]


def _clear_curves(draft: Draft, fitted: FitResult) -> list[Check]:
    names = _open_curves(draft)
    checks = [each for each in straight_lines(fitted) if each.latent in names]
    level = PLAIN_MISFIT / max(len(checks), 1)
    return [
        each
        for each in checks
        if each.fails(level) or (each.p < SUGGESTIVE and _bends_a_latent(fitted, each.latent, level))
    ]


def _bends_a_latent(fitted: FitResult, name: str, level: float) -> bool:
    """A curve confounds only what follows it too, so either side can show the need (Belloni and others, 2014)."""
    design = fitted.design
    column = next(each.column for each in error_free_terms(fitted.sample) if each.name == name)
    values = np.asarray(fitted.sample.values[column])
    bends = Shape("spline", tuple(np.unique(np.quantile(values, KNOT_SHARES)))).columns(values)[1:]
    tests = (
        added_terms(
            each.mean_reading[rows], design.given.values[1:, rows], bends[:, rows], Units.of(design, rows), False
        )
        for each, rows in ((each, each.taken > 0) for each in design.readings)
    )
    return any(each.p < level and not each.small for each in tests)
