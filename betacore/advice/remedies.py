"""For each concern, the change to the analysis that would meet it. Only what the model can then fit is offered."""

from typing import Any, NamedTuple

from betacore.analysis import Analysis
from betacore.diagnostics.checks import Check
from betacore.diagnostics.wild import wild_rows
from betacore.inference.result import FitResult
from betacore.inference.support import can_integrate, can_rake, supports
from betacore.model.readings import Readings

MOSTLY_REPEATED = 0.9


class Remedy(NamedTuple):
    label: str
    keys: dict[str, Any]  # of the analysis, or of the design of `latent`
    latent: str | None = None


USE_ML = Remedy("Use maximum likelihood", {"estimator": "ml"})
USE_RAKING = Remedy("Use raking, which assumes nothing about the error", {"estimator": "raking"})


def fit_the_mean(analysis: Analysis) -> Remedy:
    if analysis.random:
        keys = {"estimator": "ql", "random": None, "cluster": analysis.cluster or analysis.random}
        return Remedy("Assume no distribution, and drop the random intercepts", keys)
    return Remedy("Assume no distribution for the response", {"estimator": "ql"})


def for_warning(fitted: FitResult, code: str) -> Remedy | None:
    profile = supports(fitted.sample, "profile_under_ml")
    wider = Remedy("Use profile-likelihood intervals", {"estimator": "ml", "interval": "profile"})
    wider = wider if profile else Remedy("Use bootstrap intervals", {"interval": "bootstrap"})
    observed = fitted.sample.observed
    fixed = next((each.name for each in fitted.sample.original.design.readings if each.spec.fixes_line), None)
    remedies = {
        "few_pairs": wider,
        "few_repeats": wider,
        "response_gold_unused": USE_RAKING if can_rake(fitted.design) else None,
        "weak_precision": fit_the_mean(fitted.analysis),
        "few_clusters": Remedy("Use jackknife intervals", {"interval": "jackknife"}),
        "few_groups": Remedy("Use jackknife intervals", {"interval": "jackknife"}),
        "shared_measurements": _one_value_each(fitted.sample.original.analysis),
        "calibration_fixed": Remedy("Allow for its uncertainty", {"calibration": "joint"}, fixed),
        "many_at_limits": Remedy("Model the values at a limit", {"boundary": "model"})
        if fitted.analysis.boundary in ("squeeze", "drop")
        else fit_the_mean(fitted.analysis),
        "squeeze_distorts": Remedy("Model the values at a limit", {"boundary": "model"}),
        "bounds": Remedy("Use the bounds 0 and 1", {"bounds": (0.0, 1.0)})
        if 0 <= observed.min() <= observed.max() <= 1
        else None,
        "coarse_quadrature": Remedy("Integrate accurately", {"quadrature": "adaptive"}),
    }
    return _if_new(fitted, remedies.get(code))


def _one_value_each(analysis: Analysis) -> Remedy | None:
    if len(analysis.latent) != 1 or not (group := analysis.random or analysis.cluster):
        return None
    return Remedy(f"Use one true value for each {group}", {"per": group}, next(iter(analysis.latent)))


def _if_new(fitted: FitResult, remedy: Remedy | None) -> Remedy | None:
    own = fitted.analysis if remedy is None or remedy.latent is None else fitted.analysis.latent[remedy.latent]
    return remedy if remedy and any(getattr(own, key) != value for key, value in remedy.keys.items()) else None


def for_check(fitted: FitResult, check: Check) -> Remedy | None:
    sample, shown, name = fitted.sample.original, check.latent, fitted.sample.unlabelled(check.latent)
    analysis = sample.analysis
    readings = next((each for each in sample.design.readings if each.name == name), None)
    if check.code in ("beta_shape", "limit_chance", "rounding"):
        return fit_the_mean(fitted.analysis)
    if check.code == "representative" and sample.design.family.has_distribution and not fitted.estimator.joint:
        return USE_ML  # which is right whatever recorded values decided who was validated
    if check.code in ("beyond_truth", "raking_gap", "representative", "wild_readings") and can_rake(sample.design):
        return USE_RAKING
    if check.code == "correlated_errors":
        return Remedy("Let the errors go together", {"correlated_errors": True})
    if check.code == "scatter":
        return Remedy(f"Let the precision depend on {shown}", {"precision": (*analysis.precision, name)})
    if check.code == "straight_line" and can_integrate(sample.design, name, spline=True):
        return Remedy(f"Fit a curve to {shown}", {"shape": {name: "spline"}})
    if readings is None:
        return None
    other = fitted.sample.unlabelled(check.other)
    if check.code == "wild_readings":
        return _without_wild_rows(fitted, readings)
    if check.code == "shifted_readings":
        return Remedy("Give each later reading its own shift", {"shifts": True}, name)
    if check.code == "bias_by_covariate" and not readings.spec.fixes_line:
        return Remedy(f"Let the bias depend on {check.other}", {"bias_given": (*readings.spec.bias_terms, other)}, name)
    if check.code == "uneven_groups" and not (readings.spec.fixes_line or readings.level_names):
        return Remedy(f"Correct each level of {check.other} apart", {"by": other}, name)
    if check.code == "normal" and can_integrate(sample.design, name, components=3):
        return Remedy("Use a flexible distribution", {"components": 3}, name)
    if check.code == "even_scatter" and readings.logged and check.test.sign < 0 and readings.shape.kind != "log":
        return Remedy("Use an additive error", {"error": "additive"}, name)
    growing = check.code == "even_scatter" and check.test.sign > 0
    seen = readings.values, readings.pairs, readings.references
    positive = not any((each <= 0).any() for each in seen if each is not None)
    if growing and not readings.logged and positive and can_integrate(sample.design, name, error="multiplicative"):
        return Remedy("Let the error grow with the level", {"error": "multiplicative"}, name)
    return None


def leave_out(fitted: FitResult, rows: list[int], label: str) -> Remedy:
    return Remedy(label, {"exclude_rows": tuple(sorted({*fitted.analysis.exclude_rows, *rows}))})


def _without_wild_rows(fitted: FitResult, readings: Readings) -> Remedy | None:
    """Unless nearly every row was read again, the wild readings that cannot be seen would stay in."""
    if readings.per or (readings.taken > 1).mean() < MOSTLY_REPEATED:
        return None
    return leave_out(fitted, fitted.sample.rows[wild_rows(readings)].tolist(), "Refit without the wild readings")
