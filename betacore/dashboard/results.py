"""Gets results for a page: from the cache, or from a background job that shows its progress."""

import inspect
from collections.abc import Callable, Hashable
from concurrent.futures import wait
from functools import partial
from typing import TypeVar

import streamlit as st

from betacore.analysis import Analysis, Estimator
from betacore.dashboard import display, routes
from betacore.dashboard.jobs import Job
from betacore.dashboard.session import workspace
from betacore.dashboard.workspace import Workspace
from betacore.errors import InputError
from betacore.inference.batches import Runner
from betacore.inference.estimators import ESTIMATOR_NAMES
from betacore.inference.fitted import Fitted
from betacore.inference.fitting import fit_sample

Result = TypeVar("Result")
PATIENCE = 0.4  # seconds that a page waits for a new job before it shows progress instead


def need_data() -> Workspace:
    """Stops a page that was opened before there is any data."""
    work = workspace()
    if work.data is None:
        st.info("There is no data yet. Upload a file or open an example first.", icon=":material/arrow_forward:")
        routes.link("data", "Go to Data")
        st.stop()
    return work


def need_model() -> tuple[Workspace, Analysis]:
    work = need_data()
    try:
        work.sample()
    except InputError as error:
        display.problem(error)
        routes.link("model", "Go to Model")
        st.stop()
    return work, work.form.analysis()


def compute(label: str, key: Hashable, work: Callable[[Runner], Result]) -> Result | None:
    """The result; or None, with its progress or the reason that there is none on the page."""
    job = workspace().job(key, work)
    if not job.cancelled:
        wait([job.future], timeout=max(PATIENCE - job.age, 0))
    if job.cancelled:
        st.info(f"{label}: cancelled.")
        st.button("Start again", key=f"again-{hash(key)}", on_click=workspace().forget, args=(key,))
    elif not job.future.done():
        _progress(label, job, f"cancel-{hash(key)}")
    elif isinstance(error := job.future.exception(), InputError):
        display.problem(InputError(f"{label}: {error}"))
    else:
        return job.future.result()
    return None


@st.fragment(run_every=0.5)
def _progress(label: str, job: Job, key: str) -> None:
    if job.future.done() or job.cancelled:
        st.rerun()
    with st.container(horizontal=True, vertical_alignment="bottom"):
        st.progress(job.progress, f"{label}…")
        st.button("Cancel", key=key, on_click=job.cancel)


def derived(label: str, fitted: Fitted, question: Callable[..., Result], *arguments: Hashable) -> Result | None:
    """`question(fitted, *arguments)`, cached with the fit. It is also given a `runner`, if it takes one."""
    shares = "runner" in inspect.signature(question).parameters

    def work(runner: Runner) -> Result:
        return question(fitted, *arguments, **({"runner": runner} if shares else {}))

    return compute(label, (question.__name__, fitted.analysis.to_json(), arguments), work)


def fit(estimator: Estimator) -> Fitted | None:
    name = ESTIMATOR_NAMES[estimator]
    try:
        sample = workspace().sample(estimator)
    except InputError as error:
        display.problem(InputError(f"{name}: {error}"))
        return None
    fitted = compute(name, ("fit", sample.analysis.to_json()), partial(fit_sample, sample))
    if fitted is not None and fitted.status != "ok":
        st.error(display.plain(fitted.notes[0].message), title=f"{fitted.name}: no usable fit", icon=":material/error:")
        return None
    return fitted
