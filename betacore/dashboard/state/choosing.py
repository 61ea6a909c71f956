"""The recommendation as a background job, which a page may have to do without for a while."""

import contextlib
import weakref
from collections.abc import Iterator
from concurrent.futures import wait
from contextvars import ContextVar

from betacore.advice.recommend import Advice
from betacore.dashboard.hosting.jobs import Job
from betacore.errors import InputError, ResourceError

PATIENCE = 0.8  # seconds
_missed: ContextVar[set[Job]] = ContextVar("missed")


class StillChoosingError(InputError):
    """Anything that needs the chosen analysis is refused for now. A page shows the job's progress in its place."""

    def __init__(self, job: Job) -> None:
        super().__init__("The data are still choosing the method.", "choosing")
        self.job = weakref.ref(job)


@contextlib.contextmanager
def noting_missed() -> Iterator[set[Job]]:
    """Gathers the recommendations that a page had to do without."""
    token = _missed.set(set())
    try:
        yield _missed.get()
    finally:
        _missed.reset(token)


def advice_from(job: Job, patient: bool) -> Advice:
    job.awaited |= patient
    if patient:
        wait([job.future])
    else:
        job.linger(PATIENCE)
    if job.stopped_by_user and job.cancelled:
        message = "The choice of method was cancelled. Try again, or switch off “Let the data choose the method”."
        raise ResourceError(message, "cancelled")
    if job.cancelled or not job.future.done():
        _missed.get(set()).add(job)
        raise StillChoosingError(job)
    if isinstance(error := job.future.exception(), InputError):
        raise type(error)(error.message, error.code)  # a copy, or the kept one would gather tracebacks
    advice: Advice = job.future.result()
    return advice
