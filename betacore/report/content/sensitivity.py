"""A sensitivity analysis of one coefficient, as sentences, a plot and a table."""

import numpy as np
import pandas as pd

from betacore.data.sample import Sample
from betacore.effects.sensitivity import conclusions, estimator_for
from betacore.estimators import ESTIMATOR_NAMES
from betacore.report.chart import ACCENT, MAIN, STYLES, Band, Chart, Guide, Layer, Line, Panel
from betacore.report.content.uncertainty import study_design
from betacore.report.numbers import format_interval, format_number, format_p, percent
from betacore.report.table import Table

_CONCLUSIONS = {1: "a positive association", -1: "a negative association", 0: "no clear association"}
_FAILURES = {
    "impossible": "the error would exceed the variation that the other covariates leave",
    "precision_unbounded": "the error would explain all the scatter in the response",
    "contradicted": "the error would explain more scatter than the response has",
    "not_converged": "the likelihood has no clear maximum",
}


def one_coefficient(table: pd.DataFrame, key: tuple[str, str]) -> pd.DataFrame:
    return table[(table["submodel"] == key[0]) & (table["term"] == key[1])]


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
            f"{format_number(first.estimate, 3)} to {format_number(low.estimate, 3)}."
        )
        start, turns = _CONCLUSIONS[conclusions(fits)[0]], _turns(fits)
        changes = ", then ".join(f"to {_CONCLUSIONS[sign]} at {at:.2f}" for at, sign in turns)
        sentences.append(
            f"The conclusion changes from {start} {changes}." if turns else f"The conclusion stays the same: {start}."
        )
    if last.status != "ok":
        sentences.append(f"At {last.reliability:.2f} the model stops being identified: {_FAILURES[last.status]}.")
    return " ".join(sentences)


def sensitivity_plot(own: pd.DataFrame, latent: str, level: float, number: int = 1) -> Chart:
    fits, last = own[own["status"] == "ok"], own.iloc[-1]
    x, lower, estimate, upper = (fits[name].to_numpy() for name in ("reliability", "lower", "estimate", "upper"))
    layers: list[Layer] = [
        Guide(y=0),
        Band(x, lower, upper, MAIN, f"{percent(level)} interval"),
        Line(x, estimate, MAIN, "Estimate"),
    ]
    height = np.array([lower.min(initial=0), upper.max(initial=0)])
    layers += [Line(np.full(2, at), height, ACCENT, "Conclusion changes") for at, _ in _turns(fits)]
    if last.status != "ok":
        layers.append(Line(np.full(2, last.reliability), height, STYLES[4], "No longer identified"))
    panel = Panel(
        layers, f"Assumed reliability for {latent} (1 = no error)", f"Coefficient of {last.term} in the {last.submodel}"
    )
    return Chart(f"sensitivity-{number}", f"Sensitivity to the error in {latent}", [panel], sensitivity_verdict(own))


def sensitivity_table(own: pd.DataFrame, sample: Sample, latent: str, number: int = 1) -> Table:
    level, design = sample.analysis.level, study_design(sample)
    shown = pd.DataFrame(
        {
            "Reliability": own["reliability"].map("{:.2f}".format),
            "Estimate": [format_number(row.estimate) if row.status == "ok" else "no fit" for row in own.itertuples()],
            f"{percent(level)} CI": list(map(format_interval, own["lower"], own["upper"])),
            "p": own["p"].map(format_p),
        }
    )
    title = f"Coefficient of {own['term'].iloc[0]} in the {own['submodel'].iloc[0]}, by the reliability for {latent}"
    caption = f"{ESTIMATOR_NAMES[estimator_for(sample)]}, with each reliability taken as known."
    if any(each.logged for each in sample.design.readings if each.name == latent):
        caption += " The reliability is that of the log readings."
    caption += f" {design} The intervals allow for that." if design else ""
    return Table(f"sensitivity-{number}", title, own, shown, caption)
