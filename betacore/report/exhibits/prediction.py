"""Predictions in words and as a table."""

import numpy as np
import pandas as pd

from betacore.data.sample.new_rows import inputs_of
from betacore.data.table.cells import as_text
from betacore.effects.prediction import LIMIT_COLUMNS, caveat, predict
from betacore.inference.batches import Runner, on_threads
from betacore.inference.result import FitResult
from betacore.inference.support import lacks
from betacore.report.numbers import format_interval, format_number, percent
from betacore.report.reader import Reader
from betacore.report.sentences.naming import outcome
from betacore.report.sentences.random_effects import few_groups_caveat
from betacore.report.table import Table
from betacore.text import NOT_AVAILABLE, when

EXTRAPOLATED = "†"
AT_A_LIMIT = "A prediction interval that reaches a limit holds somewhat more than its stated share."
IN_STEPS = "A count moves in whole steps, so its prediction interval holds somewhat more than its stated share."
NEEDS_A_TOTAL = "A prediction interval for one patient needs that patient's total."


def _chance(probability: float) -> str:
    if pd.isna(probability):
        return NOT_AVAILABLE
    return "<0.1%" if probability < 0.001 else ">99.9%" if probability > 0.999 else f"{probability:.1%}"


def _events(fitted: FitResult, threshold: float | None) -> dict[str, str]:
    """Each column that holds a probability, and what it is of."""
    bounds = dict(zip(LIMIT_COLUMNS, fitted.analysis.bounds, strict=True))
    events = {LIMIT_COLUMNS[name]: f"exactly {bounds[name]:g}" for name in fitted.family.cutpoints}
    return events if threshold is None else events | {"below": f"below {threshold:g}"}


def _counts(row: pd.Series) -> str:
    return (
        NOT_AVAILABLE
        if pd.isna(row["total"])
        else "{count_lower:,.0f} to {count_upper:,.0f} out of {total:,.0f}".format(**row)
    )


def _how_it_holds(fitted: FitResult, found: pd.Series | pd.DataFrame) -> str:
    """Where a prediction interval cannot hold just its stated share."""
    if fitted.family.is_discrete:
        return when(not fitted.design.response.is_yes_or_no, IN_STEPS)
    return when(np.isin([found["lower"], found["upper"]], fitted.analysis.bounds).any(), AT_A_LIMIT)


def prediction_sentences(fitted: FitResult, row: pd.Series, threshold: float | None, reader: Reader) -> list[str]:
    level, response = percent(fitted.analysis.level), outcome(fitted, reader)
    of_mean, of_patient = (format_interval(row[f"{kind}lower"], row[f"{kind}upper"]) for kind in ("mean_", ""))
    sentences = [f"The mean for patients like this one has a {level} CI of {of_mean}."]
    if group := reader[fitted.analysis.random]:
        known = f"This is for a {group} in the data, whose earlier responses were allowed for."
        known += when(fitted.design.per, " Its earlier readings stand in for any true value that is not given.")
        sentences.insert(
            0, known if row["known_group"] else f"This is for a new {group}.{few_groups_caveat(fitted, reader)}"
        )
    if reason := lacks(fitted.sample, "distribution"):
        return [*sentences, reason]
    if fitted.design.response.is_yes_or_no:
        return [*sentences, *filter(None, [caveat(fitted)])]
    if "total" in row:
        if pd.isna(row["total"]):
            return [*sentences, NEEDS_A_TOTAL]
        of_patient += f", which is {_counts(row)}"
    sentences.append(f"One such patient's own {response} has a {level} prediction interval of {of_patient}.")
    sentences += filter(None, [_how_it_holds(fitted, row)])
    for key, event in _events(fitted, threshold).items():
        limits = f"{_chance(row[f'{key}_lower'])} to {_chance(row[f'{key}_upper'])}"
        sentences.append(f"The probability that it is {event} is {_chance(row[key])} ({level} CI {limits}).")
    return [*sentences, *filter(None, [caveat(fitted)])]


def _cells(column: pd.Series) -> list[str]:
    return [NOT_AVAILABLE if pd.isna(each) else as_text(each) for each in column]


def prediction_table(
    fitted: FitResult, inputs: pd.DataFrame, found: pd.DataFrame, threshold: float | None, reader: Reader
) -> Table:
    level, found = percent(fitted.analysis.level), found.reset_index(drop=True)
    results = {
        "Mean": [format_number(value, 3) for value in found["mean"]],
        f"{level} CI of the mean": list(map(format_interval, found["mean_lower"], found["mean_upper"])),
    }
    if group := reader[fitted.analysis.random]:
        results[f"Known {group}"] = _cells(found["known_group"].map({True: "yes", False: "no"}))
    if fitted.family.has_distribution and not fitted.design.response.is_yes_or_no:
        results[f"{level} prediction interval"] = list(map(format_interval, found["lower"], found["upper"]))
        results |= {"As a count": [_counts(row) for _, row in found.iterrows()]} if "total" in found else {}
    for key, event in _events(fitted, threshold).items():
        cells = found[[key, f"{key}_lower", f"{key}_upper"]].map(_chance).itertuples(index=False)
        results[f"Probability {event} ({level} CI)"] = ["{} ({} to {})".format(*each) for each in cells]
    results["Mean"] = [
        mean + when(out, EXTRAPOLATED) for mean, out in zip(results["Mean"], found["extrapolated"], strict=True)
    ]
    given = pd.DataFrame({name: _cells(own) for name, own in inputs.items()}, found.index).rename(
        columns=reader.with_unit
    )
    shown = pd.concat([found["row"].rename("Row"), given, pd.DataFrame(results)], axis=1)
    found = found if threshold is None else found.assign(threshold=threshold)
    inputs = inputs.rename(columns={name: f"given {name}" for name in found})
    caption = when(found["extrapolated"].any(), f"{EXTRAPOLATED} An input lies outside the range of the data. ")
    caption += when(remark := _how_it_holds(fitted, found), f"{remark} ")
    caption += caveat(fitted) + few_groups_caveat(fitted, reader)
    data = pd.concat([found["row"], inputs, found.drop(columns="row")], axis=1)
    title = f"Predicted {outcome(fitted, reader)}"
    return Table("predictions", title, data, shown, caption.strip(), text_columns=1 + inputs.shape[1])


def predictions(
    fitted: FitResult,
    data: pd.DataFrame,
    threshold: float | None,
    reader: Reader,
    runner: Runner = on_threads,
    derived: bool = False,
) -> tuple[pd.DataFrame, Table]:
    found = predict(fitted, data, threshold, runner, derived)
    return found, prediction_table(fitted, inputs_of(fitted.sample, data, derived), found, threshold, reader)
