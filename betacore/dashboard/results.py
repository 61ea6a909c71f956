"""Gets results for a page: from the cache, or from a background job that shows its progress."""

import contextlib
import inspect
import weakref
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import TypeVar

import streamlit as st

from betacore import limits
from betacore.advice.catalogue import warnings_of
from betacore.advice.no_maximum import remedies_for
from betacore.analysis import Analysis
from betacore.dashboard import display, inputs, routes
from betacore.dashboard.state.session import workspace
from betacore.dashboard.state.workspace import Workspace
from betacore.data.sample.sample import Sample
from betacore.errors import InputError, ResourceError
from betacore.estimators import ESTIMATOR_NAMES, EstimatorKey
from betacore.inference.batches import Runner
from betacore.inference.fitting import fit_sample
from betacore.inference.result import FitResult
from betacore.text import count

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
        with st.spinner("Preparing the data…"):
            work.sample()
    except InputError as error:
        stopped(error if error.code in ("incomplete", "choosing") else _cause(work) or error)
        if error.code == "no_column":
            routes.link("data", "Go to Data")
        elif error.code != "choosing":
            routes.link("model", "Go to Model")
        st.stop()
    return work, work.analysis()


def stopped(error: InputError) -> None:
    """Why the model is not ready."""
    display.problem(error)
    if isinstance(error, ResourceError):
        inputs.button("Try again", workspace().choose_afresh, key="choose-afresh")


def _cause(work: Workspace) -> InputError | None:
    """What stopped the recommendation, if anything did."""
    with contextlib.suppress(InputError):
        return work.advice().refusal
    return None


def agrees_to_wait(what: str) -> bool:
    """Hundreds of refits of a large table take minutes, so they start only when asked for."""
    work = workspace()
    if work.data is None or len(work.data.frame) <= limits.ROWS_REFITTED_UNASKED:
        return True
    key = f"wait for {what} {work.data.digest}"
    if not work.choices.get(key):
        st.info(f"With this many rows, {what} can take several minutes.")
        inputs.button(f"Compute {what}", partial(work.choices.update, {key: True}))
    return bool(work.choices.get(key))


def compute(label: str, key: Hashable, work: Callable[[Runner], Result]) -> Result | None:
    """The result; or None, with its progress or the reason that there is none on the page."""
    job = workspace().job(key, work)
    if not job.cancelled:
        job.linger(PATIENCE)
    if job.cancelled:
        st.info(f"{label}: cancelled.")
        inputs.button("Start again", partial(workspace().forget, key), key=f"again-{hash((label, key))}")
    elif not job.future.done():
        display.progress(label, weakref.ref(job), f"cancel-{hash((label, key))}")
    elif isinstance(error := job.future.exception(), InputError):
        display.problem(error.copy(f"{label}: "))
        if isinstance(error, ResourceError):
            inputs.button("Try again", partial(workspace().forget, key), key=f"again-{hash((label, key))}")
    elif error is not None:
        workspace().forget(key)  # so that a fault is not remembered as the answer
        raise error
    else:
        return job.future.result()
    return None


def derived(label: str, fitted: FitResult, question: Callable[..., Result], *arguments: Hashable) -> Result | None:
    """`question(fitted, *arguments)`, cached with the fit. It is also given a `runner`, if it takes one."""
    return compute(label, _key_of(fitted, question, arguments), partial(_ask, fitted, question, arguments))


def derive_ahead(fitted: FitResult, question: Callable[..., object], *arguments: Hashable) -> None:
    workspace().start_ahead(_key_of(fitted, question, arguments), partial(_ask, fitted, question, arguments))


def _ask(fitted: FitResult, question: Callable[..., Result], arguments: Sequence[Hashable], runner: Runner) -> Result:
    shares = "runner" in inspect.signature(question).parameters
    return question(fitted, *arguments, **({"runner": runner} if shares else {}))


def if_derived(fitted: FitResult, question: Callable[..., Result], *arguments: Hashable) -> Result | None:
    """What `derived` has already found, on whichever page. It starts nothing."""
    job = workspace().started(_key_of(fitted, question, arguments))
    return job.future.result() if job and job.future.done() and not job.future.exception() else None


def _key_of(fitted: FitResult, question: Callable[..., object], arguments: Hashable) -> Hashable:
    return question.__name__, fitted.analysis.to_json(), arguments


def job_of(work: Workspace, estimator: EstimatorKey) -> tuple[Hashable, Callable[[Runner], FitResult]]:
    return job_for(work.sample(estimator))


def job_for(sample: Sample) -> tuple[Hashable, Callable[[Runner], FitResult]]:
    return ("fit", sample.analysis.to_json()), partial(fit_sample, sample)


def fit(estimator: EstimatorKey) -> FitResult | None:
    """A fit with a usable maximum; or None, with the reason on the page."""
    name = ESTIMATOR_NAMES[estimator]
    try:
        fitted = compute(name, *job_of(workspace(), estimator))
    except InputError as error:
        display.problem(error.copy(f"{name}: "))
        return None
    if fitted is not None and fitted.status != "ok":
        st.error(display.message(fitted.why_no_maximum), title=f"{fitted.name}: no usable fit", icon=":material/error:")
        for number, remedy in enumerate(remedies_for(fitted) if estimator == workspace().settled("estimator") else ()):
            inputs.button(
                remedy.label, partial(workspace().form.state, remedy.keys), type="secondary" if number else "primary"
            )
        return None
    return fitted


def every_fit(names: Sequence[EstimatorKey]) -> tuple[list[FitResult], tuple[str, ...]]:
    """The fits, and why any is absent. There are none until the first is sound and all have ended."""
    shown = [fit(name) for name in names]
    fits, refusals = [], []
    for name in names if shown[0] else ():
        try:
            job = workspace().job(*job_of(workspace(), name))
            if job.cancelled or not job.future.done():
                return [], ()
            fits.append(job.future.result())
        except InputError as error:
            refusals.append(f"{ESTIMATOR_NAMES[name]}: {error}")
    return fits, tuple(refusals)


def remind_of_warnings(fitted: FitResult) -> None:
    """For the pages that build on a fit without listing its notes."""
    if warnings := [note for note, _ in warnings_of(fitted)]:
        with display.folded(f"This fit has {count(len(warnings), 'warning')}", ":material/warning:"):
            display.notes(warnings)


def mention_beside(analysis: Analysis, what_comes: str) -> None:
    if analysis.beta_beside:
        main = ESTIMATOR_NAMES[analysis.estimator].lower()
        st.caption(f"{what_comes} from the likelihood that is kept beside {main}, and rest on its assumptions.")
