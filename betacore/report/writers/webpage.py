"""The report as one HTML file, which needs no network and runs no script."""

import base64

from betacore.report.chart import Chart
from betacore.report.documents.blocks import Block, Document
from betacore.report.table import CSS
from betacore.report.writers.markup import escaped, to_markup
from betacore.report.writers.static import illustrated

_STYLE = """
body {font: 1rem/1.5 Georgia, serif; color: #111; max-width: 50rem; margin: 2rem auto; padding: 0 1rem}
h2 {margin-top: 2rem; break-after: avoid}
li {margin-bottom: 0.3rem}
figure {margin: 1.8rem 0; break-inside: avoid; overflow-x: auto}
figure img {display: block; margin: auto; max-width: 100%}
figcaption, figure p {font-size: 0.9rem; margin: 0.4rem 0}
"""


def _block(document: Document, block: Block, label: str) -> str:
    if isinstance(block, Chart):
        source = f"data:image/svg+xml;base64,{base64.b64encode(document.images[block.name, 'svg']).decode()}"
        caption = f"<figcaption><strong>{label}</strong> {escaped(block.title)}. {escaped(block.caption)}</figcaption>"
        return f'<figure><img alt="{escaped(block.title)}" src="{source}">{caption}</figure>'
    return to_markup(block, label)


def to_webpage(document: Document) -> bytes:
    document = illustrated(document, ["svg"])
    body = "\n".join(_block(document, block, label) for block, label in document.numbered())
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{escaped(document.title)}</title><style>{_STYLE}{CSS}</style></head>
<body><h1>{escaped(document.title)}</h1>
{body}
</body></html>
""".encode()
