"""Collects the measurements of each latent covariate from the table."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from betacore.analysis import Analysis
from betacore.data.sample.censoring import read_surrogate
from betacore.data.sample.yes_or_no import labels_of, read_yes_or_no
from betacore.data.table.cells import as_number, level_key
from betacore.data.table.columns import Columns
from betacore.errors import InputError, Note
from betacore.estimators import ESTIMATORS, Estimator
from betacore.latents import LatentDesign
from betacore.model.arrays import Array
from betacore.model.readings import Readings
from betacore.model.shapes import Shape
from betacore.text import Worded, count, key_aside, listing, name_rows, quote

MOST_CATEGORIES = 12


def read_values(columns: Columns, name: str, like: Readings) -> tuple[Array, Array]:
    """A surrogate's values and their censoring, as `read_surrogate` gives them."""
    if like.spec.is_binary:
        return read_yes_or_no(columns, name, like.labels), np.zeros(len(columns))
    return read_surrogate(columns, name, like.spec)


def read_true_values(columns: Columns, name: str, like: Readings) -> Array:
    return read_yes_or_no(columns, name, like.labels) if like.spec.is_binary else columns.numbers(name)


def _read(columns: Columns, like: Readings, with_gold: bool) -> Readings:
    spec = like.spec
    values, sides = np.array([read_values(columns, columns.find(each), like) for each in spec.surrogates]).swapaxes(
        0, 1
    )
    gold = read_true_values(columns, columns.find(spec.gold_column), like) if with_gold and spec.gold_column else None
    return replace(like, values=values, censoring=sides if sides.any() else None, gold=gold)


def _is_category(name: str, analysis: Analysis, columns: Columns) -> bool:
    spec = analysis.latent[name]
    own = [columns.find(each) for each in (spec.surrogates[0], str(spec.gold_column))]
    declared = any(level_key(each) in map(level_key, analysis.categorical) for each in (name, *own))
    return declared or columns.is_categorical(own[1]) or all(columns.codes(each).max(initial=0) == 1 for each in own)


def collect(name: str, analysis: Analysis, columns: Columns, external: Columns | None) -> Readings:
    """The measurements of one latent in every row of the table, and of any validation file, missing or not."""
    spec = analysis.latent[name]
    estimator = ESTIMATORS[analysis.estimator]
    need_gold = estimator.stand_in == "gold"
    if estimator.rakes and spec.gold_column and _is_category(name, analysis, columns):
        spec = spec.model_copy(update={"error": "misclassification", "bias_given": ()})
    labels: tuple[str, ...] = ()
    if spec.is_binary:
        stated = {level_key(key): level for key, level in analysis.categorical.items()}
        reference = stated.get(level_key(name)) or stated.get(level_key(spec.surrogates[0]))
        labels = labels_of(
            columns, columns.find(spec.surrogates[0]), reference, 2 if estimator.corrects else MOST_CATEGORIES
        )
    unbiased = spec.error == "multiplicative" and not spec.estimates_line
    shape = Shape("levels", levels=labels) if len(labels) > 2 else Shape()
    like = Readings(name, spec, np.empty((0, 0)), labels=labels, unbiased=unbiased, shape=shape)
    readings = _read(columns, like, need_gold or not spec.is_external)
    if spec.is_external and not need_gold:
        return replace(readings, external=_external_pairs(like, external))
    if spec.reference_columns:
        return replace(
            readings, references=np.array([columns.numbers(columns.find(each)) for each in spec.reference_columns])
        )
    return replace(readings, error_sd=columns.numbers(columns.find(spec.sd_column))) if spec.sd_column else readings


def is_measured(readings: Readings) -> Array:
    measured = np.asarray(~np.isnan(readings.values).all(axis=0))
    return measured if readings.error_sd is None else measured & ~np.isnan(readings.error_sd)


def without_unusable(readings: Readings) -> Readings:
    """A reading whose error SD is missing counts as not taken."""
    if readings.error_sd is None:
        return readings
    usable = ~np.isnan(readings.error_sd)
    typical = np.median(readings.error_sd[usable]) if usable.any() else 1.0
    values, error_sd = np.where(usable, readings.values, np.nan), np.where(usable, readings.error_sd, typical)
    return replace(readings, values=values, error_sd=error_sd)


