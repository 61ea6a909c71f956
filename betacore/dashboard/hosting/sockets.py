"""A WebSocket is checked only as it opens, so it must be closed when its sign-in ends."""

import asyncio
import contextlib

from starlette.types import Message, Receive, Send

from betacore.dashboard.hosting.visitors import Visitor

POLICY_VIOLATION = 1008


class UntilSignedOut:
    def __init__(self, receive: Receive, send: Send, visitor: Visitor, signed_out: asyncio.Event) -> None:
        assert visitor.account is not None
        self._receive, self._send, self._account, self._signed_out = receive, send, visitor.account, signed_out
        self._closed = False

    async def receive(self) -> Message:
        arriving, ending = asyncio.ensure_future(self._receive()), asyncio.ensure_future(self._signed_out.wait())
        try:
            await asyncio.wait([arriving, ending], timeout=self._account.seconds_left, return_when="FIRST_COMPLETED")
            if arriving.done() and not self._signed_out.is_set() and self._account.seconds_left > 0:
                return arriving.result()
        finally:
            arriving.cancel()
            ending.cancel()
        with contextlib.suppress(OSError, RuntimeError):  # the browser may have left already
            await self.send({"type": "websocket.close", "code": POLICY_VIOLATION})
        self._closed = True
        return {"type": "websocket.disconnect", "code": POLICY_VIOLATION}

    async def send(self, message: Message) -> None:
        if not self._closed:
            await self._send(message)
