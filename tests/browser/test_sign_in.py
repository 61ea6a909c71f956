"""A team instance behind a real OpenID Connect provider, both on loopback."""

import json
import sys

import pytest
from playwright.sync_api import expect
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from betacore.examples import EXAMPLES
from tests.browser.driver import User, dashboard, free_port, serving

ACCOUNTS = {
    "listed": {"email": "listed@other.test"},
    "colleague": {"email": "Colleague@Clinic.test", "email_verified": True},
    "outsider": {"email": "outsider@notclinic.test"},
    "unverified": {"email": "unverified@clinic.test", "email_verified": False},
}


@pytest.fixture(scope="module")
def team(browser, tmp_path_factory):
    folder, provider_port, port = tmp_path_factory.mktemp("team"), free_port(), free_port()
    metadata = f"http://127.0.0.1:{provider_port}/.well-known/openid-configuration"
    command = [sys.executable, "-m", "oidc_provider_mock", "--host", "127.0.0.1", "--port", str(provider_port)]
    command += [
        word for name, claims in ACCOUNTS.items() for word in ("--user-claims", json.dumps({"sub": name} | claims))
    ]
    settings = {
        "PUBLIC_URL": f"http://127.0.0.1:{port}",
        "OIDC_METADATA_URL": metadata,
        "OIDC_CLIENT_ID": "betacore",
        "OIDC_CLIENT_SECRET": "for-tests",
        "COOKIE_SECRET": "for-tests-" * 4,
        "ALLOW": "listed@other.test, clinic.test",
    }
    environment = {f"BETACORE_{name}": value for name, value in settings.items()}
    with serving(command, metadata, folder / "provider"), dashboard(folder / "log", port, environment) as (url, _):
        yield url


def signed_in(browser, url, account):
    user = User(browser, url)
    # The mock's own page asks a CDN for a stylesheet.
    user.context.route(lambda address: not address.startswith("http://127.0.0.1:"), lambda route: route.abort())
    user.page.get_by_role("link", name="Sign in").click()
    user.page.get_by_role("button", name=account, exact=True).click()
    user.page.wait_for_url(f"{url}/**")
    return user


def assert_shut_out(user, status):
    cookies = "; ".join(f"{each['name']}={each['value']}" for each in user.context.cookies())
    for path in (
        "/",
        "/results",
        "/media/x.csv",
        "/_stcore/host-config",
        "/_stcore/metrics",
        "/auth/login/../../results",
    ):
        assert user.context.request.get(user.url + path).status == status, path
    assert user.context.request.put(f"{user.url}/_stcore/upload_file/a/b", data=b"x").status == status
    with pytest.raises(InvalidStatus):
        connect(f"ws{user.url[4:]}/_stcore/stream", origin=user.url, additional_headers={"cookie": cookies}, proxy=None)


def test_a_deep_link_on_a_cold_server_gives_only_the_sign_in_page(browser, team):
    user = User(browser, f"{team}/simulation")
    user.sees("Sign in to use this instance")
    user.url = team
    assert_shut_out(user, 401)


@pytest.mark.parametrize(("account", "reason"), [("outsider", "is not on the list"), ("unverified", "as unverified")])
def test_an_account_that_is_not_on_the_list_gets_nothing(browser, team, account, reason):
    user = signed_in(browser, team, account)
    user.sees(reason)
    assert_shut_out(user, 403)


def test_a_download_link_serves_only_its_owner_and_sign_out_ends_everything(browser, team):
    owner, colleague = signed_in(browser, team, "listed"), signed_in(browser, team, "colleague")
    owner.open_example(EXAMPLES[0])
    owner.go("Results")
    content = owner.download("CSV", "table-effects")
    colleague.open_example(EXAMPLES[0])
    colleague.go("Model")  # these page runs must not sweep the file away
    assert owner.context.request.get(owner.last_download).body() == content
    assert colleague.context.request.get(owner.last_download).status == 404
    assert User(browser, team).context.request.get(owner.last_download).status == 401

    stolen = User(browser, team)
    stolen.context.add_cookies(owner.context.cookies())
    owner.page.get_by_role("button", name="Sign out").click()
    expect(owner.page.get_by_test_id("stApp")).to_have_count(0)
    assert_shut_out(owner, 401)
    assert_shut_out(stolen, 401)
