"""The report as a Word document."""

import datetime
import io
from typing import Any

import docx
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Cm, Pt, RGBColor

from betacore.report.chart import Chart
from betacore.report.documents.blocks import Bullets, Document, Heading, Paragraph, References
from betacore.report.table import Table, printable
from betacore.report.writers.static import font_note, illustrated

CURRENT_WORD = "15"
FONT, TEXT_WIDTH = "Times New Roman", Cm(16.4)
CHARACTER, CELL_MARGINS, LONGEST_LINE = Cm(0.21), Cm(0.4), 40  # wide enough for a substituted font


def to_docx(document: Document) -> bytes:
    word, images = _blank(printable(document.title)), illustrated(document, ["png"]).images
    for block, label in document.numbered():
        if isinstance(block, Heading):
            word.add_heading(block.text, 1)
        elif isinstance(block, Bullets):
            for item in block.items:
                word.add_paragraph(printable(item), "List Bullet")
        elif isinstance(block, Paragraph):
            paragraph = word.add_paragraph()
            paragraph.add_run(f"{block.lead}. ").bold = True
            paragraph.add_run(printable(block.text))
        elif isinstance(block, References):
            for item in block.items:
                (paragraph := word.add_paragraph()).add_run(item).font.size = Pt(9)
                paragraph.paragraph_format.space_after = Pt(2)
        elif isinstance(block, Table):
            _table(word, block, label)
        elif isinstance(block, Chart):
            _figure(word, block, images[block.name, "png"], label)
        else:
            word.add_paragraph(printable(block))
    content = io.BytesIO()
    word.save(content)
    return content.getvalue()


def table_to_docx(table: Table) -> bytes:
    word, content = _blank(""), io.BytesIO()
    _table(word, table, "Table.")
    word.save(content)
    return content.getvalue()


def _element(tag: str, **attributes: str) -> Any:
    return OxmlElement(tag, {qn(f"w:{name}"): value for name, value in attributes.items()})


def _blank(title: str) -> Any:
    word: Any = docx.Document()
    section, properties = word.sections[0], word.core_properties
    section.page_width, section.page_height = Cm(21), Cm(29.7)
    section.left_margin = section.right_margin = section.top_margin = section.bottom_margin = Cm(2.2)
    properties.title, properties.author, properties.comments = title[:255], "", ""
    properties.created = properties.modified = datetime.datetime.now(datetime.UTC)
    for name, size in (("Normal", 11), ("Title", 16), ("Heading 1", 13), ("Caption", 10)):
        style = word.styles[name]
        style.element.get_or_add_rPr().clear()  # the template's theme fonts would win over ours
        style.font.name, style.font.size, style.font.color.rgb = FONT, Pt(size), RGBColor(0, 0, 0)
        style.font.bold = name in ("Title", "Heading 1")
    layout = word.styles["Normal"].paragraph_format
    layout.line_spacing, layout.space_after = 1.2, Pt(8)
    word.styles["Heading 1"].paragraph_format.space_before = Pt(12)
    word.styles["Title"].element.get_or_add_pPr().clear()
    word.styles["Title"].paragraph_format.space_after = Pt(8)
    _leave_compatibility_mode(word.settings.element)
    footer = section.footer.paragraphs[0]
    footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
    footer._p.append(_element("w:fldSimple", instr="PAGE"))
    if title:
        word.add_heading(title, 0)
    return word


def _leave_compatibility_mode(settings: Any) -> None:
    """python-docx's template is that of an old Word."""
    for setting in settings.iter(qn("w:compatSetting")):
        if setting.get(qn("w:name")) == "compatibilityMode":
            setting.set(qn("w:val"), CURRENT_WORD)


def _caption(word: Any, label: str, text: str) -> Any:
    paragraph = word.add_paragraph(style="Caption")
    paragraph.add_run(label).bold = True
    paragraph.add_run(f" {printable(text)}")
    paragraph.paragraph_format.keep_together = True
    return paragraph.paragraph_format


