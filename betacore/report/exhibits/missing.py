"""Missing values as tables: how many there were, who was lost to them, and what was put in their place."""

import numpy as np
import pandas as pd

from betacore.data.sample.sample import Sample
from betacore.data.table.category import Category
from betacore.model.arrays import Array
from betacore.report.exhibits.descriptive import as_category, described_by_group
from betacore.report.reader import Reader
from betacore.report.sentences.missing import lacking_by_column
from betacore.report.table import Table


def _counts_table(sample: Sample, reader: Reader) -> Table:
    lacking, wanted = lacking_by_column(sample, reader), sample.losses.wanted
    data = pd.DataFrame({"column": list(lacking), "missing": list(lacking.values())})
    shown = pd.DataFrame(
        {"Column": data["column"], "Missing, n (%)": [f"{n:,} ({100 * n / wanted:.1f})" for n in lacking.values()]}
    )
    return Table("missing", "Missing values", data, shown, f"Of the {wanted:,} rows that the analysis asked for.")


def _joined(first: Array | Category, second: Array | Category) -> Array | Category:
    if isinstance(first, Category) and isinstance(second, Category):
        levels = tuple(dict.fromkeys(first.levels + second.levels))
        places = np.array([*map(levels.index, second.levels), -1])
        return Category(np.r_[first.codes, places[second.codes]], levels)
    numbers = np.r_[first, second]
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _left_out_table(sample: Sample, reader: Reader) -> Table:
    (_, response), *covariates = sample.losses.left_out.items()
    known = sample.observed_values
    variables = [(reader[sample.analysis.response], _joined(sample.observed, response))]
    variables += [(reader[name], _joined(known[name], own)) for name, own in covariates if name in known]
    included = np.arange(sample.design.n + sample.losses.lost) < sample.design.n
    shown = described_by_group(
        [(name, as_category(own) or own) for name, own in variables], {"Included": included, "Left out": ~included}
    )
    caption = "Each line uses the rows that have its value, unweighted."
    return Table("left-out", "Included rows beside those left out for a missing value", shown, caption=caption)


def _imputed_table(sample: Sample, reader: Reader) -> Table | None:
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
            variable = reader[name], as_category(values) or values
            part = described_by_group([variable], {"Observed": seen, "Imputed": ~seen}, counts=weights)
            parts.append(part.set_axis(["Characteristic", "Observed", "Imputed"], axis=1))
    caption = (
        f"Imputed values are from all {len(plan.completions)} tables, with their counts averaged. They may rightly "
        "differ from the observed ones, if the rows with a gap differ in other ways."
    )
    data = pd.concat(parts, ignore_index=True) if parts else None
    return None if data is None else Table("imputed", "Observed beside imputed values", data, caption=caption)


def gap_tables(sample: Sample, reader: Reader) -> list[Table]:
    """Empty if nothing is missing."""
    tables = [_counts_table(sample, reader)] if lacking_by_column(sample, reader) else []
    tables += [_left_out_table(sample, reader)] if sample.losses.lost else []
    return [*tables, *filter(None, [_imputed_table(sample, reader)])]
