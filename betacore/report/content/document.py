"""The content of the full report, which every export format is written from."""

import platform
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import metadata
from types import MappingProxyType
from typing import NamedTuple

import pandas as pd

from betacore.advice.choices import Choice
from betacore.advice.verdict import judge
from betacore.analysis import Analysis
from betacore.designs import Stated
from betacore.diagnostics.envelope import Envelope, envelope
from betacore.diagnostics.influence import influence_table
from betacore.diagnostics.misfit import all_checks
from betacore.diagnostics.residuals import ResidualKind, residual_table
from betacore.effects.meaning import interpret
from betacore.errors import InputError
from betacore.estimators import EstimatorKey
from betacore.inference.batches import Runner, in_turn
from betacore.inference.criteria import candidate
from betacore.inference.fitting import on_true_scale
from betacore.inference.hypotheses import joint_tests
from betacore.inference.result import FitResult
from betacore.inference.support import why_not
from betacore.limits import ROWS_REFITTED_UNASKED
from betacore.report.chart import Chart
from betacore.report.content import checks, estimates, inference, meaning, residuals, verdict
from betacore.report.content import sensitivity as sensitivity_report
from betacore.report.content.comparison import models_table
from betacore.report.content.descriptive import VALIDATION, descriptive_table
from betacore.report.content.distribution import distribution_plots
from betacore.report.content.findings import findings
from betacore.report.content.gaps import gap_tables, rows_sentence, table_shown
from betacore.report.content.groups import caterpillar_plot
from betacore.report.content.labels import labelled
from betacore.report.content.methods import CITATION, methods_paragraph
from betacore.report.content.model import equations
from betacore.report.content.overview import account_table
from betacore.report.table import Table
from betacore.version import __version__

ENVELOPE_REPLICATES = 199


class Heading(NamedTuple):
    text: str


class Bullets(NamedTuple):
    items: Sequence[str]


Block = Heading | Bullets | Table | Chart | str


@dataclass(frozen=True)
class Document:
    """Its blocks hold no patient's row, though the figures show points. `row_level` does hold rows."""

    title: str
    analysis: Analysis
    estimators: Sequence[EstimatorKey]  # those with a maximum
    blocks: Sequence[Block]
    row_level: Table | None
    images: Mapping[tuple[str, str], bytes] = field(default_factory=dict)  # by figure and format, once drawn

    @property
    def tables(self) -> list[Table]:
        return [block for block in self.blocks if isinstance(block, Table)]

    @property
    def charts(self) -> list[Chart]:
        return [block for block in self.blocks if isinstance(block, Chart)]

    def numbered(self) -> Iterator[tuple[Block, str]]:
        """Each block with its label, such as "Table 2.", if it has one."""
        counts = {Table: 0, Chart: 0}
        for block in self.blocks:
            if isinstance(block, Table | Chart):
                counts[type(block)] += 1
                yield block, f"{'Table' if isinstance(block, Table) else 'Figure'} {counts[type(block)]}."
            else:
                yield block, ""

    @property
    def notes(self) -> Table:
        """Every sentence of the report, for the formats that hold only tables."""
        section, rows = "", []
        for block in self.blocks:
            if isinstance(block, Heading):
                section = block.text
            elif isinstance(block, Table):
                rows += [(f"Sheet {block.name}", f"{block.title}. {block.caption}")]
            elif not isinstance(block, Chart):
                rows += [(section, text) for text in (block.items if isinstance(block, Bullets) else [block])]
        return Table("notes", "Notes", pd.DataFrame(rows, columns=["section", "text"]))


class Context(NamedTuple):
    source: str  # names the data
    refusals: Sequence[str] = ()  # why any estimator is absent
    choices: Sequence[Choice] | None = None  # those that the data made, if they were asked
    split_by: str | None = VALIDATION
    models: Mapping[str, FitResult] = MappingProxyType({})  # to set side by side
    band: Envelope | None = None  # for `envelope_arguments`, if it is already known


