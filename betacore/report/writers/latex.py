"""A table as LaTeX, for the booktabs package."""

import re
import unicodedata

from betacore.report.table import Table, printable

_GREEK = {
    chr(code): unicodedata.name(chr(code)).split()[-1].lower().replace("lamda", "lambda") for code in range(945, 970)
}
_MATHS = {letter: "o" if name == "omicron" else f"\\{name}" for letter, name in _GREEK.items()}
_MATHS |= {letter.upper(): f"\\{_GREEK[letter].title()}" for letter in "γδθλξπσυφψω"}
_MATHS |= {greek: rf"\mathrm{{{latin}}}" for greek, latin in zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True)}
_MATHS |= {sign: rf"{{}}_\mathrm{{{unicodedata.normalize('NFKC', sign)}}}" for sign in "₀₁₂₃₄₅₆₇₈₉₊ₐₑₒₓₖₘₙₚₛₜ"}
_MATHS |= {sign: f"{{}}^{unicodedata.normalize('NFKC', sign)}" for sign in "⁰¹²³⁴⁵⁶⁷⁸⁹⁺"}
_MATHS |= {
    "⁻": "{}^-", "₋": "{}_-", "µ": r"\mu", "×": r"\times", "−": "-", "∞": r"\infty", "√": r"\surd", "≤": r"\le",
    "≥": r"\ge", "<": "<", ">": ">", "|": "|", "′": "'", "≈": r"\approx", "±": r"\pm",
}  # fmt: skip
_ESCAPES = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {sign: f"${command}$" for sign, command in _MATHS.items()}
    | {sign: f"{{{sign}}}" for sign in "[]*`"}  # these would be read as options, or form ligatures
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "–": "--",
        "\u2007": r"\phantom{0}",
        "\u2008": r"\phantom{.}",
        '"': "''",
    }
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
    if re.search("[^\0-\u017f‘’“”…—]", "".join(parts)):
        parts.insert(
            1, "% It has letters that pdfLaTeX cannot set. Use XeLaTeX or LuaLaTeX, with a font that has them."
        )
    elif re.search("[\x80-\u017f]", "".join(parts)):
        parts.insert(1, r"% With pdfLaTeX, its letters also need \usepackage[T1]{fontenc}.")
    return ("\n".join(parts) + "\n").encode()
