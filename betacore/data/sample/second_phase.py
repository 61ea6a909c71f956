"""Reads what raking needs beyond the latents: each row's chance of validation, and a true response."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from betacore.analysis import Analysis, changed
from betacore.data.sample.counts import check_counts
from betacore.data.sample.response import check_range, on_unit_scale
from betacore.data.table.columns import Columns
from betacore.errors import InputError, Note
from betacore.estimators import ESTIMATORS
from betacore.model.arrays import Array
from betacore.model.design import Design
from betacore.model.response.response import Response
from betacore.text import Worded, name_rows, quote


def with_second_phase(design: Design, analysis: Analysis, columns: Columns, kept: Array) -> Design:
    """Every estimator's design gets them, since the verdict sets raking beside it."""
    rows = columns.rows[kept]
    if analysis.response_gold is not None:
        values = columns.numbers(columns.find(analysis.response_gold))[kept]
        seen = ~np.isnan(values)
        if not seen.any():
            raise InputError(f"{quote(analysis.response_gold)} is empty in the analysed rows. Choose another column.")
        own = changed(analysis, response=analysis.response_gold)
        totals = None if analysis.total is None else design.response.trials[seen]
        if totals is None:
            check_range(values[seen], rows[seen], own)
        else:
            check_counts(values[seen], totals, rows[seen], own)
        true_response = np.full((2, design.n), np.nan)
        true_response[:, seen] = on_unit_scale(values[seen], totals, own).logs
        design = replace(design, true_response=Response(*true_response))
    if analysis.validation_chance is not None:
        chances = columns.numbers(columns.find(analysis.validation_chance))[kept]
        if (wrong := (chances <= 0) | (chances > 1) | (np.isnan(chances) & design.validated)).any():
            raise InputError(
                f"The chance of validation {quote(analysis.validation_chance)} is missing, 0 or above 1 in "
                f"{name_rows(rows[wrong])}. Give it as a fraction. A row that could not have been validated has no "
                "stand-in among those that were, so filter it out."
            )
        design = replace(design, validation_chance=chances)
    return design


def second_phase_notes(analysis: Analysis) -> Iterator[Note]:
    if analysis.response_gold is not None and not ESTIMATORS[analysis.estimator].rakes:
        message = (
            "This estimator uses the recorded response, and not the true one in "
            f"{quote(analysis.response_gold)}. Only " + Worded('"raking"', "raking") + " corrects a response."
        )
        yield Note("response_gold_unused", message, "warning")
