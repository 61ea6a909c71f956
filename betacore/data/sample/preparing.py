"""Turns a table and an analysis into a checked sample."""

from dataclasses import replace

import numpy as np
import pandas as pd

from betacore.analysis import Analysis, names_of
from betacore.conflicts import why_not
from betacore.data.sample.account import kept_notes, require_rows
from betacore.data.sample.arms import arm_of, count_entered
from betacore.data.sample.cells_at_limits import nudges_for
from betacore.data.sample.counts import read_totals
from betacore.data.sample.counts_behind import counts_behind
from betacore.data.sample.covariates import read_covariates, references_of
from betacore.data.sample.dependents import find_dependents
from betacore.data.sample.error_terms import with_error_terms
from betacore.data.sample.functions import find_functions
from betacore.data.sample.group_columns import check_groups, group_codes, shared, with_group_means
from betacore.data.sample.habits import check_habits
from betacore.data.sample.incomplete import Imputation, plan_imputation, read_helpers
from betacore.data.sample.random_columns import crossing_notes, group_names, wider_columns, with_random_effects
from betacore.data.sample.readings import check_finite, check_readings, collect, reading_notes, without_unusable
from betacore.data.sample.repeats import dependence_notes
from betacore.data.sample.rows import choose_rows
from betacore.data.sample.sample import Sample, Tables
from betacore.data.sample.sampling import SamplingColumns
from betacore.data.sample.second_phase import second_phase_notes, with_second_phase
from betacore.data.sample.shaping import check_positive, shaped
from betacore.data.sample.signs import label_notes, level_notes, surrogate_notes
from betacore.data.sample.terms import Formula, build_terms, check_distinct, with_reference, without_aliased
from betacore.data.table.category import Category
from betacore.data.table.cells import level_key
from betacore.data.table.columns import Columns
from betacore.data.table.combining import columns_for, recoded_columns
from betacore.data.table.formulas import UNDEFINED, passes
from betacore.data.table.new_columns import derive_where_possible
from betacore.errors import InputError, Note
from betacore.estimators import ESTIMATORS
from betacore.model.arrays import Array
from betacore.model.design import Design
from betacore.model.readings import Readings
from betacore.model.response.families import family_for
from betacore.text import listing, quoted


def prepare(data: pd.DataFrame, analysis: Analysis, validation: pd.DataFrame | None = None) -> Sample:
    columns, estimator = columns_for(data, analysis), ESTIMATORS[analysis.estimator]
    check_habits(analysis, columns)
    formula = Formula.of(analysis, columns)
    if conflict := why_not(analysis, columns.find):
        raise conflict
    response_column = columns.find(analysis.response)
    response = columns.numbers(response_column), read_totals(analysis, columns)
    references = references_of(analysis, columns)
    values = read_covariates(formula, columns, references, response_column)
    external = None if validation is None else validation_columns(validation, analysis)
    readings = [collect(name, analysis, columns, external) for name in analysis.latent]

    helpers = read_helpers(analysis, columns, values) if analysis.impute else {}

    study, verdict = SamplingColumns(columns, analysis), passes(columns, analysis.filter)
    groups = group_codes(analysis, columns)
    columns.check_used()
    chosen = choose_rows(analysis, columns, *response, verdict, study, groups, values, readings)
    kept, notes = chosen.kept, chosen.notes

    rows = columns.rows[kept]
    for name, column in values.items():
        if isinstance(column, Category):
            if UNDEFINED in column.levels:
                check_finite(name, np.where(column.codes[kept] == column.find(UNDEFINED), np.inf, 0), rows)
            notes += level_notes(name, column, kept[column.codes[kept] >= 0], analysis.filter)
            values[name] = with_reference(column.take(kept), name, references.get(name))
        else:
            values[name] = column[kept]
            check_finite(name, column[kept], rows)
    readings = [_in_analysed_rows(each, analysis, columns, groups, chosen.wanted, kept) for each in readings]
    imputation = None
    if any(mask.any() for mask in chosen.gaps.values()):
        imputation = plan_imputation(analysis, columns, kept, values, helpers, readings)
        notes += kept_notes(chosen.gaps)
        start = imputation.covariates(imputation.start)
        values = {name: start[name] for name in values}
    formula, readings = shaped(formula, analysis, columns, values, readings, weights := study.weights(kept))
    check_positive(formula, values, readings, rows)
    readings = with_error_terms(readings, analysis, formula, values, columns, external)
    mean, precision, given = (build_terms(terms, values, len(kept)) for terms in vars(formula).values())
    family = family_for(chosen.y, analysis.link, analysis.precision_link, estimator.mean_only)
    if not family.has_precision:  # the precision's covariates still decide the rows, and what x may depend on
        formula, precision = replace(formula, precision=()), precision.emptied()
        values = {variable.column: values[variable.column] for variable in formula.variables if not variable.latent}
    needed = max(len(mean.names) + len(precision.names), len(given.names) + len(readings)) + 1
    require_rows(len(kept), needed, len(columns), chosen.wanted, notes)
    options = analysis.quadrature, weights, study.units(kept, notes)
    design = with_group_means(Design(chosen.y, family, mean, precision, given, tuple(readings), *options))
    if analysis.random and groups is not None:
        design = with_random_effects(design, analysis, formula, values, columns, groups, kept)
    design = replace(
        design,
        given=without_aliased(design.given),
        penalised=analysis.penalty,
        nudges=nudges_for(analysis, formula, values, chosen.observed),
        by_leverage=analysis.small_sample and analysis.has_sandwich_of_rows,
    )
    check_groups(design, analysis, rows)
    design = with_second_phase(design, analysis, columns, kept)
    _check_terms(design, estimator.drops_unvalidated, imputation)

    ids = None if analysis.id is None else columns.texts(columns.find(analysis.id), kept)
    notes = [*columns.notes, *columns.sentinel_notes(kept), *notes, *chosen.boundary_notes, *_unused_notes(design)]
    notes += [
        *_stray_code_notes(analysis, data, columns, external),
        *second_phase_notes(analysis),
        *_precision_notes(analysis, design),
    ]
    notes += [note for each in readings for note in reading_notes(each, estimator)]
    notes += [*surrogate_notes(analysis, columns, values, readings), *label_notes(columns, values)]
    notes += _validation_notes(external) if external and any(each.spec.is_external for each in readings) else ()
    notes += [*dependence_notes(columns, analysis, readings, kept), *crossing_notes(analysis, columns, design, kept)]
    dependents = find_dependents(columns, values, kept)
    in_file, function_notes = find_functions(imputation.observed if imputation else values, values, dependents)
    return Sample(
        analysis,
        formula,
        design,
        values,
        (*dependents, *in_file),
        chosen.observed,
        rows,
        ids,
        study.cluster_names(kept),
        chosen.account,
        (*notes, *function_notes),
        chosen.scale,
        columns.origin.labels,
        chosen.losses,
        Tables(*(None if each is None else each.copy(deep=False) for each in (data, validation))),
        imputation,
        group_names(analysis, columns, kept[design.random.leads]) if design.random else None,
        columns.texts(columns.find(str(analysis.nested_in or analysis.random)), kept) if design.random else None,
        arm := arm_of(analysis, formula, values, (*dependents, *in_file)),
        count_entered(analysis, columns, arm, groups, chosen.wanted),
        wider_columns(analysis, columns, design, values, kept),
        counts_behind(analysis, columns, kept, chosen.observed),
        surrogate_columns=frozenset(columns.find(name) for each in readings for name in each.spec.surrogates),
        column_names=tuple(columns.names),
    )


