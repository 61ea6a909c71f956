"""The coefficients of one or more fits, as tables and as a forest plot."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from betacore.advice.catalogue import all_notes
from betacore.data.sample.terms import INTERCEPT
from betacore.errors import Note
from betacore.estimators import ESTIMATOR_NAMES, EstimatorKey
from betacore.inference.result import FitResult
from betacore.model.design import SUBMODELS
from betacore.report.chart import STYLES, Chart, Guide, Layer, Panel, Points, Style
from betacore.report.numbers import format_interval, format_number, percent
from betacore.report.reader import Reader
from betacore.report.sentences.uncertainty import interval_name
from betacore.report.table import Table
from betacore.text import NOT_AVAILABLE, format_p, listing, when

ESTIMATOR_STYLES: dict[EstimatorKey, Style] = dict(zip(ESTIMATOR_NAMES, STYLES, strict=True))
MOST_PANELS = 24


def notes_of(fits: Sequence[FitResult]) -> list[Note]:
    """Every note once. One that the main fit does not share names the fits that it is about."""
    owners: dict[Note, list[str]] = {}
    for fitted in fits:
        for note in all_notes(fitted):
            owners.setdefault(note, []).append(fitted.name)
    main = all_notes(fits[0])
    return [
        note if note in main else replace(note, message=f"{listing(names)}: " + note.message)
        for note, names in owners.items()
    ]


def _coefficients(fitted: FitResult, reader: Reader) -> pd.DataFrame:
    """`label` is the term in the reader's words."""
    return fitted.coefficients().assign(n=fitted.design.n, label=[term for _, term in reader.parameters(fitted.sample)])


def _stacked(fits: Sequence[FitResult], reader: Reader) -> pd.DataFrame:
    frames, names = [_coefficients(fitted, reader) for fitted in fits], [fitted.name for fitted in fits]
    return pd.concat(frames, keys=names, names=["estimator"]).reset_index(0).reset_index(drop=True)


def _naive_units(fits: Sequence[FitResult], reader: Reader) -> str:
    readings = [each for fitted in fits if fitted.estimator.stand_in == "recorded" for each in fitted.design.readings]
    if any(each.calibrated for each in readings):
        return " For the naive fit, each surrogate was first put in the units of its true value."
    others = [
        f"that of {reader[each.name]} is per unit of {reader[each.spec.surrogates[0]]}"
        for each in readings
        if not each.on_own_scale
    ]
    return f" In the naive fit, {listing(others)}." if others else ""


def _scales(fits: Sequence[FitResult], reader: Reader) -> str:
    analysis = fits[0].analysis
    calibrated = [each.name for each in fits[0].design.readings if not each.on_own_scale and fits[0].calibration]
    units = [f"{reader.unit(name)} for {reader[name]}" for name in calibrated if reader.unit(name)]
    precise, ordered = (
        any(each.design.family.has_precision for each in fits),
        any(each.design.cutpoints for each in fits),
    )
    scales = f"Mean coefficients are on the {analysis.link} scale"
    scales += when(precise, f" and precision coefficients on the {analysis.precision_link} scale")
    scales += f", per unit of the covariate{when(units, f' ({listing(units)})')}.{_naive_units(fits, reader)}"
    shapes = {variable.shape.kind for variable in fits[0].sample.formula.variables}
    scales += when("log" in shapes, " Logs are natural.")
    scales += when("spline" in shapes, " A spline's coefficients (x, x', …) mean nothing alone: read its curve.")
    if analysis.random:
        scales += (
            f" They hold the random effects fixed, and sd is that of the intercept of a {reader[analysis.random]}."
        )
    scales += when(analysis.random_slope, f" That is where {reader[analysis.random_slope]} is 0.")
    scales += when(analysis.split, " A mean() is how far the slope between groups exceeds that within one.")
    if wider := fits[0].covariance.of_wider:
        scales += f" What describes a whole {reader[analysis.nested_in]} has t on {wider.df:,} degrees of freedom."
    scales += when(precise, " Higher precision means less scatter.")
    if ordered:
        scales += " The mean is that between the limits, and each cutpoint is its logit when half are at that limit."
        if any(each.estimator.mean_only for each in fits):
            scales += " Quasi-likelihood's mean includes the limits, so its coefficients are on another footing."
    return scales


def _interval_methods(fits: Sequence[FitResult]) -> str:
    methods = dict.fromkeys(interval_name(fitted) for fitted in fits)
    parts = [
        method
        + (f" ({listing(f.name.lower() for f in fits if interval_name(f) == method)})" if len(methods) > 1 else "")
        for method in methods
    ]
    return f"Intervals and p-values: {'; '.join(parts)}."


