"""Refusals and notes. Both are plain text, so every front end can say the same thing."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

LONGEST_QUOTE = 80


class InputError(ValueError):
    """The data or the analysis cannot be used. The message gives the cause and the remedy.

    `code` and `column` let a front end offer the remedy as a control.
    """

    def __init__(self, message: str, code: str = "invalid", column: str | None = None) -> None:
        super().__init__(message)
        self.code = code
        self.column = column


class NoMaximumError(InputError):
    """A question was asked of a fit that has no usable maximum."""


class NotApplicableError(InputError):
    """This kind of fit has no such result. The message names one that has."""


class ResourceError(InputError):
    """The input is sound, but the machine could not do the work. Trying again may succeed."""


@dataclass(frozen=True)
class Note:
    """Something that the reader of a result should know. A warning casts doubt on the result."""

    code: str
    message: str
    severity: Literal["info", "warning"] = "info"


def quote(name: object) -> str:
    text = str(name)
    return f'"{text}"' if len(text) <= LONGEST_QUOTE else f'"{text[:LONGEST_QUOTE]}…"'


def listing(items: Iterable[object], most: int = 6) -> str:
    """Items as in a sentence: 'a, b and c', or 'a, b and 7 more'."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most:,} more"]
    return "".join(words) if len(words) < 2 else f"{', '.join(words[:-1])} and {words[-1]}"


def quoted(names: Iterable[object], most: int = 6) -> str:
    return listing(map(quote, names), most)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def name_rows(rows: Sequence[int] | Iterable[int]) -> str:
    numbers = list(rows)
    return f"row{'' if len(numbers) == 1 else 's'} {listing(numbers)}"