def check_readings(readings: Readings, rows: Array) -> None:
    spec = readings.spec
    for name, values in zip(spec.surrogates, readings.values, strict=True):
        _check_reading(name, values, rows, spec)
    for name, values in zip(
        spec.reference_columns, () if readings.references is None else readings.references, strict=False
    ):
        _check_reading(name, values, rows, spec)
    if readings.gold is not None:
        _check_reading(spec.gold_column or readings.name, readings.gold, rows, spec)
    if spec.sd_column and readings.error_sd is not None:
        check_finite(spec.sd_column, readings.error_sd, rows)
        if (negative := readings.error_sd < 0).any():
            raise InputError(
                f"The error SD in {quote(spec.sd_column)} is negative in {name_rows(rows[negative])}. "
                "Correct it, or leave these rows out. An SD of 0 marks a row that was measured exactly."
            )


def _check_reading(name: str, values: Array, rows: Array, spec: LatentDesign) -> None:
    check_finite(name, values, rows)
    if spec.error == "multiplicative" and (wrong := values <= 0).any():
        raise InputError(
            (
                f"{quote(name)} is zero or negative in {name_rows(rows[wrong])}, but an error that grows with the "
                'level (multiplicative) needs positive values. If these were too low to detect, write them as "<" '
                "and the limit, and read them as detection limits"
                + key_aside("censored")
                + ". Otherwise keep the error additive."
            ),
            "not_positive",
            name,
        )


def reading_notes(readings: Readings, estimator: Estimator) -> Iterator[Note]:
    """How the cells were read, where that is not as plain numbers."""
    if len(readings.labels) == 2 and [as_number(each) for each in readings.labels] != [0, 1]:
        no, yes = map(quote, readings.labels)
        message = (
            f"For {quote(readings.name)}, {yes} counts as 1 and {no} as 0, so the sensitivity is that of finding {yes}."
        )
        yield Note("yes_or_no", message)
    limit = readings.spec.detection_limit
    if isinstance(limit, float) and not readings.spec.censored and (below := int((readings.values < limit).sum())):
        message = (
            f"{count(below, 'reading')} of {quote(readings.name)} lie below the stated detection limit of "
            f"{limit:g}, but were used as ordinary numbers. To read them as lying somewhere below it, "
            + Worded('set "censored"', "tick that under More")
            + "."
        )
        yield Note("detection_limit", message, "warning")
    if readings.censoring is None or estimator.stand_in == "gold" or not readings.censoring.any():
        return
    below, above = (readings.censoring == side for side in (-1, 1))
    sides = listing(f"{own.sum():,} {side}" for own, side in ((below, "below"), (above, "above")) if own.any())
    message = f"Of the readings of {quote(readings.name)}, {sides} a detection limit"
    if estimator.corrects:
        yield Note("censored", f"{message} count as being somewhere beyond it.")
        return
    pairs = np.unique(np.stack([readings.censoring, readings.values, readings.filled])[:, below | above], axis=1).T
    values = listing(f"{value:.4g} for {'<' if side < 0 else '>'}{limit:g}" for side, limit, value in pairs)
    yield Note("censored_filled", f"{message} were replaced by a fixed value: {values}.")


def check_finite(name: str, values: Array, rows: Array) -> None:
    if (undefined := np.abs(values) > 1e100).any():
        raise InputError(
            f"{quote(name)} is infinite or undefined in {name_rows(rows[undefined])}, as after a division by "
            "zero or the log of a value that is not positive. Change the formula, or filter out these rows."
        )


def _external_pairs(like: Readings, external: Columns | None) -> Readings:
    if external is None:
        raise InputError(
            (
                f"{quote(like.name)} is calibrated on an external validation file, but none was given. Upload it"
                + Worded(", or pass it with --validation (command line) or validation= (Python)")
                + "."
            ),
            "no_validation_file",
        )
    try:
        pairs = _read(external, like, with_gold=True)
        check_readings(pairs, external.rows)
    except InputError as error:
        raise error.copy("In the validation file: ") from None
    return replace(pairs, numbers=external.rows)
