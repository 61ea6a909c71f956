"""The Model page's questions about the method: the estimator, the intervals and the numerics."""

from functools import partial

import streamlit as st

from betacore.dashboard import inputs
from betacore.dashboard.sections.model import term_name
from betacore.dashboard.state import paper
from betacore.dashboard.state.workspace import Workspace
from betacore.data.table.columns import Columns
from betacore.estimators import ESTIMATOR_NAMES, ESTIMATORS
from betacore.model.response.links import LINKS, PRECISION_LINKS
from betacore.project.form import Form

INTERVALS = {
    "wald": "From the standard errors (Wald)",
    "profile": "Profile likelihood (needs maximum likelihood; best with few validation pairs)",
    "fieller": "Fieller's (allows for an uncertain correction, with any estimator)",
    "bootstrap": "Bootstrap of the rows or clusters (assumes less; slower)",
    "jackknife": "Jackknife (best with few clusters)",
    "quick_jackknife": "Jackknife of one completed table (quicker with imputation)",
}


def show(work: Workspace, columns: Columns) -> None:
    form, keys, estimator = work.form, work.form.keys, work.settled("estimator")
    if form.latents:
        names = [name for name in ESTIMATOR_NAMES if form.allows(name)]
        inputs.open_field(
            st.selectbox,
            "Main estimator",
            "estimator",
            options=names,
            format_func=lambda name: f"{ESTIMATOR_NAMES[name]} ({ESTIMATORS[name].hint})",
        )
        inputs.field(
            st.multiselect,
            "Compare it with",
            keys,
            "compare",
            options=names,
            format_func=ESTIMATOR_NAMES.get,
            placeholder="No other estimator",
            help="  \n".join(f"**{each.name}**: {each.hint}" for each in ESTIMATORS.values()),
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
    inputs.open_field(
        st.selectbox, "Intervals and p-values", "interval", options=list(INTERVALS), format_func=INTERVALS.get
    )
    if form.latents:
        _as_in_the_paper(form)
    _advanced(form, columns)


def _as_in_the_paper(form: Form) -> None:
    label, possible = "Exactly as in the 2014 paper", paper.can_be_followed(form)
    inputs.control(
        st.toggle, label, "published", paper.is_followed(form), partial(paper.follow, form), disabled=not possible
    )
    if not possible:
        st.caption(
            "This study has something that the paper's model lacks, such as groups of rows, values at a limit, a "
            "curve in a true value or another kind of error."
        )
        return
    st.caption(
        "Shows the four estimators of Carrasco, Ferrari and Arellano-Valle (2014). The true covariate is independent "
        f"of the others, its calibration is treated as known, and integrals use {paper.NODES} fixed nodes. The "
        "intervals can be too narrow."
    )


def _second_phase(work: Workspace, columns: Columns) -> None:
    """What raking can use besides: a response that was checked in some rows, and each row's chance of that."""
    keys = work.form.keys
    if any(each["knowledge"] != "validation" for each in work.form.latents) and not keys["response_gold"]:
        return

    def set_true_response(name: str | None) -> None:
        keys.update(response_gold=name, estimator="raking" if name else None)

    label = "If the response was itself checked in some rows, which column has the true one?"
    inputs.column_control(
        label,
        "response_gold",
        keys["response_gold"],
        set_true_response,
        columns.numeric_names,
        placeholder="It was not",
    )
    if ESTIMATORS[work.settled("estimator")].rakes:
        label = "Which column has each row's chance of being validated, if that is known?"
        inputs.column(
            label, keys, "validation_chance", columns.numeric_names, help="Otherwise it is estimated if need be."
        )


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
            options=("adaptive", 20, paper.NODES, 100),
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
            inputs.field(
                st.multiselect,
                "It depends only on",
                keys,
                "latent_given",
                options=columns.names,
                format_func=term_name,
                placeholder="Nothing",
            )
