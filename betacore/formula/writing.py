"""From the keys of an analysis to its formula."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from typing import Any

from betacore.formula import terms
from betacore.formula.calls import CONSTANTS
from betacore.formula.terms import Term
from betacore.formula.tokens import NAME
from betacore.names import shared_name

MOST_CROSSED = 6


def spelled(name: str) -> str:
    plain = re.fullmatch(NAME, name) and name.lower() not in CONSTANTS
    return name if plain else "`" + name.replace("`", "``") + "`"


def _value(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, str):
        return spelled(value) if value else "''"
    return repr(value).lower().removesuffix(".0")


def _call(function: str, arguments: Sequence[str], options: Mapping[str, Any]) -> str:
    return f"{function}({', '.join([*arguments, *(f'{key}={_value(own)}' for key, own in options.items())])})"


class _Variables:
    """Writes each with its shape, and describes it where it first stands."""

    def __init__(self, keys: Mapping[str, Any]) -> None:
        self._keys, self._seen = keys, set[str]()

    def __call__(self, name: str) -> str:
        keys, is_new = self._keys, name not in self._seen
        self._seen.add(name)
        text = self._latent(name) if is_new and name in keys.get("latent", ()) else spelled(name)
        if (shape := keys.get("shape", {}).get(name, "linear")) != "linear":
            knots = keys.get("knots", {}).get(name) if is_new and shape == "spline" else None
            return _call(shape, [text], {"knots": knots} if knots else {})
        if name in keys.get("categorical", ()):
            reference = keys["categorical"][name] if is_new else None
            return _call("factor", [text], {} if reference is None else {"reference": reference})
        return text

    def _latent(self, name: str) -> str:
        options = dict(self._keys["latent"][name])
        design, columns = options.pop("design"), options.pop("surrogates", None) or [options.pop("surrogate")]
        named = {} if name == (shared_name(columns) or columns[0]) else {"name": name}
        return _call(design, list(map(spelled, columns)), options | named)


def _expanded(names: Term) -> list[Term]:
    return reduce(terms.crossed, ([(each,)] for each in names))


def _parts(wanted: list[Term]) -> list[tuple[str, Term]]:
    """Each with the sign that joins its names. a * b stands for its terms wherever that keeps their order."""
    parts = [(":", each) for each in wanted]
    for whole in (each for each in reversed(wanted) if 1 < len(each) <= MOST_CROSSED):
        inside = [at for at, part in enumerate(parts) if part[0] == ":" and set(part[1]) <= set(whole)]
        for at in inside[:1] + inside[-1:] if (":", whole) in parts else ():
            shorter = [
                (" * ", whole) if place == at else part
                for place, part in enumerate(parts)
                if place == at or place not in inside
            ]
            expanded = (_expanded(names) if sign == " * " else [names] for sign, names in shorter)
            if terms.in_order(itertools.chain(*expanded)) == wanted:
                parts = shorter
                break
    return parts


def _submodel(listed: Sequence[Any], variable: _Variables) -> Iterator[str]:
    wanted = terms.in_order((each,) if isinstance(each, str) else tuple(dict.fromkeys(each)) for each in listed)
    return (sign.join(map(variable, names)) for sign, names in _parts(wanted))


def _response(keys: Mapping[str, Any]) -> str:
    name = keys["response"]
    if (total := keys.get("total")) is not None:
        return _call("counts", [spelled(name), _value(total)], {})
    return name if keys.get("derive", {}).get(name) == name else spelled(name)


def formula_of(keys: Mapping[str, Any]) -> str:
    """`keys` are those of an analysis file. Whichever a formula cannot hold are left out."""
    variable = _Variables(keys)
    mean = list(_submodel(keys.get("mean", ()), variable))
    if keys.get("random"):
        slope = f" + {variable(keys['random_slope'])}" if keys.get("random_slope") else ""
        groups = "/".join(spelled(keys[key]) for key in ("nested_in", "random") if keys.get(key))
        mean.append(f"(1{slope} | {groups})")
    text = f"{_response(keys)} ~ {' + '.join(mean) or 1}"
    return f"{text} | {' + '.join(_submodel(keys['precision'], variable)) or 1}" if "precision" in keys else text
