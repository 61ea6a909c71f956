"""What a notebook shows of a fit or a recommendation: the first screen of the Results page, without its figure."""

from collections.abc import Iterator, Sequence

from betacore.advice.catalogue import all_notes
from betacore.advice.verdict import Verdict
from betacore.analysis import Analysis
from betacore.effects.meaning import Meaning
from betacore.errors import Note
from betacore.inference.result import FitResult
from betacore.report.documents.blocks import Block, Bullets, Heading, Paragraph, note_line
from betacore.report.exhibits.effects import effects_table
from betacore.report.exhibits.means import means_tables
from betacore.report.reader import Reader
from betacore.report.sentences.findings import findings
from betacore.report.sentences.missing import rows_sentence
from betacore.report.sentences.verdict import TITLE, headline, verdict_lines
from betacore.report.writers.python import arguments_of


def of_fit(meaning: Meaning, verdict: Verdict, chosen: Sequence[Note], reader: Reader) -> Iterator[Block]:
    fitted = meaning.fitted
    yield Heading(f"{fitted.model_name.capitalize()} of {reader[fitted.analysis.response]}")
    yield Bullets([each.text for each in findings(meaning, reader)])
    for number, each in enumerate(meaning.means, 1):
        yield from means_tables(fitted, each, reader, number)
    yield from filter(None, [effects_table(meaning, reader)])
    yield from (Heading(TITLE), reader(headline(verdict)), Bullets([reader(each) for each in verdict_lines(verdict)]))
    yield from (Heading("The rows and the method"), rows_sentence(fitted.sample))
    yield _listed([*chosen, *all_notes(fitted)])


def of_failure(fitted: FitResult) -> Iterator[Block]:
    yield from (Heading(f"{fitted.name}: no usable fit"), _listed(all_notes(fitted)))


def of_recommendation(analysis: Analysis, chosen: Sequence[Note]) -> Iterator[Block]:
    yield Heading("The recommended analysis")
    yield _listed(chosen) if chosen else "The data give no reason to change anything."
    yield Paragraph("The model", arguments_of(analysis)[0])


def _listed(notes: Sequence[Note]) -> Bullets:
    return Bullets([note_line(each) for each in notes])
