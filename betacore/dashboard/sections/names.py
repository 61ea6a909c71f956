"""The labels and units under which each variable is shown."""

from functools import partial
from typing import Any

import streamlit as st

from betacore.analysis import names_of
from betacore.dashboard import display, inputs
from betacore.dashboard.state.workspace import Workspace


def set_entry(keys: dict[str, Any], key: str, name: str, value: Any) -> None:
    """An empty value removes the entry."""
    others = {each: old for each, old in keys[key].items() if each != name}
    keys[key] = others | ({name: value} if value else {})


def editor(work: Workspace) -> None:
    form, own = work.form, work.columns().origin.labels
    used = [form.keys["response"], *(name for term in form.terms("mean", "precision") for name in names_of(term))]
    used += [name for latent in form.latents for name in latent["surrogates"]]
    used += [form.keys[key] for key in ("random", "nested_in", "cluster", "response_gold")]
    used.append(work.settled_per())
    with st.expander("Labels and units, for the tables and figures"):
        for name in dict.fromkeys(filter(None, used)):
            with st.container(horizontal=True, wrap=False):
                for key, label, hint in (("labels", "Label", own.get(name, name)), ("units", "Unit", "None")):
                    value, save = form.keys[key].get(name, ""), partial(set_entry, form.keys, key, name)
                    label = f"{label} of {display.plain(name)}"
                    inputs.control(st.text_input, label, f"{key}-{name}", value, save, placeholder=hint)
        if not any(used):
            st.caption("Choose the response first.")
