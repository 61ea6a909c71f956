"""Predictions in words and as a table."""

import pandas as pd

from betacore.inference.result import FitResult
from betacore.report.numbers import NOT_AVAILABLE, format_interval, format_number, percent
from betacore.report.table import Table

SHOWN_ROWS = 25


def _chance(probability: float) -> str:
    if pd.isna(probability):
        return NOT_AVAILABLE
    return "<0.1%" if probability < 0.001 else ">99.9%" if probability > 0.999 else f"{probability:.1%}"


def prediction_sentences(fitted: FitResult, row: pd.Series, threshold: float | None) -> list[str]:
    level, response = percent(fitted.analysis.level), fitted.analysis.response
    of_mean, of_patient = (format_interval(row[f"{kind}lower"], row[f"{kind}upper"]) for kind in ("mean_", ""))
    sentences = [
        f"The mean for patients like this one has a {level} CI of {of_mean}.",
        f"One such patient's own {response} has a {level} prediction interval of {of_patient}.",
    ]
    if threshold is not None:
        limits = f"{_chance(row['below_lower'])} to {_chance(row['below_upper'])}"
        sentences.append(
            f"The probability that it is below {threshold:g} is {_chance(row['below'])} ({level} CI {limits})."
        )
    return sentences


def prediction_table(fitted: FitResult, data: pd.DataFrame, threshold: float | None) -> Table:
    level, top = percent(fitted.analysis.level), data.head(SHOWN_ROWS)
    shown = pd.DataFrame(
        {
            "Row": top["row"],
            "Mean": [format_number(value, 3) for value in top["mean"]],
            f"{level} CI of the mean": list(map(format_interval, top["mean_lower"], top["mean_upper"])),
            f"{level} prediction interval": list(map(format_interval, top["lower"], top["upper"])),
        }
    )
    if threshold is not None:
        shown[f"Probability below {threshold:g}"] = top["below"].map(_chance)
        shown[f"Its {level} CI"] = top["below_lower"].map(_chance) + " to " + top["below_upper"].map(_chance)
    caption = f"The first {SHOWN_ROWS} rows; the downloads have all {len(data):,}." if len(data) > SHOWN_ROWS else ""
    return Table("predictions", f"Predicted {fitted.analysis.response}", data, shown, caption)
