"""Parses formulas and filters into trees. The text is never handed to Python."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Literal, NamedTuple

from betacore.errors import InputError
from betacore.limits import EXPRESSION_DEPTH, EXPRESSION_LENGTH
from betacore.text import listing, quote

# How many arguments each takes, at least and at most, and an example.
FUNCTIONS = {name: (1, 1, f"{name}(x)") for name in ("log", "exp", "sqrt", "abs")}
FUNCTIONS |= {name: (2, EXPRESSION_LENGTH, f"{name}(a, b)") for name in ("min", "max")}
FUNCTIONS["if"] = 3, 3, "if(age >= 65, 1, 0)"
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")

_BINDING = {"or": 1, "and": 2, **dict.fromkeys(COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6, "**": 8}
_NOT, _SIGN = 3, 7
_SPELLINGS = {"−": "-", "×": "*", "^": "**", "=": "==", "<>": "!=", "≠": "!=", "≤": "<=", "≥": ">="}
_QUOTED = "`(?:[^`]|``)+`|'[^']*'|\"[^\"]*\""
_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<name>[^\W\d]\w*) | `(?P<escaped>(?:[^`]|``)+)`
      | (?P<text>'[^']*'|"[^"]*"|‘[^’]*’|“[^”]*”)
      | (?P<sign>\*\*|[<>=!]=|<>|[-+*/(),<>=^−×≠≤≥])
      | (?P<stray>\S)""",
    re.VERBOSE,
)


class Node(NamedTuple):
    kind: Literal["number", "text", "column", "operation"]
    word: str
    operands: tuple["Node", ...] = ()
    depth: int = 1


class _Token(NamedTuple):
    kind: str
    word: str
    position: int


def parse(text: str) -> Node:
    if len(text) > EXPRESSION_LENGTH:
        raise InputError(f"it is longer than {EXPRESSION_LENGTH:,} characters. Split it into several columns.")
    parser = _Parser(text)
    tree = parser.expression(0, 1)
    if parser.ahead.kind != "end":
        raise parser.unexpected()
    return tree


def spelled(name: str) -> str:
    """A column's name as it is written in a formula."""
    plain = re.fullmatch(r"[^\W\d]\w*", name) and name.lower() not in ("and", "or", "not")
    return name if plain else "`" + name.replace("`", "``") + "`"


def with_backticks(text: str, names: Iterable[str]) -> str:
    """Puts them around each of these names that needs them, so that nobody has to type any."""
    awkward = sorted((name for name in names if spelled(name) != name and re.search(r"[^\W\d]", name)), key=len)
    awkward = [name for name in reversed(awkward) if name.lower() not in ("and", "or", "not")]
    if not awkward:
        return text
    pattern = rf"(?<!\w)({'|'.join(map(re.escape, awkward))})(?!\w)|{_QUOTED}"
    return re.sub(pattern, lambda found: spelled(found[1]) if found[1] else found[0], text)


def all_of(conditions: Sequence[str]) -> str:
    if len(conditions) == 1:
        return conditions[0]
    return " and ".join(f"({each})" if re.search(r"(?i)\bor\b", each) else each for each in conditions)


def parts_of(condition: str) -> list[str]:
    """The conditions that must all hold, as they were written. It undoes `all_of`."""
    depth, starts = 0, [0]
    for token in (each for each in _tokens(condition) if each.kind == "sign"):
        depth += (token.word == "(") - (token.word == ")")
        if depth == 0 and token.word == "or":
            return [condition]
        if depth == 0 and token.word == "and":
            starts += [token.position - 1, token.position + 2]
    ends = [*starts, len(condition)]
    return [part for start, end in zip(ends[::2], ends[1::2], strict=True) if (part := condition[start:end].strip())]


def with_names(text: str, renamed: Callable[[str], str]) -> str:
    """The formula with each column that it names `renamed`, and all else as it was written."""

    def word(found: re.Match[str]) -> str:
        is_call = text[found.end() :].lstrip().startswith("(")
        if found["escaped"]:
            name = found["escaped"].replace("``", "`")
        elif not (name := found["name"]) or name.lower() in ("and", "or", "not") or is_call:
            return found[0]
        return found[0] if (new := renamed(name)) == name else spelled(new)

    return _TOKEN.sub(word, text)


