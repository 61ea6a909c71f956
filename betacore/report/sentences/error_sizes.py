"""What a study learnt of the size of each error, for its results. One that was stated is in the methods."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from betacore.inference.measurement import measurement_estimates
from betacore.inference.result import FitResult
from betacore.model.arrays import Array
from betacore.report.numbers import format_number
from betacore.report.reader import Reader
from betacore.report.sentences.naming import in_words
from betacore.text import when


def _error_rates(recorded: Array, true: Array) -> str:
    """Of values that are 0 or 1, in the rows that have both."""
    parts = []
    for name, kind in (("sensitivity", 1), ("specificity", 0)):
        right, of = int(((recorded == kind) & (true == kind)).sum()), int(((true == kind) & ~np.isnan(recorded)).sum())
        parts += [f"a {name} of {right / of:.0%} ({right:,} of {of:,})"] if of else []
    return " and ".join(parts)


def _checked_response(fitted: FitResult, reader: Reader) -> Iterator[str]:
    design, name = fitted.design, reader[fitted.analysis.response]
    if design.true_response is None or not fitted.raking:
        return
    recorded, true = design.response.share, design.true_response.share
    checked = ~np.isnan(true)
    if design.response.is_yes_or_no and np.isin(true[checked], (0, 1)).all():
        yield f"Where it was checked, the record of {name} had {_error_rates(recorded, true)}."
        return
    (factor, unit), span = in_words(fitted, reader), np.ptp(fitted.sample.scale)
    errors = factor * span * (recorded - true)[checked]
    mean, reach = errors.mean(), 1.96 * errors.std(ddof=1)
    yield (
        f"In the {checked.sum():,} checked observations, recorded less true {name} averaged "
        f"{format_number(mean, 2)}{unit} (95% limits of agreement {format_number(mean - reach, 2)} to "
        f"{format_number(mean + reach, 2)})."
    )


def measurement_sentences(fits: Sequence[FitResult], reader: Reader) -> Iterator[str]:
    """`fits` starts with the main one."""
    yield from _checked_response(fits[0], reader)
    modelled = next((each for each in fits if each.latent_model), None)
    the = "The" if modelled is fits[0] else "In the secondary analysis, the"
    table = measurement_estimates(modelled).dropna(subset="se").set_index(["latent", "parameter"]) if modelled else None
    for readings in fits[0].design.people.readings:
        own = table.loc[readings.name] if table is not None and readings.name in table.index else pd.DataFrame()
        name = reader[readings.name]
        if {"sensitivity", "specificity"} <= set(own.index) and modelled is fits[0]:
            first, second = (
                f"{own.estimate[key]:.0%} (SE {own.se[key]:.0%})" for key in ("sensitivity", "specificity")
            )
            yield f"The record of {name} had a sensitivity of {first} and a specificity of {second}."
        elif readings.spec.is_binary and readings.pairs.size and not readings.shape.levels:
            yield f"Where it was checked, the record of {name} had {_error_rates(*readings.pairs)}."
        elif readings.spec.is_binary and readings.pairs.size:
            right, of = int(np.equal(*readings.pairs).sum()), readings.pairs.shape[1]
            yield f"Where it was checked, the record of {name} was right in {right:,} of {of:,} ({right / of:.0%})."
        elif "reliability" in own.index and own.se["reliability"] >= 0.0005:
            of_what = f"a single reading of {name}" if len(readings.values) > 1 else reader[readings.spec.surrogates[0]]
            figure = f"{own.estimate['reliability']:.2f} (SE {own.se['reliability']:.3f})"
            yield f"{the} reliability of {of_what} was {figure}{when(readings.logged, ' on the log scale')}."
