"""A sensitivity analysis of one coefficient, as sentences, a plot and a table."""

from dataclasses import replace

import numpy as np
import pandas as pd

from betacore.data.sample.sample import Sample
from betacore.effects.assumed_error import Accuracy
from betacore.effects.average import steps_of
from betacore.effects.path import conclusions, estimator_for
from betacore.effects.sensitivity import effect_sensitivity
from betacore.estimators import ESTIMATOR_NAMES
from betacore.inference.batches import Runner, in_turn
from betacore.inference.result import FitResult
from betacore.report.chart import ACCENT, MAIN, STYLES, Band, Chart, Guide, Layer, Line, Panel, Points
from betacore.report.numbers import format_estimate, format_number, percent, typeset
from betacore.report.reader import Reader
from betacore.report.sentences.naming import comparison, in_words, outcome
from betacore.report.sentences.uncertainty import study_design
from betacore.report.table import Table
from betacore.text import format_p, listing, when

_CONCLUSIONS = {1: "a positive association", -1: "a negative association", 0: "no clear association"}
_FAILURES = {
    "impossible": "the error would exceed the variation that the other covariates leave",
    "precision_unbounded": "the error would explain all the scatter in the response",
    "contradicted": "the error would explain more scatter than the response has",
    "not_converged": "the likelihood has no clear maximum",
}


def sensitivity_blocks(
    fitted: FitResult, latent: str, reader: Reader, runner: Runner = in_turn
) -> tuple[Chart, Table, str]:
    """Of a latent of the mean, on the scale of the findings. The sentences that end it also start the caption."""
    sample, (factor, unit) = fitted.sample, in_words(fitted, reader)
    table, own = effect_sensitivity(fitted, latent, steps_of(fitted, reader.steps), runner)
    shown = table.assign(**{key: factor * table[key] for key in ("estimate", "lower", "upper")})
    fits, number = table[table["status"] == "ok"], fitted.design.latent_index(latent) + 1
    per = f", {comparison(next(fits.itertuples()), reader)} of true {reader[latent]}" if len(fits) else ""
    scale = f"Difference in {outcome(fitted, reader)}, in{unit}"
    about = f"The effect is in{unit}{per}."
    if isinstance(own, Accuracy):
        plot = _accuracy_plot(shown, reader[latent], own, number, scale, about)
    else:
        about += _which_reliability(fitted, number - 1, own)
        plot = _plot(shown, reader[latent], fitted.analysis.level, own, number, scale, about)
    numbers = _table(shown, sample, latent, number, f"{scale}{per}", reader)
    conclusion = accuracy_verdict(shown) if isinstance(own, Accuracy) else sensitivity_verdict(shown)
    return plot, replace(numbers, data=table.assign(term=reader[latent])), conclusion


def _which_reliability(fitted: FitResult, j: int, own: float) -> str:
    """A reliability is one reading's in the measurement model, but here that of all of a row's readings."""
    readings, model = fitted.design.readings[j], fitted.latent_model
    if readings.spec.design == "berkson":
        return " The reliability is the share of the true value's variance that the assigned value accounts for."
    if len(readings.values) == 1:
        return when(
            readings.gold is not None and not readings.spec.fixes_line, " Validated rows keep their true values."
        )
    single = f", against {model.reliability[j]:.2f} for one reading" if model else ""
    return f" The reliability here is that of the mean of a row's readings: {own:.2f} in your analysis{single}."


def accuracy_verdict(own: pd.DataFrame) -> str:
    fits = own[own["status"] == "ok"]
    if fits.empty:
        return "None of these sensitivities and specificities has a fit."
    found = [_CONCLUSIONS[sign] for sign in dict.fromkeys(conclusions(fits))]
    ranges = (f"{name} of {fits[name].min():.0%} to {fits[name].max():.0%}" for name in Accuracy._fields)
    conclusion = f"changes among them, between {listing(found)}" if len(found) > 1 else f"stays the same: {found[0]}"
    lacking = when(len(fits) < len(own), f" The data rule out {len(own) - len(fits)} of the {len(own)} combinations.")
    return (
        f"With a {' and a '.join(ranges)}, the estimate lies between "
        f"{typeset(format_number(fits['estimate'].min(), 3))} and "
        f"{typeset(format_number(fits['estimate'].max(), 3))}. The conclusion {conclusion}.{lacking}"
    )


