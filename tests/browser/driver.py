"""Starts the dashboard on loopback and works its pages as a user would."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

from playwright.sync_api import expect

ROOT = Path(__file__).resolve().parents[2]
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
LAPTOP = {"width": 1366, "height": 768}
# A busy server can take seconds to begin a page run, and until then the page looks at rest.
NOTE_UNANSWERED = """
const send = WebSocket.prototype.send;
WebSocket.prototype.send = function (data) {
  window.askedAt = Date.now();
  this.addEventListener("message", () => { window.askedAt = null; }, {once: true});
  send.call(this, data);
};
window.unanswered = () => Boolean(window.askedAt) && Date.now() - window.askedAt < 10000;
"""
expect.set_options(timeout=60_000)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextlib.contextmanager
def serving(command, probe_url, log, **options):
    with Path(log).open("w") as output:
        process = subprocess.Popen(command, stdout=output, stderr=subprocess.STDOUT, **options)
    try:
        for _ in range(600):
            with contextlib.suppress(OSError):
                urllib.request.urlopen(probe_url, timeout=2).close()
                break
            assert process.poll() is None, Path(log).read_text()
            time.sleep(0.1)
        yield process
    finally:
        process.terminate()
        try:
            process.wait(15)
        except subprocess.TimeoutExpired:
            process.kill()


@contextlib.contextmanager
def dashboard(log, port=None, environment=None, flags=()):
    port = port or free_port()
    command = [sys.executable, "-m", "betacore", "--server.port", str(port), "--server.headless", "true", *flags]
    url = f"http://127.0.0.1:{port}"
    with serving(command, f"{url}/_stcore/health", log, cwd=ROOT, env=os.environ | (environment or {})) as process:
        yield url, process


class User:
    def __init__(self, browser, url, **options):
        self.context = browser.new_context(viewport=LAPTOP, **options)
        self.context.add_init_script(NOTE_UNANSWERED)
        self.page, self.url, self.requests = self.context.new_page(), url, []
        self.clicks = 0  # a drop-down counts as two
        self.page.set_default_timeout(60_000)
        self.page.on("request", lambda request: self.requests.append(request.url))
        self.page.goto(url)

    def settle(self):
        self.page.wait_for_timeout(250)
        if self.page.evaluate("unanswered()"):
            self.page.wait_for_function("() => !unanswered()")
            self.page.wait_for_timeout(250)
        expect(self.page.get_by_test_id("stApp")).to_have_attribute("data-test-script-state", "notRunning")

    def sees(self, text):
        expect(self.page.get_by_text(text).filter(visible=True).first).to_be_visible()

    def click(self, name, position=0):
        self.clicks += 1
        self.page.get_by_role("button", name=name).nth(position).click()
        self.settle()

    def open_example(self, example):
        """By its key: the buttons appear one by one, so a position could be another's."""
        self.clicks += 1
        self.page.locator(f".st-key-example-{example.stem} button").click()
        self.settle()

    def go(self, title):
        self.clicks += 1
        self.page.get_by_test_id("stSidebarNav").get_by_text(title, exact=True).click()
        expect(self.page.get_by_role("heading", name=title, level=1)).to_be_visible()
        self.settle()

    def tab(self, name):
        self.clicks += 1
        self.page.get_by_role("radio", name=name).or_(self.page.get_by_role("tab", name=name)).click()
        self.settle()

    def tick(self, label):
        self.clicks += 1
        self.page.get_by_text(label).first.click()
        self.settle()

    def unfold(self, title):
        self.clicks += 1
        self.page.locator("summary").filter(has_text=title).click()
        self.page.wait_for_timeout(600)

    def pick(self, path, label):
        uploader = self.page.get_by_test_id("stFileUploader").filter(has_text=label)
        uploader.locator("input[type=file]").set_input_files(path)

    def upload(self, path, label="A table with one row"):
        self.clicks += 1
        self.pick(path, label)
        expect(self.page.get_by_text("will be opened next")).to_have_count(0)
        self.settle()

    @contextlib.contextmanager
    def uploading_slowly(self, path, label):
        held = []
        self.page.route("**/upload_file/**", lambda route: held.append(route), times=1)
        self.pick(path, label)
        while not held:
            self.page.wait_for_timeout(20)
        yield
        held[0].continue_()

    def choose(self, label, *options, position=0):
        for option in options:
            self.clicks += 2
            box = self.page.get_by_role("combobox", name=label).nth(position)
            box.click()
            box.fill(option)
            self.page.get_by_role("option", name=option).first.click()
            self.settle()
            if self.page.get_by_role("listbox").count():
                self.page.keyboard.press("Escape")

    def type(self, label, text, position=0):
        box = self.page.locator("input").and_(self.page.get_by_label(label)).nth(position)
        box.fill(text)
        box.press("Enter")
        self.settle()

    def menu(self, within):
        self.page.locator(f".st-key-{within}").get_by_role("button", name="Download").first.click()
        return self.page.get_by_test_id("stPopoverBody").filter(visible=True)

    def download(self, label, within=None):
        self.clicks += 1
        scope = self.page.locator(f".st-key-{within}") if within else self.page
        if in_menu := within and within.startswith(("table-", "chart-")):
            scope = self.menu(within)
        with self.page.expect_download() as started:
            scope.get_by_role("button", name=label).first.click()
        self.last_download = started.value.url
        if in_menu:
            self.page.keyboard.press("Escape")
        return Path(started.value.path()).read_bytes()

    def analysis_file(self):
        return json.loads(self.download("Analysis file"))


def analyse_the_trial(user):
    """The tutorial's steps, from the long file to the results."""
    user.upload(ROOT / "betacore" / "examples" / "simulated_trial.csv")
    user.click("A visit with its own outcome")
    user.click("Describe the model")
    user.choose("is the proportion", "time_in_range")
    user.choose("average response", "arm", "visit", "hba1c_baseline")
    user.click("Yes, compare the arms at each visit")
    user.tick("a mixed model")
    user.click("See the results")
    user.sees("Since arm was assigned at random")
