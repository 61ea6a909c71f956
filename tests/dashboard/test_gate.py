"""The gate, before a stand-in for Streamlit. Requests are made up, so that nothing listens beyond loopback."""

import asyncio
import html
import re
import socket
from urllib.parse import quote

import httpx2
import pytest
import streamlit as st
from joserfc import jwt
from joserfc.jwk import RSAKey
from starlette.applications import Starlette
from starlette.responses import JSONResponse, Response
from starlette.testclient import TestClient
from starlette.websockets import WebSocket, WebSocketDisconnect

from betacore.dashboard.hosting import gate, visitors
from betacore.dashboard.hosting.addresses import adopt_public_path
from betacore.dashboard.hosting.settings import Settings, settings
from betacore.errors import InputError
from tests.provider import Provider, providing

HOST = "https://team.test"
ALGORITHMS = "id_token_signing_alg_values_supported"
# By the steps of OpenID Connect Core, 3.1.3.7. Steps 1, 12 and 13 concern things that Betacore never asks for.
INVALID_CLAIMS = [
    *({"iss": issuer} for issuer in ("another", None)),  # 2
    *({"aud": audience} for audience in ("another", "", [], None, ["betacore", "another"])),  # 3 and 4
    *({"aud": audience, "azp": "betacore"} for audience in ("another", "not-betacore", ["another"])),
    {"azp": "another"},  # 5
    *({"exp": time} for time in (1, None)),  # 9
    {"iat": 2**33},  # 10
    *({"nonce": nonce} for nonce in ("another", None)),  # 11
    {"sub": ""},
]
INVALID_TOKENS = [
    *({"claims": {"email": "doctor@clinic.test"} | claims} for claims in INVALID_CLAIMS),
    {"key": RSAKey.generate_key(2048)},  # 6 to 8
    *({"signs": False, "metadata": {ALGORITHMS: listed}} for listed in (["none"], ["RS256", "none"])),
    {"metadata": {ALGORITHMS: ["ES256"]}},
]


async def stand_in(scope, receive, send):
    if scope["type"] == "lifespan":
        await Starlette()(scope, receive, send)
    elif scope["type"] == "websocket":
        await (echo := WebSocket(scope, receive, send)).accept()
        async for text in echo.iter_text():
            await echo.send_text(text)
    elif scope["path"].endswith((".png", ".csv")):
        kind = {"png": "image/png", "csv": "text/csv"}[scope["path"][-3:]]
        attached = {"content-disposition": 'attachment; filename="y-table-0123456789ab.png"'}
        await Response("rows", 200, attached if "attached" in scope["path"] else {}, kind)(scope, receive, send)
    else:
        headers = {name.decode(): value.decode() for name, value in scope["headers"]}
        await JSONResponse(headers | {"path": scope["path"]})(scope, receive, send)


@pytest.fixture
def configured(monkeypatch):
    def configure(environment, address="127.0.0.1", base=""):
        monkeypatch.setattr(st, "get_option", {"server.address": address, "server.baseUrlPath": base}.get)
        for name, value in environment.items():
            monkeypatch.setenv(name, value)
        settings.cache_clear()
        return gate.Gate(stand_in)

    yield configure
    settings.cache_clear()


@pytest.fixture
def provider():
    with providing() as provider:
        yield provider


class Browser(TestClient):
    def __init__(self, app, base=""):
        super().__init__(app, HOST + base, follow_redirects=False, headers={"accept": "text/html"})

    def visit(self, address):
        """Follows redirects, by way of the provider."""
        while True:
            elsewhere = address.startswith("http://127.0.0.1")
            reply = httpx2.get(address, trust_env=False) if elsewhere else self.get(address)
            if not (address := reply.headers.get("location")):
                return reply

    def sign_in(self, page="/"):
        return self.visit(html.unescape(re.search('href="(.*?)"', self.get(page).text)[1]))


@pytest.mark.parametrize(
    ("how", "status"),
    [
        ({}, 200),
        ({"address": "::1", "socket": "::1", "host": "[::1]:8501"}, 200),
        ({"address": "0.0.0.0"}, 503),
        ({"address": None}, 503),
        ({"socket": "192.0.2.7"}, 503),
        ({"host": "rebound.test"}, 503),
        ({"environment": {"BETACORE_PUBLIC_URL": HOST}}, 503),
        ({"address": "0.0.0.0", "host": "team.test", "environment": {"BETACORE_SIGN_IN": "off"}}, 200),
        ({"origin": "http://localhost:8501"}, 200),
        ({"origin": "http://elsewhere.test"}, 403),
    ],
)
def test_beyond_loopback_nothing_is_served_until_the_operator_decides(configured, how, status):
    app, sent = configured(how.get("environment", {}), how.get("address", "127.0.0.1")), []
    headers = {"host": "localhost:8501"} | {name: how[name] for name in ("host", "origin") if name in how}
    scope = {"type": "http", "method": "GET", "path": "/", "server": (how.get("socket", "127.0.0.1"), 8501)}

    async def send(message):
        sent.append(message)

    asyncio.run(app(scope | {"headers": [(key.encode(), each.encode()) for key, each in headers.items()]}, None, send))
    assert sent[0]["status"] == status


