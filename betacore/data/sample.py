"""Turns a table and an analysis into a checked design, accounting for every row."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from betacore.analysis import Analysis
from betacore.data.account import (
    FILTER,
    MEASUREMENT,
    Account,
    Losses,
    exclude,
    kept_notes,
    losses_of,
    missing_notes,
    require_rows,
)
from betacore.data.columns import Columns, Factor, match
from betacore.data.combining import columns_for
from betacore.data.dependents import Dependents, find_dependents
from betacore.data.error_terms import as_levels, is_present, with_error_terms
from betacore.data.formulas import derive_where_possible, passes
from betacore.data.gaps import Completion, Imputation, plan_imputation, read_helpers
from betacore.data.groups import check_groups, group_codes, in_any_row, shared, with_group_means
from betacore.data.readings import check_finite, check_readings, collect, is_measured, reading_notes, without_unusable
from betacore.data.repeats import dependence_notes
from betacore.data.response import model_scale, on_unit_scale, rows_inside
from betacore.data.sampling import SamplingColumns
from betacore.data.second_phase import check_rakeable, second_phase_notes, with_second_phase
from betacore.data.shaping import check_positive, shaped
from betacore.data.signs import label_notes, level_notes, surrogate_notes
from betacore.data.terms import (
    Formula,
    Product,
    Values,
    build_terms,
    check_distinct,
    in_rows,
    widths,
    with_reference,
    without_aliased,
)
from betacore.errors import InputError, Note, count, listing, quote, quoted
from betacore.estimators import ESTIMATORS
from betacore.model.arrays import Array
from betacore.model.design import Design
from betacore.model.groups import Groups
from betacore.model.readings import Readings


@dataclass(frozen=True)
class Sample:
    analysis: Analysis
    formula: Formula
    design: Design
    values: Values  # the error-free covariates in the analysed rows
    dependents: tuple[Dependents, ...]
    observed: Array  # the response, in its own units
    rows: Array  # the analysed rows' numbers in the file
    ids: Array | None
    clusters: Array | None  # the name of each row's cluster
    account: Account
    notes: tuple[Note, ...]
    scale: tuple[float, float]  # the values in the response's units that the model's 0 and 1 stand for
    file_labels: dict[str, str]
    losses: Losses
    imputation: Imputation | None = None  # if rows with a gap were kept. `values` then hold one completion of them
    group_names: Array | None = None  # of each group that has a random intercept
    source: "Sample | None" = None  # if this one is under labels: the same under the analysis's own names

    @property
    def original(self) -> "Sample":
        """Under the analysis's own names, whether or not this one is under labels."""
        return self.source or self

    @property
    def needs_imputing(self) -> bool:
        """A row that lacks only a reading needs nothing imputed, where there is a model of the readings."""
        plan = self.imputation
        return plan is not None and (plan.covariates_have_gaps or not ESTIMATORS[self.analysis.estimator].corrects)

    def completed(self, completion: Completion) -> "Sample":
        """With these values in its gaps. Whatever else was changed in the design stays so."""
        assert self.imputation is not None
        design, original, known = self.design, self.original, self.imputation.covariates(completion)
        values = {name: known[name] for name in self.values}
        mean, precision, given = (build_terms(terms, values, design.n) for terms in vars(original.formula).values())
        of_given = dict(zip(given.names, given.values, strict=True))
        by = next((known[match(each.by, known)[1]] for each in original.analysis.latent.values() if each.by), None)
        readings = []
        for j, each in enumerate(design.readings):
            if each.bias is not None:
                each = replace(each, bias=np.array([of_given[name] for name in each.bias_names]))
            if each.level is not None and by is not None:
                each = replace(each, level=as_levels(by).codes)
            corrects = ESTIMATORS[self.analysis.estimator].corrects
            readings.append(self.imputation.readings(j, each, None if corrects else completion))
        design = replace(
            design,
            mean=replace(design.mean, values=mean.values),
            precision=replace(design.precision, values=precision.values[: len(design.precision.names)]),
            given=replace(design.given, values=np.array([of_given[name] for name in original.design.given.names])),
            readings=tuple(readings),
        )
        dependents = tuple(
            replace(group, bases={name: known.get(name, own) for name, own in group.bases.items()})
            for group in self.dependents
        )
        return replace(self, design=with_group_means(design), values=values, dependents=dependents)

    @property
    def people(self) -> "Sample":
        """With one row for each group that shares its true values, for whatever counts measurements."""
        if (groups := self.design.per) is None:
            return self
        rows = groups.leads
        by_row = {
            key: own[rows] for key in ("observed", "rows", "ids", "clusters") if (own := getattr(self, key)) is not None
        }
        dependents = tuple(replace(each, bases=dict(in_rows(each.bases, rows))) for each in self.dependents)
        values, imputation = in_rows(self.values, rows), self.imputation and self.imputation.take(rows)
        return replace(
            self, design=self.design.people, values=values, dependents=dependents, imputation=imputation, **by_row
        )

    def label(self, name: str) -> str:
        return self.analysis.labels.get(name, name) if self.source else name

    def unlabelled(self, label: str) -> str:
        return next((name for name, each in self.analysis.labels.items() if self.source and each == label), label)

    @property
    def free_values(self) -> Values:
        """The covariates as they can be set one at a time: those computed from others give way to them."""
        free: dict[str, Array | Factor] = {}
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
        position = 0
        for submodel, products in (("mean", self.formula.mean), ("precision", self.formula.precision)):
            position += 1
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


