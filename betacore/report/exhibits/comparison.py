"""Several models' effects side by side."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from betacore.effects.average import average_effects, steps_of
from betacore.inference.result import FitResult
from betacore.report.numbers import NOT_AVAILABLE, format_estimate, percent
from betacore.report.reader import Reader
from betacore.report.sentences.naming import comparison, in_words, subject, units_in_force
from betacore.report.table import Table
from betacore.text import listing


class Model(NamedTuple):
    fitted: FitResult
    reader: Reader


def models_table(models: Mapping[str, Model]) -> Table:
    """A covariate has the step of the first model that holds it, so that its effects can be read across."""
    steps: dict[str, float] = {}
    parts, cells = [], dict[tuple[str, str], dict[str, str]]()
    for name, (fitted, reader) in models.items():
        steps = steps_of(fitted, reader.steps) | steps
        effects, reader = average_effects(fitted, steps, to_read=True), units_in_force(fitted, reader)
        parts.append(effects.assign(term=[reader[each] for each in effects["term"]], model=name, n=fitted.design.n))
        for row in effects.itertuples():
            numbers = in_words(fitted, reader)[0] * np.array([row.effect, row.lower, row.upper])
            key = subject(fitted, row.term, reader, kind_if_true=""), comparison(row, reader)
            cells.setdefault(key, {})[name] = format_estimate(*numbers)
    lines = [[*key, *(own.get(name, NOT_AVAILABLE) for name in models)] for key, own in cells.items()]
    lines += [["Observations", "", *(f"{each.fitted.design.n:,}" for each in models.values())]]
    shown, caption = pd.DataFrame(lines, columns=["Covariate", "Comparison", *models]), _caption(models)
    return Table("models", "Average differences in each model", pd.concat(parts), shown, caption, text_columns=2)


def _caption(models: Mapping[str, Model]) -> str:
    def by_model(values: Mapping[str, str]) -> str:
        distinct = set(values.values())
        return distinct.pop() if len(distinct) == 1 else listing((f"{v} ({k})" for k, v in values.items()), len(values))

    fits = {name: each.fitted for name, each in models.items()}
    scales = {
        name: f"{reader[f.analysis.response]}, in{in_words(f, reader)[1]}" for name, (f, reader) in models.items()
    }
    levels = by_model({name: percent(each.analysis.level) for name, each in fits.items()})
    caption = (
        f"Average difference ({levels} CI) in {by_model(scales)}. Each model adjusts for the covariates in its column."
    )
    caption += f" Estimated by {by_model({name: each.name.lower() for name, each in fits.items()})}."
    if interacting := [name for name, each in fits.items() if any(len(term) > 1 for term in each.sample.formula.mean)]:
        caption += f" The effects in {listing(interacting)} are averaged over an interaction."
    first, *others = (each.sample.rows for each in fits.values())
    if not all(np.array_equal(first, each) for each in others):
        caption += (
            " The models were fitted to different observations, so a change may come from those and not the adjustment."
        )
    return caption
