"""The recommendation as a background job, which a page may have to do without for a while."""

import weakref
from concurrent.futures import wait

from betacore.advice.recommend import Advice
from betacore.dashboard.hosting.jobs import Job
from betacore.errors import InputError

PATIENCE = 0.8  # seconds that a page waits for it, so that a quick one brings no flicker


class StillChoosingError(InputError):
    """Anything that needs the chosen analysis is refused for now. A page shows the job's progress in its place."""

    def __init__(self, job: Job) -> None:
        super().__init__("The data are still choosing the method.", "choosing")
        self.job = weakref.ref(job)


def advice_from(job: Job, patient: bool) -> Advice:
    job.awaited |= patient
    wait([job.future], timeout=None if patient else max(PATIENCE - job.age, 0))
    if job.cancelled or not job.future.done():
        raise StillChoosingError(job)
    if isinstance(error := job.future.exception(), InputError):
        raise type(error)(str(error), error.code)  # a copy, or the kept one would gather tracebacks
    advice: Advice = job.future.result()
    return advice
