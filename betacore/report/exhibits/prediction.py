"""Predictions in words and as a table."""

import pandas as pd

from betacore.effects.prediction import LIMIT_COLUMNS
from betacore.inference.result import FitResult
from betacore.inference.support import lacks
from betacore.report.numbers import NOT_AVAILABLE, format_interval, format_number, percent
from betacore.report.reader import Reader
from betacore.report.table import Table
from betacore.text import when

SHOWN_ROWS = 25


def _chance(probability: float) -> str:
    if pd.isna(probability):
        return NOT_AVAILABLE
    return "<0.1%" if probability < 0.001 else ">99.9%" if probability > 0.999 else f"{probability:.1%}"


def _events(fitted: FitResult, threshold: float | None) -> dict[str, str]:
    """Each column that holds a probability, and what it is of."""
    bounds = dict(zip(LIMIT_COLUMNS, fitted.analysis.bounds, strict=True))
    events = {LIMIT_COLUMNS[name]: f"exactly {bounds[name]:g}" for name in fitted.family.cutpoints}
    return events if threshold is None else events | {"below": f"below {threshold:g}"}


def prediction_sentences(fitted: FitResult, row: pd.Series, threshold: float | None, reader: Reader) -> list[str]:
    level, response = percent(fitted.analysis.level), reader[fitted.analysis.response]
    of_mean, of_patient = (format_interval(row[f"{kind}lower"], row[f"{kind}upper"]) for kind in ("mean_", ""))
    sentences = [f"The mean for patients like this one has a {level} CI of {of_mean}."]
    if group := reader[fitted.analysis.random]:
        known = f"This is for a {group} in the data, whose earlier responses were allowed for."
        sentences.insert(0, known if row["known_group"] else f"This is for a new {group}.")
    if reason := lacks(fitted.sample, "distribution"):
        return [*sentences, reason]
    sentences.append(f"One such patient's own {response} has a {level} prediction interval of {of_patient}.")
    for key, event in _events(fitted, threshold).items():
        limits = f"{_chance(row[f'{key}_lower'])} to {_chance(row[f'{key}_upper'])}"
        sentences.append(f"The probability that it is {event} is {_chance(row[key])} ({level} CI {limits}).")
    return sentences


def prediction_table(fitted: FitResult, data: pd.DataFrame, threshold: float | None, reader: Reader) -> Table:
    level, top = percent(fitted.analysis.level), data.head(SHOWN_ROWS)
    shown = pd.DataFrame(
        {
            "Row": top["row"],
            "Mean": [format_number(value, 3) for value in top["mean"]],
            f"{level} CI of the mean": list(map(format_interval, top["mean_lower"], top["mean_upper"])),
        }
    )
    if group := reader[fitted.analysis.random]:
        shown[f"Known {group}"] = top["known_group"].map({True: "yes", False: "no"}).fillna(NOT_AVAILABLE)
    if fitted.family.has_distribution:
        shown[f"{level} prediction interval"] = list(map(format_interval, top["lower"], top["upper"]))
    for key, event in _events(fitted, threshold).items():
        cells = top[[key, f"{key}_lower", f"{key}_upper"]].map(_chance).itertuples(index=False)
        shown[f"Probability {event} ({level} CI)"] = ["{} ({} to {})".format(*each) for each in cells]
    caption = when(len(data) > SHOWN_ROWS, f"The first {SHOWN_ROWS} rows; the downloads have all {len(data):,}. ")
    caption += lacks(fitted.sample, "distribution") or ""
    return Table("predictions", f"Predicted {reader[fitted.analysis.response]}", data, shown, caption)