def test_nobody_can_be_claimed_by_a_header_and_cookies_are_secure_behind_tls(configured):
    browser = Browser(configured({"BETACORE_SIGN_IN": "off", "BETACORE_PUBLIC_URL": HOST}))
    reply = browser.get("/", headers={visitors.OWNER_HEADER: "someone", visitors.USER_HEADER: "someone"})
    assert "someone" not in reply.text and reply.headers["set-cookie"].endswith("HttpOnly; SameSite=Lax; Secure")


@pytest.mark.parametrize("base", ["", "/apps/betacore", "/media", "/static"])
def test_only_what_the_dashboard_needs_is_served_under_any_path(configured, base, events):
    browser = Browser(configured({"BETACORE_SIGN_IN": "off"}, base=base), base)
    for path in ("/", "/results", "/static/js/a.js", "/media/logo.png"):
        assert browser.get(path).status_code == 200, path
    for path in ("/media/a.csv", "/media/attached.png", "/static/attached.csv"):
        assert browser.get(path).status_code == 404, path
    assert [each["event"] for each in events()] == ["refused"] * 3
    for path in ("/_stcore/agent/interact", "/_stcore/metrics", "/app/static/a", "/component/a/b", "/auth/login"):
        assert browser.get(path).status_code == 404, path
    for path in ("/_stcore/health", f"{base}/_stcore/health"):
        assert browser.get(HOST + path).json()["path"] == f"{base}/_stcore/health"
    if base:
        assert browser.get(f"{HOST}{base}x/results").status_code == 404
        assert browser.get(HOST + base).headers["location"] == f"{base}/"


def test_two_different_paths_stop_the_server(configured):
    configured({"BETACORE_SIGN_IN": "off", "BETACORE_PUBLIC_URL": f"{HOST}/one/"}, base="other")
    with pytest.raises(InputError, match="different paths"):
        adopt_public_path()


@pytest.mark.parametrize("base", ["", "/betacore"])
def test_a_deep_link_survives_sign_in_with_a_small_cookie_however_large_the_token(configured, provider, events, base):
    provider.claims["groups"] = [f"{number:036}" for number in range(400)]
    browser = Browser(configured(provider.environment(HOST + base), base=base), base)
    reply = browser.sign_in("/simulation?tab=12ab")
    assert str(reply.url) == f"{HOST}{base}/simulation?tab=12ab" and len(reply.json()["cookie"]) < 500
    assert reply.json()[visitors.USER_HEADER] == quote("doctor@clinic.test")
    assert "code_verifier" in dict(provider.asked)["/token"]
    assert (
        browser.visit("/auth/logout").status_code == 401 and "id_token_hint" not in dict(provider.asked)["/end_session"]
    )
    assert [(each["event"], each["user"]) for each in events()] == [
        (event, "doctor@clinic.test") for event in ("sign_in", "sign_out")
    ]


@pytest.mark.parametrize("page", ["//elsewhere.test", "https://elsewhere.test", "/\\elsewhere.test", "@elsewhere.test"])
def test_sign_in_returns_to_no_other_site(configured, provider, page):
    assert Browser(configured(provider.environment(HOST))).visit(f"/sign-in?next={quote(page)}").url == f"{HOST}/"


