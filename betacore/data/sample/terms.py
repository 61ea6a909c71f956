"""Expands the analysis's terms into design columns, and refuses columns that cannot be told apart."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.linalg import lapack

from betacore import limits
from betacore.analysis import Analysis, names_of
from betacore.data.sample.readings import check_finite
from betacore.data.table.category import Category
from betacore.data.table.columns import Columns, match
from betacore.errors import InputError
from betacore.latents import Term
from betacore.model.arrays import Array, Rows
from betacore.model.design import Terms
from betacore.model.shapes import Shape
from betacore.text import name_rows, quote, quoted

INTERCEPT = "Intercept"
ALIASED = 1e-7  # the part of a column that the earlier ones leave unexplained, as a share of its spread

Values = Mapping[str, Array | Category]


@dataclass(frozen=True)
class Variable:
    name: str = field(compare=False)  # as the analysis spells it
    column: str  # as the table, or the list of latents, spells it
    latent: int = 0  # counted from 1; 0 if error-free
    shape: Shape = field(default=Shape(), compare=False)
    feature: int = field(default=0, compare=False)  # a latent's first


Product = tuple[Variable, ...]


def product_of(term: Term, analysis: Analysis, columns: Columns) -> Product:
    latents = list(analysis.latent)
    variables = []
    for name in names_of(term):
        group, found = match(name, latents, columns.names)
        variables.append(Variable(name, found, 0 if group else latents.index(found) + 1))
    if sum(bool(each.latent) for each in variables) > 1:
        raise InputError(
            f"The interaction of {quoted(term)} has more than one covariate measured with error. "
            "Keep at most one in each interaction."
        )
    return tuple(variables)


@dataclass(frozen=True)
class Formula:
    mean: tuple[Product, ...]
    precision: tuple[Product, ...]
    given: tuple[Product, ...]

    @classmethod
    def of(cls, analysis: Analysis, columns: Columns) -> "Formula":
        def products(terms: Iterable[Term]) -> tuple[Product, ...]:
            return tuple(product_of(term, analysis, columns) for term in terms)

        mean, precision = products(analysis.mean), products(analysis.precision)
        designs = analysis.latent.values()
        stated = {
            "latent_given": products(analysis.latent_given or ()),
            "bias_given": products(term for each in designs for term in each.bias_terms),
            "by": products(each.by for each in designs if each.by),
        }
        for key, own in stated.items():
            if wrong := [v.name for each in own for v in each if v.latent]:
                raise InputError(f'"{key}" takes only error-free terms. Remove {quoted(wrong)} from it.')
        free = [each for each in mean + precision if analysis.latent_given is None and not any(v.latent for v in each)]
        given = dict.fromkeys(itertools.chain(free, *stated.values()))
        return cls(mean, precision, tuple(given) if designs else ())

    def with_variables(self, new: Mapping[Variable, Variable]) -> "Formula":
        """Each variable takes the shape and the features of its match, and keeps its spelling."""
        return Formula(
            *(
                tuple(tuple(replace(new[v], name=v.name) for v in product) for product in products)
                for products in vars(self).values()
            )
        )

    @property
    def variables(self) -> list[Variable]:
        return list(dict.fromkeys(v for each in self.mean + self.precision + self.given for v in each))


def with_reference(category: Category, name: str, reference: str | None) -> Category:
    """The category with its reference level first."""
    if not category.levels:
        raise InputError(f"{quote(name)} is empty in the analysed rows. Remove it from the model.")
    if len(category.levels) < 2:
        raise InputError(
            f"{quote(name)} is constant ({quote(category.levels[0])}) in the analysed rows. Remove it from the model."
        )
    if len(category.levels) > limits.LEVELS:
        raise InputError(
            f"{quote(name)} has {len(category.levels):,} different values, and a categorical term may have "
            f"{limits.LEVELS}. If it is an identifier or a date, leave it out; otherwise merge its levels."
        )
    first = 0 if reference is None else category.find(reference)
    if first is None:
        raise InputError(
            f"The reference level {quote(reference)} does not occur in {quote(name)} in the analysed rows. "
            f"Choose one of {quoted(category.levels, 12)}."
        )
    order = [first, *(index for index in range(len(category.levels)) if index != first)]
    return Category(np.append(np.argsort(order), -1)[category.codes], tuple(category.levels[index] for index in order))


def read_like(fitted: Array | Category, name: str, columns: Columns) -> Array | Category:
    """A covariate in another table, with the levels that it has in the fitted rows."""
    if not isinstance(fitted, Category):
        check_finite(name, values := columns.numbers(columns.find(name)), columns.rows)
        return values
    own = columns.category(columns.find(name))
    codes = [fitted.find(level) for level in own.levels]
    for index, code in enumerate(codes):
        if code is None and (own.codes == index).any():
            raise InputError(
                f"{quote(name)} is {quote(own.levels[index])} in {name_rows(columns.rows[own.codes == index])}, but "
                f"the model knows only {quoted(fitted.levels, 12)}. Correct it, or leave these rows out."
            )
    return Category(np.array([*(-1 if code is None else code for code in codes), -1])[own.codes], fitted.levels)


def in_rows(values: Values, rows: Rows) -> Values:
    """Unlike `Category.take`, this keeps every level, so that the columns stay those of the fit."""
    return {
        name: column._replace(codes=column.codes[rows]) if isinstance(column, Category) else column[rows]
        for name, column in values.items()
    }


def joined_values(parts: Sequence[Values]) -> Values:
    """The rows of each in turn. They have the same levels."""

    def joined(columns: list[Any]) -> Array | Category:
        if isinstance(first := columns[0], Category):
            return first._replace(codes=np.concatenate([each.codes for each in columns]))
        return np.concatenate(columns)

    return {name: joined([each[name] for each in parts]) for name in parts[0]}


def build_terms(products: Sequence[Product], values: Values, rows: int) -> Terms:
    """The intercept, then each term, with every category coded against its first level."""
    names, columns, latents, features = [INTERCEPT], [np.ones(rows)], [0], [0]
    for product in products:
        most = min(limits.COEFFICIENTS, limits.DESIGN_CELLS // max(rows, 1))
        if len(names) + width(product, values) > most:
            raise InputError(
                f"With {rows:,} rows a submodel may have {most} coefficients, and "
                f"{quoted(v.name for v in product)} takes it past that. Use fewer terms, or merge levels."
            )
        for combination in itertools.product(*(_choices(variable, values) for variable in product)):
            names.append(":".join(name for name, _, _ in combination))
            with np.errstate(over="ignore", invalid="ignore"):
                columns.append(math.prod((column for _, column, _ in combination), start=columns[0]))
            latents.append(max(variable.latent for variable in product))
            features.append(max(feature for _, _, feature in combination))
    return Terms(tuple(names), np.array(columns), tuple(latents), tuple(features))


def widths(product: Product, values: Values) -> list[int]:
    """How many columns each variable of a term has."""
    columns = [None if variable.latent else values[variable.column] for variable in product]
    return [
        len(own.levels) - 1 if isinstance(own, Category) else v.shape.width
        for v, own in zip(product, columns, strict=True)
    ]


def width(product: Product, values: Values) -> int:
    """How many coefficients a term has."""
    return math.prod(widths(product, values))


def _choices(variable: Variable, values: Values) -> list[tuple[str, Array, int]]:
    """The name, the values and the feature of each of a variable's columns."""
    names = variable.shape.names(variable.name)
    if variable.latent:
        return [(name, np.ones(1), feature) for feature, name in enumerate(names, variable.feature)]
    if isinstance(column := values[variable.column], Category):
        return [(f"{variable.name}[{level}]", column.codes == code, 0) for code, level in enumerate(column.levels)][1:]
    return [(name, own, 0) for name, own in zip(names, variable.shape.columns(column), strict=True)]