def _figure(word: Any, chart: Chart, image: bytes, label: str) -> None:
    paragraph = word.add_paragraph()
    paragraph.alignment, paragraph.paragraph_format.keep_with_next = WD_ALIGN_PARAGRAPH.CENTER, True
    paragraph.paragraph_format.space_after = Pt(2)
    picture = paragraph.add_run().add_picture(io.BytesIO(image))
    shrink = min(1, TEXT_WIDTH / picture.width, Cm(21) / picture.height)
    picture.width, picture.height = int(picture.width * shrink), int(picture.height * shrink)
    picture._inline.attrib.update(dict.fromkeys(("distL", "distR"), "0"))  # or LibreOffice pushes it into the margin
    picture._inline.docPr.set("descr", printable(f"{chart.title}. {chart.caption}"))
    _caption(word, label, f"{chart.title}. {chart.caption}{font_note(chart)}")


def _table(word: Any, table: Table, label: str) -> None:
    """Three rules and no grid, as journals set them."""
    caption = _caption(word, label, table.title)
    caption.keep_with_next, caption.space_before, caption.space_after = True, Pt(10), Pt(4)
    lines = [[name.replace(" = ", "\xa0=\xa0") for name in table.header], *table.lines()]
    grid = word.add_table(len(lines), len(table.header))
    grid.autofit = False
    for column, width in zip(grid.columns, _widths(table), strict=True):
        column.width = width
    for index, (row, line) in enumerate(zip(grid.rows, lines, strict=True)):
        row._tr.get_or_add_trPr().extend([_element("w:cantSplit"), *([] if index else [_element("w:tblHeader")])])
        cells = row.cells
        for cell, column in zip(cells, grid.columns, strict=True):
            cell.width = column.width
        subheading = isinstance(line, str)
        pairs = [(cells[0].merge(cells[-1]), line)] if subheading else zip(cells, line, strict=True)
        for position, (cell, text) in enumerate(pairs):
            paragraph = cell.paragraphs[0]
            run, layout = paragraph.add_run(text), paragraph.paragraph_format
            run.font.size, run.bold, run.italic = Pt(9), not index, subheading
            layout.space_before, layout.space_after, layout.line_spacing = Pt(1.5), Pt(1.5), 1
            layout.keep_with_next = len(lines) <= 30 or subheading or not index
            layout.alignment = WD_ALIGN_PARAGRAPH.LEFT if position < table.text_columns else WD_ALIGN_PARAGRAPH.RIGHT
            borders = _element("w:tcBorders")
            for edge in ("top", "bottom") if not index else ("bottom",) * (index == len(lines) - 1):
                borders.append(_element(f"w:{edge}", val="single", sz="6", color="000000"))
            cell._tc.get_or_add_tcPr().append(borders)
    note = word.add_paragraph()
    note.add_run(printable(table.caption)).font.size = Pt(9)
    note.paragraph_format.space_before, note.paragraph_format.line_spacing = Pt(3), 1


def _widths(table: Table) -> list[int]:
    """Each column holds its longest word, so that no number is broken. The rest goes to those that would wrap."""
    rows = [line for line in table.lines() if not isinstance(line, str)]
    columns = list(zip(*rows, strict=True)) or [()] * len(table.header)
    least, wanted = [], []
    for name, cells in zip(table.header, columns, strict=True):
        words = [len(word) for cell in cells for word in cell.split()] + [len(word) + 1 for word in name.split()]
        least.append(CELL_MARGINS + CHARACTER * min(max(words, default=1), LONGEST_LINE))
        wanted.append(max(least[-1], 2 * CELL_MARGINS + CHARACTER * min(max(map(len, cells), default=1), LONGEST_LINE)))
    share = min(max(TEXT_WIDTH - sum(least), 0) / max(sum(wanted) - sum(least), 1), 1)
    squeeze = min(TEXT_WIDTH / sum(least), 1)
    return [int(squeeze * (low + share * (high - low))) for low, high in zip(least, wanted, strict=True)]