@pytest.mark.parametrize(
    ("claims", "userinfo", "claim", "reason"),
    [
        ({}, {"email": "Doctor@Clinic.test", "email_verified": True}, "email", None),
        ({"upn": "doctor@clinic.test", "email": "a@b.test", "email_verified": False}, {}, "upn", None),
        ({"upn": "doctor@clinic.test"}, {}, "email", 'no address in the claim "email".*one in "upn"'),
        ({}, {}, "email", "must have the provider release it"),
        ({"email": "doctor@clinic.test", "email_verified": "false"}, {}, "email", "as unverified"),
        ({}, {"email": "doctor@clinic.test", "email_verified": False}, "email", "as unverified"),
        ({"email": "doctor@clinic.test"}, {"email_verified": False}, "email", "as unverified"),
        ({"email": "doctor@clinic.test", "xms_edov": False}, {}, "email", "as unverified"),
        ({"email": "doctor@clinic.test", "xms_edov": True}, {}, "email", None),
        ({"email": "doctor@clinic.test", "aud": ["betacore", "another"], "azp": "betacore"}, {}, "email", None),
        ({"email": "doctor@notclinic.test"}, {}, "email", "not on the list"),
        ({"email": "a@b.test@clinic.test"}, {}, "email", "no address"),
    ],
)
def test_the_address_may_come_by_any_way_and_a_refusal_has_its_true_reason(
    configured, provider, events, claims, userinfo, claim, reason
):
    provider.claims, provider.userinfo = claims, userinfo
    reply = Browser(configured(provider.environment(HOST, OIDC_ADDRESS_CLAIM=claim))).sign_in()
    (event,) = events()
    assert (reply.status_code, event["event"]) == ((403, "refused") if reason else (200, "sign_in"))
    assert not reason or (re.search(reason, event["reason"]) and event["reason"] in html.unescape(reply.text))


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ({"replies": {"/metadata": (503, {})}}, "HTTP 503"),
        ({"replies": {"/metadata": (200, {})}}, "not that of an OpenID Connect provider"),
        ({"replies": {"/token": (500, {})}}, "HTTP 500"),
        ({"replies": {"/token": (401, {"error": "invalid_client"})}}, "invalid_client"),
        ({"replies": {"/token": (200, {"access_token": "a", "token_type": "Bearer"})}}, "not that of"),
        ({"metadata": {"issuer": "https://login.test/{tenantid}/v2.0"}}, "all tenants"),
        ({"metadata": {"token_endpoint_auth_methods_supported": ["private_key_jwt"]}}, "not accept a client secret"),
        ({"replies": {"/userinfo": (500, {})}}, "HTTP 500"),
        *((fault, "token was not valid") for fault in INVALID_TOKENS),
        ({"claims": {}, "userinfo": {"sub": "2", "email": "doctor@clinic.test"}}, "another account"),
    ],
)
def test_a_providers_fault_is_named_and_lets_nobody_in(configured, provider, events, fault, reason):
    vars(provider).update(fault)
    browser = Browser(configured(provider.environment(HOST)))
    assert reason in html.unescape(browser.sign_in().text) and browser.get("/").status_code == 401
    assert [(each["event"], reason in each["reason"]) for each in events()] == [("sign_in_failed", True)]


@pytest.mark.parametrize(("reply", "status"), [((401, {}), 200), ("signed", 403)])
def test_userinfo_may_be_withheld_or_signed(configured, provider, reply, status):
    signed = jwt.encode({"alg": "RS256"}, {"sub": "1", "email_verified": False}, provider.key).encode()
    provider.replies["/userinfo"] = (200, signed) if reply == "signed" else reply
    assert Browser(configured(provider.environment(HOST))).sign_in().status_code == status


def test_an_address_that_userinfo_could_not_vouch_for_is_logged(configured, provider, events):
    provider.replies["/userinfo"] = (403, {})
    Browser(configured(provider.environment(HOST))).sign_in()
    warning, admitted = events()
    assert (warning["event"], admitted["event"]) == ("warning", "sign_in") and "HTTP 403" in warning["reason"]


def test_a_short_lived_access_token_and_an_unreadable_spare_key_are_no_obstacle(configured, provider):
    provider.claims, provider.userinfo, provider.token_seconds = {}, {"email": "o'neill@x.test"}, 60
    spare = {"kty": "EC", "crv": "brainpoolP256r1", "kid": "two", "x": "AA", "y": "AA"}
    provider.replies["/keys"] = (200, {"keys": [spare, provider.key.as_dict(private=False)]})
    assert Browser(configured(provider.environment(HOST, ALLOW="o'neill@x.test"))).sign_in().status_code == 200


def test_the_request_follows_the_metadata_and_always_has_a_proof_key(configured, provider):
    secret = "a+b:c/d é%"
    app = configured(provider.environment(HOST, OIDC_CLIENT_SECRET=secret))
    Browser(app).sign_in()
    asked = dict(provider.asked)
    assert "prompt" not in asked["/authorize"] and asked["/authorize"]["code_challenge_method"] == "S256"
    assert asked["/token"]["basic"] == ["betacore", secret] and "client_secret" not in asked["/token"]
    provider.metadata = {
        "prompt_values_supported": ["login", "select_account"],
        "token_endpoint_auth_methods_supported": ["client_secret_post"],
    }
    Browser(app).sign_in()
    asked = dict(provider.asked)
    assert asked["/authorize"]["prompt"] == "select_account"
    assert asked["/token"]["client_secret"] == secret and "basic" not in asked["/token"]


def test_closing_the_browser_signs_out(configured, provider):
    (browser := Browser(configured(provider.environment(HOST)))).sign_in()
    assert {each.name: each.expires for each in browser.cookies.jar} == dict.fromkeys(
        (visitors.BROWSER_COOKIE, visitors.ACCOUNT_COOKIE)
    )