def _accuracy_plot(own: pd.DataFrame, latent: str, yours: Accuracy, number: int, scale: str, about: str) -> Chart:
    layers: list[Layer] = [Guide(y=0)]
    others = iter(STYLES[1:])
    for specificity, rows in own[own["status"] == "ok"].groupby("specificity", sort=False):
        x, lower, estimate, upper = (rows[name].to_numpy() for name in ("sensitivity", "lower", "estimate", "upper"))
        if is_yours := specificity == yours.specificity:
            layers.append(Band(x, lower, upper, MAIN, "Interval, at your specificity"))
            layers.append(Points(x[x == yours.sensitivity], estimate[x == yours.sensitivity], MAIN, "Your analysis"))
        layers.append(Line(x, estimate, MAIN if is_yours else next(others), f"Specificity {specificity:.0%}"))
    panel = Panel(layers, f"Assumed sensitivity for {latent} (1 = none is missed)", scale)
    title = f"Sensitivity to the misclassification of {latent}"
    return Chart(f"sensitivity-{number}", title, [panel], f"{accuracy_verdict(own)} {about}")


def _turns(fits: pd.DataFrame) -> list[tuple[float, int]]:
    """Going down: each reliability at which the conclusion is a new one."""
    signs = conclusions(fits)
    return [(fits["reliability"].iloc[at], signs[at]) for at in np.flatnonzero(np.diff(signs)) + 1]


def sensitivity_verdict(own: pd.DataFrame) -> str:
    fits, last = own[own["status"] == "ok"], own.iloc[-1]
    sentences = []
    if len(fits):
        first, low = fits.iloc[0], fits.iloc[-1]
        sentences.append(
            f"As the reliability falls from {first.reliability:.2f} to {low.reliability:.2f}, the estimate goes from "
            f"{typeset(format_number(first.estimate, 3))} to {typeset(format_number(low.estimate, 3))}."
        )
        start, turns = _CONCLUSIONS[conclusions(fits)[0]], _turns(fits)
        changes = ", then ".join(f"to {_CONCLUSIONS[sign]} at {at:.2f}" for at, sign in turns)
        sentences.append(
            f"The conclusion changes from {start} {changes}." if turns else f"The conclusion stays the same: {start}."
        )
    if last.status != "ok":
        sentences.append(f"At {last.reliability:.2f} the model stops being identified: {_FAILURES[last.status]}.")
    return " ".join(sentences)


def _plot(own: pd.DataFrame, latent: str, level: float, yours: float, number: int, scale: str, about: str) -> Chart:
    fits, last = own[own["status"] == "ok"], own.iloc[-1]
    x, lower, estimate, upper = (fits[name].to_numpy() for name in ("reliability", "lower", "estimate", "upper"))
    layers: list[Layer] = [
        Guide(y=0),
        Band(x, lower, upper, MAIN, f"{percent(level)} interval"),
        Line(x, estimate, MAIN, "Estimate"),
    ]
    height = np.array([lower.min(initial=0), upper.max(initial=0)])
    layers += [Line(np.full(2, at), height, ACCENT, "Conclusion changes") for at, _ in _turns(fits)]
    layers.append(Line(np.full(2, yours), height, STYLES[1], f"Your analysis ({yours:.2f})"))
    if last.status != "ok":
        layers.append(Line(np.full(2, last.reliability), height, STYLES[4], "No longer identified"))
    panel = Panel(layers, f"Assumed reliability for {latent} (1 = no error)", scale)
    return Chart(
        f"sensitivity-{number}", f"Sensitivity to the error in {latent}", [panel], f"{sensitivity_verdict(own)} {about}"
    )


def _table(own: pd.DataFrame, sample: Sample, latent: str, number: int, scale: str, reader: Reader) -> Table:
    level, design = sample.analysis.level, study_design(sample, reader)
    varied = ["reliability"] if "reliability" in own else Accuracy._fields
    shown = pd.DataFrame(
        {
            **{name.capitalize(): own[name].map("{:.2f}".format) for name in varied},
            f"Difference ({percent(level)} CI)": [
                format_estimate(row.estimate, row.lower, row.upper) if row.status == "ok" else "no fit"
                for row in own.itertuples()
            ],
            "p": own["p"].map(format_p),
        }
    )
    title = f"The effect of {reader[latent]}, by the {listing(varied)} of its measurement"
    caption = f"{scale}. {ESTIMATOR_NAMES[estimator_for(sample)]}, with each {listing(varied)} taken as known."
    if any(each.logged for each in sample.design.readings if each.name == latent):
        caption += " The reliability is that of the log readings."
    caption += f" {design} The intervals allow for that." if design else ""
    return Table(f"sensitivity-{number}", title, own, shown, caption)
