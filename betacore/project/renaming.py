"""Finds every name that a form's keys hold, by the roles that stand on their fields."""

from collections.abc import Callable
from typing import Any

from pydantic import BaseModel

from betacore.analysis import Analysis, Bands, Combine, MeansOf
from betacore.expression import with_names
from betacore.keys import Role, keys_with
from betacore.latents import DESIGNS

Rename = Callable[[str, Role], str]  # from a name, and the role of the key that holds it


def _each(value: Any, change: Callable[[str], str]) -> Any:
    if isinstance(value, tuple):
        return tuple(_each(each, change) for each in value)
    if isinstance(value, dict):
        return {name: _each(each, change) for name, each in value.items()}
    return change(value) if value and isinstance(value, str) else value


def _renamed(store: dict[str, Any], rename: Rename, *models: type[BaseModel]) -> dict[str, Any]:
    def under(role: Role, value: Any) -> Any:
        if role in (Role.BY_COLUMN, Role.BY_NAME):
            return {rename(name, role): entry for name, entry in value.items()}
        if role is Role.FORMULA:
            return _each(value, lambda text: with_names(text, lambda name: rename(name, role)))
        return _each(value, lambda name: rename(name, role))

    roles = Role.COLUMN, Role.TERMS, Role.BY_COLUMN, Role.BY_NAME, Role.FORMULA
    return store | {key: under(role, store[key]) for role in roles for key in keys_with(role, *models) if key in store}


def renamed_keys(keys: dict[str, Any], rename: Rename) -> dict[str, Any]:
    return _renamed(keys, rename, Analysis) | {
        "combine": keys["combine"] and _renamed(keys["combine"], rename, Combine),
        "bands": {name: _renamed(own, rename, Bands) for name, own in keys["bands"].items()},
        "means": tuple(_renamed(own, rename, MeansOf) for own in keys["means"]),
    }


def renamed_latent(latent: dict[str, Any], rename: Rename) -> dict[str, Any]:
    """Only the answers that its design uses. An external design's true values are in another file."""
    users = {"gold": "validation", "references": "reference", "error_sd_column": "error_sd_column"}
    used = {key: value for key, value in latent.items() if users.get(key, latent["knowledge"]) == latent["knowledge"]}
    return latent | _renamed(used, rename, *DESIGNS)
