"""Makes each click and edit count exactly once, when a slow browser or a busy server bunches them.

Streamlit stops a page run as soon as the next request comes, even before it has applied the edit that began it. And a
timer's request carries any click that the browser is about to send, which then counts twice.
"""

import asyncio
import time
from collections import deque
from typing import Any

from streamlit.proto.ClientState_pb2 import ClientState
from streamlit.proto.WidgetStates_pb2 import WidgetStates
from streamlit.runtime.app_session import AppSession
from streamlit.runtime.state.safe_session_state import SafeSessionState

LONGEST_TURN = 5.0  # seconds. Reading a large upload must not freeze the tab
_apply_input = SafeSessionState.on_script_will_rerun
_queues: dict[str, "_Queue"] = {}  # by session, while any of its input is still to be applied
_unapplied: set[int] = set()  # the ids of the widget states that a page run has been given


class _Queue:
    def __init__(self, session: AppSession, request: ClientState) -> None:
        self.session, self.requests = session, deque([request])
        self.task = asyncio.create_task(self._serve())

    async def _serve(self) -> None:
        try:
            while self.requests:
                await _take_turn(self.session, self.requests.popleft())
        finally:
            del _queues[self.session.id]


async def _take_turn(session: AppSession, request: ClientState) -> None:
    if request.fragment_id:  # which stops no run
        session.request_rerun(request)
        return
    states, deadline = request.widget_states, time.monotonic() + LONGEST_TURN
    _unapplied.add(id(states))
    try:
        session.request_rerun(request)
        while id(states) in _unapplied and time.monotonic() < deadline:
            await asyncio.sleep(0.01)
    finally:
        _unapplied.discard(id(states))


def _request_in_turn(session: AppSession, request: ClientState) -> None:
    queue = _queues.get(session.id)
    if request.is_auto_rerun:
        if queue is None:  # otherwise a whole run is on its way, and the timer comes again
            request.widget_states.Clear()
            session.request_rerun(request)
    elif queue is None:
        _queues[session.id] = _Queue(session, request)
    else:
        queue.requests.append(request)


def _apply_and_end_turn(state: SafeSessionState, states: WidgetStates | None, **options: Any) -> None:
    try:
        _apply_input(state, states, **options)
    finally:
        _unapplied.discard(id(states))


def apply_input_in_order() -> None:
    setattr(AppSession, "_handle_rerun_script_request", _request_in_turn)  # noqa: B010
    setattr(SafeSessionState, "on_script_will_rerun", _apply_and_end_turn)  # noqa: B010
