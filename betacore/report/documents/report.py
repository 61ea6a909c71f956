"""The full report, and the supplement that is cut from it."""

import platform
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from importlib import metadata
from itertools import starmap

import pandas as pd

from betacore.advice.catalogue import all_checks
from betacore.advice.choices import Choice
from betacore.advice.verdict import Verdict
from betacore.analysis import Analysis, changed
from betacore.diagnostics.influence import influence_table
from betacore.diagnostics.residuals import residual_table
from betacore.errors import InputError
from betacore.inference.batches import Runner, in_turn
from betacore.inference.criteria import candidate
from betacore.inference.fitting import on_true_scale
from betacore.inference.hypotheses import joint_tests
from betacore.inference.result import FitResult
from betacore.inference.support import lacks
from betacore.latents import Stated
from betacore.limits import ROWS_REFITTED_UNASKED
from betacore.report.chart import Chart
from betacore.report.documents.blocks import Block, Bullets, Document, Heading, Paragraph, References, note_line
from betacore.report.documents.context import Context
from betacore.report.exhibits import checks, effects, estimates, fit_tables, residuals
from betacore.report.exhibits import sensitivity as sensitivity_report
from betacore.report.exhibits.agreement import agreement_plots, agreement_table
from betacore.report.exhibits.alternatives import alternatives_plot
from betacore.report.exhibits.comparison import Model, models_table, shared_steps
from betacore.report.exhibits.descriptive import descriptive_table
from betacore.report.exhibits.distribution import distribution_plots
from betacore.report.exhibits.flow import flow_diagram, flow_table
from betacore.report.exhibits.intercepts import group_plots
from betacore.report.exhibits.means import every_table
from betacore.report.exhibits.missing import gap_tables
from betacore.report.exhibits.overview import account_table
from betacore.report.reader import Reader
from betacore.report.sentences import verdict
from betacore.report.sentences.findings import findings
from betacore.report.sentences.methods import methods_paragraphs
from betacore.report.sentences.missing import rows_sentence, table_shown
from betacore.report.sentences.model import equations
from betacore.report.sentences.references import Bibliography
from betacore.report.table import Table
from betacore.version import __version__

FINDINGS = "Findings"


def compose(analysis: Analysis, fits: Sequence[FitResult], context: Context, runner: Runner = in_turn) -> Document:
    """`fits` starts with the main one."""
    reader = Reader.of(fits[0].sample, analysis)
    main, sound = fits[0], [fitted for fitted in fits if fitted.status == "ok"]
    blocks: list[Block | None] = [f"Data: {context.source}. {context.credit}".strip()]
    rows = None
    if main.status == "ok":
        interpreted, judged = context.meaning_of(main, reader), context.verdict_on(main, reader)
        rows = residual_table(main)
        blocks += [
            Heading(FINDINGS),
            Bullets([each.text for each in findings(interpreted, reader)]),
            rows_sentence(main.sample),
        ]
        blocks += _verdict(main, judged, context.choices is not None, reader)
    notes = [note_line(note) for note in estimates.notes_of(fits)]
    if notes or context.refusals:
        blocks += [Heading("Notes"), Bullets([*notes, *context.refusals])]
    bibliography = Bibliography()
    blocks += [Heading("Methods"), *starmap(Paragraph, methods_paragraphs(fits, bibliography.cite, reader).items())]
    blocks += [] if context.choices is None else _choices(context.choices)
    formulas = [f"{role}: {equation}" for role, equation in equations(main.sample, reader)]
    blocks += [Paragraph("Equations", "The model was as follows."), Bullets([*formulas, *_preparation(analysis)])]
    blocks += [
        descriptive_table(main.sample, reader, context.split_by),
        account_table(main.sample, reader),
        flow_table(main.sample, reader),
        flow_diagram(main.sample, reader),
        *gap_tables(main.sample, reader),
    ]
    if rows is not None:
        blocks += [
            Heading("Results"),
            *every_table(main, interpreted.means, reader),
            effects.effects_table(interpreted, reader),
        ]
        blocks += group_plots(main, reader)
        blocks += [models_table(context.models) if len(context.models) > 1 else None]
        blocks += [*effects.figures(interpreted, reader), *_estimates(sound, reader, runner)]
        blocks += [*_measurement(sound, reader, runner), *_diagnostics(main, rows, context.envelope, reader, runner)]
    blocks += [Heading("Software"), _software(analysis), Heading("References"), References(bibliography.entries)]
    return Document(
        f"{main.model_name.removeprefix('ordered ').capitalize()} of {reader[analysis.response]}",
        analysis,
        [fitted.analysis.estimator for fitted in sound or fits],
        [each for each in blocks if each is not None],
        None
        if rows is None
        else Table("residuals", "Fitted values and residuals", residuals.residuals_in_words(main, rows, reader)),
        models=_stated(context.models),
    )