def prepare(data: pd.DataFrame, analysis: Analysis, validation: pd.DataFrame | None = None) -> Sample:
    columns, estimator = columns_for(data, analysis), ESTIMATORS[analysis.estimator]
    formula = Formula.of(analysis, columns)
    gold = estimator.stand_in == "gold" and not estimator.rakes  # only validated rows are then analysed
    if estimator.rakes:
        check_rakeable(analysis)
    response_column = columns.find(analysis.response)
    response = columns.numbers(response_column)
    references = _references(analysis, columns)
    values = _covariates(formula, columns, references, response_column)
    external = None if validation is None else validation_columns(validation, analysis.derive, analysis.missing)
    readings = [collect(name, analysis, columns, external) for name in analysis.latent]

    helpers = read_helpers(analysis, columns, values) if analysis.impute else {}

    study, verdict = SamplingColumns(columns, analysis), passes(columns, analysis.filter)
    groups = group_codes(analysis, columns)
    columns.check_used()
    wanted = verdict != 0
    excluded = exclude(wanted, columns, analysis.exclude_rows)
    present = {FILTER: ~np.isnan(verdict), analysis.response: ~np.isnan(response)}
    imputable = {name: is_present(column) for name, column in values.items()}
    for each in readings:
        measured = is_measured(each) | (gold and _has_gold([each]))
        imputable[f"{MEASUREMENT}{each.name}"] = in_any_row(measured, groups, wanted) if each.spec.per else measured
    assigned = [f"{MEASUREMENT}{each.name}" for each in readings if each.spec.design == "berkson"]
    present |= {name: imputable[name] for name in (assigned if analysis.impute else imputable)}
    present |= study.present()
    present |= {} if groups is None else {str(analysis.group): groups >= 0}
    columns.refuse_text(np.flatnonzero(np.logical_and.reduce([wanted, *list(present.values())[1:]])))
    weightless = study.weightless(wanted)
    kept = np.flatnonzero(np.logical_and.reduce([wanted, ~weightless, *present.values()]))
    notes = missing_notes(present, wanted & ~weightless, len(kept))
    losses = losses_of(present | imputable, wanted & ~weightless, kept, {response_column: response} | values)
    if zero_weight := int(weightless.sum()):
        notes.append(Note("zero_weight", f"Left out {count(zero_weight, 'row')} with a weight of zero."))
    require_rows(len(kept), 3, len(columns), wanted, notes)

    check_finite(analysis.response, response[kept], columns.rows[kept])
    inside, boundary_notes = rows_inside(response[kept], columns.rows[kept], analysis)
    kept, at_limit = kept[inside], int((~inside).sum())
    require_rows(len(kept), 3, len(columns), wanted, notes + boundary_notes)
    y, scale = on_unit_scale(response[kept], analysis), model_scale(len(kept), analysis)
    if gold and readings:
        validated = _has_gold(readings)
        validated = (in_any_row(validated, groups, wanted) if readings[0].spec.per else validated)[kept]
        kept, y = kept[validated], y.take(validated)
        notes.append(Note("gold_rows", f"Only the {count(len(kept), 'row')} with a true value are used."))
        require_rows(len(kept), 3, len(columns), wanted, notes)

    rows = columns.rows[kept]
    for name, column in values.items():
        if isinstance(column, Factor):
            notes += level_notes(name, column, kept[column.codes[kept] >= 0], analysis.filter)
            values[name] = with_reference(column.take(kept), name, references.get(name))
        else:
            values[name] = column[kept]
            check_finite(name, column[kept], rows)
    readings = [_in_analysed_rows(each, analysis, columns, groups, wanted, kept) for each in readings]
    imputation = None
    if not all(mask[kept].all() for mask in imputable.values()):
        imputation = plan_imputation(analysis, columns, kept, values, helpers, readings)
        notes += kept_notes({name: ~mask[kept] for name, mask in imputable.items()})
        start = imputation.covariates(imputation.start)
        values = {name: start[name] for name in values}
    formula, readings = shaped(formula, analysis, columns, values, readings, weights := study.weights(kept))
    check_positive(formula, values, readings, rows)
    readings = with_error_terms(readings, analysis, formula, values, columns, external)
    mean, precision, given = (build_terms(terms, values, len(kept)) for terms in vars(formula).values())
    if estimator.mean_only:  # the precision's covariates still decide the rows, and what x may depend on
        formula, precision = replace(formula, precision=()), precision.emptied()
        values = {variable.column: values[variable.column] for variable in formula.variables if not variable.latent}
    needed = max(len(mean.names) + len(precision.names), len(given.names) + len(readings)) + 1
    require_rows(len(kept), needed, len(columns), wanted, notes)
    options = analysis.link, analysis.precision_link, analysis.quadrature, weights, study.units(kept, notes)
    random = Groups.of(groups[kept]) if analysis.random and groups is not None else None
    design = with_group_means(Design(y, mean, precision, given, tuple(readings), *options, random=random))
    design = replace(design, given=without_aliased(design.given))
    notes += check_groups(design, analysis, rows)
    design = with_second_phase(design, analysis, columns, kept)
    _check_terms(design, gold, imputation)

    filtered, read = len(columns) - int(wanted.sum()), len(columns) + columns.merged + columns.unidentified
    missing = read - columns.merged - filtered - zero_weight - at_limit - len(kept)
    account = Account(read, filtered - excluded, excluded, missing, at_limit, len(kept), columns.merged, zero_weight)
    ids = None if analysis.id is None else columns.texts(columns.find(analysis.id), kept)
    notes = [*columns.notes, *columns.sentinel_notes(kept), *notes, *boundary_notes, *_unused_notes(design)]
    notes += second_phase_notes(analysis)
    notes += [note for each in readings for note in reading_notes(each, estimator)]
    notes += [*surrogate_notes(analysis, columns, values, readings), *label_notes(columns, values)]
    notes += _validation_notes(external) if external and any(each.spec.is_external for each in readings) else ()
    notes += dependence_notes(columns, analysis, readings, kept)
    dependents, clusters = find_dependents(columns, analysis.derive, values, kept), study.cluster_names(kept)
    return Sample(
        analysis,
        formula,
        design,
        values,
        dependents,
        response[kept],
        rows,
        ids,
        clusters,
        account,
        tuple(notes),
        scale,
        columns.origin.labels,
        losses,
        imputation,
        None if random is None else columns.texts(columns.find(str(analysis.random)), kept[random.leads]),
    )


