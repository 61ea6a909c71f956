import contextlib
import io
import json
import re

import numpy as np
import pandas as pd
import psutil
from playwright.sync_api import expect

import betacore
from betacore.examples import EXAMPLES
from tests.browser.driver import User, dashboard
from tests.simulated import model, study


def opened(browser, url, folder, data, analysis):
    folder.mkdir(exist_ok=True)
    data.to_csv(folder / "clinic.csv", index=False, float_format="%.6f")
    (folder / "analysis.json").write_text(json.dumps(analysis))
    user = User(browser, url)
    user.upload(folder / "analysis.json", "an analysis file")
    user.upload(folder / "clinic.csv")
    user.sees("Describe the model")
    return user


def test_files_that_differ_in_one_cell_never_share_a_result_and_never_touch_the_disk(browser, tmp_path):
    data = study(60_000)[["y", "z"]].clip(upper=9).assign(note="SECRET-cell")
    analysis, scratch = {"response": "y", "mean": ["z"]}, tmp_path / "scratch"
    scratch.mkdir()
    with dashboard(tmp_path / "log", environment={"TMPDIR": str(scratch)}) as (url, server):
        changed = scratch.stat().st_mtime_ns
        users = {
            name: opened(
                browser, url, tmp_path / name, data.assign(y=data.y.mask(data.index == 12_345, cell)), analysis
            )
            for name, cell in (("a", 0.1), ("b", 0.9))
        }
        assert (tmp_path / "a/clinic.csv").stat().st_size == (tmp_path / "b/clinic.csv").stat().st_size > 2**20
        for user in users.values():
            user.go("Diagnostics")
        for name, user in users.items():
            table = pd.read_csv(io.BytesIO(user.download("CSV", "table-residuals")))
            expected = betacore.fit(betacore.read_table(tmp_path / name / "clinic.csv"), analysis).residuals()
            np.testing.assert_allclose(table[["observed", "weighted"]], expected[["observed", "weighted"]], atol=1e-9)
        process = psutil.Process(server.pid)
        peers = {
            each.raddr.ip
            for member in [process, *process.children(True)]
            for each in member.net_connections()
            if each.raddr
        }
        assert peers == {"127.0.0.1"} and scratch.stat().st_mtime_ns == changed
    assert "SECRET" not in (tmp_path / "log").read_text()


def test_work_survives_a_refresh_and_a_dropped_connection_but_a_pasted_url_gives_nothing(browser, url, tmp_path):
    user = opened(browser, url, tmp_path, study(), model())
    user.go("Model")
    user.choose("average response", "group")
    user.go("Results")
    user.sees("b vs a")
    user.page.reload()
    user.sees("b vs a")
    address = user.page.url
    user.page.close()
    user.page = user.context.new_page()
    user.page.goto(address)
    user.sees("b vs a")

    User(browser, address).sees("There is no data yet")
    user.click("Clear my data")
    user.click("Clear everything")
    user.page.reload()
    user.sees("There is no data yet")


def test_a_restarted_browser_gets_a_new_identity_even_from_a_cached_page(user):
    user.sees("Or an example")
    user.page.reload()
    user.sees("Or an example")
    user.context.clear_cookies()
    user.page.goto(user.url)
    user.open_example(EXAMPLES[0])
    user.page.reload()
    user.sees("182 rows")


def test_idle_work_is_dropped_even_from_an_open_tab(browser, tmp_path):
    with dashboard(tmp_path / "log", environment={"BETACORE_IDLE_MINUTES": "0.1"}) as (url, _):
        user = User(browser, f"{url}/model")  # a deep link, on a cold server
        user.click("Go to Data")
        expect(user.page.get_by_text("Page not found")).to_have_count(0)
        user.open_example(EXAMPLES[0])
        user.sees("182 rows")
        user.sees("Your data were removed")
        expect(user.page.get_by_text("182 rows")).to_have_count(0)


def test_a_dead_worker_brings_a_message_and_a_retry(browser, tmp_path):
    with dashboard(tmp_path / "log") as (url, server):
        user = User(browser, f"{url}/simulation")
        user.tab("The 2014 paper")
        user.click("Run the simulation")
        user.sees(re.compile(r"Simulating… ([4-9]|\d\d+) s"))  # by when the workers have started
        user.go("Data")
        user.go("Simulation")
        user.sees("Simulating…")
        for _ in range(20):  # a worker that dies between two tasks is replaced without a word
            for child in psutil.Process(server.pid).children():
                with contextlib.suppress(psutil.Error):
                    if "popen_loky" in " ".join(child.cmdline()):
                        child.kill()
            user.page.wait_for_timeout(1500)
            if user.page.get_by_text("stopped unexpectedly").count():
                break
        user.sees("stopped unexpectedly")
        user.click("Try again")
        user.click("Run the simulation")
        user.click("Cancel")
        user.sees("cancelled")
        children = psutil.Process(server.pid).children()
    left, log = psutil.wait_procs(children, timeout=5)[1], (tmp_path / "log").read_text()
    assert '"worker_died"' in log and "leaked" not in log
    assert children and all(each.status() == psutil.STATUS_ZOMBIE for each in left)
