"""The sections of the Model page, apart from the response and the measurement error."""

from functools import partial

import streamlit as st

from betacore import limits
from betacore.analysis import names_of
from betacore.dashboard import display, inputs
from betacore.dashboard.sections.names import set_entry
from betacore.dashboard.state.workspace import Workspace
from betacore.data.table.cells import as_text
from betacore.data.table.columns import Columns
from betacore.estimators import ESTIMATORS
from betacore.latents import Term
from betacore.project.form import Form
from betacore.project.latent_form import has_pairs
from betacore.text import listing

SHAPES = {"linear": "A straight line", "log": "The same for each doubling (log)", "spline": "A smooth curve (spline)"}


def term_name(term: Term) -> str:
    return " × ".join(names_of(term))


def _covariate_names(form: Form, columns: Columns) -> list[str]:
    spoken_for = {form.keys["response"], form.keys["weights"], *form.surrogates}
    spoken_for |= {each["gold"] for each in form.latents if has_pairs(each)}
    return inputs.including(form.latent_names, *(name for name in columns.names if name not in spoken_for))


def _terms(work: Workspace, columns: Columns, submodel: str, label: str, placeholder: str) -> None:
    form = work.form
    terms = {"mean": form.keys["mean"], "precision": work.settled("precision")}

    def save(chosen: tuple[Term, ...]) -> None:
        if orphans := form.set_terms(submodel, chosen, terms[submodel]):
            work.told.append(f"{listing(map(term_name, orphans))} went too: an interaction needs its own covariates.")

    offered = inputs.including(_covariate_names(form, columns), *terms["mean"], *terms["precision"])
    options = {"options": offered, "format_func": term_name, "select_all": False, "placeholder": placeholder}
    inputs.control(st.multiselect, label, submodel, terms[submodel], save, **options)


def covariates(work: Workspace, columns: Columns) -> None:
    _terms(work, columns, "mean", "What may affect the average response?", "Choose covariates")


def more_terms(work: Workspace, columns: Columns) -> None:
    with st.expander("Scatter, categories, interactions and curves"):
        label = "What may affect how much the response scatters? (the precision)"
        _terms(work, columns, "precision", label, "Nothing: the precision is constant")
        if work.settled("precision") and (estimator := ESTIMATORS[work.settled("estimator")]).mean_only:
            where = "only the beta regression beside it fits" if work.settled("beside") else "it fits none of"
            st.caption(f"{estimator.name} has no precision, so {where} these.")
        _categories(work, columns)
        _interactions(work, _covariate_names(work.form, columns))
        _shapes(work, columns)


def _shapes(work: Workspace, columns: Columns) -> None:
    form, keys = work.form, work.form.keys
    used = dict.fromkeys(name for term in form.terms("mean", "precision") for name in names_of(term))
    continuous = [each["name"] for each in form.latents if each["knowledge"] != "sensitivity"] + columns.numeric_names
    numeric = [name for name in used if name in continuous and name not in keys["categorical"]]
    for name in inputs.including(numeric, *keys["shape"]):
        left, right = st.columns(2)
        with left:
            label, save = f"The effect of {display.plain(name)} is", partial(form.set_shape, name)
            kind = work.settled("shape").get(name, "linear")
            inputs.control(
                st.selectbox, label, f"shape-{name}", kind, save, options=list(SHAPES), format_func=SHAPES.get
            )
        if kind == "spline":
            with right:
                typed, hint = (
                    " ".join(map(as_text, keys["knots"].get(name, ()))),
                    "Where the curve may bend. 3 to 7 values.",
                )
                key, save = f"knots-{name}", partial(_set_knots, form, name)
                inputs.control(
                    st.text_input, "Its knots", key, typed, save, place=key, placeholder="Automatic", help=hint
                )
            inputs.show_refusal(f"knots-{name}")


def _set_knots(form: Form, name: str, text: str) -> None:
    knots = inputs.typed_numbers(text, "knots")
    form.set_shape(name, "spline")  # which the data may have chosen
    set_entry(form.keys, "knots", name, knots)


def _set_reference(form: Form, name: str, level: str | None) -> None:
    form.state({"categorical": {name: level}})


def _categories(work: Workspace, columns: Columns) -> None:
    form, references = work.form, work.form.keys["categorical"]
    used = [name for term in form.terms("mean", "precision") for name in names_of(term)]
    used = [name for name in dict.fromkeys(used) if name in columns.names and name not in form.latent_names]
    coded = [name for name in references if name in columns.numeric_names or name not in columns.names]

    def declare(names: tuple[str, ...]) -> None:
        kept = {name: level for name, level in references.items() if name in names or name not in coded}
        form.keys["categorical"] = dict.fromkeys(names) | kept

    offered = [name for name in used if name in columns.numeric_names]
    label = "Columns whose numbers are codes for categories"
    inputs.control(st.multiselect, label, "coded", coded, declare, options=offered, placeholder="None")
    for name in (each for each in used if each in references or each not in columns.numeric_names):
        if len(levels := columns.category(name).levels) <= limits.LEVELS:
            inputs.control(
                st.selectbox,
                f"Compare the other levels of {display.plain(name)} with",
                f"reference-{name}",
                work.settled("categorical").get(name),
                partial(_set_reference, form, name),
                options=levels,
                optional=True,
                placeholder="The first level",
            )


def _interactions(work: Workspace, names: list[str]) -> None:
    form, terms = work.form, {"mean": work.form.keys["mean"], "precision": work.settled("precision")}
    label = "Interaction: covariates whose effects depend on each other"
    chosen = st.multiselect(label, names, key="interaction", placeholder="Choose two or more", select_all=False)

    def add(submodel: str) -> None:
        if len(pair := tuple(st.session_state["interaction"])) > 1:
            form.set_terms(submodel, (*terms[submodel], *pair, pair), terms[submodel])
        st.session_state["interaction"] = []

    with st.container(horizontal=True):
        for submodel, own in terms.items():
            has_it = len(chosen) > 1 and set(chosen) in [set(names_of(term)) for term in own]
            label = f"Already in the {submodel}" if has_it else f"Add to the {submodel}"
            name = f"adding {display.plain(term_name(tuple(chosen)))}"
            inputs.button(
                label, partial(add, submodel), name, key=f"add-{submodel}", disabled=has_it or len(chosen) < 2
            )
