"""Takes the tutorial's pictures, and writes its workbook: python -m benchmarks.pictures. Needs Chromium."""

import shutil
import tempfile
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

from benchmarks import workbook
from tests.browser.driver import LAPTOP, QUIET, ROOT, User, analyse_the_trial, dashboard

WORKBOOK = ROOT / "docs" / "simulated-clinics.xlsx"


def take(user: User, name: str, height: int = LAPTOP["height"]) -> None:
    expect(user.page.get_by_test_id("stProgress")).to_have_count(0)
    user.page.set_viewport_size({"width": LAPTOP["width"], "height": height})
    user.page.get_by_role("heading", level=1).click()
    user.page.wait_for_timeout(1500)
    user.page.screenshot(path=ROOT / "docs" / "images" / f"{name}.png")


def follow_the_tutorial(user: User) -> None:
    user.upload(WORKBOOK)
    user.sees("Treat as missing")
    take(user, "data", 900)
    for button in ("Treat as missing", "Merge", "Describe the model", "Add a covariate"):
        user.click(button)
    user.choose("is the proportion", "Adherence")
    user.choose("What do you know", "It was measured more")
    user.choose("are its readings", "CRP first", "CRP second")
    user.choose("average response", "Age", "Sex")
    user.unfold("Repeat visits")
    user.choose("groups the rows", "Clinic")
    user.sees("Jackknife intervals")
    take(user, "model")
    user.click("See the results")
    user.sees("For each 1 mg/L")
    take(user, "results")
    user.go("Diagnostics")
    expect(user.page.locator(".st-key-chart-envelope .point").first).to_be_attached()
    take(user, "diagnostics", 900)
    user.go("Export")
    user.sees("Supplement (Word)")
    take(user, "export", 560)


def follow_the_trial(user: User) -> None:
    analyse_the_trial(user)
    take(user, "trial")


if __name__ == "__main__":
    workbook.patients().to_excel(WORKBOOK, sheet_name="Simulated patients", index=False)
    with sync_playwright() as playwright, tempfile.TemporaryDirectory() as folder:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        with dashboard(Path(folder, "log")) as (url, _):
            follow_the_tutorial(User(browser, url))
            follow_the_trial(User(browser, url))
