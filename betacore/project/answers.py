"""How a form holds its answers.

A key that `recommend` may choose is None until the user states it. `NOTHING` states that it has no value.
"""

from typing import Any

from betacore.analysis import Analysis
from betacore.errors import InputError
from betacore.latents import DESIGNS, Frozen, LatentDesign

NOTHING = ""


def open_answers(model: Analysis | LatentDesign, keys: tuple[str, ...]) -> dict[str, Any]:
    stated = {key: getattr(model, key) for key in model.model_fields_set.intersection(keys)}
    return dict.fromkeys(keys) | {key: NOTHING if value is None else value for key, value in stated.items()}


def stated_keys(keys: dict[str, Any]) -> dict[str, Any]:
    return {key: None if value == NOTHING else value for key, value in keys.items() if value is not None}


def default_of(key: str) -> Any:
    models: list[type[Frozen]] = [Analysis, *DESIGNS]
    return next(each.model_fields[key].default for each in models if key in each.model_fields)


def need(condition: object, request: str) -> None:
    if not condition:
        raise InputError(request, "incomplete")
