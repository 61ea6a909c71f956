"""The methods and results of a journal article. It reports, and gives its reader no advice."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import starmap

import numpy as np

from betacore.advice.choices import Choice
from betacore.advice.verdict import Verdict
from betacore.analysis import BY_NAME_KEYS, OPEN, Analysis
from betacore.data.sample.sample import Sample
from betacore.effects.average import levels_of
from betacore.effects.interactions import Interaction
from betacore.effects.meaning import Meaning
from betacore.effects.population import main_variables, mean_variables
from betacore.expression import in_plain_words
from betacore.inference.result import FitResult
from betacore.report.chart import Chart
from betacore.report.documents.blocks import Block, Document, Heading, Paragraph, References
from betacore.report.documents.context import Context
from betacore.report.exhibits.comparison import Model, models_table
from betacore.report.exhibits.descriptive import descriptive_table
from betacore.report.exhibits.effects import effects_table, figures
from betacore.report.exhibits.flow import flow_diagram
from betacore.report.exhibits.means import means_tables
from betacore.report.exhibits.overview import account_table
from betacore.report.reader import Reader
from betacore.report.sentences.associations import (
    MOST_CONTRASTS,
    association,
    averaged,
    curve_p_values,
    higher_order_sentences,
    is_clear,
    joint_sentence,
    reported_rows,
    size_and_interval,
    uncorrected_row,
)
from betacore.report.sentences.error_sizes import measurement_sentences
from betacore.report.sentences.further_models import further_models
from betacore.report.sentences.means import arm_sentences, means_sentence
from betacore.report.sentences.methods import methods_paragraphs
from betacore.report.sentences.naming import outcome, subject, to_read, units_in_force
from betacore.report.sentences.random_effects import between_sentences, spread_sentence
from betacore.report.sentences.references import Bibliography
from betacore.report.sentences.trial import participants_sentence
from betacore.report.sentences.verdict import sensitivity_sentence, whether
from betacore.report.table import Table
from betacore.text import capitalised, count, listing, p_clause, when

MOST_FIGURES = 2


def manuscript(analysis: Analysis, fits: Sequence[FitResult], context: Context) -> Document:
    """`fits` starts with the main one, which must have a maximum."""
    fits = [each for each in fits if each is fits[0] or each.status == "ok"]
    main, bibliography, reader = fits[0], Bibliography(), Reader.of(fits[0].sample, analysis)
    main.require_maximum()
    meaning, verdict = context.meaning_of(main, reader), context.verdict_on(main, reader)

    methods = methods_paragraphs(fits, bibliography.cite, reader)
    if context.credit:
        methods = {"Data": ""} | methods
        methods["Data"] = f"{context.credit} {methods['Data']}".strip()
    if context.choices:
        methods["Model selection"] = _selection(context.choices, reader)
    if len(context.models) > 1:
        methods["Further models"] = " ".join(further_models(main, context.models, bibliography.cite, reader))

    tables, drawn = _result_tables(meaning, context.models, reader), figures(meaning, reader)
    drawn = [each for each in drawn if not main.sample.arm or each.name.startswith("means")][:MOST_FIGURES] or drawn[:1]
    blocks: list[Block | None] = [Heading("Methods"), *starmap(Paragraph, methods.items()), Heading("Results")]
    diagram, flow = flow_diagram(main.sample, reader), account_table(main.sample, reader)
    described = [
        descriptive_table(main.sample, reader, context.split_by),
        *[flow] * (len(flow.data) > 2 and not diagram),
    ]
    participants = _participants(main.sample, len(described), bool(diagram))
    blocks += [" ".join([participants, *measurement_sentences(fits, reader)]), *map(_capitalised, described), diagram]
    pointers = _pointers(len(described) + 1, tables, 1 + bool(diagram), drawn)
    blocks += [
        " ".join([*_associations(meaning, reader), *pointers]),
        " ".join(_robustness(main, verdict, context.choices or (), reader)),
    ]
    blocks += [*map(_capitalised, tables), *drawn, Heading("References"), References(bibliography.entries)]
    about = reader.listing(each.name for each in main_variables(main))
    title = (
        f"The association of {about} with {outcome(main, reader)}" if about else f"The mean of {outcome(main, reader)}"
    )
    title = f"The effect of {about} on {outcome(main, reader)}" if main.sample.arm else title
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


def _is_factorial(meaning: Meaning) -> bool:
    """Whether every covariate is a category that a table of means holds."""
    shown = (each for found in meaning.means for each in (found.of, found.by) if each)
    return set(meaning.effects["term"]) <= {each.name for each in shown if levels_of(meaning.fitted, each)}


def _result_tables(meaning: Meaning, models: Mapping[str, Model], reader: Reader) -> list[Table]:
    """The models side by side stand alone only if they hold every number of the text."""
    fitted = meaning.fitted
    own = [
        table for number, each in enumerate(meaning.means, 1) for table in means_tables(fitted, each, reader, number)
    ]
    # In a trial the covariates only sharpen the comparison, and their own associations are left to the supplement.
    if not (own and (fitted.sample.arm or _is_factorial(meaning))):
        own += filter(None, [effects_table(meaning, reader, ratios=False)])
    if len(models) < 2:
        return own
    has_main = any(each.leads and not each.held for each in models.values()) and not meaning.interactions
    return [*(each for each in own if not has_main or each.name != "effects"), models_table(models)]


def _pointers(table: int, tables: Sequence[Table], figure: int, charts: Sequence[Chart]) -> Iterator[str]:
    """The numbers are those of the first of each."""
    holds = {
        "means": "gives the means",
        "contrasts": "gives their differences",
        "effects": "gives the differences for all covariates",
    }
    parts = [
        f"Table {at} {holds.get(each.name.split('-')[0], 'compares the models')}"
        for at, each in enumerate(tables, table)
    ]
    for at, each in enumerate(charts, figure):
        fitted = "further fitted means" if at > figure and charts[0].name != "differences" else "the fitted means"
        fitted = "them" if at == figure and len(tables) == 1 and tables[0].name.startswith("means") else fitted
        parts.append(f"Figure {at} shows {'the differences' if each.name == 'differences' else fitted}")
    if parts:
        yield f"{', '.join(parts[:-1])}{when(len(parts) > 1, ', and ')}{parts[-1]}."


def _participants(sample: Sample, tables: int, diagram: bool) -> str:
    account = sample.account
    total = account.observations
    analysed = (
        f"{account.analysed:,} of {count(total, 'observation')}"
        if account.analysed < total
        else f"all {total:,} observations"
    )
    text = participants_sentence(sample) or f"The analysis included {analysed}"
    text += f" ({'Tables 1 and 2' if tables > 1 else 'Table 1'}{when(diagram, ' and Figure 1')})"
    if sample.imputation and sample.needs_imputing:
        text += f", of which {sample.imputation.rows_with_gaps:,} had a missing value"
    return f"{text}."


def _associations(meaning: Meaning, reader: Reader) -> Iterator[str]:
    fitted = meaning.fitted
    reader, names = units_in_force(fitted, reader), [each.name for each in main_variables(fitted)]
    of_arm = meaning.means_of(arm.name) if (arm := fitted.sample.arm) else []
    for found in of_arm:
        yield from arm_sentences(fitted, found, reader, past=True)
    names = list(meaning.effects["term"]) if _is_factorial(meaning) else names
    for name in dict.fromkeys([*([] if of_arm else names), *meaning.between["term"]]):
        yield from _of_term(meaning, name, reader)
    for each in meaning.interactions:
        yield from () if of_arm and each.variable == arm else _of_interaction(fitted, each, reader)
    yield from higher_order_sentences(fitted, reader, past=True)
    if fitted.design.random:
        yield spread_sentence(fitted, reader, past=True)


def _of_term(meaning: Meaning, name: str, reader: Reader) -> Iterator[str]:
    fitted = meaning.fitted
    if joint := joint_sentence(meaning, name, reader, past=True):
        yield joint
    for means in (each for each in meaning.means_of(name) if not each.by and isinstance(each.levels[0], str)):
        yield means_sentence(fitted, means, reader, past=True)
    for row in reported_rows(meaning, name, reader):
        yield averaged(meaning, name, association(fitted, row, reader, "was"), reader)
        if naive := uncorrected_row(meaning, row, reader):
            size, interval = size_and_interval(fitted, naive, reader)
            yield f"Without the correction for measurement error, it was {size} ({interval})."
    yield from between_sentences(meaning, name, reader, past=True)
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
    clear = is_clear(fitted, interaction.p)
    verb = "differed" if clear else "did not clearly differ"
    yield f"The association with {name} {verb} by {modifier} ({p_clause(interaction.p)} for interaction)."
    rows = to_read(fitted, interaction.effects.itertuples(), reader)
    for row in rows if clear and len(rows) <= MOST_CONTRASTS else ():
        yield capitalised(association(fitted, row, reader, "was", f"{modifier} was {row.where}"))


def _robustness(main: FitResult, verdict: Verdict, choices: Sequence[Choice], reader: Reader) -> Iterator[str]:
    if verdict.alternatives and (sentence := sensitivity_sentence(main, verdict.alternatives, reader)):
        yield sentence
    for each in (each for each in choices if each.key == "estimator"):
        yield f"We used {main.estimator.phrase} because {reader(each.evidence)}."
    checks = f"The diagnostic checks{when(choices, ' of the final model')} raised"
    if verdict.concerns:
        clauses = "; ".join(reader(each.clause) for each in verdict.concerns)
        yield f"{checks} {count(len(verdict.concerns), 'concern')} (see the supplement): {clauses}."
    else:
        yield f"{checks} no concern (see the supplement)."
    if main.design.readings or not all(levels_of(main, each) for each in mean_variables(main)):
        yield f"The design did not allow us to check {reader(whether(verdict.unchecked))}."
