"""What covariates, steps and units are called, which depends on what the fit at hand measured."""

import re
from collections.abc import Iterable
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

from betacore.data.sample.terms import Variable
from betacore.data.sample.visits import Visits, visits_of
from betacore.inference.result import FitResult
from betacore.names import one_of
from betacore.report.numbers import as_stated, decimals_to_read, format_estimate
from betacore.report.reader import Reader, versus
from betacore.text import Name, when


def _by_surrogate(fitted: FitResult) -> dict[str, str]:
    """The latents in whose place this fit has a column on another scale, and that column."""
    recorded = fitted.design.readings if fitted.estimator.stand_in == "recorded" else ()
    return {each.name: each.spec.surrogates[0] for each in recorded if not each.on_own_scale}


def units_in_force(fitted: FitResult, reader: Reader) -> Reader:
    of_surrogates = {name: reader.unit(column) for name, column in _by_surrogate(fitted).items()}
    return replace(reader, units={**reader.units, **of_surrogates})


def corrected_latents(fitted: FitResult) -> list[str]:
    return [each.name for each in fitted.design.readings if fitted.corrects and each.spec.has_error]


def is_corrected(fitted: FitResult, name: str) -> bool:
    return fitted.sample.meant_by(name) in corrected_latents(fitted)


def subject(fitted: FitResult, name: str, reader: Reader, kind_if_true: str = "true ") -> str:
    """A covariate as it entered this fit."""
    label = Name(reader[name])  # so that `capitalised` leaves it alone
    meant = fitted.sample.meant_by(name)
    if column := _by_surrogate(fitted).get(meant):
        return Name(reader[column]) + f" (the stand-in for {label})"
    if meant not in fitted.analysis.latent:
        return label
    kind = kind_if_true if is_corrected(fitted, name) or fitted.estimator.stand_in == "gold" else "recorded "
    return label if label.lower().startswith(kind) else kind + label


def value_name(fitted: FitResult, variable: Variable, label: str, reader: Reader) -> str:
    """Such as "week 12" or "diabetes = yes". A visit whose label holds a word of its own stands alone."""
    name = subject(fitted, variable.name, reader)
    if re.search(r"[^\W\d]", label):
        visits = visits_of(fitted.sample)
        if not (visits and visits.variable == variable):
            return f"{name} = {label}"
    return _named_value(name, label, reader.unit(variable.name))


def _named_value(name: str, label: str, unit: str) -> str:
    return label if re.search(r"[^\W\d]{3}", label) else f"{name} {label}{when(unit, f' {unit}')}"


def visit_names(visits: Visits | None, reader: Reader) -> list[str]:
    name = visits.variable.name if visits and visits.variable else ""
    return [_named_value(reader[name], label, reader.unit(name)) for label in (visits.labels if visits else ())]


def step_text(row: Any, reader: Reader) -> str:
    unit = reader.unit(row.term) or "units"
    unit = "percentage points" if unit == "%" else unit
    return f"{as_stated(row.step)} {one_of(unit) if row.step == 1 else unit}"


def value_unit(row: Any, reader: Reader) -> str:
    return f" {reader.unit(row.term)}" if row.comparison == "values" and reader.unit(row.term) else ""


def comparison(row: Any, reader: Reader) -> str:
    """For a table."""
    if row.comparison in ("step", "doubling"):
        return f"per {step_text(row, reader) if row.comparison == 'step' else 'doubling'}"
    return versus(row.level, row.reference) + value_unit(row, reader)


def in_words(fitted: FitResult, reader: Reader) -> tuple[float, str]:
    """The factor and the unit in which a change of the response reads best."""
    unit = reader.unit(fitted.analysis.response)
    is_share = not unit or re.match(r"%|per ?cent(?!ile)|proportion|fraction|share|ratio", unit, re.IGNORECASE)
    if is_share and fitted.analysis.bounds in ((0, 1), (0, 100)):
        return 100 / fitted.analysis.bounds[1], " percentage points"
    return 1.0, " percentage points" if unit == "%" else f" {unit or 'units'}"


def outcome(fitted: FitResult, reader: Reader) -> str:
    """What the effects are on. Where the response was checked, that is its true value."""
    checked = fitted.raking and fitted.analysis.response_gold
    return reader[checked or fitted.analysis.response]


def to_read(fitted: FitResult, rows: Iterable[Any], reader: Reader) -> list[Any]:
    """Rows of effects in the unit of `in_words`, with the `decimals` that all of one term's share."""
    factor, scaled = in_words(fitted, reader)[0], [SimpleNamespace(**each._asdict()) for each in rows]
    decimals: dict[str, int] = {}
    for row in scaled:
        row.effect, row.lower, row.upper = factor * row.effect, factor * row.lower, factor * row.upper
        decimals[row.term] = max(decimals.get(row.term, 0), decimals_to_read(row.effect, row.lower, row.upper))
    for row in scaled:
        row.decimals = decimals[row.term]
    return scaled


def estimate_text(row: Any) -> str:
    """Of a row of `to_read`."""
    return format_estimate(row.effect, row.lower, row.upper, row.decimals)
