"""The full report, and the supplement that is cut from it."""

import platform
from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib import metadata
from itertools import starmap

import pandas as pd

from betacore.advice.choices import Choice
from betacore.advice.verdict import Verdict
from betacore.analysis import Analysis
from betacore.diagnostics.influence import influence_table
from betacore.diagnostics.misfit import all_checks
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
from betacore.report.documents.blocks import Block, Bullets, Document, Heading, Paragraph, References
from betacore.report.documents.context import Context
from betacore.report.exhibits import checks, effects, estimates, fit_tables, residuals
from betacore.report.exhibits import sensitivity as sensitivity_report
from betacore.report.exhibits.agreement import agreement_plots, agreement_table
from betacore.report.exhibits.alternatives import alternatives_plot
from betacore.report.exhibits.comparison import models_table
from betacore.report.exhibits.descriptive import descriptive_table
from betacore.report.exhibits.distribution import distribution_plots
from betacore.report.exhibits.intercepts import caterpillar_plot
from betacore.report.exhibits.missing import gap_tables
from betacore.report.exhibits.overview import account_table
from betacore.report.sentences import verdict
from betacore.report.sentences.findings import findings
from betacore.report.sentences.labels import labelled
from betacore.report.sentences.methods import methods_paragraphs
from betacore.report.sentences.missing import rows_sentence, table_shown
from betacore.report.sentences.model import equations
from betacore.report.sentences.references import Bibliography
from betacore.report.table import Table
from betacore.version import __version__

FINDINGS = "Findings"


def compose(analysis: Analysis, fits: Sequence[FitResult], context: Context, runner: Runner = in_turn) -> Document:
    """`fits` starts with the main one."""
    fits = [each if each.sample.source else labelled(each, analysis) for each in fits]
    main, shown, sound = fits[0], fits[0].analysis, [fitted for fitted in fits if fitted.status == "ok"]
    blocks: list[Block | None] = [f"Data: {context.source}. {context.credit}".strip()]
    rows = None
    if main.status == "ok":
        (interpreted, judged), rows = context.understood(main), residual_table(main)
        blocks += [Heading(FINDINGS), Bullets(findings(interpreted, shown.units)), rows_sentence(main.sample)]
        blocks += _verdict(main, judged, recommended=context.choices is not None)
    notes = [f"{'Warning: ' * (note.severity == 'warning')}{note.message}" for note in estimates.notes_of(fits)]
    if notes or context.refusals:
        blocks += [Heading("Notes"), Bullets([*notes, *context.refusals])]
    bibliography = Bibliography()
    blocks += [Heading("Methods"), *starmap(Paragraph, methods_paragraphs(fits, bibliography.cite).items())]
    blocks += [] if context.choices is None else _choices(context.choices)
    formulas = [f"{role}: {equation}" for role, equation in equations(main.sample)]
    blocks += [Paragraph("Equations", "The model was as follows."), Bullets([*formulas, *_preparation(analysis)])]
    blocks += [descriptive_table(main.sample, context.split_by), account_table(main.sample), *gap_tables(main.sample)]
    if rows is not None:
        blocks += [Heading("Results"), effects.effects_table(interpreted, shown.units)]
        blocks += [caterpillar_plot(main) if main.design.random else None]
        blocks += [models_table(context.models) if len(context.models) > 1 else None]
        blocks += [*effects.curve_plots(interpreted, shown.units), *_estimates(sound, runner)]
        blocks += [*_measurement(sound, runner), *_diagnostics(main, rows, context.envelope, runner)]
    blocks += [Heading("Software"), _software(analysis), Heading("References"), References(bibliography.entries)]
    return Document(
        f"{'Beta' if main.design.family.has_distribution else 'Fractional'} regression of {shown.response}",
        analysis,
        [fitted.analysis.estimator for fitted in sound or fits],
        [each for each in blocks if each is not None],
        None if rows is None else Table("residuals", "Fitted values and residuals", rows),
    )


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


def _verdict(fitted: FitResult, found: Verdict, recommended: bool) -> Iterator[Block]:
    yield from (Heading(verdict.TITLE), verdict.headline(found))
    if lines := verdict.verdict_lines(found):
        yield Bullets(lines)
    if found.alternatives:
        yield alternatives_plot(fitted, found.alternatives, fitted.analysis.units, recommended)


def _estimates(fits: Sequence[FitResult], runner: Runner) -> Iterator[Block | None]:
    main = fits[0]
    yield estimates.coefficient_table(fits)
    yield estimates.forest_plot([on_true_scale(main, each, runner) for each in fits])
    yield fit_tables.tests_table(main, joint_tests(main))
    yield lacks(main.sample, "criteria") or fit_tables.criteria([candidate(main)])


def _measurement(fits: Sequence[FitResult], runner: Runner) -> Iterator[Block | None]:
    if not fits[0].design.readings:
        return
    modelled = next((each for each in fits if each.latent_model), fits[0])
    yield from (Heading("Measurement"), agreement_table(modelled.sample), fit_tables.measurement_table(modelled))
    yield from agreement_plots(modelled.sample, modelled.latent_model)
    yield from _sensitivity(fits[0], runner)


def _preparation(analysis: Analysis) -> Iterator[str]:
    yield from (f"Derived: {name} = {formula}" for name, formula in analysis.derive.items())
    if analysis.filter:
        yield f"Filter: {analysis.filter}"


def _sensitivity(fitted: FitResult, runner: Runner) -> Iterator[Block]:
    """For each latent whose error was stated as one number, rather than estimated from the data."""
    design = fitted.design
    for number, readings in enumerate(design.readings, 1):
        stated = isinstance(readings.spec, Stated) and readings.error_sd is None
        if stated and number in design.mean.latent and design.n <= ROWS_REFITTED_UNASKED:
            yield from sensitivity_report.sensitivity_blocks(fitted, readings.name, runner)


def _diagnostics(fitted: FitResult, rows: pd.DataFrame, envelope: Chart | None, runner: Runner) -> Iterator[Block]:
    yield Heading("Diagnostics")
    if fitted.tables:
        yield table_shown(fitted)
    kind = residuals.usable_kinds(fitted)[0]
    if found := all_checks(fitted):
        yield checks.checks_table(found)
    if fitted.estimator.stand_in != "gold":
        yield from checks.normality_plots(fitted.sample)
        yield from distribution_plots(fitted)
    if fitted.design.n > ROWS_REFITTED_UNASKED:
        yield f"Above {ROWS_REFITTED_UNASKED:,} rows there is no simulated envelope or sensitivity analysis."
    else:
        try:
            yield envelope or residuals.envelope_plot(fitted, runner=runner)
        except InputError as error:
            yield f"There is no simulated envelope. {error}"
    yield from residuals.residual_plots(fitted, rows, kind)
    influence = influence_table(fitted)
    yield checks.influence_plot(fitted, influence)
    if "cluster" in influence:
        yield checks.cluster_verdict(influence)


def _software(analysis: Analysis) -> str:
    libraries = ", ".join(f"{name} {metadata.version(name)}" for name in ("NumPy", "SciPy", "pandas", "Matplotlib"))
    return (
        f"Betacore {__version__} on Python {platform.python_version()}, with {libraries}. Random seed: {analysis.seed}."
    )
