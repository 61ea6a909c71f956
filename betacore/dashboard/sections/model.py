"""The sections of the Model page, apart from the measurement error."""

from functools import partial

import numpy as np
import streamlit as st

from betacore import limits
from betacore.analysis import names_of
from betacore.dashboard import display, inputs
from betacore.dashboard.state.form import PUBLISHED_NODES, Form
from betacore.dashboard.state.workspace import Workspace
from betacore.data.sample.response import BOUNDARY_ADVICE, usual_bounds
from betacore.data.table.cells import as_text
from betacore.data.table.columns import Columns
from betacore.estimators import ESTIMATOR_NAMES, ESTIMATORS
from betacore.latents import Term
from betacore.model.response.links import LINKS, PRECISION_LINKS

SCALES = {"Proportion, 0 to 1": (0.0, 1.0), "Percentage, 0 to 100": (0.0, 100.0)}
OTHER_SCALE = "Other limits"
INFERRED = "scale inferred for"
BOUNDARY_RULES = {
    "model": "Model the values at a limit",
    "squeeze": "Squeeze all values slightly inward",
    "drop": "Leave those rows out",
    "refuse": "Stop and tell me",
}
SHAPES = {"linear": "A straight line", "log": "The same for each doubling (log)", "spline": "A smooth curve (spline)"}
INTERVALS = {
    "wald": "From the standard errors (Wald)",
    "profile": "Profile likelihood (needs maximum likelihood; best with few validation pairs)",
    "bootstrap": "Bootstrap of the rows or clusters (assumes less; slower)",
    "jackknife": "Jackknife (best with few clusters)",
}


def _term_name(term: Term) -> str:
    return " × ".join(names_of(term))


def _set_response(work: Workspace, name: str | None) -> None:
    """The scale follows the values, unless the user has given limits of their own."""
    keys, columns = work.form.keys, work.columns()
    keys["response"] = name
    if name in columns.names and keys["bounds"] in SCALES.values():
        values = columns.numbers(name)
        bounds = usual_bounds(values[np.isfinite(values) & ~np.isin(values, columns.sentinels(name))])
        keys["bounds"] = bounds or keys["bounds"]
        work.choices[INFERRED] = bounds and name


def response(work: Workspace, columns: Columns) -> None:
    keys = work.form.keys
    left, right = st.columns(2)
    with left:
        offered = inputs.including(columns.numeric_names, keys["response"])
        options = {"options": offered, "index": None, "placeholder": "Choose a column"}
        save = partial(_set_response, work)
        inputs.control(st.selectbox, "Which column is the proportion?", "response", keys["response"], save, **options)

    def choose_scale(name: str) -> None:
        work.choices.update({"other_scale": name == OTHER_SCALE, INFERRED: None})
        keys["bounds"] = SCALES.get(name, keys["bounds"])

    scale = next((name for name, bounds in SCALES.items() if bounds == keys["bounds"]), OTHER_SCALE)
    scale = OTHER_SCALE if work.choices.get("other_scale") else scale
    with right:
        inputs.control(st.selectbox, "On what scale?", "scale", scale, choose_scale, options=[*SCALES, OTHER_SCALE])
    if keys["response"] and work.choices.get(INFERRED) == keys["response"] and keys["bounds"] == (0, 100):
        st.caption("Its values look like percentages, so the scale was set to 0 to 100.")
    if scale == OTHER_SCALE:
        lower, upper = keys["bounds"]
        with left:
            inputs.control(
                st.number_input,
                "Lowest possible",
                "lower",
                lower,
                lambda v: keys.update(bounds=(v, keys["bounds"][1])),
                format="%g",
            )
        with right:
            inputs.control(
                st.number_input,
                "Highest possible",
                "upper",
                upper,
                lambda v: keys.update(bounds=(keys["bounds"][0], v)),
                format="%g",
            )
    if (rule := keys["boundary"]) not in (None, "refuse"):  # the data's own choice is listed beside the form
        label = "If a value is exactly at a limit"
        inputs.open_field(st.selectbox, label, "boundary", options=list(BOUNDARY_RULES), format_func=BOUNDARY_RULES.get)
        st.caption(f"This {BOUNDARY_ADVICE[rule]}.")


