"""Missing values: how many there were, who was lost to them, and what was put in their place."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from betacore.data.account import MEASUREMENT
from betacore.data.columns import Factor
from betacore.data.expression import in_plain_words
from betacore.data.sample import Sample
from betacore.errors import count, listing
from betacore.inference.result import FitResult
from betacore.model.arrays import Array
from betacore.report.content.descriptive import as_factor, compared
from betacore.report.content.references import Cite
from betacore.report.table import Table


def rows_sentence(sample: Sample) -> str:
    """To stand beside the findings."""
    account, analysis = sample.account, sample.analysis
    text = f"These results rest on {account.analysed:,} of {count(account.read - account.combined, 'row')}"
    text += f", where {in_plain_words(analysis.filter)}" if analysis.filter else ""
    text += f"; {sample.losses.lost:,} had a missing value" * bool(sample.losses.lost)
    if sample.imputation and sample.needs_imputing:
        return f"{text}. {count(sample.imputation.rows_with_gaps, 'row')} with a gap stayed in, by imputation."
    return f"{text}."


def table_shown(fitted: FitResult) -> str:
    return f"The diagnostics are those of the first of the {len(fitted.tables)} completed tables." * bool(fitted.tables)


def _lacking(sample: Sample) -> dict[str, int]:
    def shown(name: str) -> str:
        measured = name.startswith(MEASUREMENT)
        return MEASUREMENT * measured + sample.label(name.removeprefix(MEASUREMENT))

    return {shown(name): rows for name, rows in sample.losses.lacking.items() if rows}


def _counts_table(sample: Sample) -> Table:
    lacking, wanted = _lacking(sample), sample.losses.wanted
    data = pd.DataFrame({"column": list(lacking), "missing": list(lacking.values())})
    shown = pd.DataFrame(
        {"Column": data["column"], "Missing, n (%)": [f"{n:,} ({100 * n / wanted:.1f})" for n in lacking.values()]}
    )
    return Table("missing", "Missing values", data, shown, f"Of the {wanted:,} rows that the analysis asked for.")


def _joined(first: Array | Factor, second: Array | Factor) -> Array | Factor:
    if isinstance(first, Factor) and isinstance(second, Factor):
        levels = tuple(dict.fromkeys(first.levels + second.levels))
        places = np.array([*map(levels.index, second.levels), -1])
        return Factor(np.r_[first.codes, places[second.codes]], levels)
    numbers = np.r_[first, second]
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _left_out_table(sample: Sample) -> Table:
    (_, response), *covariates = sample.losses.left_out.items()
    known = sample.observed_values
    variables = [(sample.analysis.response, _joined(sample.observed, response))]
    variables += [(sample.label(name), _joined(known[name], own)) for name, own in covariates if name in known]
    included = np.arange(sample.design.n + sample.losses.lost) < sample.design.n
    shown = compared(
        [(name, as_factor(own) or own) for name, own in variables], {"Included": included, "Left out": ~included}
    )
    caption = "Each line uses the rows that have its value, unweighted."
    return Table("left-out", "Included rows beside those left out for a missing value", shown, caption=caption)


def _imputed_table(sample: Sample) -> Table | None:
    plan = sample.imputation
    if plan is None or not plan.completions:
        return None
    parts = []
    for name, own in plan.columns.items():
        if isinstance(name, str) and len(own.gaps):
            imputed = np.concatenate([each[name][own.gaps] for each in plan.completions])
            values = own.as_column(np.r_[own.seen, imputed])
            seen = np.arange(len(own.seen) + len(imputed)) < len(own.seen)
            weights = np.where(seen, 1, 1 / len(plan.completions))
            variable = sample.label(name), as_factor(values) or values
            part = compared([variable], {"Observed": seen, "Imputed": ~seen}, counts=weights)
            parts.append(part.set_axis(["Characteristic", "Observed", "Imputed"], axis=1))
    caption = (
        f"Imputed values are from all {len(plan.completions)} tables, with their counts averaged. They may rightly "
        "differ from the observed ones, if the rows with a gap differ in other ways."
    )
    data = pd.concat(parts, ignore_index=True) if parts else None
    return None if data is None else Table("imputed", "Observed beside imputed values", data, caption=caption)


def gap_tables(sample: Sample) -> list[Table]:
    """Empty if nothing is missing."""
    tables = [_counts_table(sample)] if _lacking(sample) else []
    tables += [_left_out_table(sample)] if sample.losses.lost else []
    return [*tables, *filter(None, [_imputed_table(sample)])]


def _shares(lacking: Mapping[str, int], wanted: int) -> str:
    return listing((f"{name} in {rows:,} ({rows / wanted:.0%})" for name, rows in lacking.items()), len(lacking))


def missing_sentences(fitted: FitResult, cite: Cite) -> Iterator[str]:
    """What STROBE asks of a methods section: how much was missing, what was done, and what that assumes."""
    sample, plan = fitted.sample, fitted.sample.imputation
    if not (lacking := _lacking(sample)):
        return
    yield f"Values were missing for {_shares(lacking, sample.losses.wanted)}."
    if plan is None:
        yield (
            "We analysed the complete observations, which assumes that being complete is unrelated to the response, "
            "given the covariates."
        )
        return
    if unread := [each.name for j, each in enumerate(sample.design.readings) if len(plan.columns["reading", j].gaps)]:
        way = "kept through the likelihood" if fitted.estimator.corrects else "given an imputed one"
        yield f"Observations with no reading of {listing(unread)} were {way}."
    if fitted.tables:
        helpers = [*sample.analysis.impute_given]
        helpers += ["the weights"] * (sample.design.weights is not None)
        helpers += ["the clustering"] * (sample.clusters is not None)
        held = listing(
            ["the response", "the model's own terms", *["the readings"] * bool(sample.design.readings), *helpers], 50
        )
        yield (
            f"We made {len(fitted.tables)} imputed data sets by chained equations that were compatible with the "
            f"analysis {cite('imputation')} and included {held}. Each was analysed in full, and the results were "
            f"pooled by Rubin's rules, with Barnard and Rubin's degrees of freedom {cite('pooling')}. The fraction of "
            f"missing information was at most {fitted.covariance.missing_information.max():.0%}."
        )
    yield "This assumes that the values were missing at random, given what was observed."