def compose(analysis: Analysis, fits: Sequence[FitResult], context: Context, runner: Runner = in_turn) -> Document:
    """`fits` starts with the main one."""
    fits = [each if each.sample.source else labelled(each, analysis) for each in fits]
    (source, refusals, choices, split_by, models, band), shown = context, fits[0].analysis
    main, sound = fits[0], [fitted for fitted in fits if fitted.status == "ok"]
    notes = [f"{'Warning: ' * (note.severity == 'warning')}{note.message}" for note in estimates.notes_of(fits)]
    blocks: list[Block | None] = [f"Data: {source}"]
    rows = None
    if main.status == "ok":
        interpreted, rows = interpret(main, shown.steps), residual_table(main)
        blocks += [Heading("Findings"), Bullets(findings(interpreted, shown.units)), rows_sentence(main.sample)]
        blocks += _verdict(main, shown, recommended=choices is not None)
    if notes or refusals:
        blocks += [Heading("Notes"), Bullets([*notes, *refusals])]
    blocks += [Heading("Methods"), methods_paragraph(fits, choices)]
    blocks += [
        Bullets([f"{role}: {equation}" for role, equation in equations(main.sample)] + list(_preparation(analysis)))
    ]
    blocks += [descriptive_table(main.sample, split_by), account_table(main.sample), *gap_tables(main.sample)]
    if rows is not None:
        blocks += [Heading("Results"), meaning.effects_table(interpreted, shown.units)]
        blocks += [caterpillar_plot(main) if main.design.random else None]
        blocks += [models_table(models) if len(models) > 1 else None]
        blocks += [*meaning.curve_plots(interpreted, shown.units), estimates.coefficient_table(sound)]
        blocks += [
            estimates.forest_plot([on_true_scale(main, each, runner) for each in sound]),
            inference.measurement_table(main),
            inference.tests_table(main, joint_tests(main)),
        ]
        blocks += [
            why_not(main.solution, "criteria") or inference.criteria([candidate(main)]),
            *_sensitivity(main, runner),
            *_diagnostics(main, rows, band, runner),
        ]
    blocks += [Heading("Software"), _software(analysis), Heading("Reference"), f"[1] {CITATION}"]
    row_level = None if rows is None else Table("residuals", "Fitted values and residuals", rows)
    names = [fitted.analysis.estimator for fitted in sound or fits]
    return Document(
        f"{'Beta' if main.design.precision.names else 'Fractional'} regression of {shown.response}",
        analysis,
        names,
        [each for each in blocks if each is not None],
        row_level,
    )


def _verdict(fitted: FitResult, analysis: Analysis, recommended: bool) -> Iterator[Block]:
    found = judge(fitted, analysis.steps)
    yield from (Heading(verdict.TITLE), verdict.headline(found))
    if lines := verdict.verdict_lines(found):
        yield Bullets(lines)
    if found.alternatives:
        yield verdict.alternatives_plot(fitted, found.alternatives, analysis.units, recommended)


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


def envelope_arguments(fitted: FitResult) -> tuple[int, int, ResidualKind]:
    return ENVELOPE_REPLICATES, fitted.analysis.seed, residuals.usable_kinds(fitted)[0]


def _diagnostics(fitted: FitResult, rows: pd.DataFrame, band: Envelope | None, runner: Runner) -> Iterator[Block]:
    yield Heading("Diagnostics")
    if fitted.tables:
        yield table_shown(fitted)
    kind = residuals.usable_kinds(fitted)[0]
    if found := all_checks(fitted):
        yield checks.checks_table(found)
    if fitted.estimator.stand_in != "gold":
        yield from checks.measurement_plots(fitted.sample)
        yield from distribution_plots(fitted)
    if fitted.design.n > ROWS_REFITTED_UNASKED:
        yield f"Above {ROWS_REFITTED_UNASKED:,} rows there is no simulated envelope or sensitivity analysis."
    else:
        try:
            yield residuals.envelope_plot(fitted, band or envelope(fitted, *envelope_arguments(fitted), runner))
        except InputError as error:
            yield str(error)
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