def prepare_again(sample: Sample, analysis: Analysis) -> Sample:
    """The same files under another analysis."""
    if sample.tables.data is None:
        raise InputError("A fit that was pickled no longer has its table. Fit it again from the data.")
    return prepare(sample.tables.data, analysis, sample.tables.validation)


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


def validation_columns(validation: pd.DataFrame, analysis: Analysis) -> Columns:
    """The validation file, with each derived column that its own columns allow."""
    columns = recoded_columns(validation, analysis)
    derive_where_possible(columns, analysis)
    return columns


def _validation_notes(external: Columns) -> list[Note]:
    notes = [*external.notes, *external.sentinel_notes(slice(None))]
    return [replace(note, message="In the validation file: " + note.message) for note in notes]


def _check_terms(design: Design, gold: bool, imputation: Imputation | None) -> None:
    if imputation:
        filled = (imputation.readings(j, each, imputation.start) for j, each in enumerate(design.readings))
        design = replace(design, readings=tuple(filled))
    design = design if gold else design.on_surrogates()
    x = design.features(np.array([each.gold if gold else each.recorded for each in design.readings]))
    design = design.with_levels(design.group_means(x))
    for submodel, terms in (("mean", design.mean), ("precision", design.precision)):
        if not (names := list(terms.names)):
            continue
        for column, number in enumerate(terms.latent):
            if number and not gold:
                names[column] += f" (measured by {listing(design.readings[number - 1].spec.surrogates)})"
        check_distinct(names, terms.at(x), f"the {submodel} submodel")


def _precision_notes(analysis: Analysis, design: Design) -> list[Note]:
    if not analysis.precision or design.family.has_precision or analysis.beta_beside:
        return []
    terms = quoted(" × ".join(names_of(term)) for term in analysis.precision)
    reason = f"{ESTIMATORS[analysis.estimator].name} models only the mean"
    reason = "The mean of a yes-or-no response fixes its scatter" if design.family.has_distribution else reason
    message = f"{reason}, so the precision's dependence on {terms} was not fitted."
    return [Note("precision_unused", message)]


def _unused_notes(design: Design) -> list[Note]:
    used = {*design.mean.latent, *design.precision.latent}
    unused = [each.name for number, each in enumerate(design.readings, 1) if number not in used]
    verb = "is" if len(unused) == 1 else "are"
    message = f"{quoted(unused)} {verb} described as measured with error, but {verb} in neither submodel."
    return [Note("latent_unused", message)] if unused else []


def _stray_code_notes(analysis: Analysis, data: pd.DataFrame, columns: Columns, external: Columns | None) -> list[Note]:
    present = {level_key(str(name)) for name in (*data.columns, *columns.names, *(external.names if external else ()))}
    absent = [name for name in analysis.missing if level_key(name) not in present]
    message = (
        f"Codes for a missing value were declared for {quoted(absent)}, which the data do not have. If a column has "
        "been renamed, declare them under its new name."
    )
    return [Note("codes_unused", message)] if absent else []
