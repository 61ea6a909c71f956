"""The choices that the user has taken from the data, each of which can be given back by itself."""

from collections.abc import Iterator
from typing import NamedTuple

from betacore.analysis import OPEN, OPEN_KEYS, OPEN_LATENT_KEYS
from betacore.project.form import Form
from betacore.project.latent_form import applies
from betacore.text import when


class Settled(NamedTuple):
    title: str
    key: str
    latent: int | None = None
    name: str | None = None  # for a key that goes by name


def _is_settled(key: str, value: object) -> bool:
    """A list of terms is the user's own work, which reopening would delete. A split only names terms that stay."""
    is_own_work = isinstance(value, tuple) and value and key != "split"
    return value is not None and not is_own_work


def _of_latent(form: Form, index: int) -> Iterator[Settled]:
    latent = form.latents[index]
    whose = when(len(form.latents) > 1, f" ({latent['name']})")
    rows_are_replicates = latent["knowledge"] == "replicates" and len(latent["surrogates"]) == 1
    for key in (each for each in OPEN_LATENT_KEYS if _is_settled(each, latent[each]) and applies(each, latent)):
        if key != "per":
            yield Settled(OPEN[key].title + whose, key, index)
        elif index == 0 and not rows_are_replicates:  # the latents share it
            yield Settled(OPEN[key].title, key, index)


def settled_in(form: Form) -> list[Settled]:
    found = [Settled(OPEN[key].title, key) for key in OPEN_KEYS if _is_settled(key, form.keys[key])]
    found += [each for index in range(len(form.latents)) for each in _of_latent(form, index)]
    names = [("shape", name) for name, kind in form.keys["shape"].items() if kind == "linear"]
    names += [("categorical", name) for name, level in form.keys["categorical"].items() if level is not None]
    found += [Settled(OPEN[key].title.format(name), key, name=name) for key, name in names]
    return list({each.title: each for each in found}.values())


def reopen(form: Form, settled: Settled) -> None:
    key, name = settled.key, settled.name
    if key == "categorical":  # it stays a category
        form.keys[key] = form.keys[key] | {name: None}
    elif name is not None:
        form.keys[key] = {each: own for each, own in form.keys[key].items() if each != name}
    elif settled.latent is None:
        form.keys.update({each: None for each in OPEN_KEYS if OPEN[each].title == settled.title})
    else:
        for latent in form.latents if key == "per" else [form.latents[settled.latent]]:
            latent[key] = None