def _in_analysed_rows(
    readings: Readings, analysis: Analysis, columns: Columns, groups: Array | None, wanted: Array, kept: Array
) -> Readings:
    """A group's readings also come from its rows that lack something else, such as a baseline without a response."""
    if readings.spec.per is None or groups is None:
        check_readings(own := without_unusable(readings.take(kept)), columns.rows[kept])
        return own
    source = np.flatnonzero(wanted & np.isin(groups, groups[kept]))
    check_readings(readings.take(source), columns.rows[source])
    return without_unusable(shared(readings, groups, source, kept, analysis.correlated_errors))


def _references(analysis: Analysis, columns: Columns) -> dict[str, str | None]:
    references = {}
    for name, reference in analysis.categorical.items():
        group, column = match(name, analysis.latent, columns.names)
        if group:
            references[column] = reference
        elif not (analysis.latent[column].is_binary or ESTIMATORS[analysis.estimator].rakes):
            raise InputError(
                f"{quote(name)} is measured with error, so it must be numeric, not categorical. If it is yes or no, "
                'say that its "error" is "misclassification".'
            )
    return references


def _covariates(
    formula: Formula, columns: Columns, references: dict[str, str | None], response: str
) -> dict[str, Array | Factor]:
    names = [variable.column for variable in formula.variables if not variable.latent]
    if response in names:
        raise InputError(f"{quote(response)} is the response, so it cannot be a covariate too. Remove it there.")
    return {
        name: columns.factor(name) if name in references or columns.is_categorical(name) else columns.numbers(name)
        for name in names
    }


def validation_columns(
    validation: pd.DataFrame, formulas: dict[str, str], missing: dict[str, tuple[str, ...]]
) -> Columns:
    """The validation file, with each derived column that its own columns allow."""
    columns = Columns(validation, missing)
    derive_where_possible(columns, formulas)
    return columns


def _validation_notes(external: Columns) -> list[Note]:
    notes = [*external.notes, *external.sentinel_notes(slice(None))]
    return [replace(note, message=f"In the validation file: {note.message}") for note in notes]


def _has_gold(readings: list[Readings]) -> Array:
    return np.logical_and.reduce([~np.isnan(each.gold) for each in readings if each.gold is not None])


def _check_terms(design: Design, gold: bool, imputation: Imputation | None) -> None:
    if imputation:
        filled = (imputation.readings(j, each, imputation.start) for j, each in enumerate(design.readings))
        design = replace(design, readings=tuple(filled))
    design = design if gold else design.on_surrogates()
    x = design.features(np.array([each.gold if gold else each.recorded for each in design.readings]))
    for submodel, terms in (("mean", design.mean), ("precision", design.precision)):
        if not (names := list(terms.names)):
            continue
        for column, number in enumerate(terms.latent):
            if number and not gold:
                names[column] += f" (measured by {listing(design.readings[number - 1].spec.surrogates)})"
        check_distinct(names, terms.at(x), f"the {submodel} submodel")


def _unused_notes(design: Design) -> list[Note]:
    used = {*design.mean.latent, *design.precision.latent}
    unused = [each.name for number, each in enumerate(design.readings, 1) if number not in used]
    message = f"{quoted(unused)} is described as measured with error, but is in neither submodel."
    return [Note("latent_unused", message)] if unused else []
