"""Reads the error-free covariates, each as numbers or as a category."""

from betacore.analysis import Analysis
from betacore.data.sample.terms import Formula
from betacore.data.table.category import Category
from betacore.data.table.columns import Columns, match
from betacore.errors import InputError
from betacore.estimators import ESTIMATORS
from betacore.model.arrays import Array
from betacore.text import Worded, quote


def references_of(analysis: Analysis, columns: Columns) -> dict[str, str | None]:
    references = {}
    for name, reference in analysis.categorical.items():
        group, column = match(name, analysis.latent, columns.names)
        if group:
            references[column] = reference
        elif not (analysis.latent[column].is_binary or ESTIMATORS[analysis.estimator].rakes):
            raise InputError(
                f"{quote(name)} is measured with error, so it must be numeric, not categorical. If it is yes or "
                "no, say that "
                + Worded('its "error" is "misclassification"', "it is sometimes wrong, under More")
                + "."
            )
    return references


def is_category(column: str, references: dict[str, str | None], columns: Columns) -> bool:
    return column in references or columns.is_categorical(column)


def read_covariates(
    formula: Formula, columns: Columns, references: dict[str, str | None], response: str
) -> dict[str, Array | Category]:
    names = [variable.column for variable in formula.variables if not variable.latent]
    if response in names:
        raise InputError(f"{quote(response)} is the response, so it cannot be a covariate too. Remove it there.")
    return {
        name: columns.category(name) if is_category(name, references, columns) else columns.numbers(name)
        for name in names
    }
