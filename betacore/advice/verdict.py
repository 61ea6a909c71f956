"""Can I trust this? Gathers the warnings, the checks and the influential rows, each with what it could do."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from betacore.advice import remedies
from betacore.advice.alternatives import Alternatives, alternatives
from betacore.advice.lost_rows import IMPUTATIONS, lost_rows
from betacore.advice.misread import filled_limit, has_two_values
from betacore.advice.remedies import USE_ML, Remedy
from betacore.advice.unchecked import unchecked
from betacore.diagnostics.influence import influence_table
from betacore.diagnostics.misfit import all_checks, unread_by_response
from betacore.errors import Note, listing, name_rows
from betacore.inference.result import FitResult

_PLAIN_STARTS = (
    "The",
    "There",
    "A",
    "Some",
    "Groups",
    "Many",
    "Over",
    "No",
    "Readings",
    "Squeezing",
    "Row",
    "Rows",
    "With",
)


class Concern(NamedTuple):
    code: str
    finding: str
    consequence: str
    remedy: Remedy | None = None

    @property
    def clause(self) -> str:
        """The finding without any advice."""
        first = self.finding.split(". ")[0].removesuffix(".")
        return first[0].lower() + first[1:] if first.split()[0] in _PLAIN_STARTS else first


@dataclass(frozen=True)
class Verdict:
    concerns: tuple[Concern, ...]
    trivial: tuple[str, ...]  # misfits that are real, but too small to matter
    checks: int
    unchecked: tuple[str, ...]  # what this design gives no way to check
    alternatives: Alternatives | None


LARGEST_TOLD = 10  # standard errors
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
    "wild_readings": "They can pass for a curve, or for a skewed true value. Check for errors in the data.",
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


def judge(fitted: FitResult, steps: Mapping[str, float] | tuple[tuple[str, float], ...] = ()) -> Verdict:
    fitted.require_maximum()
    checks = all_checks(fitted)
    concerns = [_of_warning(fitted, note) for note in fitted.notes if note.severity == "warning"]
    if fitted.design.readings and fitted.estimator.stand_in == "recorded":
        remedy = Remedy("Correct for it", {"estimator": "pml"})
        concerns.append(Concern("naive", "The measurement error is ignored.", BIASED, remedy))
    concerns += _of_misread(fitted)
    concerns += [
        Concern(each.code, each.finding, CONSEQUENCES[each.code], remedies.for_check(fitted, each))
        for each in checks
        if each.concern
    ]
    concerns += [*_of_lost_rows(fitted), *_of_unread_rows(fitted), *_of_influence(fitted)]
    unique = tuple({each.finding: each for each in concerns}.values())
    offered = [each.remedy for each in unique if each.remedy]
    trivial = tuple(each.finding for each in checks if each.trivial)
    made = sum(each.was_made for each in checks)
    return Verdict(unique, trivial, made, unchecked(fitted), alternatives(fitted, dict(steps), offered))


def _of_warning(fitted: FitResult, note: Note) -> Concern:
    finding, consequence = WARNINGS.get(note.code, (note.message, ""))
    return Concern(note.code, finding, consequence, remedies.for_warning(fitted, note.code))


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
    if lost := lost_rows(fitted.sample):
        consequence = BIASED if lost.direction else "That costs precision, and biases the effects if those rows differ."
        can_impute = lost.with_response and not fitted.analysis.impute
        remedy = Remedy("Keep them, by imputation", {"impute": IMPUTATIONS}) if can_impute else None
        yield Concern("missing_rows", f"{lost.clause('were')}.", consequence, remedy)


def _of_unread_rows(fitted: FitResult) -> Iterator[Concern]:
    """A first stage learns of the true values from the rows with a reading alone, which must then be typical."""
    two_stages = fitted.solution.measurement and not fitted.solution.is_joint
    for name in unread_by_response(fitted.sample) if two_stages else ():
        finding = f"The rows with no reading of {name} differ from the rest in their response."
        yield Concern("unread_rows", finding, BIASED, USE_ML)


def _of_influence(fitted: FitResult) -> Iterator[Concern]:
    table = influence_table(fitted)
    if len(flagged := table[table["influential"]]):
        rows, shift, one = flagged["row"].tolist(), flagged["shift"].abs().max(), len(flagged) == 1
        finding = f"{name_rows(rows).capitalize()} {'is' if one else 'are'} unusual and influential."
        # One Newton step says little about the size of a very large move.
        size = f"about {shift:.1f}" if shift < LARGEST_TOLD else "several"
        consequence = (
            f"Without {'it' if one else 'one of them'}, a coefficient would move by {size} standard errors. "
            "Check for errors in the data."
        )
        remedy = remedies.leave_out(fitted, rows, f"Refit without {name_rows(rows) if one else 'these rows'}")
        yield Concern("influence", finding, consequence, remedy)