@pytest.mark.parametrize("content", [None, "not a certificate"])
def test_a_wrong_certificate_file_is_named(configured, provider, tmp_path, content):
    if content:
        (tmp_path / "ca.pem").write_text(content)
    app = configured(provider.environment(HOST) | {"SSL_CERT_FILE": str(tmp_path / "ca.pem")})
    reply = Browser(app).get("/sign-in")
    assert reply.status_code == 502 and "SSL_CERT_FILE" in reply.text


@pytest.mark.parametrize(
    "entry",
    [
        *("*.clinic.test", "*@clinic.test", "doctor@", "https://clinic.test", "a@b.test;c@d.test", '"clinic.test"'),
        *(",", "mailto:a@x.test", "'a@x.test", "a@x.test'", "“a@x.test"),
    ],
)
def test_an_entry_that_can_never_match_stops_the_server(entry):
    with pytest.raises(InputError, match="can never match"):
        Settings.of(Provider("https://login.test").environment(HOST, ALLOW=entry))


def test_a_provider_without_a_scheme_stops_the_server():
    with pytest.raises(InputError, match="starts with https://"):
        Settings.of(Provider("login.test").environment(HOST))


@pytest.mark.parametrize(
    ("address", "claim", "warning"),
    [
        ("http://login.test", "email", "plain http"),
        ("http://[::1]:9000", "email", None),
        ("https://login.microsoftonline.com/a/v2.0", "email", "upn"),
        ("https://login.microsoftonline.com/a/v2.0", "upn", None),
    ],
)
def test_an_unsafe_provider_draws_a_warning(address, claim, warning):
    given = Provider(address).environment(HOST, OIDC_ADDRESS_CLAIM=claim, ALLOW="o'neil+a@clinic.test, @b.test")
    assert [warning in each for each in Settings.of(given).provider.warnings] == [True] * bool(warning)


def test_a_provider_that_is_down_is_named(configured, provider):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"http://127.0.0.1:{deaf.getsockname()[1]}/metadata"
        reply = Browser(configured(provider.environment(HOST, OIDC_METADATA_URL=address))).sign_in("/results")
    assert reply.status_code == 502 and "it may be down" in reply.text and "next=%2Fresults" in reply.text


def test_a_sign_in_that_began_in_another_browser_or_was_declined_fails(configured, provider):
    app = configured(provider.environment(HOST))
    started = (own := Browser(app)).get("/sign-in").headers["location"]
    assert "another browser" in Browser(app).visit(started).text
    state = httpx2.URL(started).params["state"]
    assert "(access_denied)" in own.get(f"/oauth2callback?error=access_denied&state={state}").text


def test_sign_out_closes_open_sockets_even_while_the_provider_is_down(configured, provider):
    with Browser(configured(provider.environment(HOST))) as browser:
        browser.sign_in()
        earlier = browser.cookies[visitors.ACCOUNT_COOKIE]
        with browser.websocket_connect("wss://team.test/_stcore/stream") as other_tab:
            browser.visit("/sign-in")  # a later sign-in, as from a third tab
            assert browser.get("/auth/logout", headers={"sec-fetch-site": "cross-site"}).status_code == 200
            other_tab.send_text("still here")
            assert other_tab.receive_text() == "still here"
            provider.replies["/metadata"] = 503, {}
            assert "You are signed out" in browser.get("/auth/logout").text
            with pytest.raises(WebSocketDisconnect):
                other_tab.receive_text()
        browser.cookies.set(visitors.ACCOUNT_COOKIE, earlier, "team.test")
        assert browser.get("/").status_code == 401


def test_an_open_socket_ends_with_its_sign_in(configured, provider, monkeypatch):
    monkeypatch.setattr(visitors, "SIGNED_IN_SECONDS", 2)
    (browser := Browser(configured(provider.environment(HOST)))).sign_in()
    with browser.websocket_connect("wss://team.test/_stcore/stream") as tab, pytest.raises(WebSocketDisconnect):
        tab.receive_text()


def test_a_forged_account_is_nobody_and_streamlits_own_cookies_are_removed(configured, provider):
    app = configured(provider.environment(HOST))
    (browser := Browser(app)).sign_in()
    content, stamp, _ = browser.cookies[visitors.ACCOUNT_COOKIE].rsplit(".", 2)
    cookie = f"{visitors.ACCOUNT_COOKIE}={content}.{stamp}.forged; _streamlit_user_tokens_2=large"
    reply = Browser(app).get("/", headers={"cookie": cookie})
    assert reply.status_code == 401 and "_streamlit_user_tokens_2=; Path=/; Max-Age=0" in reply.headers["set-cookie"]
