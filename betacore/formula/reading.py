"""From a formula to the keys that it stands for. docs/reference.md has the grammar."""

from typing import Any

from betacore import expression, limits
from betacore.errors import InputError
from betacore.formula import terms
from betacore.formula.calls import Variables
from betacore.formula.terms import Term
from betacore.formula.tokens import Token, Tokens

INTERCEPT: list[Term] = [()]
_ALWAYS_AN_INTERCEPT = "The model always has its intercept. Remove this, and ask for the means of a category instead."
_OUT_OF_PLACE = {
    "/": "Write a + a:b for b within a, (1 | wider/group) for nested groups, or derive a column for a ratio.",
    "||": "A slope is always allowed to correlate with its intercept. Write one |.",
    "|": "A formula has one | outside brackets, before the precision. Put a random effect in brackets: (1 | id).",
    "~": "A formula has one ~, after the response.",
    ")": "This bracket closes nothing. Remove it.",
}
_JOIN = "Join terms with +, * or :. Put `backticks` around a name with spaces or punctuation."


def keys_of(formula: str) -> dict[str, Any]:
    """Raises InputError, which shows where the mistake is."""
    return _Parser(Tokens(formula)).keys()


class _Parser:
    def __init__(self, tokens: Tokens) -> None:
        self._tokens, self._variables = tokens, Variables(tokens)
        self._random: dict[str, str] = {}
        self._in_precision = False

    def keys(self) -> dict[str, Any]:
        tokens = self._tokens
        keys = self._response() | {"mean": self._submodel()}
        if tokens.accept("|"):
            self._in_precision = True
            keys["precision"] = self._submodel()
        if tokens.ahead().kind != "end":
            raise self._out_of_place()
        return keys | self._random | {key: own for key, own in self._variables.keys.items() if own}

    def _out_of_place(self) -> InputError:
        token = self._tokens.ahead()
        if token.kind == "end":
            return self._tokens.mistake("A bracket is still open. Close it.")
        return self._tokens.mistake(_OUT_OF_PLACE.get(token.word, _JOIN) if token.kind == "sign" else _JOIN)

    def _response(self) -> dict[str, Any]:
        tokens, first = self._tokens, self._tokens.ahead()
        if first.kind == "name" and first.word in ("counts", "cbind") and tokens.has("(", steps=1):
            return self._counts()
        words = []
        while not tokens.has("~"):
            if tokens.ahead().kind == "end":
                raise tokens.mistake("A formula has the response, a ~ and the covariates, as in y ~ age + sex.")
            words.append(tokens.take())
        if not words:
            raise tokens.mistake("The response should stand before the ~.")
        text = tokens.text[first.start : tokens.take().start].strip()
        if len(words) == 1 and first.is_name:
            return {"response": first.word}
        try:
            expression.parse(text)
        except InputError as error:
            raise tokens.mistake(f"The response cannot be worked out: {error}", first) from None
        return {"response": text, "derive": {text: text}}

    def _counts(self) -> dict[str, Any]:
        tokens = self._tokens
        if tokens.ahead().word == "cbind":
            raise tokens.mistake("Write counts(count, total). The second is all the trials, and not only the failures.")
        tokens.take()
        tokens.expect("(")
        count = tokens.name().word
        tokens.expect(",")
        total = float(tokens.take().word) if tokens.ahead().kind == "number" else tokens.name("The total").word
        tokens.expect(")")
        tokens.expect("~")
        return {"response": count, "total": total}

    def _submodel(self) -> list[str | Term]:
        return [each if len(each) > 1 else each[0] for each in terms.in_order(self._sum(0))]

    def _sum(self, depth: int) -> list[Term]:
        tokens = self._tokens
        if tokens.has("-") and tokens.ahead(1).kind == "number":
            raise tokens.mistake(_ALWAYS_AN_INTERCEPT)
        found = self._product(depth)
        while sign := tokens.accept("+", "-"):
            more = self._product(depth)
            if sign.word == "-" and (() in more or not more):
                raise tokens.mistake(_ALWAYS_AN_INTERCEPT if more else "Leave it out in place of subtracting it.", sign)
            found = self._few(terms.distinct(found + more) if sign.word == "+" else terms.without(found, more), sign)
        return found

    def _product(self, depth: int) -> list[Term]:
        found = self._interaction(depth)
        while sign := self._tokens.accept("*"):
            found = self._few(terms.crossed(*self._operands(sign, found, self._interaction(depth))), sign)
        return found

    def _interaction(self, depth: int) -> list[Term]:
        found = self._power(depth)
        while sign := self._tokens.accept(":"):
            found = self._few(terms.interacting(*self._operands(sign, found, self._power(depth))), sign)
        return found

    def _power(self, depth: int) -> list[Term]:
        tokens = self._tokens
        found = base = self._atom(depth)
        if sign := tokens.accept("^", "**"):
            if len(self._operands(sign, base)[0]) == 1:
                raise tokens.mistake(
                    "^ crosses a sum with itself. For a curve write spline(…), or derive a square.", sign
                )
            if tokens.ahead().kind != "number" or tokens.ahead().word not in tuple("123456789"):
                raise tokens.mistake("The highest order of interaction should stand here, from 1 to 9.")
            for _ in range(int(tokens.take().word) - 1):
                found = self._few(terms.crossed(found, base), sign)
        return found

    def _operands(self, sign: Token, *sides: list[Term]) -> tuple[list[Term], ...]:
        if not all(sides):
            raise self._tokens.mistake("This needs covariates to work on. Add a random effect with +.", sign)
        return sides

    def _few(self, found: list[Term], at: Token) -> list[Term]:
        if len(found) > limits.COEFFICIENTS:
            raise self._tokens.mistake(f"That makes more than {limits.COEFFICIENTS} terms. Use fewer.", at)
        return found

    def _atom(self, depth: int) -> list[Term]:
        tokens = self._tokens
        if tokens.ahead().kind == "number" and tokens.ahead().word in ("0", "1"):
            if tokens.ahead().word == "0":
                raise tokens.mistake(_ALWAYS_AN_INTERCEPT)
            tokens.take()
            return INTERCEPT
        if not (opening := tokens.accept("(")):
            return [(self._variables.read(),)]
        if depth >= limits.FORMULA_DEPTH:
            raise tokens.mistake(f"Brackets are nested more than {limits.FORMULA_DEPTH} deep. Use fewer.", opening)
        inside = self._sum(depth + 1)
        if tokens.accept("|"):
            self._random_effect(terms.in_order(inside), opening, depth)
            inside = []
        if not tokens.accept(")"):
            raise self._out_of_place()
        return inside

    def _random_effect(self, slopes: list[Term], at: Token, depth: int) -> None:
        tokens = self._tokens
        if depth or self._in_precision:
            raise tokens.mistake(
                "A random effect is a term of its own in the mean, before any | for the precision.", at
            )
        if self._random:
            message = (
                "Crossed groups are not fitted. Write (1 | wider/group) if these are nested, or make one a covariate."
            )
            raise tokens.mistake(message, at)
        if sum(map(len, slopes)) > 1:
            raise tokens.mistake("Only one slope may vary between the groups. Keep the one that varies most.", at)
        self._random = {"random": tokens.name().word}
        if tokens.accept("/"):
            self._random = {"nested_in": self._random["random"], "random": tokens.name().word}
        if tokens.has("/", ":"):
            raise tokens.mistake("Groups have at most two levels, written as (1 | wider/group).")
        self._random |= {"random_slope": slopes[0][0]} if slopes else {}
