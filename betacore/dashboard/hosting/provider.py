"""Talks to the OpenID Connect provider, through Authlib.

Streamlit's own sign-in keeps the tokens in cookies, which large ones overflow, and reads no userinfo.
"""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple
from urllib.parse import urlencode

import httpx2
from authlib.common.errors import AuthlibBaseError
from authlib.integrations.starlette_client import OAuth
from joserfc.errors import JoseError

from betacore.dashboard.hosting.settings import Provider

TIMEOUT_SECONDS = 10
LONGEST_HINT = 2_500  # a longer ID token would overflow a proxy's buffer, or the provider's limit on an address


class SignInError(Exception):
    """Its text is the reason, for the user and for the log."""


class Identity(NamedTuple):
    claims: dict[str, Any]
    hint: str | None  # the ID token, which some providers want back at sign-out


@contextlib.contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except httpx2.HTTPStatusError as error:
        raise SignInError(f"The sign-in provider answered with an error (HTTP {error.response.status_code}).") from None
    except httpx2.HTTPError as error:
        cause = "its certificate is not trusted" if "CERTIFICATE" in str(error) else "it may be down"
        raise SignInError(f"Betacore cannot reach the sign-in provider: {cause}.") from None
    except AuthlibBaseError as error:
        raise SignInError(f"The sign-in provider refused Betacore's request ({str(error.error)[:60]}).") from None
    except JoseError as error:
        detail = f"{error.error}: {error.description}"[:100].rstrip(": ")
        raise SignInError(f"The sign-in provider's token was not valid ({detail}).") from None
    except (ValueError, LookupError, TypeError, RuntimeError):
        raise SignInError("The sign-in provider's answer was not that of an OpenID Connect provider.") from None


async def _connect(provider: Provider) -> Any:
    """Afresh each time, so that a provider that has gone down is noticed before the user is sent there."""
    client = OAuth().register(
        "provider",
        client_id=provider.client_id,
        client_secret=provider.client_secret,
        server_metadata_url=provider.metadata_url,
        client_kwargs={"scope": "openid email profile", "timeout": TIMEOUT_SECONDS},
    )
    metadata = await client.load_server_metadata()
    if "{tenantid}" in metadata["issuer"]:
        raise SignInError(
            "Betacore was given Entra ID's address for all tenants. Its operator must put the directory's own ID in "
            "BETACORE_OIDC_METADATA_URL."
        )
    if "S256" in (metadata.get("code_challenge_methods_supported") or ()):
        client.client_kwargs["code_challenge_method"] = "S256"
    return client


async def begin(provider: Provider, callback: str) -> dict[str, str]:
    """The `url` to send the user to, and the `state` and secrets that `finish` needs."""
    with _explained():
        return await (await _connect(provider)).create_authorization_url(callback, prompt="select_account")


async def finish(provider: Provider, callback: str, code: str, attempt: dict[str, str]) -> Identity:
    with _explained():
        client = await _connect(provider)
        proof = {key: attempt[key] for key in ("code_verifier",) if key in attempt}
        token = await client.fetch_access_token(callback, code=code, **proof)
        claims = dict(await client.parse_id_token(token, nonce=attempt["nonce"]))
        if not claims.get(provider.address_claim) and client.server_metadata.get("userinfo_endpoint"):
            more = await client.userinfo(token=token)
            if more["sub"] != claims["sub"]:
                raise SignInError("The sign-in provider's userinfo was about another account.")
            claims |= {key: value for key, value in more.items() if key != "iss"}
        return Identity(claims, token["id_token"] if len(token["id_token"]) <= LONGEST_HINT else None)


async def sign_out_address(provider: Provider, callback: str, hint: str | None) -> str | None:
    """Where the provider ends its own session, if it offers that."""
    with _explained():
        if not (address := (await _connect(provider)).server_metadata.get("end_session_endpoint")):
            return None
    query = {"client_id": provider.client_id, "post_logout_redirect_uri": callback}
    return f"{address}{'&' if '?' in address else '?'}{urlencode(query | ({'id_token_hint': hint} if hint else {}))}"