def in_plain_words(text: str) -> str:
    """A formula or a filter, for a reader."""
    signs = {">=": "≥", "<=": "≤", "==": "is", "!=": "is not", "*": "×", "**": "^", "-": "−"}

    def word(found: re.Match[str]) -> str:
        if found["text"]:
            return found["text"][1:-1]
        return found["escaped"].replace("``", "`") if found["escaped"] else signs.get(found[0], found[0])

    return _TOKEN.sub(word, text)


def _tokens(text: str) -> Iterator[_Token]:
    for match in _TOKEN.finditer(text):
        kind = str(match.lastgroup)
        word = match[kind]
        if kind == "name" and word.lower() in ("and", "or", "not"):
            kind, word = "sign", word.lower()
        yield _Token(kind, _SPELLINGS.get(word, word) if kind == "sign" else word, match.start() + 1)
    yield _Token("end", "", len(text) + 1)


def _too_deep() -> InputError:
    return InputError(f"it is nested more than {EXPRESSION_DEPTH} deep. Split it into several columns.")


def _operation(word: str, *operands: Node) -> Node:
    depth = 1 + max(operand.depth for operand in operands)
    if depth > EXPRESSION_DEPTH:
        raise _too_deep()
    return Node("operation", word, operands, depth)


class _Parser:
    def __init__(self, text: str) -> None:
        self._tokens = _tokens(text)
        self.ahead = next(self._tokens)

    def _accept(self, *signs: str) -> str | None:
        if self.ahead.kind != "sign" or self.ahead.word not in signs:
            return None
        word, self.ahead = self.ahead.word, next(self._tokens)
        return word

    def unexpected(self) -> InputError:
        if self.ahead.kind == "end":
            return InputError("it ends too soon. Complete it, and close every bracket.")
        return InputError(
            f"{quote(self.ahead.word)} at character {self.ahead.position} is out of place. Use columns, numbers "
            f"with a decimal point, + - * / ** and {listing(FUNCTIONS, 10)}. Put `backticks` around a name with "
            "spaces or punctuation, and quotes around text."
        )

    def expression(self, tighter_than: int, depth: int) -> Node:
        if depth > EXPRESSION_DEPTH:
            raise _too_deep()
        left, compared = self._operand(depth), None
        while sign := self._accept(*(sign for sign, binding in _BINDING.items() if binding > tighter_than)):
            # Powers group to the right, and their exponent may carry a sign.
            right = self.expression(_SIGN if sign == "**" else _BINDING[sign], depth + 1)
            if sign in COMPARISONS and compared is not None:  # 18 <= age < 65
                left = _operation("and", left, _operation(sign, compared, right))
            else:
                left = _operation(sign, left, right)
            compared = right if sign in COMPARISONS else None
        return left

    def _operand(self, depth: int) -> Node:
        if sign := self._accept("not", "-", "+"):
            return _operation(sign, self.expression(_NOT if sign == "not" else _SIGN, depth + 1))
        if self._accept("("):
            return self._bracketed(depth)
        token = self.ahead
        if token.kind in ("sign", "stray", "end"):
            raise self.unexpected()
        self.ahead = next(self._tokens)
        if token.kind == "number":
            return Node("number", token.word)
        if token.kind == "text":
            return Node("text", token.word[1:-1])
        if token.kind == "name" and self._accept("("):
            return self._call(token.word, depth)
        return Node("column", token.word.replace("``", "`"))

    def _call(self, word: str, depth: int) -> Node:
        if word.lower() not in FUNCTIONS:
            raise InputError(f"there is no function {quote(word)}. Use {listing(FUNCTIONS, 10)}.")
        (fewest, most, example), arguments = FUNCTIONS[word.lower()], list[Node]()
        while len(arguments) < most - 1:
            arguments.append(self.expression(0, depth + 1))
            if not self._accept(","):
                self._close()
                break
        else:
            arguments.append(self._bracketed(depth))
        if len(arguments) < fewest:
            raise InputError(f"{quote(word)} needs {fewest} values, as in {example}.")
        return _operation(word.lower(), *arguments)

    def _bracketed(self, depth: int) -> Node:
        inside = self.expression(0, depth + 1)
        self._close()
        return inside

    def _close(self) -> None:
        if not self._accept(")"):
            raise self.unexpected()
