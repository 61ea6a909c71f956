"""The gate before every request: pages, deep links, the WebSocket, uploads and downloads alike.

Only the health check and the sign-in flow are open. Of Streamlit's other routes, only those that the dashboard needs
are served at all, so none of its flags can open another.
"""

import re
from urllib.parse import quote, urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send
from starlette.websockets import WebSocketClose

from betacore.dashboard.hosting import uploads
from betacore.dashboard.hosting.addresses import base_path, is_local, public
from betacore.dashboard.hosting.notices import notice, redirect
from betacore.dashboard.hosting.replies import Reply, with_secure_cookies
from betacore.dashboard.hosting.settings import is_loopback, settings
from betacore.dashboard.hosting.sign_in import END, SignIn, sign_in_link
from betacore.dashboard.hosting.sockets import POLICY_VIOLATION, UntilSignedOut
from betacore.dashboard.hosting.visitors import OWNER_HEADER, USER_HEADER, Visitor
from betacore.text import when

HEALTH = "/_stcore/health"
_SERVED = re.compile(r"/[^/]*/?|/(static|media)/.+|/_stcore/(host-config|stream|upload_file/.+)")
CLOSED = (
    "This server can be reached from other computers, so it serves nothing until sign-in is set up. "
    "Its operator must configure it, or set BETACORE_SIGN_IN=off: see docs/deployment.md."
)


class Gate:
    def __init__(self, app: ASGIApp) -> None:
        self._app, self._sign_in = app, (provider := settings().provider) and SignIn(provider)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        send = with_secure_cookies(send)
        if scope["type"] == "http" and scope["path"] in (HEALTH, base_path() + HEALTH):
            # At the root too, so that a container's check need not know the path.
            return await self._app({**scope, "path": base_path() + HEALTH}, receive, send)
        request = HTTPConnection(scope)
        visitor = Visitor.of(request.cookies)
        visitor = self._sign_in.current(visitor) if self._sign_in else visitor
        answer = _misdirected(request, visitor) or await self._own_answer(request, visitor)
        if scope["type"] == "http":
            send = Reply(request, receive, send, visitor)
        if answer:
            return await (answer if scope["type"] == "http" else WebSocketClose(POLICY_VIOLATION))(scope, receive, send)
        _introduce(scope, visitor)
        if scope.get("method") == "PUT":
            receive = await uploads.screened(scope, receive, visitor)
        if scope["type"] == "websocket" and self._sign_in and visitor.account:
            socket = UntilSignedOut(receive, send, visitor, self._sign_in.signing_out(visitor))
            receive, send = socket.receive, socket.send
        return await self._app(scope, receive, send)

    async def _own_answer(self, request: HTTPConnection, visitor: Visitor) -> Response | None:
        """None lets the request through to Streamlit."""
        route = request.scope["path"].removeprefix(base_path())
        if self._sign_in:
            if route in self._sign_in.routes and request.scope.get("method") == "GET":
                return await self._sign_in.routes[route](request, visitor)
            if visitor.account is None:
                query = request.scope["query_string"].decode("latin-1")
                return notice(401, "Sign in to use this instance.", sign_in_link(route + when(query, f"?{query}")))
            if reason := visitor.account.refusal:
                return notice(403, reason, ("Sign out", public(END)))
        return None if _SERVED.fullmatch(route) else _no_such_page()


def _no_such_page() -> Response:
    return notice(404, "There is no such page.", ("Open Betacore", public("/")))


def _misdirected(request: HTTPConnection, visitor: Visitor) -> Response | None:
    """The answer to a request from another site, for another host, or outside our path."""
    config, scope, headers = settings(), request.scope, request.headers
    origin, host = headers.get("origin"), headers.get("host", "")
    if origin is not None and origin != config.origin and origin.partition("://")[2] != host:
        visitor.record("refused", reason=(reason := "This request came from another site."))
        return notice(403, reason)
    if config.provider is None and not config.sign_in_waived:
        # The Host header too, or a proxy or a rebound DNS name could reach a server that trusts loopback.
        name = re.sub(r":\d+$", "", host).strip("[]")
        if not (is_local() and is_loopback(name) and is_loopback((scope.get("server") or [None])[0])):
            return notice(503, CLOSED)
    if scope["path"].startswith(f"{base_path()}/"):
        return None
    return redirect(f"{base_path()}/") if scope["path"] in ("/", base_path()) else _no_such_page()


def _introduce(scope: Scope, visitor: Visitor) -> None:
    """Tell the pages who this is, over anything that the request itself claims."""
    headers = MutableHeaders(scope=scope)
    headers[OWNER_HEADER], headers[USER_HEADER] = (
        visitor.owner,
        quote(visitor.account.address if visitor.account else ""),
    )
    if "origin" in headers:  # it was checked; on a mismatch Streamlit would look up the machine's public address
        headers["host"] = urlsplit(headers["origin"]).netloc
