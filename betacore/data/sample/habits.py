"""Explains a name that is no column because it was written as in a formula."""

import json
import re

from betacore.analysis import Analysis, names_of
from betacore.data.table.cells import level_key
from betacore.data.table.columns import Columns
from betacore.errors import InputError
from betacore.text import quote


def check_habits(analysis: Analysis, columns: Columns) -> None:
    in_terms = (name for term in analysis.mean + analysis.precision for name in names_of(term))
    odd = [name for name in in_terms if re.search(r"[*:+(]", name)]
    odd += [analysis.random] if analysis.random and re.search("[/:]", analysis.random) else []
    known = {level_key(name) for name in (*analysis.latent, *columns.names)} if odd else set()
    for name in (each for each in odd if level_key(each) not in known):
        if advice := _nesting(name, known) if name == analysis.random else _term(name, known):
            raise InputError(f"There is no column {quote(name)}. {advice}", "no_column", name)


def _parts(name: str, signs: str, known: set[str]) -> list[str]:
    """None unless some part is a name, since a column's own may well hold such a sign."""
    parts = [each.strip() for each in re.split(signs, name)]
    return parts if len(parts) > 1 and all(parts) and known & set(map(level_key, parts)) else []


def _term(name: str, known: set[str]) -> str | None:
    instead = "or give the whole model as a formula."
    if (call := re.fullmatch(r"(log|spline|factor)\((.+)\)", name)) and level_key(call[2]) in known:
        key = {"categorical": {call[2]: None}} if call[1] == "factor" else {"shape": {call[2]: call[1]}}
        return f"List {quote(call[2])} and add {json.dumps(key, ensure_ascii=False)[1:-1]}, {instead}"
    if "+" in name:
        return f"List each term by itself, {instead}" if _parts(name, "[+*:]", known) else None
    if parts := _parts(name, "[*:]", known):
        terms = json.dumps([*parts, parts] if "*" in name and len(parts) == 2 else [parts], ensure_ascii=False)
        return f"In a list of terms, an interaction is a list of its own: write {terms[1:-1]}, {instead}"
    return None


def _nesting(name: str, known: set[str]) -> str | None:
    if not (parts := _parts(name, "[/:]", known)):
        return None
    return f'For nesting, give "random": {quote(parts[-1])} and "nested_in": {quote(parts[-2])}.'
