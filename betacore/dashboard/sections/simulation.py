"""The sections of the Simulation page."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
import streamlit as st

from betacore.dashboard import display, inputs, results, routes
from betacore.dashboard.sections.heading import heading
from betacore.dashboard.state.workspace import WithoutData, Workspace
from betacore.errors import InputError
from betacore.inference.batches import Runner
from betacore.report.exhibits.planning import plan_plot, plan_table
from betacore.report.exhibits.simulation import (
    MEASURES,
    coefficient_name,
    failures_sentence,
    power_sentence,
    simulation_plot,
    simulation_table,
)
from betacore.simulation import scenarios as designs
from betacore.simulation.planning import Guess, plan_study
from betacore.simulation.study import Plan, run_study
from betacore.simulation.summary import summarise
from betacore.text import listing, when

REPLICATIONS = [20, 100, 300, 1000]
BOOTSTRAPPED_SHARE = 5  # one replication in so many gives regression calibration its slow interval
GUESSES = {
    "mean": ("Average response, in %", 50.0, None),
    "effect": ("Effect, in points", 3.0, "How much the response changes when the true value rises by its own SD."),
    "scatter": ("Scatter, in points", 15.0, "The SD of the response among patients with the same true value."),
    "reliability": ("Reliability of one reading", 0.6, "Above 0 and below 1, such as a test-retest correlation."),
}
SIZES = {
    "Patients": ([100, 200, 400], [50, 100, 200, 400, 800, 1600]),
    "Readings of each": ([1, 2], [1, 2, 3, 4]),
    "Validated rows": ([0], [0, 25, 50, 100, 200]),
}


def _several(label: str, key: str, default: Sequence[Any], options: Sequence[Any], **more: Any) -> tuple[Any, ...]:
    return inputs.remembered(st.multiselect, label, key, tuple(default), options=options, select_all=False, **more)


def _sizes(label: str, key: str, default: Sequence[int], options: Sequence[int]) -> list[int]:
    first, offered = list(map(str, default)), list(map(str, options))
    typed = _several(label, key, first, offered, accept_new_options=True, help="You may type others.")
    if not all(each.strip().isdecimal() and len(each) < 10 for each in typed):
        raise InputError(f"{label} must be whole numbers. Remove the others.")
    return sorted(map(int, typed))


def plan() -> None:
    st.markdown("How large must a study be? This needs no data, only your guesses. The response is in %.")
    guesses = {}
    for place, (key, (label, default, hint)) in zip(st.columns(len(GUESSES)), GUESSES.items(), strict=True):
        with place:
            guesses[key] = inputs.remembered(st.number_input, label, f"plan {key}", default, format="%g", help=hint)
    sizes = []
    for place, (label, (chosen, offered)) in zip(st.columns(len(SIZES)), SIZES.items(), strict=True):
        with place:
            sizes.append(tuple(_sizes(label, f"plan {label}", chosen, offered)))
    patients, repeats, validated = sizes
    guess = Guess(**{name: value / (1 if name == "reliability" else 100) for name, value in guesses.items()})
    planned = partial(plan_study, guess, patients, repeats, validated, 0.95)
    table = results.compute("Planning", WithoutData(("plan", guess, *sizes)), planned)
    if table is not None:
        left, right = st.columns(2, gap="large")
        with left:
            display.table(plan_table(table))
        with right:
            display.chart(plan_plot(table))


def paper_study(work: Workspace) -> None:
    st.markdown(
        "The study of Carrasco, Ferrari and Arellano-Valle (2014), with a known error variance: "
        "logit μ = 2 − 0.6·x, with log φ = 2.5 or 4 + 0.5·x."
    )
    first, second, third = st.columns([2, 2, 3])
    with first:
        precisions = _several("Precision", "precisions", ["constant"], list(designs.PAPER_PRECISION))
    with second:
        reliabilities = _several("Reliability (k)", "reliabilities", [0.75, 0.5], designs.PAPER_RELIABILITIES)
    with third:
        sizes = _sizes("Sample sizes", "paper sizes", [25, 100, 300], designs.PAPER_SIZES)
    _run(work, designs.paper_scenarios(precisions, reliabilities, sizes), "paper", 0, 0.95)


def own_study() -> None:
    work, analysis = heading(None)
    if unknown := [each["name"] for each in work.form.latents if each["knowledge"] == "nothing"]:
        st.info(
            f"Nothing is known of the error in {display.plain(listing(unknown))}, so there is none to simulate, and "
            "ignoring it would look harmless. Give a reliability on the Model page, even a guess."
        )
        routes.link("model", "Go to Model")
        return
    if (fitted := results.fit(designs.truth_estimator(analysis))) is None:
        return
    st.markdown("Takes your corrected fit as the truth, and repeats your study many times, at other sizes too.")
    if fitted.sample.imputation:
        st.caption("The simulated studies have no gaps in their covariates, so they overstate the power of yours.")
    (left, right), around, pairs = st.columns(2), designs.sizes_around(fitted), []
    with left:
        sizes = _sizes("Sample sizes", f"own sizes {around}", around, around)
    if own := designs.own_pairs(fitted):
        with right:
            pairs = _sizes("Validation sizes", f"own pairs {own}", [own], [own, 2 * own, 4 * own])
    terms = sorted(
        zip(fitted.design.mean.latent[1:], fitted.design.mean.names[1:], strict=True), key=lambda t: not t[0]
    )
    followed = (terms[0][1], fitted.analysis.estimator) if terms else None
    scenarios = designs.scenarios_like(fitted, sizes, pairs)
    _run(work, scenarios, fitted.analysis.to_json(), analysis.seed, analysis.level, followed)


def _summary(
    scenarios: list[designs.Scenario], replications: int, seed: int, level: float, runner: Runner
) -> pd.DataFrame:
    plan = Plan(seed, bootstrapped=replications // BOOTSTRAPPED_SHARE)
    return summarise(scenarios, replications, run_study(scenarios, replications, plan, runner), level)


def _run(
    work: Workspace,
    scenarios: list[designs.Scenario],
    source: Hashable,
    seed: int,
    level: float,
    followed: tuple[str, str] | None = None,
) -> None:
    with st.container(horizontal=True, vertical_alignment="bottom"):
        label = "Replications in each cell"
        replications = inputs.remembered(st.selectbox, label, "replications", 100, options=REPLICATIONS, width=220)
        key: Hashable = "simulation", source, tuple(each.key for each in scenarios), replications
        key = WithoutData(key) if source == "paper" else key
        if not work.started(key) and not st.button("Run the simulation", type="primary"):
            return
    summary = results.compute("Simulating", key, partial(_summary, scenarios, replications, seed, level))
    if summary is not None:
        _show(summary, level, followed)


def _show(summary: pd.DataFrame, level: float, followed: tuple[str, str] | None) -> None:
    if followed:
        st.markdown(display.plain(power_sentence(summary, *followed)))
    of_rc = " Regression calibration's intervals come from a fifth of the replications."
    st.info(failures_sentence(summary) + when("rc" in set(summary["method"]), of_rc))
    keys = list(dict.fromkeys(zip(summary["design"], summary["submodel"], summary["term"], strict=True)))
    keys.sort(key=lambda key: key[2] == "Intercept")
    several = summary["design"].nunique() > 1
    with st.container(horizontal=True, vertical_alignment="bottom"):
        key = inputs.choice(
            "Coefficient",
            "simulated",
            keys,
            format_func=lambda key: coefficient_name(key[0], key[1:]) + when(several, f", {key[0]}"),
            width=340,
        )
        measure = inputs.choice(
            "Measure", "measure", list(MEASURES), st.segmented_control, format_func=MEASURES.get, required=True
        )
    lines = summary[(summary[["design", "submodel", "term"]] == list(key)).all(axis=1)]
    display.chart(simulation_plot(lines, measure, level))
    display.table(simulation_table(lines))
    display.table_downloads(replace(simulation_table(summary), name="simulation-whole"), "Download every coefficient")
