"""Behind the manual's own nginx block, and through what goes wrong on a server."""

import contextlib
import json
import re
import socket
import subprocess
import time

import pytest
from playwright.sync_api import expect

import betacore
from betacore.examples import EXAMPLES
from tests.browser.driver import ROOT, User, dashboard, free_port
from tests.provider import providing
from tests.simulated import study
from tests.tools import program


@contextlib.contextmanager
def proxy(folder, port, upstream, base="", largest="201m"):
    """Only the addresses and the certificate's place are changed, and the path as the manual says."""
    block = re.search(r"```nginx\n(.*?)```", (ROOT / "docs/deployment.md").read_text(encoding="utf-8"), re.DOTALL)[1]
    changes = {"listen 443": f"listen 127.0.0.1:{port}", ":8501": f":{upstream}", "/etc/ssl": str(folder)}
    for old, new in (changes | {"location / ": f"location {base}/ ", "201m": largest}).items():
        assert old in block
        block = block.replace(old, new)
    scratch = "".join(
        f"{kind}_temp_path {folder}/{kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    (folder / "nginx.conf").write_text(
        f"daemon off; pid {folder}/pid; events {{}} http {{access_log off; {scratch} {block}}}"
    )
    certificate = "req -x509 -newkey rsa:2048 -nodes -subj /CN=127.0.0.1 -keyout betacore.key -out betacore.pem"
    subprocess.run([program("openssl"), *certificate.split()], cwd=folder, capture_output=True, check=True)
    process = subprocess.Popen([program("nginx"), "-e", folder / "errors", "-c", folder / "nginx.conf"])
    try:
        while process.poll() is None:
            with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                break
            time.sleep(0.1)
        assert process.poll() is None, (folder / "errors").read_text()
        yield
    finally:
        process.terminate()
        process.wait(15)


def events(log):
    return [json.loads(line) for line in log.read_text().splitlines() if line.startswith("{")]


@pytest.mark.parametrize(("base", "groups"), [("", 60), ("/apps/betacore", 400)])
def test_a_user_in_many_groups_works_behind_nginx_and_signs_out_of_every_tab(browser, tmp_path, base, groups):
    outer, inner, file = free_port(), free_port(), tmp_path / "SECRET-name.csv"
    study(20_000).assign(note="SECRET-cell").to_csv(file, index=False)
    url, log = f"https://127.0.0.1:{outer}{base}", tmp_path / "log"
    with providing() as provider, dashboard(log, inner, provider.environment(url)), proxy(tmp_path, outer, inner, base):
        provider.claims["groups"] = [f"{number:036}" for number in range(groups)]
        user, stranger = (User(browser, f"{url}/simulation", ignore_https_errors=True) for _ in range(2))
        assert stranger.context.request.get(f"{url}/_stcore/health").text() == "ok"
        user.context.add_cookies(
            [{"name": f"other{n}", "value": "x" * 3000, "url": f"https://127.0.0.1:{outer}/"} for n in range(4)]
        )
        user.page.get_by_role("link", name="Sign in").click()
        user.sees("How large must a study be")
        user.go("Data")
        user.upload(file)
        user.sees("20,000 rows")
        own = {each["name"]: each["secure"] for each in user.context.cookies() if not each["name"].startswith("other")}
        assert own == dict.fromkeys(["betacore_browser", "betacore_account", "_streamlit_xsrf"], True)
        assert all(each["secure"] for each in stranger.context.cookies())
        saved = user.download("Save")
        assert stranger.context.request.get(user.last_download).status == 401

        first, user.page = user.page, user.context.new_page()
        user.page.goto(f"{url}/")
        user.sees("20,000 rows")
        own = {each["name"]: each["secure"] for each in user.context.cookies() if not each["name"].startswith("other")}
        assert own == dict.fromkeys(["betacore_browser", "betacore_account", "_streamlit_xsrf"], True)
        assert all(each["secure"] for each in stranger.context.cookies())
        first.get_by_role("button", name="Sign out").click()
        user.sees("Sign in to use this instance")
        expect(first.get_by_text("Sign in to use this instance")).to_be_visible()
        assert "/end_session" in dict(provider.asked)
    start, *own, stop = events(log)
    assert (start["event"], start["version"], stop["event"]) == ("start", betacore.__version__, "stop")
    sizes = {"sign_in": None, "upload": file.stat().st_size, "download": len(saved), "sign_out": None}
    assert [(each["event"], each["user"], each.get("bytes")) for each in own] == [
        (event, "doctor@clinic.test", size) for event, size in sizes.items()
    ]
    assert "SECRET" not in log.read_text() and 'File "' not in log.read_text()


def test_under_streamlits_own_path_flag_a_download_is_only_its_owners(browser, tmp_path):
    with dashboard(tmp_path / "log", flags=["--server.baseUrlPath", "stats"]) as (url, _):
        user = User(browser, url)
        user.open_example(EXAMPLES[0])
        content = user.download("Save")
        assert "/stats/media/" in user.last_download and user.context.request.get(user.last_download).body() == content
        assert browser.new_context().request.get(user.last_download).status == 404


def test_an_upload_that_the_budget_or_the_proxy_refuses_is_put_into_words(browser, tmp_path):
    outer, inner = free_port(), free_port()
    url = f"https://127.0.0.1:{outer}"
    environment = {"BETACORE_MEMORY_MB": "330", "BETACORE_SIGN_IN": "off", "BETACORE_PUBLIC_URL": url}
    with dashboard(tmp_path / "log", inner, environment), proxy(tmp_path, outer, inner, largest="100m"):
        user = User(browser, url, ignore_https_errors=True)
        for megabytes, words in ((90, "whole memory budget of 330 MB"), (101, "proxy refused a file this large")):
            (tmp_path / "large.csv").write_bytes(b"1,2\n" * megabytes * 2**18)
            user.upload(tmp_path / "large.csv")
            expect(user.page.get_by_role("alert").filter(has_text=words).first).to_be_attached()
            assert "AxiosError" not in user.page.locator("body").text_content()
    kinds = {each["event"]: each for each in events(tmp_path / "log")}
    assert "cannot work" in kinds["warning"]["reason"] and kinds["refused"]["bytes"] > 90 * 2**20 and "full" in kinds


def test_an_open_page_says_that_the_server_is_down_and_then_that_it_restarted(browser, tmp_path):
    port, environment = free_port(), {"BETACORE_SIGN_IN": "off"}
    with dashboard(tmp_path / "log", port, environment) as (url, _):
        user = User(browser, url)
        user.open_example(EXAMPLES[0])
        user.page.reload()
        user.sees("182 rows")
        expect(user.page.get_by_text("has been restarted")).to_have_count(0)
    user.sees("Betacore is not answering")
    with dashboard(tmp_path / "log", port, environment):
        user.sees("has been restarted")
        expect(user.page.get_by_text("Betacore is not answering")).to_have_count(0)
        user.open_example(EXAMPLES[0])
        user.sees("182 rows")
        expect(user.page.get_by_text("has been restarted")).to_have_count(0)
