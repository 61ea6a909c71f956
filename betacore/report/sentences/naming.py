"""What covariates, steps and units are called, which depends on what the fit at hand measured."""

from collections.abc import Mapping
from typing import Any

from betacore.data.table.names import one_of
from betacore.errors import listing
from betacore.inference.result import FitResult
from betacore.report.numbers import as_stated

Units = Mapping[str, str]


def with_unit(name: str, units: Units) -> str:
    return f"{name} ({units[name]})" if units.get(name) else name


def _by_surrogate(fitted: FitResult) -> dict[str, str]:
    """The latents in whose place this fit has a column on another scale."""
    recorded = fitted.design.readings if fitted.estimator.stand_in == "recorded" else ()
    return {each.name: listing(each.spec.surrogates) for each in recorded if not each.on_own_scale}


def units_in_force(fitted: FitResult, units: Units) -> Units:
    return {**units, **{name: units.get(column, "") for name, column in _by_surrogate(fitted).items()}}


def is_corrected(fitted: FitResult, name: str) -> bool:
    return fitted.corrects and any(each.name == name and each.spec.has_error for each in fitted.design.readings)


def subject(fitted: FitResult, name: str) -> str:
    """A covariate as it entered this fit."""
    if column := _by_surrogate(fitted).get(name):
        return f"{column} (the stand-in for {name})"
    if not any(name == each.name for each in fitted.design.readings):
        return name
    kind = "true " if is_corrected(fitted, name) or fitted.estimator.stand_in == "gold" else "recorded "
    return name if name.lower().startswith(kind) else kind + name


def step_text(row: Any, units: Units) -> str:
    unit = units.get(row.term) or "units"
    unit = "percentage points" if unit == "%" else unit
    return f"{as_stated(row.step)} {one_of(unit) if row.step == 1 else unit}"


def value_unit(row: Any, units: Units) -> str:
    return f" {units[row.term]}" if row.comparison == "values" and units.get(row.term) else ""


def comparison(row: Any, units: Units) -> str:
    """For a table."""
    if row.comparison in ("step", "doubling"):
        return f"per {step_text(row, units) if row.comparison == 'step' else 'doubling'}"
    return versus(row.level, row.reference) + value_unit(row, units)


def versus(level: str, reference: str) -> str:
    """A level such as "mRNA" or "aa" may depend on its case, so only a plain word gets a capital."""
    return f"{level.capitalize() if level.islower() and len(level) > 2 else level} vs {reference}"


def in_words(fitted: FitResult, units: Units) -> tuple[float, str]:
    """The factor and the unit in which a change of the response reads best."""
    if fitted.analysis.bounds in ((0, 1), (0, 100)):
        return 100 / fitted.analysis.bounds[1], " percentage points"
    return 1.0, f" {units.get(fitted.analysis.response) or 'units'}"
