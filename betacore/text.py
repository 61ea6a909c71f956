"""Sentences that keep their parts, so that each reader can be given their own words for them.

A `Text` is a string, and reads as it would to someone who wrote an analysis file: with the file's names and keys. `+`,
`say` and `listing` keep its parts, which `rendered` puts in other words. An f-string does not.
"""

import math
import string
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType

LONGEST_QUOTE = 80
NOT_AVAILABLE = "–"


class Text(str):
    parts: tuple[str, ...]

    def __new__(cls, *parts: str) -> "Text":
        text = super().__new__(cls, "".join(parts))
        text.parts = tuple(leaf for part in parts for leaf in _leaves(part) if leaf or isinstance(leaf, Worded))
        return text

    def __add__(self, other: str) -> str:
        return Text(self, other)

    def __radd__(self, other: str) -> str:
        return Text(other, self)


class Name(Text):
    """Of a column or a latent, which a reader may know by a label."""


class Worded(Text):
    """Words that name a key of the analysis file, with those for a page, which has a control instead."""

    on_page: str

    def __new__(cls, in_file: str, on_page: str = "") -> "Worded":
        text = str.__new__(cls, in_file)
        text.on_page = on_page
        return text


def _leaves(text: str) -> tuple[str, ...]:
    return text.parts if type(text) is Text else (text,)


def key_aside(key: str) -> Worded:
    """The key in brackets, which a page leaves out."""
    return Worded(f' ("{key}")')


def rendered(text: str, labels: Mapping[str, str] = MappingProxyType({}), on_page: bool = False) -> str:
    def words(part: str) -> str:
        if isinstance(part, Name):
            return labels.get(part, part)
        return part.on_page if on_page and isinstance(part, Worded) else part

    return "".join([str(words(part)) for part in _leaves(text)])


def say(template: str, *values: object) -> str:
    """As `template.format(*values)`. The template is ours, and never holds a user's text."""
    parts, remaining = [], iter(values)
    for words, field, spec, _ in string.Formatter().parse(template):
        parts.append(words)
        if field is not None:
            value = next(remaining)
            parts.append(value if isinstance(value, str) else format(value, spec or ""))
    return Text(*parts)


def when(condition: object, text: str) -> str:
    return text if condition else ""


def capitalised(clause: str) -> str:
    """A name such as "pH" depends on its case, so only our own word gets a capital."""
    first, *rest = Text(clause).parts
    return Text(first if isinstance(first, Text) else first[0].upper() + first[1:], *rest)


def sentence(clause: str) -> str:
    return capitalised(clause) + "."


def joined(texts: Iterable[str], separator: str = " ") -> str:
    """Those that are not empty."""
    return Text(*[part for text in texts if text for part in (separator, text)][1:])


def quote(name: object) -> str:
    text = str(name)
    return f'"{text}"' if len(text) <= LONGEST_QUOTE else f'"{text[:LONGEST_QUOTE]}…"'


def listing(items: Iterable[object], most: int = 6) -> str:
    """Items as in a sentence: 'a, b and c', or 'a, b and 7 more'."""
    words = [item if isinstance(item, str) else str(item) for item in items]
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most:,} more"]
    separators = [*[", "] * (len(words) - 2), " and ", ""][-len(words) :]
    text = Text(*(part for pair in zip(words, separators, strict=False) for part in pair))
    return text if any(isinstance(word, Text) for word in words) else str(text)


def quoted(names: Iterable[object], most: int = 6) -> str:
    return listing(map(quote, names), most)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def name_rows(rows: Sequence[int] | Iterable[int]) -> str:
    numbers = list(rows)
    return f"row{'' if len(numbers) == 1 else 's'} {listing(numbers)}"


def format_p(p: float) -> str:
    """One just below 0.05 is not rounded up to it."""
    if math.isnan(p) or p < 0.001:
        return NOT_AVAILABLE if math.isnan(p) else "<0.001"
    return f"{min(p, 0.0499):.4f}" if 0.0495 <= p < 0.05 else f"{p:.3f}"


def p_clause(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {format_p(p)}"