def _stated(models: Mapping[str, Model]) -> dict[str, Analysis]:
    steps = shared_steps(models)
    return {name: changed(each.fitted.analysis, steps=steps) for name, each in models.items() if len(models) > 1}


def supplement(report: Document, manuscript: Document) -> Document:
    """The report without its findings, and without the tables and figures that the manuscript has."""
    taken = {each.name for each in manuscript.blocks if isinstance(each, Table | Chart)}
    blocks, section = [], ""
    for block in report.blocks:
        section = block.text if isinstance(block, Heading) else section
        if section != FINDINGS and not (isinstance(block, Table | Chart) and block.name in taken):
            blocks.append(Heading("Checks and other analyses") if block == Heading(verdict.TITLE) else block)
    return replace(report, title=f"Supplement to: {manuscript.title}", blocks=blocks, prefix="S")


def _choices(choices: Sequence[Choice]) -> list[Block]:
    start = "Rules that were fixed in advance"
    if not choices:
        return [Paragraph("Choices", f"{start} found no reason in the data to change this analysis.")]
    return [
        Paragraph("Choices", f"{start} chose these from the data."),
        Bullets([each.note.message for each in choices]),
    ]


def _verdict(fitted: FitResult, found: Verdict, recommended: bool, reader: Reader) -> Iterator[Block]:
    yield from (Heading(verdict.TITLE), reader(verdict.headline(found)))
    if lines := verdict.verdict_lines(found):
        yield Bullets([reader(line) for line in lines])
    if found.alternatives:
        yield alternatives_plot(fitted, found.alternatives, reader, recommended)


def _estimates(fits: Sequence[FitResult], reader: Reader, runner: Runner) -> Iterator[Block | None]:
    main = fits[0]
    yield estimates.coefficient_table(fits, reader)
    yield estimates.forest_plot([on_true_scale(main, each, runner) for each in fits], reader)
    yield fit_tables.tests_table(main, joint_tests(main), reader)
    yield lacks(main.sample, "criteria") or fit_tables.criteria([candidate(main)], reader)


def _measurement(fits: Sequence[FitResult], reader: Reader, runner: Runner) -> Iterator[Block | None]:
    if not fits[0].design.readings:
        return
    modelled = next((each for each in fits if each.latent_model), fits[0])
    yield from (
        Heading("Measurement"),
        agreement_table(modelled.sample, reader),
        fit_tables.measurement_table(modelled, reader),
    )
    yield from agreement_plots(modelled.sample, modelled.latent_model, reader)
    yield from _sensitivity(fits[0], reader, runner)


def _preparation(analysis: Analysis) -> Iterator[str]:
    yield from (f"Derived: {name} = {formula}" for name, formula in analysis.derive.items())
    if analysis.filter:
        yield f"Filter: {analysis.filter}"


def _sensitivity(fitted: FitResult, reader: Reader, runner: Runner) -> Iterator[Block]:
    """For each latent whose error was stated as one number, rather than estimated from the data."""
    design = fitted.design
    for readings in design.readings:
        stated = isinstance(readings.spec, Stated) and readings.error_sd is None
        if stated and readings.name in design.latents_in_mean and design.n <= ROWS_REFITTED_UNASKED:
            yield from sensitivity_report.sensitivity_blocks(fitted, readings.name, reader, runner)[:2]


def _diagnostics(
    fitted: FitResult, rows: pd.DataFrame, envelope: Chart | None, reader: Reader, runner: Runner
) -> Iterator[Block]:
    yield Heading("Diagnostics")
    if fitted.tables:
        yield table_shown(fitted)
    kind = residuals.usable_kinds(fitted)[0]
    if found := all_checks(fitted):
        yield checks.checks_table(found, reader)
    if fitted.estimator.stand_in != "gold":
        yield from checks.normality_plots(fitted.sample, reader)
        yield from distribution_plots(fitted, reader)
    if fitted.design.n > ROWS_REFITTED_UNASKED:
        yield f"Above {ROWS_REFITTED_UNASKED:,} rows there is no simulated envelope or sensitivity analysis."
    else:
        try:
            yield envelope or residuals.envelope_plot(fitted, reader, runner=runner)
        except InputError as error:
            yield f"There is no simulated envelope. {error}"
    yield from residuals.residual_plots(fitted, rows, kind, reader)
    influence = influence_table(fitted)
    yield checks.influence_plot(fitted, influence, reader)
    if "cluster" in influence:
        yield checks.cluster_verdict(fitted.sample, influence, reader)


def _software(analysis: Analysis) -> str:
    libraries = ", ".join(f"{name} {metadata.version(name)}" for name in ("NumPy", "SciPy", "pandas", "Matplotlib"))
    return (
        f"Betacore {__version__} on Python {platform.python_version()}, with {libraries}. Random seed: {analysis.seed}."
    )
