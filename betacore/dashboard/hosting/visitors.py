"""Who a request comes from, by its cookies, and whether they may come in."""

import hashlib
import json
import re
import secrets
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

from itsdangerous import BadData, URLSafeTimedSerializer
from starlette.responses import Response

from betacore.dashboard.hosting import audit
from betacore.dashboard.hosting.addresses import cookie_path
from betacore.dashboard.hosting.settings import settings
from betacore.text import quoted

BROWSER_COOKIE, ACCOUNT_COOKIE = "betacore_browser", "betacore_account"
OWNER_HEADER, USER_HEADER = "x-betacore-owner", "x-betacore-user"  # from the gate to the pages
SIGNED_IN_SECONDS = 12 * 3600
VERIFIED_FLAGS = ("email_verified", "xms_edov")  # the second is Entra ID's
_ADDRESS = re.compile(r"[^@\s]{1,100}@[^@\s]{1,200}")


class Account(NamedTuple):
    """All that is kept of a sign-in, so its cookie is small however large the provider's tokens are."""

    sign_in: str  # a random name for this one
    since: float
    subject: str
    address: str
    doubt: str  # why the address does not count, if it does not

    @classmethod
    def of(cls, claims: Mapping[str, Any], claim: str) -> "Account":
        """An address counts unless its provider says that it is unverified."""
        address, doubt = str(claims.get(claim) or ""), ""
        if not _ADDRESS.fullmatch(address):
            others = [key[:80] for key, value in claims.items() if isinstance(value, str) and _ADDRESS.fullmatch(value)]
            address = ""
            doubt = f'The sign-in provider gave no address in the claim "{claim}", so the account cannot be checked. '
            if others:
                doubt += f"It gave one in {quoted(others)}, which the operator can name in BETACORE_OIDC_ADDRESS_CLAIM."
            else:
                doubt += "The operator must have the provider release it."
        elif claim == "email" and any(
            str(claims.get(flag, True)).lower() not in ("true", "1") for flag in VERIFIED_FLAGS
        ):
            doubt = f"The sign-in provider marks {address} as unverified. Verify it there, or ask the operator."
        return cls(secrets.token_hex(16), time.time(), _digest(claims["iss"], claims["sub"]), address, doubt)

    @property
    def seconds_left(self) -> float:
        return self.since + SIGNED_IN_SECONDS - time.time()

    @property
    def refusal(self) -> str | None:
        address = self.address.lower()
        if self.doubt or settings().allowed & {address, f"@{address.partition('@')[2]}"}:
            return self.doubt or None
        return f"{self.address} is not on the list. Ask the operator for access."


class Visitor(NamedTuple):
    browser: str
    account: Account | None

    @classmethod
    def of(cls, cookies: Mapping[str, str]) -> "Visitor":
        browser = cookies.get(BROWSER_COOKIE, "")
        fields = unsealed(cookies, ACCOUNT_COOKIE, SIGNED_IN_SECONDS)
        return cls(
            browser if re.fullmatch("[0-9a-f]{64}", browser) else secrets.token_hex(32), fields and Account(*fields)
        )

    @property
    def owner(self) -> str:
        """Work belongs to one account in one browser."""
        return _digest(self.browser, self.account and self.account.subject)

    def record(self, event: str, **facts: str | float | None) -> None:
        audit.record(event, user=(self.account and self.account.address) or None, **audit.of_owner(self.owner), **facts)


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()


def _signer(name: str) -> URLSafeTimedSerializer:
    return URLSafeTimedSerializer(settings().cookie_secret, name, signer_kwargs={"digest_method": hashlib.sha256})


def seal(response: Response, name: str, content: object, seconds: int | None = None) -> None:
    """Sets a signed cookie. Without `seconds` it ends when the browser closes."""
    response.set_cookie(name, _signer(name).dumps(content), seconds, path=cookie_path(), httponly=True)


def unsealed(cookies: Mapping[str, str], name: str, seconds: int) -> Any:
    try:
        return _signer(name).loads(cookies[name], seconds) if settings().provider and name in cookies else None
    except BadData:
        return None
