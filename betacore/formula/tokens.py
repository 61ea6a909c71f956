"""The words of a formula, each with its place, so that a mistake can be pointed at."""

import re
from typing import NamedTuple

from betacore.errors import InputError
from betacore.limits import FORMULA_LENGTH

NAME = r"[^\W\d][\w.]*"
_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
       | (?P<name>{NAME}) | `(?P<escaped>(?:[^`]|``)+)`
       | (?P<text>'[^']*'|"[^"]*")
       | (?P<sign>\*\*|\|\||\S)""",
    re.VERBOSE,
)
SHOWN_BEFORE, SHOWN_AFTER = 60, 30  # characters


class Token(NamedTuple):
    kind: str  # a group of `_TOKEN`, or "end"
    word: str
    start: int

    @property
    def is_name(self) -> bool:
        return self.kind in ("name", "escaped")


def _word(found: re.Match[str]) -> str:
    if found["text"]:
        return found["text"][1:-1]
    return found["escaped"].replace("``", "`") if found["escaped"] else found[0]


class Tokens:
    def __init__(self, text: str) -> None:
        if len(text) > FORMULA_LENGTH:
            raise InputError(f"The formula is longer than {FORMULA_LENGTH:,} characters. Use fewer terms.", "formula")
        self.text, self._place = text, 0
        self._all = [Token(str(each.lastgroup), _word(each), each.start()) for each in _TOKEN.finditer(text)]
        self._all.append(Token("end", "", len(text.rstrip())))

    def ahead(self, steps: int = 0) -> Token:
        return self._all[min(self._place + steps, len(self._all) - 1)]

    def take(self) -> Token:
        token, self._place = self.ahead(), self._place + 1
        return token

    def has(self, *signs: str, steps: int = 0) -> bool:
        return self.ahead(steps).kind == "sign" and self.ahead(steps).word in signs

    def accept(self, *signs: str) -> Token | None:
        return self.take() if self.has(*signs) else None

    def expect(self, sign: str) -> None:
        if not self.accept(sign):
            raise self.mistake(f'"{sign}" should stand here.')

    def name(self, what: str = "A column's name") -> Token:
        if not self.ahead().is_name:
            raise self.mistake(f"{what} should stand here. Put `backticks` around a name with spaces or punctuation.")
        return self.take()

    def mistake(self, message: str, at: Token | None = None) -> InputError:
        """By default at the next token."""
        start, line = (at or self.ahead()).start, re.sub(r"[\s\x00-\x1f]", " ", self.text)
        before = line[:start] if start <= SHOWN_BEFORE else "…" + line[start - SHOWN_BEFORE : start]
        after = line[start : start + SHOWN_AFTER] + "…" * (len(line) > start + SHOWN_AFTER)
        pointed = f"    {before}{after}".rstrip() + f"\n    {' ' * len(before)}^"
        return InputError(f"The formula cannot be used at character {start + 1}. {message}\n{pointed}", "formula")
