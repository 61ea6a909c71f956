"""The adjusted means on the Results page, and the Model page's line about a trial's arm."""

import contextlib
from functools import partial

import streamlit as st

from betacore.dashboard import display, inputs
from betacore.dashboard.state.choosing import StillChoosingError
from betacore.dashboard.state.workspace import Workspace
from betacore.data.sample.sample import Sample
from betacore.data.sample.visits import likely_arm, visits_of
from betacore.data.table.category import Category
from betacore.effects.meaning import Meaning
from betacore.effects.population import mean_variables
from betacore.errors import InputError
from betacore.project.form import Form
from betacore.report.exhibits.means import interactions_table, means_tables
from betacore.report.reader import Reader

MOST_OFFERED = 8  # covariates whose pairs are all on offer


def _take_as_arm(form: Form, name: str, visit: str | None, first: str | None) -> None:
    """The arms cannot differ alike at every visit, so each gets a course of its own."""
    form.keys["arm"] = name
    if visit:
        form.set_terms("mean", (*form.keys["mean"], (name, visit)), form.keys["mean"])
    if visit and first and not form.keys["categorical"].get(visit):
        form.state({"categorical": {visit: first}})


def _sample(work: Workspace) -> Sample | None:
    """As it was stated while the data are still choosing, so that the question does not come and go."""
    with contextlib.suppress(InputError):  # the summary reports it
        try:
            return work.sample()
        except StillChoosingError:
            return work.sample_for(work.form.analysis())
    return None


def arm(work: Workspace) -> None:
    keys = work.form.keys
    if name := keys["arm"]:
        text, label, change = f"{name} was assigned at random.", "It was not", partial(keys.update, arm=None)
    else:
        sample = _sample(work)
        if sample is None or (name := likely_arm(sample)) is None or name not in keys["mean"]:
            return
        visit = visits.variable.name if (visits := visits_of(sample)) and visits.variable else None
        text, label = f"Was {name} assigned at random?", f"Yes{', compare the arms at each visit' if visit else ''}"
        first = visits.labels[0] if visits and visit and isinstance(sample.values.get(visit), Category) else None
        change = partial(_take_as_arm, work.form, name, visit, first)
    with st.container(horizontal=True, vertical_alignment="center", wrap=False, key="arm"):
        st.markdown(f":material/shuffle: {display.plain(text)}", width="stretch")
        inputs.button(label, change, key="arm-answer", type="tertiary" if keys["arm"] else "secondary")


def tables(meaning: Meaning, reader: Reader) -> None:
    for number, found in enumerate(meaning.means, 1):
        for table in means_tables(meaning.fitted, found, reader, number):
            display.table(table)
        if interactions := interactions_table(meaning.fitted, found, reader, number):
            with display.folded(interactions.title, key=f"interactions-{number}"):
                display.table(interactions)


def ask_for_more(form: Form, meaning: Meaning, reader: Reader) -> None:
    variables = mean_variables(meaning.fitted)
    pairs = [(of.name, by.name) for of in variables for by in variables if of != by and not (of.latent and by.latent)]
    asked = {(each["of"], each["by"]): each for each in form.keys["means"]}
    options = [*((each.name, None) for each in variables), *pairs * (len(variables) <= MOST_OFFERED)]
    shown = {(each.of.name, each.by and each.by.name) for each in meaning.means} - set(asked)

    def save(chosen: tuple[tuple[str, str | None], ...]) -> None:
        form.keys["means"] = tuple(asked.get((of, by), {"of": of, "by": by, "at": {}}) for of, by in chosen)

    if options:
        inputs.control(
            st.multiselect,
            "Adjusted means",
            "means",
            tuple(asked),
            save,
            options=[each for each in options if each not in shown],
            format_func=lambda pair: " by ".join(reader[name] for name in pair if name),
            select_all=False,
            placeholder="Add the adjusted means of…",
            label_visibility="collapsed",
        )