def _covariate_names(form: Form, columns: Columns) -> list[str]:
    spoken_for = {form.keys["response"], form.keys["weights"], *form.surrogates}
    spoken_for |= {each["gold"] for each in form.latents if each["knowledge"] in ("validation", "external")}
    return inputs.including(form.latent_names, *(name for name in columns.names if name not in spoken_for))


def _terms(work: Workspace, columns: Columns, submodel: str, label: str, placeholder: str) -> None:
    form = work.form
    terms = {"mean": form.keys["mean"], "precision": work.settled("precision")}
    offered = inputs.including(_covariate_names(form, columns), *terms["mean"], *terms["precision"])
    options = {"options": offered, "format_func": _term_name, "select_all": False, "placeholder": placeholder}
    inputs.control(st.multiselect, label, submodel, terms[submodel], partial(form.set_terms, submodel), **options)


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
        _interactions(work.form, _covariate_names(work.form, columns))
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
                save = partial(_set_knots, form, name)
                inputs.control(
                    st.text_input, "Its knots", f"knots-{name}", typed, save, placeholder="Automatic", help=hint
                )
            inputs.show_refusal(f"knots-{name}")


def _set_knots(form: Form, name: str, text: str) -> None:
    def save() -> None:
        knots = inputs.typed_numbers(text, "knots")
        form.state({"shape": {name: "spline"}})  # which the data may have chosen
        others = {each: own for each, own in form.keys["knots"].items() if each != name}
        form.keys["knots"] = others | ({name: knots} if knots else {})

    inputs.attempt(f"knots-{name}", save)


def _categories(work: Workspace, columns: Columns) -> None:
    form, references = work.form, work.form.keys["categorical"]
    used = [name for term in form.terms("mean", "precision") for name in names_of(term)]
    used = [name for name in dict.fromkeys(used) if name in columns.names and name not in form.latent_names]
    coded = [name for name in references if name in columns.numeric_names or name not in columns.names]

    def declare(names: tuple[str, ...]) -> None:
        kept = {name: level for name, level in references.items() if name in names or name not in coded}
        form.keys["categorical"] = dict.fromkeys(names) | kept

    offered = inputs.including((name for name in used if name in columns.numeric_names), *coded)
    label = "Columns whose numbers are codes for categories"
    inputs.control(st.multiselect, label, "coded", coded, declare, options=offered, placeholder="None")
    for name in used:
        if (name in references or name not in columns.numeric_names) and len(
            levels := columns.category(name).levels
        ) <= limits.LEVELS:
            inputs.control(
                st.selectbox,
                f"Compare the other levels of {display.plain(name)} with",
                f"reference-{name}",
                work.settled("categorical").get(name),
                lambda level, name=name: references.update({name: level}),  # type: ignore[misc]
                options=inputs.including(levels, references.get(name)),
                index=None,
                placeholder="The first level",
            )


def _interactions(form: Form, names: list[str]) -> None:
    def add(submodel: str) -> None:
        pair = tuple(st.session_state["interaction"])
        form.keys[submodel] = tuple(inputs.including(form.terms(submodel), *pair, pair))
        st.session_state["interaction"] = []

    label = "Interaction: covariates whose effects depend on each other"
    chosen = st.multiselect(label, names, key="interaction", placeholder="Choose two or more", select_all=False)
    with st.container(horizontal=True):
        for submodel in ("mean", "precision"):
            st.button(f"Add to the {submodel}", disabled=len(chosen) < 2, on_click=add, args=(submodel,))


