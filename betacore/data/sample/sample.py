"""The analysed rows: their design, and all that a result needs to say where they came from."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from betacore.analysis import Analysis
from betacore.data.sample.account import Account, Losses
from betacore.data.sample.arms import Entered
from betacore.data.sample.cells_at_limits import Cell, cells_at_limits, nudges_for
from betacore.data.sample.counts_behind import CountsBehind
from betacore.data.sample.dependents import Dependents
from betacore.data.sample.group_columns import with_group_means
from betacore.data.sample.incomplete import Completion, Imputation
from betacore.data.sample.terms import Formula, Product, Values, Variable, build_terms, in_rows, widths
from betacore.data.table.category import Category, as_levels
from betacore.data.table.columns import match
from betacore.errors import InputError, Note
from betacore.estimators import ESTIMATORS, Estimator
from betacore.model.arrays import Array
from betacore.model.design import Design
from betacore.model.readings import Readings
from betacore.model.response.families import family_for


@dataclass(frozen=True)
class Tables:
    """What a sample was prepared from, so that another analysis of the same files can be set beside it."""

    data: pd.DataFrame | None = None
    validation: pd.DataFrame | None = None

    def __reduce__(self) -> tuple[type["Tables"], tuple[()]]:
        """A worker or a pickled fit gets the analysed columns alone, and never the whole file."""
        return Tables, ()


@dataclass(frozen=True)
class Sample:
    analysis: Analysis
    formula: Formula
    design: Design
    values: Values  # the error-free covariates in the analysed rows
    dependents: tuple[Dependents, ...]
    observed: Array  # the response, in its own units. For a count it is the share
    rows: Array  # the analysed rows' numbers in the file
    ids: Array | None
    clusters: Array | None  # the name of each row's cluster
    account: Account
    notes: tuple[Note, ...]
    scale: tuple[float, float]  # the values in the response's units that the model's 0 and 1 stand for
    file_labels: dict[str, str]
    losses: Losses
    tables: Tables
    imputation: Imputation | None = None  # if rows with a gap were kept. `values` then hold one completion of them
    group_names: Array | None = None  # of each group that has a random intercept
    unit_names: Array | None = None  # of each row's wider group, or else of that group
    arm: Variable | None = None
    entered: Entered = Entered({}, {})  # noqa: RUF009 - it is a tuple
    wider_columns: dict[str, Array] = field(default_factory=dict)  # unused labels that those groups lie within
    counts_behind: CountsBehind | None = None
    unfitted_precision: tuple[Product, ...] | None = None  # its terms, if a fit found these counts to be binomial
    surrogate_columns: frozenset[str] = frozenset()  # as the table spells them
    column_names: tuple[str, ...] = ()  # of the whole table

    def at_infinite_precision(self) -> "Sample":
        if (family := self.design.family.at_infinite_precision) is None:
            return self
        formula, design = replace(self.formula, precision=()), self.design.with_family(family)
        return replace(self, formula=formula, design=design, unfitted_precision=self.formula.precision)

    def with_precision_again(self) -> "Sample":
        """For another fit, which may find scatter where the last found none."""
        if (terms := self.unfitted_precision) is None or not self.design.family.has_distribution:
            return self
        family = family_for(self.design.response, self.analysis.link, self.analysis.precision_link)
        design = replace(self.design, family=family, precision=build_terms(terms, self.values, self.design.n))
        return replace(self, formula=replace(self.formula, precision=terms), design=design, unfitted_precision=None)

    @property
    def estimator(self) -> Estimator:
        return ESTIMATORS[self.analysis.estimator]

    @property
    def cells_at_limits(self) -> list[Cell]:
        return list(cells_at_limits(self.analysis, self.formula, self.values, self.observed))

    def readings_of(self, latent: str) -> Readings:
        return self.design.readings[self.design.latent_index(latent)]

    def meant_by(self, name: str) -> str:
        """The latent or the column, in its own spelling."""
        try:
            return match(name, self.analysis.latent, self.column_names)[1]
        except InputError:
            return name

    def name_means_true_value(self, readings: Readings) -> bool:
        """In new rows. It does not where a surrogate goes by the latent's name too."""
        return readings.name not in {*readings.spec.surrogates, *self.surrogate_columns}

    @property
    def needs_imputing(self) -> bool:
        """A row that lacks only a reading needs nothing imputed, where there is a model of the readings."""
        plan = self.imputation
        return plan is not None and (plan.covariates_have_gaps or not self.estimator.corrects)

    def completed(self, completion: Completion) -> "Sample":
        """With these values in its gaps. Whatever else was changed in the design stays so."""
        assert self.imputation is not None
        design, known = self.design, self.imputation.covariates(completion)
        values = {name: known[name] for name in self.values}
        mean, precision, given = (build_terms(terms, values, design.n) for terms in vars(self.formula).values())
        of_given = dict(zip(given.names, given.values, strict=True))
        by = next((known[match(each.by, known)[1]] for each in self.analysis.latent.values() if each.by), None)
        readings = []
        for j, each in enumerate(design.readings):
            if each.bias is not None:
                each = replace(each, bias=np.array([of_given[name] for name in each.bias_names]))
            if each.level is not None and by is not None:
                each = replace(each, level=as_levels(by).codes)
            readings.append(self.imputation.readings(j, each, None if self.estimator.corrects else completion))
        design = replace(
            design,
            mean=design.mean.with_columns(dict(zip(mean.names, mean.values, strict=True))),
            precision=replace(design.precision, values=precision.values[: len(design.precision.names)]),
            given=design.given.with_columns(of_given),
            readings=tuple(readings),
            nudges=nudges_for(self.analysis, self.formula, values, self.observed),
        )
        dependents = tuple(
            replace(group, bases={name: known.get(name, own) for name, own in group.bases.items()})
            for group in self.dependents
        )
        return replace(self, design=with_group_means(design), values=values, dependents=dependents)

    def take(self, rows: Array) -> "Sample":
        """The rows at these positions, in their own clusters. Its notes and its account stay those of the whole."""
        whole, units = self.design, self.design.sampling
        design = replace(whole.take(rows), sampling=units and replace(units, cluster=units.cluster[rows]))
        names = self.group_names
        if names is not None and whole.random:
            names = names[np.unique(whole.random.codes[rows])]
        return replace(self._in_rows(rows), design=design.with_suited_family(), group_names=names)

    @property
    def people(self) -> "Sample":
        """With one row for each group that shares its true values, for whatever counts measurements."""
        groups = self.design.per
        return self if groups is None else replace(self._in_rows(groups.leads), design=self.design.people)

    def _in_rows(self, rows: Array) -> "Sample":
        """All but the design."""
        by_row = {
            key: own[rows]
            for key in ("observed", "rows", "ids", "clusters", "unit_names")
            if (own := getattr(self, key)) is not None
        }
        dependents = tuple(replace(each, bases=dict(in_rows(each.bases, rows))) for each in self.dependents)
        wider = {name: codes[rows] for name, codes in self.wider_columns.items()}
        values, imputation = in_rows(self.values, rows), self.imputation and self.imputation.take(rows)
        return replace(self, values=values, dependents=dependents, imputation=imputation, wider_columns=wider, **by_row)

    @property
    def free_values(self) -> Values:
        """The covariates as they can be set one at a time: those computed from others give way to them."""
        free: dict[str, Array | Category] = {}
        for name, each in self.values.items():
            free |= group.bases if (group := self.dependents_of(name)) else {name: each}
        return free

    @property
    def observed_values(self) -> Values:
        """As `free_values`, with gaps where something was imputed."""
        if (plan := self.imputation) is None:
            return self.free_values
        seen = {name: own.with_gaps for name, own in plan.columns.items()} | dict(plan.observed.items())
        return {name: seen.get(name, own) for name, own in self.free_values.items()}

    def dependents_of(self, member: str) -> Dependents | None:
        return next((group for group in self.dependents if member in group.members), None)

    def is_polynomial(self, name: str) -> bool:
        """Whether other covariates are computed from this column alone, so that its effect is a curve."""
        return any(list(group.bases) == [name] for group in self.dependents)

    def term_positions(self) -> Iterator[tuple[str, Product, Array]]:
        """For every term but the intercepts: its submodel, its variables, and the positions of its coefficients.

        The positions have one axis for each variable.
        """
        for submodel, products in (("mean", self.formula.mean), ("precision", self.formula.precision)):
            position = 1 + getattr(self.design.blocks, submodel).start
            for product in products:
                sizes = widths(product, self.values)
                yield submodel, product, position + np.arange(math.prod(sizes)).reshape(sizes)
                position += math.prod(sizes)

    def row_names(self, rows: Array) -> list[str]:
        """What to call the rows with these file numbers."""
        if self.ids is None:
            return [f"Row {row}" for row in rows]
        return [f"Row {row}, ID {label}" for row, label in zip(rows, self.ids[self.positions(rows)], strict=True)]

    def positions(self, rows: Array) -> Array:
        order = np.argsort(self.rows, kind="stable")
        return order[np.searchsorted(self.rows, rows, sorter=order)]


def free_terms(sample: Sample) -> list[Variable]:
    """What can be moved. A covariate that is computed from others, such as the square of age, gives way to them."""
    own, found = {each.column: each for each in sample.formula.variables if not each.latent}, list[Variable]()
    for variable in (variable for product in sample.formula.mean for variable in product):
        group = None if variable.latent else sample.dependents_of(variable.column)
        found += [own.get(base, Variable(base, base)) for base in group.bases] if group else [variable]
    return list(dict.fromkeys(found))


def computed_from(sample: Sample, variable: Variable) -> list[Variable]:
    """The terms of the mean that move with this covariate, as its square does."""
    groups = () if variable.latent else (each for each in sample.dependents if variable.column in each.bases)
    members = {name for group in groups for name in group.members}
    return [each for each in error_free_terms(sample) if each.column in members]


def error_free_terms(sample: Sample) -> list[Variable]:
    return list(dict.fromkeys(each for product in sample.formula.mean for each in product if not each.latent))
