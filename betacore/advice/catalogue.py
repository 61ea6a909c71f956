"""Every topic, and what they say together of a fit."""

from collections.abc import Iterable, Iterator, Sequence

from betacore.advice.topic import Concern, Remedy, Topic, Warned
from betacore.advice.topics import (
    bias,
    calibration_line,
    correlated_errors,
    curves,
    detection_limits,
    differential_error,
    error_scale,
    few_rows,
    few_units,
    missing_values,
    mixed_levels,
    numerics,
    precision,
    rare_levels,
    response_limits,
    response_shape,
    selection,
    shared_values,
    shares_of_counts,
    shifts,
    size_of_error,
    slips,
    true_values,
    uncertain_correction,
    uneven_groups,
    validation_size,
    wild_readings,
    wild_rows,
    yes_or_no,
)
from betacore.conflicts import why_not
from betacore.data.sample.sample import Sample
from betacore.data.table.cells import level_key
from betacore.diagnostics.checks import Check, together
from betacore.diagnostics.outliers import find_outliers, without
from betacore.errors import Note
from betacore.inference.result import FitResult

# A topic comes before those whose concerns it may well have caused.
TOPICS: tuple[Topic, ...] = (
    slips.TOPIC,
    shares_of_counts.TOPIC,
    rare_levels.TOPIC,
    shared_values.TOPIC,
    wild_rows.TOPIC,
    yes_or_no.TOPIC,
    detection_limits.TOPIC,
    size_of_error.TOPIC,
    wild_readings.TOPIC,
    calibration_line.TOPIC,
    error_scale.TOPIC,
    true_values.TOPIC,
    differential_error.TOPIC,
    selection.TOPIC,
    shifts.TOPIC,
    bias.TOPIC,
    uneven_groups.TOPIC,
    correlated_errors.TOPIC,
    curves.TOPIC,
    mixed_levels.TOPIC,
    uncertain_correction.TOPIC,
    validation_size.TOPIC,
    few_units.TOPIC,
    few_rows.TOPIC,
    precision.TOPIC,
    response_shape.TOPIC,
    response_limits.TOPIC,
    missing_values.TOPIC,
    numerics.TOPIC,
)
WARNED = {code: warned for topic in TOPICS for code, warned in topic.warned.items()}


def all_notes(fitted: FitResult) -> tuple[Note, ...]:
    cautions = (note for topic in TOPICS for note in topic.cautions(fitted)) if fitted.status == "ok" else ()
    return *fitted.own_notes, *cautions


def warnings_of(fitted: FitResult) -> list[tuple[Note, Warned]]:
    return [(note, WARNED[note.code]) for note in all_notes(fitted) if note.severity == "warning"]


def _together(checks: list[Check]) -> list[Check]:
    """Those about one variable stand together."""
    order = list(dict.fromkeys(each.latent for each in checks))
    return together(sorted(checks, key=lambda each: order.index(each.latent)))


def _of_measurements(sample: Sample) -> list[Check]:
    people = sample.people
    return [check for topic in TOPICS for check in topic.measurement_checks(people)]


def measurement_checks(sample: Sample) -> list[Check]:
    """Those that need no fit."""
    return _together(_of_measurements(without(sample, find_outliers(sample))))


def all_checks(fitted: FitResult) -> list[Check]:
    """Those on the measurements, of which raking assumes nothing, and those that need a maximum."""
    if fitted.status != "ok":
        return [] if fitted.raking else measurement_checks(fitted.sample)
    fitted = wild_rows.without_wild_rows(fitted.first_table)
    checks = [] if fitted.raking else _of_measurements(fitted.sample)
    return _together([*checks, *(check for topic in TOPICS for check in topic.fit_checks(fitted))])


def concerns_of(fitted: FitResult, checks: Sequence[Check], topics: Sequence[Topic] = TOPICS) -> Iterator[Concern]:
    """Each has every remedy that is new, and that goes with the rest."""
    sample = fitted.sample

    def possible(remedies: Iterable[Remedy]) -> tuple[Remedy, ...]:
        changes = ((each, each.applied(sample.analysis)) for each in remedies)
        return tuple(
            each for each, new in changes if vars(new) != vars(sample.analysis) and why_not(new, level_key) is None
        )

    warnings = warnings_of(fitted)
    for topic in topics:
        for note, (clause, consequence, remedies) in (each for each in warnings if each[0].code in topic.warned):
            in_full = "" if consequence else note.message
            yield Concern(note.code, clause, consequence, possible(remedies(sample)), in_full)
        yield from (each._replace(remedies=possible(each.remedies)) for each in topic.concerns(fitted))
        for check in (each for each in checks if each.concern and each.code in topic.failed):
            failed = topic.failed[check.code]
            offered = possible(failed.remedies(sample, check))
            yield Concern(check.code, check.problem, failed.consequence, offered, check.finding, check.evidence)
