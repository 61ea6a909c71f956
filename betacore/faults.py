"""Puts what pydantic finds wrong with an analysis into words that name the key and the remedy."""

import difflib
from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import ValidationError

from betacore.errors import InputError
from betacore.latents import DESIGNS, Frozen
from betacore.text import joined, quote, say

_Model = TypeVar("_Model", bound=Frozen)


def validated(model: type[_Model], content: Mapping[str, Any]) -> _Model:
    try:
        return model.model_validate(dict(content))
    except ValidationError as error:
        # A value that fits no member of a union is reported once for each member.
        faults = {_key_of(fault): _explain(fault) for fault in reversed(error.errors())}
        raise InputError("The analysis cannot be used. " + joined(list(reversed(faults.values()))[:5])) from None


def _key_of(fault: Mapping[str, Any]) -> str:
    path = [str(part) for part in fault["loc"]]
    if path[:1] == ["latent"]:
        return ".".join(path[:2] + path[3:])
    return path[0] if path[0] in ("mean", "precision", "latent_given", "quadrature") else ".".join(path)


def _explain(fault: Mapping[str, Any]) -> str:
    key = quote(_key_of(fault))
    if fault["type"] == "extra_forbidden":
        known = [name for model in (*Frozen.__subclasses__(), *DESIGNS) for name in model.model_fields]
        close = difflib.get_close_matches(str(fault["loc"][-1]), set(known) - {fault["loc"][-1]}, n=1)
        return f"The key {key} is unknown: " + (f"did you mean {quote(close[0])}?" if close else "remove it.")
    if fault["type"] == "missing":
        return f"The key {key} is missing: add it."
    if fault["type"].startswith("union_tag"):
        return f'{key} needs a "design" of "known", "validation", "replicates", "reference" or "berkson".'
    if fault["type"] == "too_long" and isinstance(fault["input"], Mapping):
        return f"{key} may have {fault['ctx']['max_length']} entries: use fewer."
    if fault["type"] == "value_error":
        return say("{}: {}.", key, fault["ctx"]["error"].args[0])
    reason = fault["msg"].replace("Input should", "it should").replace("a valid tuple", "a list")
    return f"{key} cannot be {quote(fault['input'])}: {reason}."
