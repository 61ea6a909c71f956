import os

import pytest
from playwright.sync_api import sync_playwright

from tests.browser.driver import QUIET, User, dashboard
from tests.tools import program


@pytest.fixture(scope="module")
def browser():
    chromium = program(os.environ.get("CHROMIUM"), "chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture(scope="module")
def environment():
    """What a file of tests adds to its server's environment."""
    return {}


@pytest.fixture(scope="module")
def url(browser, environment, tmp_path_factory):
    log = tmp_path_factory.mktemp("server") / "log"
    with dashboard(log, environment=environment) as (url, _):
        yield url
    assert 'File "' not in log.read_text()


@pytest.fixture
def user(browser, url):
    user = User(browser, url)
    yield user
    assert [each for each in user.requests if not each.startswith((url, "data:", "blob:"))] == []
    user.context.close()
