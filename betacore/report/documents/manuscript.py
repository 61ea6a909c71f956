"""The methods and results of a journal article. It reports, and gives its reader no advice."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import starmap

import numpy as np
import pandas as pd

from betacore.advice.choices import Choice
from betacore.advice.verdict import Verdict
from betacore.analysis import Analysis, without_display
from betacore.data.sample.sample import Sample
from betacore.data.sample.terms import Variable
from betacore.data.table.expression import in_plain_words
from betacore.effects.interactions import Interaction
from betacore.effects.meaning import Meaning
from betacore.effects.population import mean_variables
from betacore.errors import count, listing
from betacore.inference.measurement import measurement_estimates
from betacore.inference.result import FitResult
from betacore.report.chart import Chart
from betacore.report.documents.blocks import Block, Document, Heading, Paragraph, References
from betacore.report.documents.context import Context
from betacore.report.exhibits.comparison import models_table
from betacore.report.exhibits.descriptive import descriptive_table
from betacore.report.exhibits.effects import curve_plots, effects_table
from betacore.report.exhibits.estimates import effects_plot
from betacore.report.exhibits.overview import account_table
from betacore.report.numbers import p_clause
from betacore.report.sentences.findings import MOST_SENTENCES, association, curve_p_values, naive_size
from betacore.report.sentences.labels import labelled
from betacore.report.sentences.methods import cleaning_sentences, methods_paragraphs, model_name, terms_of
from betacore.report.sentences.naming import Units, is_corrected, subject, units_in_force
from betacore.report.sentences.random_effects import spread_sentence
from betacore.report.sentences.references import Bibliography, Cite
from betacore.report.sentences.verdict import sensitivity_sentence, whether
from betacore.report.table import Table

MOST_FIGURES = 2
_ERROR_MODEL = "the form of the measurement model"
_TOPICS = {
    "boundary": "the handling of responses at a limit",
    "censored": "the handling of detection limits",
    "impute": "the handling of missing values",
    "categorical": "a reference level",
    "precision": "the covariates of the precision",
    "estimator": "the estimator",
    "beside": "the estimator",
    "interval": "the type of interval",
}


def manuscript(analysis: Analysis, fits: Sequence[FitResult], context: Context) -> Document:
    """`fits` starts with the main one, which must have a maximum."""
    fits = [
        each if each.sample.source else labelled(each, analysis)
        for each in fits
        if each is fits[0] or each.status == "ok"
    ]
    main, bibliography = fits[0], Bibliography()
    main.require_maximum()
    meaning, verdict = context.understood(main)
    units = main.analysis.units

    methods = methods_paragraphs(fits, bibliography.cite)
    if context.credit:
        methods = {"Data": ""} | methods
        methods["Data"] = f"{context.credit} {methods['Data']}".strip()
    if context.choices:
        methods["Model selection"] = _selection(context.choices)
    if len(context.models) > 1:
        methods["Further models"] = " ".join(_models(main, context.models, bibliography.cite))

    effects = models_table(context.models) if len(context.models) > 1 else effects_table(meaning, units, ratios=False)
    figures = curve_plots(meaning, units)[:MOST_FIGURES] or list(filter(None, [effects_plot(meaning, units)]))
    blocks: list[Block | None] = [Heading("Methods"), *starmap(Paragraph, methods.items()), Heading("Results")]
    flow = account_table(main.sample)
    described = [descriptive_table(main.sample, context.split_by), *[flow] * (len(flow.data) > 2)]
    blocks += [
        " ".join([_participants(main.sample, len(described)), *_measurement(fits)]),
        *map(_capitalised, described),
    ]
    pointers = [_pointers(len(described) + 1, figures)] if effects else []
    blocks += [" ".join([*_associations(meaning), *pointers]), " ".join(_robustness(verdict))]
    blocks += [effects and _capitalised(effects), *figures, Heading("References"), References(bibliography.entries)]
    about = listing(each.name for each in _main_variables(main))
    title = (
        f"The association of {about} with {main.analysis.response}"
        if about
        else f"The mean of {main.analysis.response}"
    )
    title += f", where {in_plain_words(context.subgroup)}" if context.subgroup else ""
    return Document(title, analysis, [main.analysis.estimator], [each for each in blocks if each], None)


def _selection(choices: Sequence[Choice]) -> str:
    topics = dict.fromkeys(
        each.title if each.key == "shape" else _TOPICS.get(each.key, _ERROR_MODEL) for each in choices
    )
    return (
        f"We chose {listing(topics, len(topics))} from the data, by rules that were fixed in advance (see the "
        "supplement). The intervals do not allow for this selection."
    )


def _capitalised(table: Table) -> Table:
    """A name such as "pH" or "eGFR" depends on its case, so only a plain word gets a capital."""
    shown = (table.data if table.shown is None else table.shown).copy()
    shown.iloc[:, 0] = shown.iloc[:, 0].str.replace(
        r"^[a-z](?=[a-z]{2,}\b)", lambda found: found[0].upper(), regex=True
    )
    return replace(table, shown=shown)


def _pointers(table: int, figures: Sequence[Chart]) -> str:
    what = "them" if figures[0].name == "differences" else "the fitted means"
    show = "Figure 1 shows" if len(figures) == 1 else "Figures 1 and 2 show"
    return f"Table {table} gives the differences for all covariates, and {show} {what}."


def _main_variables(fitted: FitResult) -> list[Variable]:
    variables = mean_variables(fitted)
    return [each for each in variables if each.latent] or variables[:1]


def _models(main: FitResult, models: Mapping[str, FitResult], cite: Cite) -> Iterator[str]:
    said = set(cleaning_sentences(main.sample))
    for name, each in models.items():
        if without_display(each.sample.original.analysis) == without_display(main.sample.original.analysis):
            yield f'The model "{name}" is the main analysis, described above.'
            continue
        kind = "" if model_name(each, str) == model_name(main, str) else f" was {model_name(each, cite)}, and"
        terms = terms_of(each.sample, "mean") or "no covariates"
        yield f'The model "{name}"{kind} had {terms} in its mean, and {count(each.design.n, "observation")}.'
        yield from (own for own in cleaning_sentences(each.sample) if own not in said)
        said |= set(cleaning_sentences(each.sample))


def _participants(sample: Sample, tables: int) -> str:
    account = sample.account
    total = account.read - account.combined
    analysed = (
        f"{account.analysed:,} of {count(total, 'observation')}"
        if account.analysed < total
        else f"all {total:,} observations"
    )
    text = f"The analysis included {analysed} ({'Tables 1 and 2' if tables > 1 else 'Table 1'})"
    if sample.imputation and sample.needs_imputing:
        text += f", of which {sample.imputation.rows_with_gaps:,} had a missing value"
    return f"{text}."


def _measurement(fits: Sequence[FitResult]) -> Iterator[str]:
    """What was learnt of each error. One that was stated is in the methods."""
    if (modelled := next((each for each in fits if each.latent_model), None)) is None:
        return
    the = "The" if modelled is fits[0] else "In the secondary analysis, the"
    table = measurement_estimates(modelled).dropna(subset="se").set_index(["latent", "parameter"])
    for readings in modelled.design.readings:
        own = table.loc[readings.name] if readings.name in table.index else pd.DataFrame()
        if {"sensitivity", "specificity"} <= set(own.index):
            first, second = (
                f"{own.estimate[key]:.0%} (SE {own.se[key]:.0%})" for key in ("sensitivity", "specificity")
            )
            yield f"{the} record of {readings.name} had a sensitivity of {first} and a specificity of {second}."
        elif "reliability" in own.index and own.se["reliability"] >= 0.0005:
            of = f"a single reading of {readings.name}" if len(readings.values) > 1 else readings.spec.surrogates[0]
            figure = f"{own.estimate['reliability']:.2f} (SE {own.se['reliability']:.3f})"
            yield f"{the} reliability of {of} was {figure}{' on the log scale' * readings.logged}."


def _associations(meaning: Meaning) -> Iterator[str]:
    fitted = meaning.fitted
    units, names = units_in_force(fitted, fitted.analysis.units), [each.name for each in _main_variables(fitted)]
    for name in names:
        yield from _of_term(meaning, name, units)
    for each in meaning.interactions:
        yield from _of_interaction(fitted, each, units)
    if fitted.design.random:
        yield spread_sentence(fitted, past=True)


def _of_term(meaning: Meaning, name: str, units: Units) -> Iterator[str]:
    fitted, rows = meaning.fitted, meaning.effects[meaning.effects["term"] == name]
    partners = [each.modifier.name for each in meaning.interactions if each.variable.name == name]
    for row in rows.nsmallest(MOST_SENTENCES, "p").sort_index().itertuples():
        text = association(fitted, row, units, "was")
        yield f"Averaged over {listing(partners)}, {text}" if partners else text[0].upper() + text[1:]
        if (naive := meaning.uncorrected.get(name)) is not None and is_corrected(fitted, name):
            yield f"Without the correction for measurement error, it was {naive_size(fitted, row, naive, units)}."
    if found := curve_p_values(fitted, name):
        yield (
            f"The curve as a whole had {p_clause(found[0])}, and its departure from a straight line "
            f"{p_clause(found[1])}."
        )


def _of_interaction(fitted: FitResult, interaction: Interaction, units: Units) -> Iterator[str]:
    name, modifier = subject(fitted, interaction.variable.name), subject(fitted, interaction.modifier.name)
    if np.isnan(interaction.p):
        return
    clear = interaction.p < 1 - fitted.analysis.level
    verb = "differed" if clear else "did not clearly differ"
    yield f"The association with {name} {verb} by {modifier} ({p_clause(interaction.p)} for interaction)."
    for row in interaction.effects.itertuples() if clear and len(interaction.effects) <= MOST_SENTENCES else ():
        text = association(fitted, row, units, "was")
        rest = f" and {text.removeprefix('where ')}" if text.startswith("where ") else f", {text}"
        yield f"Where {modifier} was {row.where}{rest}"


def _robustness(verdict: Verdict) -> Iterator[str]:
    if verdict.alternatives and (sentence := sensitivity_sentence(verdict.alternatives)):
        yield sentence
    if verdict.concerns:
        clauses = "; ".join(each.clause for each in verdict.concerns)
        yield f"The diagnostic checks raised {count(len(verdict.concerns), 'concern')} (see the supplement): {clauses}."
    else:
        yield "The diagnostic checks raised no concern (see the supplement)."
    yield f"The design did not allow us to check {whether(verdict.unchecked)}."
