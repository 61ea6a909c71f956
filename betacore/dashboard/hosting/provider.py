"""Talks to the OpenID Connect provider, through Authlib.

Streamlit's own sign-in keeps the tokens in cookies, which large ones overflow, and reads no userinfo.
"""

import base64
import contextlib
import json
import ssl
from collections.abc import Iterator
from typing import Any, NamedTuple
from urllib.parse import quote_plus, urlencode

import httpx2
from authlib.common.errors import AuthlibBaseError
from authlib.integrations.starlette_client import OAuth
from joserfc import jwk, jws
from joserfc.errors import InvalidClaimError, JoseError

from betacore.dashboard.hosting import audit
from betacore.dashboard.hosting.settings import Provider
from betacore.dashboard.hosting.visitors import VERIFIED_FLAGS

TIMEOUT_SECONDS = 10
_ALGORITHMS = "id_token_signing_alg_values_supported"
_WITHHELD = (
    "The provider withheld userinfo (HTTP {}), so an address in the ID token is taken as it stands, with no word on "
    "whether it is verified. Make sure that users cannot set their own."
)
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
    except (FileNotFoundError, PermissionError, IsADirectoryError, ssl.SSLError):
        raise SignInError(
            "Betacore cannot read the certificates that SSL_CERT_FILE names. Its operator must check that path."
        ) from None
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
        # Some providers take PKCE without saying so, and the others must ignore it.
        client_kwargs={
            "scope": "openid email profile",
            "timeout": TIMEOUT_SECONDS,
            "code_challenge_method": "S256",
            "leeway": 0,  # or a new access token that lasts a minute would count as expired
        },
    )
    metadata = await client.load_server_metadata()
    if "{tenantid}" in metadata["issuer"]:
        raise SignInError(
            "Betacore was given Entra ID's address for all tenants. Its operator must put the directory's own ID in "
            "BETACORE_OIDC_METADATA_URL."
        )
    metadata[_ALGORITHMS] = [each for each in metadata.get(_ALGORITHMS) or () if each != "none"]
    client.client_kwargs["token_endpoint_auth_method"] = _authentication(metadata)
    return client


def _authentication(metadata: dict[str, Any]) -> Any:
    offered = metadata.get("token_endpoint_auth_methods_supported") or ["client_secret_basic"]
    if "client_secret_basic" in offered:
        return _basic
    if "client_secret_post" in offered:
        return "client_secret_post"
    raise SignInError("The sign-in provider does not accept a client secret, and Betacore has no other credential.")


def _basic(client: Any, _: str, address: str, headers: Any, body: Any) -> tuple[str, Any, Any]:
    """Authlib leaves out the form encoding that RFC 6749, 2.3.1 asks for."""
    pair = f"{quote_plus(client.client_id)}:{quote_plus(client.client_secret)}"
    headers["Authorization"] = f"Basic {base64.b64encode(pair.encode()).decode()}"
    return address, headers, body


async def begin(provider: Provider, callback: str) -> dict[str, str]:
    """The `url` to send the user to, and the `state` and secrets that `finish` needs."""
    with _explained():
        client = await _connect(provider)
        offers_choice = "select_account" in (client.server_metadata.get("prompt_values_supported") or ())
        return await client.create_authorization_url(callback, **{"prompt": "select_account"} if offers_choice else {})


async def finish(provider: Provider, callback: str, code: str, attempt: dict[str, str]) -> Identity:
    with _explained():
        client = await _connect(provider)
        token = await client.fetch_access_token(callback, code=code, code_verifier=attempt["code_verifier"])
        client.server_metadata["jwks"] = {"keys": list(filter(_is_supported, (await client.fetch_jwk_set())["keys"]))}
        claims = dict(await client.parse_id_token(token, nonce=attempt["nonce"]))
        _check_parties(claims, provider.client_id)
        unvouched = provider.address_claim == "email" and not claims.keys() & set(VERIFIED_FLAGS)
        if unvouched or not claims.get(provider.address_claim):
            claims |= await _userinfo(client, token, claims["sub"])
        return Identity(claims, token["id_token"] if len(token["id_token"]) <= LONGEST_HINT else None)


def _is_supported(key: dict[str, Any]) -> bool:
    """Authlib would refuse the whole set for one key that it cannot read, even one that signs nothing."""
    try:
        jwk.import_key(key)
    except (JoseError, ValueError, LookupError, TypeError):
        return False
    return True


def _check_parties(claims: dict[str, Any], client_id: str) -> None:
    """What Authlib leaves out of OpenID Connect Core, 3.1.3.7."""
    if client_id not in (claims["aud"] if isinstance(claims["aud"], list) else [claims["aud"]]):
        raise InvalidClaimError("aud")
    if claims["sub"] in ("", None):
        raise InvalidClaimError("sub")


async def _userinfo(client: Any, token: dict[str, Any], subject: str) -> dict[str, Any]:
    if not (address := client.server_metadata.get("userinfo_endpoint")):
        return {}
    reply = await client.get(address, token=token)
    if reply.status_code in (401, 403):  # as ADFS does
        audit.record("warning", reason=_WITHHELD.format(reply.status_code))
        return {}
    signed = "jwt" in reply.raise_for_status().headers.get("content-type", "")
    # It comes straight from the provider, so a signature would add nothing.
    more = json.loads(jws.extract_compact(reply.content).payload if signed else reply.content)
    if more["sub"] != subject:
        raise SignInError("The sign-in provider's userinfo was about another account.")
    return {key: value for key, value in more.items() if key != "iss"}


async def sign_out_address(provider: Provider, callback: str, hint: str | None) -> str | None:
    """Where the provider ends its own session, if it offers that."""
    with _explained():
        if not (address := (await _connect(provider)).server_metadata.get("end_session_endpoint")):
            return None
    query = {"client_id": provider.client_id, "post_logout_redirect_uri": callback}
    return f"{address}{'&' if '?' in address else '?'}{urlencode(query | ({'id_token_hint': hint} if hint else {}))}"
