"""The functions of a formula, which describe a variable: its shape, its reference level, or how it was measured."""

import difflib
from typing import Any

from betacore.formula.tokens import Token, Tokens
from betacore.latents import DESIGNS, Frozen
from betacore.names import shared_name
from betacore.text import listing, quote

DESIGN_NAMED: dict[str, type[Frozen]] = {each.model_fields["design"].default: each for each in DESIGNS}
WRAPPERS = {"log": (), "spline": ("knots",), "factor": ("reference",)}  # each with the keys that it takes
CONSTANTS = {"true": True, "false": False, "none": None, "null": None}
_INSTEAD = {
    **dict.fromkeys(("C", "as.factor"), "Write factor(…)."),
    **dict.fromkeys(("bs", "ns", "rcs", "cr", "s", "poly"), "Write spline(…) for a curve."),
    "np.log": "Write log(…).",
    "offset": "There is no offset. For a count out of a total, write counts(count, total) before the ~.",
}


class Variables:
    """Reads each variable, and gathers the keys that describe it."""

    def __init__(self, tokens: Tokens) -> None:
        self._tokens = tokens
        self._forms: dict[str, str | None] = {}  # the wrapper that each name was first written with
        self.keys: dict[str, dict[str, Any]] = {"latent": {}, "shape": {}, "knots": {}, "categorical": {}}

    def read(self) -> str:
        tokens, start = self._tokens, self._tokens.ahead()
        if not (wrapper := self._call(*WRAPPERS)):
            name = self._plain()
        else:
            name, options = self._plain(), self._options(WRAPPERS[start.word], start.word)
            if wrapper == "factor":
                self._state("categorical", name, options.get("reference", self.keys["categorical"].get(name)), start)
            else:
                self._state("shape", name, wrapper, start)
                self._state("knots", name, options["knots"], start) if options else None
        is_known_latent = name in self.keys["latent"] and not wrapper  # later terms use its bare name
        if self._forms.setdefault(name, wrapper) != wrapper and not is_known_latent:
            message = f"{quote(name)} has one form in the whole model, so write it the same way each time."
            raise tokens.mistake(f"{message} For a second form, derive another column.", start)
        return name

    def _call(self, *functions: str) -> str | None:
        """Takes its name and its opening bracket, if one of these comes next."""
        tokens = self._tokens
        if tokens.ahead().kind != "name" or tokens.ahead().word not in functions or not tokens.has("(", steps=1):
            return None
        function = tokens.take().word
        tokens.take()
        return function

    def _plain(self) -> str:
        tokens, start = self._tokens, self._tokens.ahead()
        if design := self._call(*DESIGN_NAMED):
            return self._latent(design, start)
        name = tokens.name().word
        if not tokens.has("("):
            return name
        if name in WRAPPERS:
            raise tokens.mistake("A variable has one shape, so this cannot stand inside another.", start)
        known = f"Use {listing([*WRAPPERS, *DESIGN_NAMED], 10)}, or make a new column with the key derive."
        raise tokens.mistake(f"There is no function {quote(name)}. {_INSTEAD.get(name, known)}", start)

    def _latent(self, design: str, start: Token) -> str:
        tokens, fields = self._tokens, DESIGN_NAMED[design].model_fields
        columns = [tokens.name().word]
        while tokens.has(",") and not tokens.has("=", steps=2):
            tokens.take()
            if "surrogates" not in fields:
                raise tokens.mistake(f"{design}() takes one column, and then keys, each with its value after an =.")
            columns.append(tokens.name().word)
        keys = self._options(("name", *fields.keys() - {"design", "surrogate", "surrogates"}), design)
        if not isinstance(name := keys.pop("name", shared_name(columns) or columns[0]), str) or not name:
            raise tokens.mistake("Its name must be a word, or stand in `backticks`.", start)
        keys |= {"surrogates": columns} if "surrogates" in fields else {"surrogate": columns[0]}
        self._state("latent", name, {"design": design} | keys, start)
        return name

    def _state(self, key: str, name: str, value: Any, at: Token) -> None:
        if self.keys[key].get(name) not in (None, value):
            raise self._tokens.mistake(f"{quote(name)} was described otherwise before. Describe it once.", at)
        self.keys[key][name] = value

    def _options(self, allowed: tuple[str, ...], function: str) -> dict[str, Any]:
        """Up to the closing bracket."""
        tokens, found = self._tokens, dict[str, Any]()
        while tokens.accept(","):
            key = tokens.name("A key")
            if key.word not in allowed or key.word in found:
                raise tokens.mistake(_about_key(key.word, allowed, function), key)
            tokens.expect("=")
            is_level = key.word == "reference" and tokens.ahead().is_name  # even None, or TRUE
            found[key.word] = tokens.take().word if is_level else self._value()
        tokens.expect(")")
        return found

    def _value(self, depth: int = 0) -> Any:
        tokens = self._tokens
        if depth < 2 and (closing := "]" if tokens.accept("[") else ")" if self._call("c") else None):
            values = [] if tokens.has(closing) else [self._value(depth + 1)]
            while tokens.accept(","):
                values.append(self._value(depth + 1))
            tokens.expect(closing)
            return values
        sign = "-" if tokens.ahead(1).kind == "number" and tokens.accept("-") else ""
        if tokens.ahead().kind in ("sign", "end"):
            raise tokens.mistake("A value should stand here: a number, a name, true, false, or a list in [brackets].")
        token = tokens.take()
        if token.kind == "number":
            is_whole = token.word.isdigit() and len(token.word) < 16
            return (int if is_whole else float)(sign + token.word)
        return CONSTANTS.get(token.word.lower(), token.word) if token.kind == "name" else token.word


def _about_key(key: str, allowed: tuple[str, ...], function: str) -> str:
    if key in allowed:
        return f"{quote(key)} is given twice. Keep one."
    if close := difflib.get_close_matches(key, allowed, n=1):
        return f"{function}() has no key {quote(key)}. Did you mean {quote(close[0])}?"
    return f"{function}() has no key {quote(key)}. It takes {listing(sorted(allowed), 30) or 'only one column'}."