def first_aliased(matrix: Array) -> tuple[int, list[int]] | None:
    """The first column after the intercept that earlier ones determine, and those (none if it is constant)."""
    count, rows = matrix.shape
    triangle = np.zeros((count, count))
    triangle[:rows] = np.triu(lapack.dgeqrf(matrix.T)[0][:count])
    spread = np.sqrt((triangle[1:] ** 2).sum(axis=0))
    constant = spread <= 1e-11 * np.abs(triangle[0])
    for column in np.flatnonzero(constant | (np.abs(triangle.diagonal()) <= ALIASED * spread))[1:2]:
        if constant[column]:
            return int(column), []
        weights = np.linalg.solve(triangle[1:column, 1:column], triangle[1:column, column])
        return int(column), [
            1 + int(i) for i in np.flatnonzero(abs(weights) * spread[1:column] > 1e-5 * spread[column])
        ]
    return None


def check_distinct(names: Sequence[str], matrix: Array, where: str) -> None:
    if repeated := [name for name in dict.fromkeys(names) if names.count(name) > 1]:
        raise InputError(f"{quoted(repeated)} appears twice in {where}. List it once, or rename the column.")
    if not (np.abs(matrix).max(axis=1) < 1e100).all():
        name = names[int(np.argmin(np.abs(matrix).max(axis=1) < 1e100))]
        raise InputError(f"{quote(name)} has values too large to compute with. Rescale it.")
    if found := first_aliased(matrix):
        name, others = quote(names[found[0]]), quoted(names[index] for index in found[1])
        if not others:
            raise InputError(f"{name} is constant in the analysed rows. Remove it from {where}.")
        raise InputError(
            f"{name} is an exact linear function of {others} in the analysed rows, so their effects cannot be "
            f"told apart. Remove one of them from {where}."
        )


def without_aliased(terms: Terms) -> Terms:
    """Drop the columns that add nothing, as when the two submodels hold one covariate in different units."""
    while found := first_aliased(terms.values):
        kept = [index for index in range(len(terms.names)) if index != found[0]]
        terms = Terms.error_free(tuple(terms.names[index] for index in kept), terms.values[kept])
    return terms