def methods(work: Workspace, columns: Columns) -> None:
    form, keys, estimator = work.form, work.form.keys, work.settled("estimator")
    if form.latents:
        names = [name for name in ESTIMATOR_NAMES if form.allows(name)]
        inputs.open_field(
            st.selectbox,
            "Main estimator",
            "estimator",
            options=inputs.including(names, estimator),
            format_func=lambda name: f"{ESTIMATOR_NAMES[name]} ({ESTIMATORS[name].hint})",
        )
        inputs.field(
            st.multiselect,
            "Compare it with",
            keys,
            "compare",
            options=inputs.including(names, *keys["compare"]),
            format_func=ESTIMATOR_NAMES.get,
            placeholder="No other estimator",
            help="  \n".join(f"**{each.name}**: {each.hint}" for each in ESTIMATORS.values()),
        )
        _second_phase(work, columns)
        _interval_method()
        inputs.control(st.toggle, "Exactly as in the 2014 paper", "published", form.published, form.set_published)
        st.caption(
            "Follows Carrasco, Ferrari and Arellano-Valle (2014) exactly: "
            "the true covariate is independent of the others, its calibration is "
            f"treated as known, and integrals use {PUBLISHED_NODES} fixed nodes. Its intervals can be too narrow."
        )
    else:
        inputs.control(
            st.toggle,
            "Assume no distribution for the response (quasi-likelihood)",
            "mean-alone",
            ESTIMATORS[estimator].mean_only,
            lambda alone: keys.update(estimator="ql" if alone else "pml"),
            disabled=not (form.allows("ql") or ESTIMATORS[estimator].mean_only),
        )
        _second_phase(work, columns)
        _interval_method()
    _advanced(form, columns)


def _second_phase(work: Workspace, columns: Columns) -> None:
    """What raking can use besides: a response that was checked in some rows, and each row's chance of that."""
    keys = work.form.keys
    if any(each["knowledge"] != "validation" for each in work.form.latents):
        return

    def set_true_response(name: str | None) -> None:
        keys.update(response_gold=name, estimator="raking" if name else None)

    inputs.control(
        st.selectbox,
        "If the response was itself checked in some rows, which column has the true one?",
        "response_gold",
        keys["response_gold"],
        set_true_response,
        options=inputs.including(columns.numeric_names, keys["response_gold"]),
        index=None,
        placeholder="It was not",
    )
    if ESTIMATORS[work.settled("estimator")].rakes:
        label = "Which column has each row's chance of being validated, if that is known?"
        inputs.column(
            label, keys, "validation_chance", columns.numeric_names, help="Otherwise it is estimated if need be."
        )


def _interval_method() -> None:
    label = "Intervals and p-values"
    inputs.open_field(st.selectbox, label, "interval", options=list(INTERVALS), format_func=INTERVALS.get)


def _advanced(form: Form, columns: Columns) -> None:
    keys, (left, right) = form.keys, st.columns(2)
    with left:
        inputs.field(st.selectbox, "Link for the mean (g)", keys, "link", options=list(LINKS))
        levels = sorted(inputs.including((0.8, 0.9, 0.95, 0.99), keys["level"]))
        inputs.field(
            st.selectbox, "Confidence level", keys, "level", options=levels, format_func=lambda v: f"{100 * v:g}%"
        )
        inputs.field(
            st.number_input, "Bootstrap resamples", keys, "bootstrap", min_value=2, max_value=100_000, step=100
        )
    with right:
        inputs.field(st.selectbox, "Link for the precision (h)", keys, "precision_link", options=list(PRECISION_LINKS))
        inputs.field(
            st.selectbox,
            "Integration",
            keys,
            "quadrature",
            options=inputs.including(("adaptive", 20, PUBLISHED_NODES, 100), keys["quadrature"]),
            format_func=lambda v: "With error control" if v == "adaptive" else f"{v} fixed Gauss–Hermite nodes",
        )
        inputs.field(st.number_input, "Random seed", keys, "seed", min_value=0, step=1)
    if form.latents:
        label = "Let the true covariate depend on every error-free term"
        automatic = keys["latent_given"] is None
        inputs.control(
            st.checkbox, label, "given-all", automatic, lambda on: keys.update(latent_given=None if on else ())
        )
        if not automatic:
            offered = inputs.including(columns.names, *keys["latent_given"])
            inputs.field(
                st.multiselect,
                "It depends only on",
                keys,
                "latent_given",
                options=offered,
                format_func=_term_name,
                placeholder="Nothing",
            )
