"""Each click and edit counts once, however a slow browser or network bunches the messages."""

import pytest
from playwright.sync_api import expect

from betacore.examples import EXAMPLES

BEGIN_RUNS_LATE = """
import threading, time
run = threading.Thread.run
def late(thread):
    time.sleep(0.2 * thread.name.startswith("ScriptRunner"))
    run(thread)
threading.Thread.run = late
"""
HOLD_MESSAGES = """() => {
  const send = WebSocket.prototype.send, held = [];
  WebSocket.prototype.send = function (data) { held.push(send.bind(this, data.slice())); };
  window.release = () => { WebSocket.prototype.send = send; held.forEach((each) => each()); };
}"""
# Streamlit sends a click from a timer of no length. Here the sidebar's own timer, of three seconds, comes first.
SEND_LATE = """() => {
  const later = window.setTimeout;
  window.setTimeout = (work, wait, ...rest) => later(work, wait === 0 ? 3500 : wait, ...rest);
  window.release = () => { window.setTimeout = later; };
}"""


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    """A server that is slow to begin each page run, as a busy one is."""
    folder = tmp_path_factory.mktemp("server")
    (folder / "sitecustomize.py").write_text(BEGIN_RUNS_LATE)
    return {"PYTHONPATH": str(folder)}


@pytest.fixture
def at_work(user):
    user.open_example(EXAMPLES[0])
    user.type("Keep only", "bmi > 20")
    user.sees("You have unsaved work")
    return user


def test_a_click_that_a_timer_overtakes_counts_once(at_work):
    user = at_work
    user.type("Keep only", "bmi > 21")
    user.page.evaluate(SEND_LATE)
    user.click("Undo")
    user.page.wait_for_timeout(4000)
    user.page.evaluate("release()")
    user.settle()
    expect(user.page.get_by_role("textbox", name="Keep only")).to_have_value("bmi > 20", timeout=10_000)


def test_an_edit_that_arrives_with_a_change_of_page_is_kept(at_work):
    user = at_work
    user.page.evaluate(HOLD_MESSAGES)
    user.type("Keep only", "bmi > 21")
    user.page.get_by_test_id("stSidebarNav").get_by_text("Model", exact=True).click()
    user.page.evaluate("release()")
    user.sees("The average of")
    user.settle()
    assert user.analysis_file()["filter"] == "bmi > 21"


def test_clicks_that_arrive_together_each_count(at_work):
    user = at_work
    for least in (21, 22, 23):
        user.type("Keep only", f"bmi > {least}")
    user.page.evaluate(HOLD_MESSAGES)
    for _ in range(3):
        user.click("Undo")
    user.page.evaluate("release()")
    expect(user.page.get_by_role("textbox", name="Keep only")).to_have_value("bmi > 20", timeout=10_000)


def test_text_that_is_ended_by_a_change_of_page_is_kept_and_the_page_changes(at_work):
    user = at_work
    user.page.evaluate(SEND_LATE)
    user.page.get_by_role("textbox", name="Keep only").fill("bmi > 21")
    user.go("Model")
    user.page.evaluate("release()")
    assert user.analysis_file()["filter"] == "bmi > 21"
