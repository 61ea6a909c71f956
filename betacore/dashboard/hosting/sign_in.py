"""Signing in and out."""

import asyncio
import re
import time
from collections.abc import Awaitable, Callable
from urllib.parse import urlencode
from weakref import WeakValueDictionary

from starlette.concurrency import run_in_threadpool
from starlette.requests import HTTPConnection
from starlette.responses import Response

from betacore.dashboard.hosting import provider, store
from betacore.dashboard.hosting.addresses import cookie_path, public
from betacore.dashboard.hosting.notices import notice, redirect
from betacore.dashboard.hosting.provider import SignInError
from betacore.dashboard.hosting.settings import Provider
from betacore.dashboard.hosting.visitors import ACCOUNT_COOKIE, SIGNED_IN_SECONDS, Account, Visitor, seal, unsealed
from betacore.text import when

START, CALLBACK, END = "/sign-in", "/oauth2callback", "/auth/logout"
ATTEMPT_SECONDS = 30 * 60
_PAGE = re.compile(r"/[a-z]*(\?[\w=&%.+-]{0,200})?", re.ASCII)  # nothing else is returned to, so no other site can be


def sign_in_link(page: str) -> tuple[str, str]:
    return "Sign in", public(START) + when(page != "/" and bool(_PAGE.fullmatch(page)), f"?{urlencode({'next': page})}")


def _attempt_cookie(state: str) -> str:
    """One for each attempt, since several tabs may sign in at once."""
    return f"betacore_attempt_{re.sub('[^0-9A-Za-z]', '', state)[:12]}"


class SignIn:
    def __init__(self, chosen: Provider) -> None:
        self._provider = chosen
        # A signed cookie stays valid, so sign-out must be remembered: when, by the sign-in's name and by its owner.
        self._ended: dict[str, float] = {}
        self._hints: dict[str, tuple[float, str | None]] = {}
        self._watched: WeakValueDictionary[str, asyncio.Event] = WeakValueDictionary()
        self.routes: dict[str, Callable[[HTTPConnection, Visitor], Awaitable[Response]]] = {
            START: self._start,
            "/auth/login": self._start,
            CALLBACK: self._come_back,
            END: self._end,
        }

    def current(self, visitor: Visitor) -> Visitor:
        """Without an account that has signed out."""
        account = visitor.account
        ended = account and (account.sign_in in self._ended or account.since < self._ended.get(visitor.owner, 0))
        return visitor._replace(account=None) if ended else visitor

    def signing_out(self, visitor: Visitor) -> asyncio.Event:
        """It is set when they do, in any tab."""
        return self._watched.setdefault(visitor.owner, asyncio.Event())

    async def _start(self, request: HTTPConnection, visitor: Visitor) -> Response:
        page = asked if _PAGE.fullmatch(asked := request.query_params.get("next", "/")) else "/"
        try:
            attempt = await provider.begin(self._provider, public(CALLBACK))
        except SignInError as error:
            return _failed(visitor, 502, str(error), page)
        response = redirect(attempt.pop("url"))
        seal(response, _attempt_cookie(attempt["state"]), attempt | {"page": page}, ATTEMPT_SECONDS)
        return response

    async def _come_back(self, request: HTTPConnection, visitor: Visitor) -> Response:
        query, state = request.query_params, request.query_params.get("state", "")
        if "code" not in query and "error" not in query:  # from the provider's own sign-out
            return redirect(public("/"))
        attempt = unsealed(request.cookies, _attempt_cookie(state), ATTEMPT_SECONDS)
        if not attempt or attempt["state"] != state:
            if visitor.account:  # the Back button
                return redirect(public("/"))
            return _failed(visitor, 400, "This sign-in took too long, or began in another browser.", "/")
        if "error" in query:
            reason = re.sub(r"\W", "", query["error"])[:60]
            response = _failed(visitor, 403, f"The sign-in provider did not sign you in ({reason}).", attempt["page"])
        else:
            response = await self._admit(query["code"], attempt, visitor)
        response.delete_cookie(_attempt_cookie(state), cookie_path())
        return response

    async def _admit(self, code: str, attempt: dict[str, str], visitor: Visitor) -> Response:
        try:
            claims, hint = await provider.finish(self._provider, public(CALLBACK), code, attempt)
        except SignInError as error:
            return _failed(visitor, 502, str(error), attempt["page"])
        account, response = Account.of(claims, self._provider.address_claim), redirect(public(attempt["page"]))
        visitor._replace(account=account).record("refused" if account.refusal else "sign_in", reason=account.refusal)
        self._hints = {name: each for name, each in self._hints.items() if _recent(each[0])}
        self._hints[account.sign_in] = account.since, hint
        seal(response, ACCOUNT_COOKIE, account)
        return response

    async def _end(self, request: HTTPConnection, visitor: Visitor) -> Response:
        if (account := visitor.account) is None:
            return redirect(public("/"))
        if request.headers.get("sec-fetch-site") in ("cross-site", "same-site"):
            return notice(200, "Signing out removes your data from this instance.", ("Sign out", public(END)))
        self._ended = {name: when for name, when in self._ended.items() if _recent(when)}
        self._ended |= dict.fromkeys((account.sign_in, visitor.owner), time.time())
        if tabs := self._watched.pop(visitor.owner, None):
            tabs.set()
        await run_in_threadpool(store.drop, visitor.owner)
        visitor.record("sign_out")
        try:
            hint = self._hints.pop(account.sign_in, (0, None))[1]
            response = redirect(await provider.sign_out_address(self._provider, public(CALLBACK), hint) or public("/"))
        except SignInError as error:
            text = (
                f"You are signed out of Betacore, and your data were removed. {error} You may still be signed in there."
            )
            response = notice(200, text, sign_in_link("/"))
        response.delete_cookie(ACCOUNT_COOKIE, cookie_path())
        return response


def _recent(when: float) -> bool:
    return time.time() - when < SIGNED_IN_SECONDS


def _failed(visitor: Visitor, status: int, reason: str, page: str) -> Response:
    visitor.record("sign_in_failed", reason=reason)
    return notice(
        status, f"{reason} If trying again does not help, tell the operator.", ("Try again", sign_in_link(page)[1])
    )
