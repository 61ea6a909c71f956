"""A document's words and tables as HTML, for a web page and for a notebook. It loads no plotting library."""

import html
from collections.abc import Iterable

from betacore.report.documents.blocks import Block, Bullets, Heading, Paragraph, References
from betacore.report.table import CSS, Table, printable, to_html

_IN_NOTEBOOK = """
div.betacore {max-width: 52rem}
div.betacore h2 {font-size: 1.15em}
div.betacore figure {margin: 1em 0}
div.betacore figure p {font-size: 0.9em}
div.betacore table.betacore {margin: 0.3em 0; table-layout: auto}
"""


def escaped(text: str) -> str:
    return html.escape(printable(text))


def to_markup(block: Block, label: str = "") -> str:
    """Of any block but a figure."""
    if isinstance(block, Heading):
        return f"<h2>{escaped(block.text)}</h2>"
    if isinstance(block, Bullets):
        return f"<ul>{''.join(f'<li>{escaped(item)}</li>' for item in block.items)}</ul>"
    if isinstance(block, Paragraph):
        return f"<p><strong>{escaped(block.lead)}.</strong> {escaped(block.text)}</p>"
    if isinstance(block, References):
        return "".join(f"<p>{escaped(item)}</p>" for item in block.items)
    if isinstance(block, Table):
        caption = f"<figcaption><strong>{label}</strong> {escaped(block.title)}</figcaption>"
        return f"<figure>{caption}{to_html(block)}<p>{escaped(block.caption)}</p></figure>"
    return f"<p>{escaped(str(block))}</p>"


def to_notebook(blocks: Iterable[Block]) -> str:
    """Jupyter typesets whatever stands between dollars or escaped brackets, unless a tag divides them."""
    body = "".join(map(to_markup, blocks)).replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")
    return f'<div class="betacore tex2jax_ignore mathjax_ignore"><style>{CSS}{_IN_NOTEBOOK}</style>{body}</div>'
