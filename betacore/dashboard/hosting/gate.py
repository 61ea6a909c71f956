"""The gate before every request: pages, deep links, the WebSocket, uploads and downloads alike."""

import hashlib
import html
import ipaddress
import json
import re
import secrets
import time
from typing import Any
from urllib.parse import urlsplit

import streamlit as st
from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import HTMLResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from starlette.websockets import WebSocketClose
from streamlit.user_info import generate_login_redirect_url

# Streamlit has no public way to read its sign-in cookie outside a script, hence the narrow version pin.
from streamlit.web.server.starlette.starlette_auth_routes import _get_cookie_value_from_request
from streamlit.web.server.starlette.starlette_server_config import USER_COOKIE_NAME

from betacore.dashboard.hosting import memory, store
from betacore.dashboard.hosting.settings import settings

OWNER_HEADER, BROWSER_COOKIE = "x-betacore-owner", "betacore_browser"
SIGNED_IN_SECONDS = 12 * 3600
_SIGN_IN_PATHS = ("/auth/login", "/auth/logout", "/oauth2callback")
_HEADERS = {
    "content-security-policy": "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; frame-ancestors 'self'",
    "referrer-policy": "same-origin",
    "x-content-type-options": "nosniff",
}


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


def is_local() -> bool:
    """Whether this is one person's own copy, rather than a server for others."""
    return is_loopback(st.get_option("server.address")) and not settings().public_url and not settings().sign_in_waived


def _page(status: int, text: str, link: tuple[str, str] | None = None) -> Response:
    action = f'<p><a href="{link[1]}">{link[0]}</a></p>' if link else ""
    style = "font: 1.1rem/1.5 system-ui, sans-serif; max-width: 32rem; margin: 15vh auto; padding: 0 1rem"
    body = f'<!doctype html><html lang="en"><meta charset="utf-8"><title>Betacore</title><body style="{style}">'
    return HTMLResponse(
        f"{body}<h1>Betacore</h1><p>{html.escape(text)}</p>{action}", status, {"cache-control": "no-store"}
    )


class Gate:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        self._signed_out: dict[str, float] = {}  # a signed cookie stays valid, so sign-out must be remembered

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan" or scope["path"] == "/_stcore/health":
            return await self._app(scope, receive, send)
        connection = HTTPConnection(scope)
        browser = known = connection.cookies.get(BROWSER_COOKIE, "")
        if not re.fullmatch("[0-9a-f]{64}", known):
            browser = secrets.token_hex(32)
        claims = self._claims(connection)
        owner = hashlib.sha256(json.dumps([browser, claims.get("iss"), claims.get("sub")]).encode()).hexdigest()
        if refusal := self._refusal(connection, claims):
            return await (WebSocketClose(1008) if scope["type"] == "websocket" else refusal)(scope, receive, send)
        if scope["path"] == "/auth/logout" and claims:
            self._sign_out(claims, owner)
        headers = MutableHeaders(scope=scope)
        headers[OWNER_HEADER] = owner
        if "origin" in headers:  # it was checked; on a mismatch Streamlit would look up the machine's public address
            headers["host"] = urlsplit(headers["origin"]).netloc
        if scope["type"] == "http":
            send = _Reply(scope, receive, send, owner, None if browser == known else browser)
        return await self._app(scope, receive, send)

    def _claims(self, connection: Any) -> dict[str, Any]:
        cookie = settings().auth and _get_cookie_value_from_request(connection, USER_COOKIE_NAME)
        claims = json.loads(cookie) if cookie else {}
        fresh = time.time() - claims.get("iat", 0) < SIGNED_IN_SECONDS
        return claims if claims.get("is_logged_in") and fresh and _fingerprint(claims) not in self._signed_out else {}

    def _sign_out(self, claims: dict[str, Any], owner: str) -> None:
        now = time.time()
        self._signed_out = {key: when for key, when in self._signed_out.items() if now - when < SIGNED_IN_SECONDS}
        self._signed_out[_fingerprint(claims)] = now
        store.drop(owner)

    def _refusal(self, connection: HTTPConnection, claims: dict[str, Any]) -> Response | None:
        config, scope, headers = settings(), connection.scope, connection.headers
        path, origin = scope["path"], headers.get("origin")
        if origin is not None and origin != config.public_url and origin.partition("://")[2] != headers.get("host"):
            return _page(403, "This request came from another site.")
        if config.auth is None and not config.sign_in_waived:
            # The Host header too, or a proxy or a rebound DNS name could reach a server that trusts loopback.
            host = re.sub(r":\d+$", "", headers.get("host", "")).strip("[]")
            if not (is_local() and is_loopback(host) and is_loopback((scope.get("server") or [None])[0])):
                return _page(
                    503,
                    "This server can be reached from other computers, so it serves nothing until sign-in is set up. "
                    "Its operator must configure it, or set BETACORE_SIGN_IN=off: see docs/deployment.md.",
                )
        if config.auth is not None and path not in _SIGN_IN_PATHS:
            if path == "/sign-in":
                return RedirectResponse(generate_login_redirect_url("default"))
            if not claims:
                return _page(401, "Sign in to use this instance.", ("Sign in", f"{config.public_url}/sign-in"))
            if not config.admits(claims):
                text = f"{claims.get('email', 'Your account')} is not on the list. Ask the operator for access."
                return _page(403, text, ("Sign out", "/auth/logout"))
        # The uploader can show only a status code, so a modest excess is let in, for the page to refuse in words.
        excess = 2 * int(headers.get("content-length", 0)) - config.memory_bytes // 4
        if scope.get("method") == "PUT" and not memory.has_room(excess):
            return _page(507, str(memory.full()))
        return None


def _fingerprint(claims: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(claims, sort_keys=True).encode()).hexdigest()


class _Reply:
    """Adds our headers to a response, and withholds a download from anyone but the user that it was made for."""

    def __init__(self, scope: Scope, receive: Receive, send: Send, owner: str, new_browser: str | None) -> None:
        self._asgi, self._owner, self._new_browser = (scope, receive, send), owner, new_browser
        self._withheld = False

    async def __call__(self, message: Message) -> None:
        scope, _, send = self._asgi
        if message["type"] == "http.response.start":
            headers = MutableHeaders(scope=message)
            if "content-disposition" in headers:  # on any path, since Streamlit's flags can move its downloads
                headers["cache-control"], tokens = "no-store", store.tokens_of(self._owner)
                if not any(f"-{token}." in headers["content-disposition"] for token in tokens):
                    self._withheld = True
                    await _page(404, "This download is not yours, or has expired.")(*self._asgi)
            headers.update(_HEADERS)
            # Only with a page, so that parallel requests cannot race. A page from the cache comes as a bare 304.
            is_page = "text/html" in headers.get("content-type", "") + Headers(scope=scope).get("accept", "")
            if self._new_browser and is_page:
                headers.append("set-cookie", f"{BROWSER_COOKIE}={self._new_browser}; Path=/; HttpOnly; SameSite=Lax")
                headers["cache-control"] = "no-store"
            if (settings().public_url or "").startswith("https:"):  # Streamlit cannot tell that a proxy adds TLS
                message["headers"] = [
                    (name, value + b"; Secure" * (name == b"set-cookie")) for name, value in message["headers"]
                ]
        if not self._withheld:
            await send(message)
