"""Can I trust this? Gathers the warnings, the checks and the influential rows, each with what it could do."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from betacore.advice.alternatives import Alternatives, alternatives
from betacore.advice.misread import filled_limit, has_two_values
from betacore.analysis import Analysis
from betacore.diagnostics.checks import Check
from betacore.diagnostics.influence import influence_table
from betacore.diagnostics.misfit import CLEARLY, all_checks, unread_by_response
from betacore.diagnostics.regression import Units, differs_between
from betacore.errors import Note, listing, name_rows
from betacore.inference.result import FitResult
from betacore.inference.support import can_integrate, can_rake, supports


class Remedy(NamedTuple):
    label: str
    keys: dict[str, Any]  # of the analysis, or of the design of `latent`
    latent: str | None = None


class Concern(NamedTuple):
    code: str
    finding: str
    consequence: str
    remedy: Remedy | None = None


@dataclass(frozen=True)
class Verdict:
    concerns: tuple[Concern, ...]
    trivial: tuple[str, ...]  # misfits that are real, but too small to matter
    checks: int
    alternatives: Alternatives | None


MANY_LOST = 0.1
IMPUTATIONS = 20
NARROW, BIASED = "The intervals may be too narrow.", "The effects may be biased."
# What each warning says in short, and what it could do. Any other is quoted whole.
WARNINGS = {
    "few_pairs": ("The validation sample is small.", NARROW),
    "few_validated": ("The validation sample is small for raking.", NARROW),
    "extreme_weights": ("A few validated rows carry much of the weight.", NARROW),
    "response_gold_unused": ("The error in the response is ignored.", BIASED),
    "mostly_missing": ("Over half of a column is missing.", "The result leans on the gaps being at random."),
    "few_repeats": ("There are few repeat readings.", NARROW),
    "few_clusters": ("There are few clusters.", NARROW),
    "few_groups": ("There are few groups for a random intercept.", NARROW),
    "few_rows": ("There are few rows for a model of this size.", NARROW),
    "calibration_fixed": ("The uncertainty of the calibration is left out.", "The intervals may be far too narrow."),
    "repeated_ids": ("Some people appear in several rows, which were taken to be independent.", NARROW),
    "shared_measurements": ("Groups of rows seem to share one measurement.", NARROW),
    "low_reliability": (
        "The reliability is low.",
        "Most of a reading's variance is error, so the correction is large and leans on its assumptions.",
    ),
    "weak_precision": ("The precision is weakly identified.", "What is said about the scatter may be wrong."),
    "no_error_assumed": ("No measurement error was allowed for.", "Any real error will have distorted the effect."),
    "many_at_limits": ("Many responses are at a limit or just beside it.", BIASED),
    "detection_limit": ("Readings beyond a detection limit were not treated as such.", BIASED),
    "derived_from_surrogate": (
        "A term that shares a surrogate's error was taken to be exact.",
        "Effects may be spurious.",
    ),
    "squeeze_distorts": ("Squeezing moved the responses by much.", "The effects may be too small."),
    "sentinel": ("A value that looks like a code for missing was used as a number.", BIASED),
}
CONSEQUENCES = {
    "linear": "The correction may be too large or too small.",
    "even_scatter": "The correction may be off, and the scatter may seem to change when it does not.",
    "normal": "The effect may be biased, and the scatter may seem to change when it does not.",
    "beyond_truth": "A correction that models the error cannot remove that bias.",
    "raking_gap": "Some assumption of this fit is wrong, and its effects may be biased.",
    "representative": "The correction may be too large or too small.",
    "shifted_readings": "The shift was taken for error, so the correction is too large.",
    "bias_by_covariate": "That bias can pass for an effect of the covariate.",
    "uneven_groups": "One correction for all levels can make an interaction out of nothing.",
    "correlated_errors": "One covariate's effect can then pass for the other's.",
    "straight_line": "One average slope may misdescribe it.",
    "scatter": "The effects may be biased, and their intervals too narrow or too wide.",
    "beta_shape": "The effects may be biased, and the prediction intervals wrong.",
    "limit_chance": "The effects may be biased, and the chance of a limit wrong.",
    "rounding": "The effects may be biased.",
}
USE_ML = Remedy("Use maximum likelihood", {"estimator": "ml"})
USE_RAKING = Remedy("Use raking, which assumes nothing about the error", {"estimator": "raking"})


def fit_the_mean(analysis: Analysis) -> Remedy:
    if analysis.random:
        keys = {"estimator": "ql", "random": None, "cluster": analysis.cluster or analysis.random}
        return Remedy("Fit the mean alone, without the random intercepts", keys)
    return Remedy("Fit the mean alone", {"estimator": "ql"})


def judge(fitted: FitResult, steps: Mapping[str, float] | tuple[tuple[str, float], ...] = ()) -> Verdict:
    fitted.require_maximum()
    checks = all_checks(fitted)
    concerns = [_of_warning(fitted, note) for note in fitted.notes if note.severity == "warning"]
    if fitted.design.readings and fitted.estimator.stand_in == "recorded":
        remedy = Remedy("Correct for it", {"estimator": "pml"})
        concerns.append(Concern("naive", "The measurement error is ignored.", BIASED, remedy))
    concerns += _of_misread(fitted)
    concerns += [
        Concern(each.code, each.finding, CONSEQUENCES[each.code], _remedy(fitted, each))
        for each in checks
        if each.concern
    ]
    concerns += [*_of_lost_rows(fitted), *_of_unread_rows(fitted), *_of_influence(fitted)]
    unique = {each.finding: each for each in concerns}
    trivial = tuple(each.finding for each in checks if each.trivial)
    return Verdict(
        tuple(unique.values()), trivial, sum(each.was_made for each in checks), alternatives(fitted, dict(steps))
    )


def _of_warning(fitted: FitResult, note: Note) -> Concern:
    profile = supports(fitted.solution, "profile_under_ml")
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
    finding, consequence = WARNINGS.get(note.code, (note.message, ""))
    return Concern(note.code, finding, consequence, _if_new(fitted, remedies.get(note.code)))


def _one_value_each(analysis: Analysis) -> Remedy | None:
    if len(analysis.latent) != 1 or not (group := analysis.random or analysis.cluster):
        return None
    return Remedy(f"Use one true value for each {group}", {"per": group}, next(iter(analysis.latent)))


def _if_new(fitted: FitResult, remedy: Remedy | None) -> Remedy | None:
    own = fitted.analysis if remedy is None or remedy.latent is None else fitted.analysis.latent[remedy.latent]
    return remedy if remedy and any(getattr(own, key) != value for key, value in remedy.keys.items()) else None


def _remedy(fitted: FitResult, check: Check) -> Remedy | None:
    """Only what the model can then fit."""
    sample, shown, name = fitted.sample.original, check.latent, fitted.sample.unlabelled(check.latent)
    analysis = sample.analysis
    readings = next((each for each in sample.design.readings if each.name == name), None)
    if check.code in ("beta_shape", "limit_chance", "rounding"):
        return fit_the_mean(fitted.analysis)
    if check.code == "representative" and sample.design.precision.names and not fitted.estimator.joint:
        return USE_ML  # which is right whatever recorded values decided who was validated
    if check.code in ("beyond_truth", "raking_gap", "representative") and can_rake(sample.design):
        return USE_RAKING
    if check.code == "correlated_errors":
        return Remedy("Let the errors go together", {"correlated_errors": True})
    if check.code == "scatter":
        return Remedy(f"Let the precision depend on {shown}", {"precision": (*analysis.precision, name)})
    if check.code == "straight_line" and can_integrate(sample.design, name, spline=True):
        return Remedy(f"Fit a curve to {shown}", {"shape": analysis.shape | {name: "spline"}})
    if readings is None:
        return None
    other = fitted.sample.unlabelled(check.other)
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


def _of_misread(fitted: FitResult) -> Iterator[Concern]:
    """They come before the checks, whose misfits they may well have caused."""
    for each in fitted.design.people.readings if fitted.solution.measurement else ():
        name, column = fitted.sample.unlabelled(each.name), listing(each.spec.surrogates)
        if has_two_values(each):
            checked = each.pairs.size and len(np.unique(each.pairs[1])) == 2 and not fitted.design.random
            yield Concern(
                "binary_surrogate",
                f"There are only two values in {column}, but its error was taken to be normal.",
                BIASED + " Describe it by its sensitivity and specificity." * (not checked),
                Remedy("Treat it as a misclassified yes or no", {"error": "misclassification"}, name)
                if checked
                else None,
            )
        elif pile := filled_limit(each):
            lowest, readings, limit = pile
            yield Concern(
                "detection_limit",
                f"{readings:,} readings of {each.name} are exactly {lowest:g}, as if below a detection limit.",
                BIASED,
                Remedy(f"Read them as below {limit:g}", {"detection_limit": limit, "censored": True}, name),
            )


def _of_lost_rows(fitted: FitResult) -> Iterator[Concern]:
    sample, losses = fitted.sample, fitted.sample.losses
    response = np.asarray(next(iter(losses.left_out.values())))
    response = response[np.isfinite(response)]  # the rows that imputing could keep
    is_lost = np.arange(len(response) + sample.design.n) < len(response)
    test = differs_between(np.r_[response, sample.observed], is_lost, Units())
    differ = test.p < CLEARLY and not test.small
    if differ or losses.lost > MANY_LOST * losses.wanted:
        finding = f"{losses.lost:,} of {losses.wanted:,} rows were left out for a missing value"
        finding += f", and their responses are {'higher' if test.sign > 0 else 'lower'}." if differ else "."
        consequence = BIASED if differ else "That costs precision, and biases the effects if those rows differ."
        remedy = Remedy("Keep them, by imputation", {"impute": IMPUTATIONS})
        yield Concern(
            "missing_rows", finding, consequence, remedy if len(response) and not sample.analysis.impute else None
        )


def _of_unread_rows(fitted: FitResult) -> Iterator[Concern]:
    """A first stage learns of the true values from the rows with a reading alone, which must then be typical."""
    for name in () if fitted.solution.is_joint else unread_by_response(fitted):
        finding = f"The rows with no reading of {name} differ from the rest in their response."
        yield Concern("unread_rows", finding, BIASED, USE_ML)


def _of_influence(fitted: FitResult) -> Iterator[Concern]:
    table = influence_table(fitted)
    if len(flagged := table[table["influential"]]):
        rows, shift, one = flagged["row"].tolist(), flagged["shift"].abs().max(), len(flagged) == 1
        finding = f"{name_rows(rows).capitalize()} {'is' if one else 'are'} unusual and influential."
        consequence = (
            f"Without {'it' if one else 'one of them'}, a coefficient would move by about {shift:.1f} standard errors. "
            "Check for errors in the data."
        )
        keys = {"exclude_rows": tuple(sorted({*fitted.analysis.exclude_rows, *rows}))}
        yield Concern("influence", finding, consequence, Remedy(f"Refit without {'it' if one else 'them'}", keys))
