"""The methods and results of a journal article. It reports, and gives its reader no advice."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import starmap

import numpy as np
import pandas as pd

from betacore.advice.choices import Choice
from betacore.advice.verdict import Verdict
from betacore.analysis import BY_NAME_KEYS, OPEN, Analysis, without_display
from betacore.data.sample.sample import Sample
from betacore.data.sample.terms import Variable
from betacore.data.table.expression import in_plain_words
from betacore.effects.interactions import Interaction
from betacore.effects.meaning import Meaning
from betacore.effects.population import mean_variables
from betacore.inference.measurement import measurement_estimates
from betacore.inference.result import FitResult
from betacore.report.chart import Chart
from betacore.report.documents.blocks import Block, Document, Heading, Paragraph, References
from betacore.report.documents.context import Context
from betacore.report.exhibits.comparison import Model, models_table
from betacore.report.exhibits.descriptive import descriptive_table
from betacore.report.exhibits.effects import curve_plots, effects_table
from betacore.report.exhibits.estimates import effects_plot
from betacore.report.exhibits.overview import account_table
from betacore.report.numbers import p_clause
from betacore.report.reader import Reader
from betacore.report.sentences.findings import MOST_SENTENCES, association, curve_p_values, naive_size
from betacore.report.sentences.methods import cleaning_sentences, methods_paragraphs, model_name, terms_of
from betacore.report.sentences.naming import is_corrected, subject, units_in_force
from betacore.report.sentences.random_effects import spread_sentence
from betacore.report.sentences.references import Bibliography, Cite
from betacore.report.sentences.verdict import sensitivity_sentence, whether
from betacore.report.table import Table
from betacore.text import capitalised, count, listing, when

MOST_FIGURES = 2


def manuscript(analysis: Analysis, fits: Sequence[FitResult], context: Context) -> Document:
    """`fits` starts with the main one, which must have a maximum."""
    fits = [each for each in fits if each is fits[0] or each.status == "ok"]
    main, bibliography, reader = fits[0], Bibliography(), Reader.of(fits[0].sample, analysis)
    main.require_maximum()
    meaning, verdict = context.understood(main, reader)

    methods = methods_paragraphs(fits, bibliography.cite, reader)
    if context.credit:
        methods = {"Data": ""} | methods
        methods["Data"] = f"{context.credit} {methods['Data']}".strip()
    if context.choices:
        methods["Model selection"] = _selection(context.choices, reader)
    if len(context.models) > 1:
        methods["Further models"] = " ".join(_models(main, context.models, bibliography.cite, reader))

    effects = models_table(context.models) if len(context.models) > 1 else effects_table(meaning, reader, ratios=False)
    figures = curve_plots(meaning, reader)[:MOST_FIGURES] or list(filter(None, [effects_plot(meaning, reader)]))
    blocks: list[Block | None] = [Heading("Methods"), *starmap(Paragraph, methods.items()), Heading("Results")]
    flow = account_table(main.sample, reader)
    described = [descriptive_table(main.sample, reader, context.split_by), *[flow] * (len(flow.data) > 2)]
    blocks += [
        " ".join([_participants(main.sample, len(described)), *_measurement(fits, reader)]),
        *map(_capitalised, described),
    ]
    pointers = [_pointers(len(described) + 1, figures)] if effects else []
    blocks += [" ".join([*_associations(meaning, reader), *pointers]), " ".join(_robustness(verdict, reader))]
    blocks += [effects and _capitalised(effects), *figures, Heading("References"), References(bibliography.entries)]
    about = reader.listing(each.name for each in _main_variables(main))
    title = (
        f"The association of {about} with {reader[main.analysis.response]}"
        if about
        else f"The mean of {reader[main.analysis.response]}"
    )
    title += f", where {in_plain_words(context.subgroup)}" if context.subgroup else ""
    return Document(title, analysis, [main.analysis.estimator], [each for each in blocks if each], None)


def _selection(choices: Sequence[Choice], reader: Reader) -> str:
    def chosen(choice: Choice) -> str:
        facts = OPEN[choice.key]
        return (
            facts.subject.format(reader.listing(choice.keys[choice.key]))
            if choice.key in BY_NAME_KEYS
            else facts.subject
        )

    topics = dict.fromkeys(map(chosen, choices))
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


def _models(main: FitResult, models: Mapping[str, Model], cite: Cite, reader: Reader) -> Iterator[str]:
    said = set(cleaning_sentences(main.sample, reader))
    for name, (each, its_reader) in models.items():
        if without_display(each.sample.analysis) == without_display(main.sample.analysis):
            yield f'The model "{name}" is the main analysis, described above.'
            continue
        kind = "" if model_name(each, str) == model_name(main, str) else f" was {model_name(each, cite)}, and"
        terms = terms_of(each.sample, "mean", its_reader) or "no covariates"
        yield f'The model "{name}"{kind} had {terms} in its mean, and {count(each.design.n, "observation")}.'
        yield from (own for own in cleaning_sentences(each.sample, its_reader) if own not in said)
        said |= set(cleaning_sentences(each.sample, its_reader))


def _participants(sample: Sample, tables: int) -> str:
    account = sample.account
    total = account.observations
    analysed = (
        f"{account.analysed:,} of {count(total, 'observation')}"
        if account.analysed < total
        else f"all {total:,} observations"
    )
    text = f"The analysis included {analysed} ({'Tables 1 and 2' if tables > 1 else 'Table 1'})"
    if sample.imputation and sample.needs_imputing:
        text += f", of which {sample.imputation.rows_with_gaps:,} had a missing value"
    return f"{text}."


def _measurement(fits: Sequence[FitResult], reader: Reader) -> Iterator[str]:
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
            yield f"{the} record of {reader[readings.name]} had a sensitivity of {first} and a specificity of {second}."
        elif "reliability" in own.index and own.se["reliability"] >= 0.0005:
            of = (
                f"a single reading of {reader[readings.name]}"
                if len(readings.values) > 1
                else reader[readings.spec.surrogates[0]]
            )
            figure = f"{own.estimate['reliability']:.2f} (SE {own.se['reliability']:.3f})"
            yield f"{the} reliability of {of} was {figure}{when(readings.logged, ' on the log scale')}."


def _associations(meaning: Meaning, reader: Reader) -> Iterator[str]:
    fitted = meaning.fitted
    reader, names = units_in_force(fitted, reader), [each.name for each in _main_variables(fitted)]
    for name in names:
        yield from _of_term(meaning, name, reader)
    for each in meaning.interactions:
        yield from _of_interaction(fitted, each, reader)
    if fitted.design.random:
        yield spread_sentence(fitted, reader, past=True)


def _of_term(meaning: Meaning, name: str, reader: Reader) -> Iterator[str]:
    fitted, rows = meaning.fitted, meaning.effects[meaning.effects["term"] == name]
    partners = [each.modifier.name for each in meaning.interactions if each.variable.name == name]
    for row in rows.nsmallest(MOST_SENTENCES, "p").sort_index().itertuples():
        text = association(fitted, row, reader, "was")
        yield f"Averaged over {reader.listing(partners)}, {text}" if partners else capitalised(text)
        if (naive := meaning.uncorrected.get(name)) is not None and is_corrected(fitted, name):
            yield f"Without the correction for measurement error, it was {naive_size(fitted, row, naive, reader)}."
    if found := curve_p_values(fitted, name):
        yield (
            f"The curve as a whole had {p_clause(found[0])}, and its departure from a straight line "
            f"{p_clause(found[1])}."
        )


def _of_interaction(fitted: FitResult, interaction: Interaction, reader: Reader) -> Iterator[str]:
    name, modifier = (
        subject(fitted, interaction.variable.name, reader),
        subject(fitted, interaction.modifier.name, reader),
    )
    if np.isnan(interaction.p):
        return
    clear = interaction.p < 1 - fitted.analysis.level
    verb = "differed" if clear else "did not clearly differ"
    yield f"The association with {name} {verb} by {modifier} ({p_clause(interaction.p)} for interaction)."
    for row in interaction.effects.itertuples() if clear and len(interaction.effects) <= MOST_SENTENCES else ():
        yield capitalised(association(fitted, row, reader, "was", f"{modifier} was {row.where}"))


def _robustness(verdict: Verdict, reader: Reader) -> Iterator[str]:
    if verdict.alternatives and (sentence := sensitivity_sentence(verdict.alternatives)):
        yield reader(sentence)
    if verdict.concerns:
        clauses = "; ".join(reader(each.clause) for each in verdict.concerns)
        yield f"The diagnostic checks raised {count(len(verdict.concerns), 'concern')} (see the supplement): {clauses}."
    else:
        yield "The diagnostic checks raised no concern (see the supplement)."
    yield f"The design did not allow us to check {reader(whether(verdict.unchecked))}."
