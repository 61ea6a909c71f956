"""What is worked out before it is asked for: a first estimate, and the slow parts of the next pages."""

import streamlit as st

from betacore.dashboard import display, results
from betacore.dashboard.hosting.pool import shared_pool
from betacore.dashboard.state.workspace import Workspace
from betacore.effects.meaning import first_estimate
from betacore.inference.result import FitResult
from betacore.report.exhibits import residuals
from betacore.report.exhibits.sensitivity import sensitivity_blocks
from betacore.report.sentences.associations import provisional

MOST_ROWS = 5_000
PATIENCE = 1.0  # seconds


def estimate_meanwhile(work: Workspace) -> None:
    """While the main fit's intervals or imputations are still running."""
    sample, reader = work.sample(), work.reader()
    key, _ = results.job_for(sample)
    is_quick = sample.analysis.interval in ("wald", "fieller") and not sample.needs_imputing
    if is_quick or sample.design.n > MOST_ROWS or not ((main := work.started(key)) and main.running):
        return
    job = work.job(("first estimate", key, reader), lambda _: first_estimate(sample, reader.steps))
    job.linger(PATIENCE)
    if job.future.done() and not job.future.exception() and (found := job.future.result()):
        fitted, effect = found
        st.markdown(display.plain(provisional(fitted, effect, reader)))


def next_pages(work: Workspace, fits: list[FitResult]) -> None:
    """Only once this page has all that it needs, and if a worker is idle."""
    main, reader = fits[0], work.reader()
    if work.cache.running or main.design.n > MOST_ROWS or not shared_pool().has_idle_worker:
        return
    results.derive_ahead(main, residuals.envelope_plot, reader, residuals.REPLICATES, residuals.usable_kinds(main)[0])
    estimator = work.corrected_sample().analysis.estimator
    for each in (each for each in fits if each.analysis.estimator == estimator and each.latent_model):
        for name in each.design.latents_in_mean[:1]:
            results.derive_ahead(each, sensitivity_blocks, name, reader)
