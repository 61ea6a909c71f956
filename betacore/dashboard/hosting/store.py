"""Every user's workspace, kept outside Streamlit's sessions so that it survives a refresh."""

import threading
import time

from betacore.dashboard.hosting import memory
from betacore.dashboard.hosting.settings import settings
from betacore.dashboard.state.workspace import Workspace

_lock = threading.Lock()
_workspaces: dict[str, Workspace] = {}


def workspace_of(owner: str) -> Workspace:
    """Asking for it counts as activity."""
    with _lock:
        work = _workspaces.setdefault(owner, Workspace())
        work.last_active = time.monotonic()
        return work


def token_of(owner: str) -> str | None:
    work = _workspaces.get(owner)
    return work.token if work else None


def drop(*owners: str) -> None:
    with _lock:
        dropped = [work for owner in owners if (work := _workspaces.pop(owner, None))]
    for work in dropped:
        work.wipe()
    if dropped:
        memory.release()


def check_interval() -> float:
    """Seconds between looks for idle work."""
    return min(30.0, 60 * settings().idle_minutes / 4)


def drop_idle_for_ever() -> None:
    while True:
        time.sleep(check_interval())
        now, limit = time.monotonic(), 60 * settings().idle_minutes
        for work in list(_workspaces.values()):
            if work.cache.running:  # a simulation left to run is not idleness
                work.last_active = now
        drop(*(owner for owner, work in list(_workspaces.items()) if now - work.last_active > limit))
