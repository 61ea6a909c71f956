"""Writes a report in each of its formats, in memory."""

import io
import re
import zipfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import PureWindowsPath
from typing import NamedTuple, get_args

from betacore.report.chart import Chart
from betacore.report.documents.blocks import Document
from betacore.report.documents.report import supplement
from betacore.report.table import Table, printable, slug, to_csv, to_xlsx
from betacore.report.writers.latex import to_latex
from betacore.report.writers.python import fit_call
from betacore.report.writers.static import ImageFormat, font_note, illustrated
from betacore.report.writers.webpage import to_webpage
from betacore.report.writers.word import to_docx

_DATA_SUFFIX = re.compile(r"(?i)\.(csv|tsv|tab|txt|dat|xls[xmb]?|ods|z?sav|dta|sas7bdat|xpt|rds|rda|rdata|parquet)")
_SCRIPT = '''"""Repeats an analysis made with Betacore: python reproduce.py [DATA [VALIDATION]]"""

import sys

import betacore
import pandas as pd

sys.stdout.reconfigure(errors="backslashreplace")  # a Windows console cannot show every letter
files = {files}
{names} = sys.argv[1 : 1 + len(files)] + files[len(sys.argv) - 1 :]

fit = {main}
others = {{estimator: betacore.fit(data, fit.analysis, {validation}estimator=estimator) for estimator in {others}}}
models = {{{models}}}


def save(tables, by, name):
    table = pd.concat(tables, names=[by]).reset_index(level=by).reset_index(drop=True)
    table = table.replace(r"^(?=\\s*[=+@-])", "'", regex=True)  # so that no spreadsheet runs a name
    table.to_csv(name, index=False, encoding="utf-8-sig")


fits = {{fit.analysis.estimator: fit}} | others
print(*(each.summary() for each in fits.values()), sep="\\n\\n", end="\\n\\n")
save({{estimator: each.tidy() for estimator, each in fits.items()}}, "estimator", "reproduced.csv")
if fit.status == "ok":
    print(*fit.findings(), sep="\\n", end="\\n\\n")
    every = {{"": fit}} | models
    effects = {{name: each.effects(as_reported=True).assign(n=each.nobs) for name, each in every.items()}}
    print(*(f"{{name}}\\n{{effects[name].iloc[:, :8].to_string(index=False)}}" for name in models), sep="\\n\\n")
    save(effects, "model", "reproduced-differences.csv")
'''


class Source(NamedTuple):
    """The data file, or the validation file."""

    name: str
    content: bytes


def _file_names(sources: list[Source]) -> list[str]:
    """Their own names, made safe: no folders, and nothing that Python would import or that overwrites ours."""
    names: list[str] = []
    for source, fallback in zip(sources, ("data", "validation"), strict=False):
        name = re.sub(r'[\x00-\x1f<>:"|?*\ud800-\udfff]', "_", PureWindowsPath(source.name).name)
        suffix = PureWindowsPath(name).suffix
        name = name if _DATA_SUFFIX.fullmatch(suffix) else f"{name or fallback}.dat"
        clashes = name.lower() in (
            "tables.xlsx",
            "reproduced.csv",
            "reproduced-differences.csv",
            *map(str.lower, names),
        )
        names.append(f"{fallback}-{name}" if clashes else name)
    return names


def script(document: Document, sources: list[Source]) -> str:
    """The user's text appears only inside Python literals."""
    validation = "validation" if len(sources) > 1 else None
    models = (
        f"\n    {name!r}: {fit_call(each, 'data', validation, '    ')}," for name, each in document.models.items()
    )
    return _SCRIPT.format(
        files=_file_names(sources),
        names="data, validation" if validation else "[data]",
        validation="validation, " if validation else "",
        main=fit_call(document.analysis, "data", validation),
        others=[each for each in document.estimators if each != document.analysis.estimator],
        models="".join(models) + "\n" * bool(document.models),
    )


def to_workbook(document: Document) -> bytes:
    return to_xlsx([*document.tables, document.notes])


def _figure_name(chart: Chart) -> str:
    return f"{chart.name}-{slug(chart.title)}".rstrip("-") if chart.name[-1].isdigit() else chart.name


def _readme(document: Document, patient_rows: bool) -> str:
    holds = (
        "It HOLDS PATIENT DATA: the data file and tables/residuals.csv."
        if patient_rows
        else "It holds no rows of data."
    )
    lines = [
        f"{document.title}, made with Betacore. {holds} Scatter plots show each row as an unnamed point.",
        "",
        "report.docx, report.html: the whole report.",
        *["manuscript.docx, supplement.docx: the same, divided for a journal."] * (document.row_level is not None),
        "tables.xlsx: every table, formatted and then unrounded.",
        "analysis.json: the analysis, for the dashboard or for betacore fit.",
        "reproduce.py: repeats the estimates of every model. With Betacore installed, run python reproduce.py DATA.",
        "",
    ]
    for block, label in document.numbered():
        if isinstance(block, Table):
            lines.append(f"{label} {block.title}: tables/{block.name}.csv and .tex")
        elif isinstance(block, Chart):
            lines.append(f"{label} {block.title}: figures/{_figure_name(block)}.png, .svg and .pdf.{font_note(block)}")
    return "\r\n".join(map(printable, lines))


def to_zip(
    document: Document, sources: list[Source], patient_rows: bool = False, article: Document | None = None
) -> bytes:
    """`article` is the manuscript, which a fit with no maximum lacks."""
    document = illustrated(document, get_args(ImageFormat))
    files: dict[str, bytes | str] = {
        "README.txt": _readme(document, patient_rows),
        "report.docx": to_docx(document),
        "report.html": to_webpage(document),
        "tables.xlsx": to_workbook(document),
        "analysis.json": document.analysis.to_json(),
        "reproduce.py": script(document, sources),
    }
    if article:
        files["manuscript.docx"] = to_docx(replace(article, images=document.images))
        files["supplement.docx"] = to_docx(supplement(document, article))
    for table in document.tables:
        files |= {f"tables/{table.name}.csv": to_csv(table), f"tables/{table.name}.tex": to_latex(table)}
    for chart in document.charts:
        files |= {
            f"figures/{_figure_name(chart)}.{kind}": document.images[chart.name, kind] for kind in get_args(ImageFormat)
        }
    if patient_rows:
        files |= {name: source.content for name, source in zip(_file_names(sources), sources, strict=True)}
        if document.row_level is not None:
            files["tables/residuals.csv"] = to_csv(document.row_level)
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, file in files.items():
            archive.writestr(name, file)
    return content.getvalue()


SINGLE_FILES: dict[str, Callable[[Document], bytes]] = {".docx": to_docx, ".html": to_webpage, ".xlsx": to_workbook}
