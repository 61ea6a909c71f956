"""What the gate does to each response on its way out."""

import re
import time
from collections import deque

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.types import Message, Receive, Send

from betacore.dashboard.hosting import store
from betacore.dashboard.hosting.addresses import base_path, cookie_path
from betacore.dashboard.hosting.notices import notice
from betacore.dashboard.hosting.settings import settings
from betacore.dashboard.hosting.visitors import BROWSER_COOKIE, Visitor

_HEADERS = {
    "content-security-policy": "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; frame-ancestors 'self'",
    "referrer-policy": "same-origin",
    "x-content-type-options": "nosniff",
}
_TOKEN_COOKIE = re.compile(r"_streamlit_user(_tokens)?(_\d+)?")  # a browser keeps Streamlit's sign-in for 30 days

REPEAT_SECONDS = 5
_downloads: deque[tuple[str, str, float]] = deque(maxlen=100)


def _is_new(owner: str, path: str) -> bool:
    """Streamlit's page fetches a file twice for one click."""
    now = time.monotonic()
    if any(each[:2] == (owner, path) and now - each[2] < REPEAT_SECONDS for each in _downloads):
        return False
    _downloads.append((owner, path, now))
    return True


def with_secure_cookies(send: Send) -> Send:
    """Streamlit cannot tell that a proxy adds TLS. Even its health check sets a cookie."""

    async def marking(message: Message) -> None:
        if message["type"] == "http.response.start":
            message["headers"] = [
                (name, value + b"; Secure" * (name == b"set-cookie")) for name, value in message["headers"]
            ]
        await send(message)

    return marking if (settings().origin or "").startswith("https:") else send


class Reply:
    """Adds our headers, and withholds a download from anyone but the user that it was made for."""

    def __init__(self, request: HTTPConnection, receive: Receive, send: Send, visitor: Visitor) -> None:
        self._request, self._receive, self._send, self._visitor = request, receive, send, visitor
        self._withheld, self._is_media = False, request.scope["path"].startswith(f"{base_path()}/media/")
        if self._is_media:  # so that the log has the file's own size
            del MutableHeaders(scope=request.scope)["accept-encoding"]

    async def __call__(self, message: Message) -> None:
        if message["type"] == "http.response.start":
            headers = MutableHeaders(scope=message)
            if message["status"] < 300 and self._is_a_file(headers):
                await self._check_download(headers)
            headers.update(_HEADERS)
            # Only with a page, so that parallel requests cannot race. A page from the cache comes as a bare 304.
            if "text/html" in headers.get("content-type", "") + self._request.headers.get("accept", ""):
                self._set_cookies(headers)
        if not self._withheld:
            await self._send(message)

    def _is_a_file(self, headers: MutableHeaders) -> bool:
        """An attachment on any path, and all of Streamlit's media but the logo and the icon."""
        return "content-disposition" in headers or (self._is_media and headers.get("content-type") != "image/png")

    async def _check_download(self, headers: MutableHeaders) -> None:
        headers["cache-control"], tokens = "no-store", store.tokens_of(self._visitor.owner)
        own = re.search(r"-([0-9a-f]+)\.(\w+)\"?$", headers.get("content-disposition", ""))
        if own and own[1] in tokens:
            if self._request.scope["method"] == "GET" and _is_new(self._visitor.owner, self._request.scope["path"]):
                self._visitor.record("download", format=own[2], bytes=int(headers.get("content-length", 0)))
            return
        self._withheld, reason = True, "This download is not yours, or has expired."
        self._visitor.record("refused", reason=reason)
        await notice(404, reason)(self._request.scope, self._receive, self._send)

    def _set_cookies(self, headers: MutableHeaders) -> None:
        cookies, browser = self._request.cookies, self._visitor.browser
        if cookies.get(BROWSER_COOKIE) != browser:
            headers.append("set-cookie", f"{BROWSER_COOKIE}={browser}; Path={cookie_path()}; HttpOnly; SameSite=Lax")
            headers["cache-control"] = "no-store"
        if settings().provider and not base_path():  # under a path, they could be another application's
            for name in filter(_TOKEN_COOKIE.fullmatch, cookies):
                headers.append("set-cookie", f"{name}=; Path=/; Max-Age=0")
