"""Each tab's workspace, kept outside Streamlit's sessions so that it survives a refresh."""

import secrets
import threading
import time
from collections.abc import Callable

from betacore.dashboard.hosting import memory
from betacore.dashboard.hosting.settings import settings
from betacore.dashboard.state.workspace import Workspace

MOST_TABS = 10
_RUN = secrets.token_hex(2)  # ends the name of every tab, so that a name from before a restart can be told

_lock = threading.Lock()
_workspaces: dict[tuple[str, str], Workspace] = {}  # by owner and tab, so that another owner's tab name opens nothing


def _own(owner: str) -> dict[str, Workspace]:
    return {tab: work for (whose, tab), work in list(_workspaces.items()) if whose == owner}


def claim(owner: str, asked: str | None, session: str, is_open: Callable[[str], bool]) -> str:
    """The tab that a new session works in: the one in its address, or else the owner's latest.

    If an open page holds that one, the session gets a copy, and the two then go their own ways.
    """
    with _lock:
        own = _own(owner)
        by_age = sorted(own, key=lambda tab: own[tab].last_active)
        tab = asked if asked in own else next(reversed(by_age), None)
        if tab is None or (own[tab].session != session and is_open(own[tab].session)):
            work, tab = own[tab].copy() if tab else Workspace(owner=owner), secrets.token_hex(4) + _RUN
            _workspaces[owner, tab] = work
        _workspaces[owner, tab].session = session
    closed = [each for each in by_age if each != tab and not is_open(own[each].session)]
    _drop([(owner, each) for each in closed[: max(len(own) + 1 - MOST_TABS, 0)]])
    return tab


def predates_restart(tab: str | None) -> bool:
    return tab is not None and not tab.endswith(_RUN)


def workspace_of(owner: str, tab: str, session: str = "") -> Workspace:
    """Asking for it counts as activity."""
    with _lock:
        if (owner, tab) not in _workspaces:
            _workspaces[owner, tab] = Workspace(owner=owner, session=session)
        _workspaces[owner, tab].last_active = time.monotonic()
        return _workspaces[owner, tab]


def tokens_of(owner: str) -> list[str]:
    return [work.token for work in _own(owner).values()]


def with_token(owner: str, token: str) -> Workspace | None:
    """Unlike `workspace_of`, this is no activity."""
    return next((work for work in _own(owner).values() if work.token == token), None)


def seconds_left(owner: str) -> float:
    """Until their work is dropped as idle."""
    latest = max((work.last_active for work in _own(owner).values()), default=time.monotonic())
    return latest + 60 * settings().idle_minutes - time.monotonic()


def drop(owner: str) -> None:
    """The work of all of their tabs."""
    _drop([(owner, tab) for tab in _own(owner)])


def _drop(keys: list[tuple[str, str]]) -> None:
    with _lock:
        dropped = [work for key in keys if (work := _workspaces.pop(key, None))]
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
        # A simulation left to run is not idleness, and neither is work in another tab.
        held = list(_workspaces.items())
        for work in (work for _, work in held if work.cache.running):
            work.last_active = now
        active = {owner for (owner, _), work in held if now - work.last_active <= limit}
        _drop([key for key, _ in held if key[0] not in active])
