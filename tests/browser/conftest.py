import os

import pytest
from playwright.sync_api import sync_playwright

from tests.browser.driver import CHROMIUM, QUIET, User, dashboard


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Install Chromium, or set CHROMIUM to its path.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)


@pytest.fixture(scope="module")
def url(browser, tmp_path_factory):
    log = tmp_path_factory.mktemp("server") / "log"
    with dashboard(log) as (url, _):
        yield url
    assert 'File "' not in log.read_text()


@pytest.fixture
def user(browser, url):
    user = User(browser, url)
    yield user
    assert [each for each in user.requests if not each.startswith((url, "data:", "blob:"))] == []
    user.context.close()
