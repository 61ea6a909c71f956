"""A table as LaTeX, for the booktabs package."""

from betacore.report.table import Table, printable

_MATHS = {
    "χ": r"\chi", "τ": r"\tau", "σ": r"\sigma", "μ": r"\mu", "φ": r"\phi", "α": r"\alpha", "β": r"\beta",
    "γ": r"\gamma", "λ": r"\lambda", "²": "^2", "₀": "_0", "₁": "_1", "×": r"\times", "−": "-", "∞": r"\infty",
    "≤": r"\le", "≥": r"\ge", "<": "<", ">": ">", "|": "|",
}  # fmt: skip
_ESCAPES = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {sign: f"${command}$" for sign, command in _MATHS.items()}
    | {sign: f"{{{sign}}}" for sign in "[]*`"}  # these would be read as options, or form ligatures
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "–": "--", '"': "''"}
)
LONG_TEXT = 40


def _escaped(text: str) -> str:
    return printable(text).translate(_ESCAPES)


def to_latex(table: Table) -> bytes:
    lines = list(table.lines())
    rows = [line for line in lines if not isinstance(line, str)]
    wraps = [any(len(row[index]) > LONG_TEXT for row in rows) for index in range(len(table.header))]
    columns = "".join(
        "r" if index >= table.text_columns else r"p{0.33\linewidth}" if wrap else "l"
        for index, wrap in enumerate(wraps)
    )

    def line_of(line: str | list[str]) -> str:
        if isinstance(line, str):
            return rf"\multicolumn{{{len(wraps)}}}{{l}}{{\textit{{{_escaped(line)}}}}} \\"
        return " & ".join(map(_escaped, line)) + r" \\"

    parts = [
        r"% Needs \usepackage{booktabs}.",
        r"\begin{table}[htbp]",
        r"\centering\footnotesize",
        rf"\caption{{{_escaped(table.title)}. {_escaped(table.caption)}}}",
        rf"\begin{{tabular}}{{{columns}}}",
        *(r"\toprule", line_of(table.header), r"\midrule", *map(line_of, lines), r"\bottomrule"),
        r"\end{tabular}",
        r"\end{table}",
    ]
    return ("\n".join(parts) + "\n").encode()
