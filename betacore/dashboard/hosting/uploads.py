"""Turns away an upload that is too large, before it is held in memory.

Streamlit's uploader shows a refused request only as "AxiosError". So the file is read and thrown away, and the page
gets a note in its place, which it puts into words.
"""

import secrets

import streamlit as st
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import MutableHeaders
from starlette.types import Message, Receive, Scope

from betacore.dashboard.hosting import memory
from betacore.dashboard.hosting.settings import settings
from betacore.dashboard.hosting.visitors import Visitor
from betacore.errors import InputError

COPIES = 2  # of a file, while Streamlit receives it
_MARK = secrets.token_hex(16)  # so that no real file can pass for a note


def refusal_in(content: bytes) -> InputError | None:
    return InputError(content[len(_MARK) :].decode(), "too_large") if content.startswith(_MARK.encode()) else None


def _refusal(size: int) -> InputError | None:
    if size > (limit := st.get_option("server.maxUploadSize")) * 2**20:
        return InputError(f"The file is larger than {limit} MB. Save a copy with only the columns that you need.")
    # A modest excess is let in, since the page can make room by dropping the user's own older results.
    excess = COPIES * size - settings().memory_bytes // 4
    return None if memory.has_room(excess) else memory.full(memory.PER_FILE_BYTE * size)


async def screened(scope: Scope, receive: Receive, visitor: Visitor) -> Receive:
    """What Streamlit is to receive."""
    headers = MutableHeaders(scope=scope)
    size = int(headers.get("content-length", 0))
    if (refusal := await run_in_threadpool(_refusal, size)) is None:
        return receive
    visitor.record("refused", reason=str(refusal), bytes=size)
    while (await receive()).get("more_body"):
        pass
    part = 'Content-Disposition: form-data; name="file"; filename="refused.json"'  # a name that every uploader takes
    body = f"--note\r\n{part}\r\n\r\n{_MARK}{refusal}\r\n--note--\r\n".encode()
    headers.update({"content-type": "multipart/form-data; boundary=note", "content-length": str(len(body))})
    waiting: list[Message] = [{"type": "http.request", "body": body, "more_body": False}]

    async def note() -> Message:
        return waiting.pop() if waiting else await receive()

    return note