def coefficient_table(fits: Sequence[FitResult], reader: Reader) -> Table:
    """Each estimator in turn, as in the paper's table."""
    data = _stacked(fits, reader)
    shown = pd.DataFrame(
        {
            "Estimator": [f"{name} (n = {n:,})" for name, n in zip(data["estimator"], data["n"], strict=True)],
            "Submodel": data["submodel"].str.capitalize(),
            "Term": data["label"],
            "Estimate": data["estimate"].map(format_number),
            "SE": data["se"].map(format_number),
            ("z" if fits[0].covariance.df is None and not fits[0].tables else "t"): data["z"].map("{:.2f}".format),
            "p": data["p"].map(format_p),
            f"{percent(fits[0].analysis.level)} CI": list(map(format_interval, data["lower"], data["upper"])),
        }
    )
    caption = f"{_scales(fits, reader)} {_interval_methods(fits)}"
    if "missing_information" in data:
        shown["FMI"] = [f"{share:.0%}" for share in data["missing_information"].fillna(0)]
        caption += " FMI is the fraction of the information about a coefficient that the gaps cost."
    return Table("coefficients", "Coefficients", data, shown, caption, grouped=True, text_columns=2)


def _parameters(fits: Sequence[FitResult], reader: Reader) -> list[tuple[str, str]]:
    """The gold-standard fit may lack a level that its rows do not have."""
    keys = dict.fromkeys(key for fitted in fits for key in reader.parameters(fitted.sample))
    return sorted(keys, key=lambda key: SUBMODELS.index(key[0]))


def comparison_table(fits: Sequence[FitResult], reader: Reader) -> Table:
    """The estimators side by side."""
    index = pd.MultiIndex.from_tuples(_parameters(fits, reader), names=["submodel", "term"])
    data = index.to_frame()
    shown = pd.DataFrame({"Submodel": data["submodel"].str.capitalize(), "Term": data["term"]})
    for fitted in fits:
        own = _coefficients(fitted, reader).set_index(["submodel", "label"]).reindex(index)
        data[f"{fitted.name}: estimate"], data[f"{fitted.name}: SE"] = own["estimate"], own["se"]
        shown[fitted.name] = [
            NOT_AVAILABLE if np.isnan(estimate) else f"{format_number(estimate, 3)} ({format_number(se, 2)})"
            for estimate, se in zip(own["estimate"], own["se"], strict=True)
        ]
    caption = f"Estimate (standard error). {_scales(fits, reader)}"
    return Table("comparison", "The estimators side by side", data.reset_index(drop=True), shown, caption, True)


def forest_plot(fits: Sequence[FitResult], reader: Reader) -> Chart:
    """A panel for each term, since each has its own units."""
    names = reader.parameters(fits[0].sample)
    curved = {
        names[position]
        for _, product, at in fits[0].sample.term_positions()
        for position in at.ravel()
        if any(variable.shape.knots for variable in product)
    }
    keys = [
        key
        for key in _parameters(fits, reader)
        if key[1] != INTERCEPT and key[0] in ("mean", "precision") and key not in curved
    ] or _parameters(fits, reader)
    intervals = [fitted.intervals.at(fitted.analysis.level) for fitted in fits]
    panels, parameters = [], [reader.parameters(fitted.sample) for fitted in fits]
    for key in keys[:MOST_PANELS]:
        layers: list[Layer] = [Guide(x=0)]
        for position, (fitted, limits) in enumerate(zip(fits, intervals, strict=True)):
            if key in parameters[position]:
                at = [parameters[position].index(key)]
                name = f"{fitted.name}: {format_interval(*limits[:, at[0]])}"
                style = ESTIMATOR_STYLES[fitted.analysis.estimator]
                drawn = np.where(np.isfinite(limits[:, at]), limits[:, at], np.nan)
                layers.append(Points(fitted.estimates[at], np.array([position]), style, None, [name], drawn))
        title = f"{key[0].capitalize()}: {key[1]}"
        panels.append(Panel(layers, title=title, categories=[fitted.name for fitted in fits]))
    caption = (
        f"Bars are {percent(fits[0].analysis.level)} confidence intervals. An interval that crosses "
        f"the dotted line is compatible with no association.{_naive_units(fits, reader)}"
    )
    if len(keys) > MOST_PANELS:
        caption += f" Only the first {MOST_PANELS} of {len(keys)} terms are drawn."
    return Chart("forest", "Coefficients by estimator", panels, caption, columns=2)
