"""Several models' effects side by side."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from betacore.effects.average import average_effects, steps_of
from betacore.inference.result import FitResult
from betacore.report.numbers import percent
from betacore.report.reader import Reader
from betacore.report.sentences.naming import (
    comparison,
    estimate_text,
    in_words,
    outcome,
    subject,
    to_read,
    units_in_force,
)
from betacore.report.table import Table
from betacore.text import NOT_AVAILABLE, listing, when


class Model(NamedTuple):
    fitted: FitResult
    reader: Reader
    leads: bool = False  # it is the model in use
    held: bool = False  # it has lost rows, so that all the models have the same


def shared_steps(models: Mapping[str, Model]) -> dict[str, float]:
    """A covariate has one step, so that its effects can be read across: that of the model in use, if it is there."""
    steps: dict[str, float] = {}
    for each in sorted(models.values(), key=lambda each: not each.leads):
        steps = steps_of(each.fitted, each.reader.steps) | steps
    return steps


def models_table(models: Mapping[str, Model]) -> Table:
    steps = shared_steps(models)
    parts, cells = [], dict[tuple[str, str], dict[str, str]]()
    for name, (fitted, reader, *_) in models.items():
        effects, reader = average_effects(fitted, steps, to_read=True), units_in_force(fitted, reader)
        parts.append(effects.assign(term=[reader[each] for each in effects["term"]], model=name, n=fitted.design.n))
        for row in to_read(fitted, effects.itertuples(), reader):
            key = subject(fitted, row.term, reader, kind_if_true=""), comparison(row, reader)
            cells.setdefault(key, {})[name] = estimate_text(row)
    lines = [[*key, *(own.get(name, NOT_AVAILABLE) for name in models)] for key, own in cells.items()]
    lines += [["Observations", "", *(f"{each.fitted.design.n:,}" for each in models.values())]]
    shown, caption = pd.DataFrame(lines, columns=["Covariate", "Comparison", *models]), _caption(models)
    return Table("models", "Average differences in each model", pd.concat(parts), shown, caption, text_columns=2)


def _caption(models: Mapping[str, Model]) -> str:
    def by_model(values: Mapping[str, str]) -> str:
        distinct = set(values.values())
        return distinct.pop() if len(distinct) == 1 else listing((f"{v} ({k})" for k, v in values.items()), len(values))

    fits = {name: each.fitted for name, each in models.items()}
    scales = {name: f"{outcome(f, reader)}, in{in_words(f, reader)[1]}" for name, (f, reader, *_) in models.items()}
    levels = by_model({name: percent(each.analysis.level) for name, each in fits.items()})
    caption = (
        f"Average difference ({levels} CI) in {by_model(scales)}. Each model adjusts for the covariates in its column."
    )
    caption += f" Estimated by {by_model({name: each.name.lower() for name, each in fits.items()})}."
    if interacting := [name for name, each in fits.items() if any(len(term) > 1 for term in each.sample.formula.mean)]:
        caption += f" The effects in {listing(interacting)} are averaged over an interaction."
    designs = {(own.name, own.spec) for each in fits.values() for own in each.design.readings}
    caption += when(
        len(designs) > len(dict(designs)), " The models differ in what they assume of the measurement error."
    )
    caption += when(any(each.held for each in models.values()), " Each was fitted to the observations that all share.")
    first, *others = (each.sample.rows for each in fits.values())
    if not all(np.array_equal(first, each) for each in others):
        caption += (
            " The models were fitted to different observations, so a change may come from those and not the adjustment."
        )
    return caption
