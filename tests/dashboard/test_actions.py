"""After any steps through the pages, the work is the sum of what the user did, and the widgets show it."""

import ast
import copy
import json
import random
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
import pytest

import betacore
from betacore.dashboard.state import choosing, workspace
from betacore.report.numbers import format_number
from tests.dashboard.app import App
from tests.simulated import study

TABLES = {
    "first.csv": study(120).assign(patient=range(120)),
    "second.csv": study(90).assign(patient=range(90)),
    "wrong.csv": pd.DataFrame({"ward": ["a", "b"], "beds": [3, 4]}),
}
STEPS = 30
BLANK = {"Model 1": None}


@dataclass
class Tab:
    """A page, beside a plain record of what its user did. The record never looks at the product."""

    app: App
    work: dict
    current: str = "Model 1"
    past: list = field(default_factory=list)
    future: list = field(default_factory=list)
    page: str = "data"

    @property
    def model(self):
        return self.work["models"][self.current]

    def on(self, page):
        if page != self.page:
            self.page = page
            self.app.go(page)
        return self.app

    def step(self, source, target):
        target.append((self.work, self.current))
        self.work, self.current = source.pop()


def edit_data(tab, rng):
    key, kind, label, values = rng.choice(
        [
            ("filter", "text_input", "Keep only", ["z > -1", "z < 1.5", ""]),
            ("id", "selectbox", "ID column", ["patient", None]),
        ]
    )
    if (value := rng.choice(values)) or tab.work[key]:
        tab.on("data").set(kind, label, value)
        tab.work[key] = value or None


def edit_model(tab, rng):
    app, own = tab.on("model"), tab.model
    match rng.choice(["mean", "name", "link", "surrogate", "subgroup"]):
        case "mean":
            own["others"] = rng.sample(["z", "group"], rng.randint(0, 2))
            app.set("multiselect", "average response", [own["name"], *own["others"]])
        case "name":
            own["name"] = rng.choice(["LDL", "HDL", "x"])
            app.set("text_input", "Name the true", own["name"])
        case "link":
            own["link"] = rng.choice(["logit", "probit"])
            app.set("selectbox", "Link for the mean", own["link"])
        case "surrogate":
            own["sd"] = rng.choice([0.2, 0.3, 0.4])
            app.set("number_input", "SD of", own["sd"])
        case "subgroup":
            own["subgroup"] = rng.choice(["z > -2", None])
            app.set("text_input", "only to the rows", own["subgroup"] or "")


def duplicate(tab, rng):
    if (number := len(tab.work["models"])) < 3:
        tab.on("model").click("Duplicate")
        tab.work["models"][f"Model {number + 1}"] = copy.deepcopy(tab.model)
        tab.current = f"Model {number + 1}"


def upload(tab, rng):
    name = rng.choice([name for name in TABLES if name != tab.work["file"]])
    tab.on("data").upload("A table", name, TABLES[name].to_csv(index=False).encode())
    if name == "wrong.csv":
        tab.work, tab.current = {"file": name, "filter": None, "id": None, "models": BLANK}, "Model 1"
    else:
        if tab.work["models"] == BLANK:
            tab.work, tab.current = copy.deepcopy(
                next(each for each in reversed(tab.past) if each[0]["models"] != BLANK)
            )
        tab.work["file"] = name


def switch_model(tab, rng):
    if len(tab.work["models"]) > 1:
        tab.current = rng.choice(list(tab.work["models"]))
        tab.on("model").set("selectbox", "Model in use", tab.current)


def undo(tab, rng):
    if tab.past:
        tab.app.click("Undo")
        tab.step(tab.past, tab.future)


def redo(tab, rng):
    if tab.future:
        tab.app.click("Redo")
        tab.step(tab.future, tab.past)


def visit(tab, rng):
    tab.on(rng.choice(["data", "model", "help"]))


def refresh(tab, rng):
    tab.app, tab.page = tab.app.reopened(), "data"


def miss_the_values(tab, rng):
    """A slow browser shows each widget's default, and sends that back. So the default must be the value."""
    for kind in ("text_input", "number_input", "selectbox", "multiselect", "toggle", "checkbox"):
        for each in (each for each in getattr(tab.app.test, kind) if "#" in (each.key or "")):
            if kind == "multiselect":
                assert list(each.proto.default) == list(each.indices)
            else:
                has_default = kind in ("toggle", "checkbox") or each.proto.HasField("default")
                assert (each.proto.default if has_default else None) == (
                    each.index if kind == "selectbox" else each.value
                )
    tab.app.settle()


def save_and_reopen(tab, rng):
    fresh = App().upload("A table", "saved.betacore", tab.app.work.project())
    assert not tab.app.work.has_unsaved
    tab.app, tab.page, tab.past, tab.future = fresh, "data", [], []


EDITS = (edit_data, edit_model, edit_model, duplicate, upload)
OTHERS = (switch_model, undo, undo, redo, visit, refresh, miss_the_values, miss_the_values, save_and_reopen)


def check(tab):
    work = tab.app.work
    assert (work.data.name, list(work.models.forms), work.models.current) == (
        tab.work["file"], list(tab.work["models"]), tab.current
    )  # fmt: skip
    for name, own in tab.work["models"].items():
        form = work.models.forms[name]
        if own is None:
            assert form.is_blank
            continue
        expected = {
            "response": "y",
            "mean": [own["name"], *own["others"]],
            "latent": {own["name"]: {"design": "known", "surrogate": "w", "error_sd": own["sd"]}},
            "link": own["link"],
            "compare": [],
            "id": tab.work["id"],
            "filter": " and ".join(filter(None, [tab.work["filter"], own["subgroup"]])) or None,
        }
        assert form.analysis().to_json() == betacore.Analysis(**expected).to_json()
    if tab.page == "data":
        assert tab.app.find("text_input", "Keep only").value == (tab.work["filter"] or "")
    if tab.page == "model" and tab.model:
        assert tab.app.find("multiselect", "average response").value == [tab.model["name"], *tab.model["others"]]


@pytest.fixture
def late_advice(monkeypatch):
    """The recommendation is missing for so many more askings, which may be halfway down a page."""
    left = [0]

    def advice_from(job, patient):
        left[0] -= 1
        if left[0] >= 0 and not patient:
            choosing._missed.get(set()).add(job)
            raise choosing.StillChoosingError(job)
        return choosing.advice_from(job, True)

    monkeypatch.setattr(workspace, "advice_from", advice_from)
    return left


@pytest.mark.parametrize(
    "seed", [seed if seed < 2 else pytest.param(seed, marks=pytest.mark.slow) for seed in range(10)]
)
def test_the_work_is_the_sum_of_the_users_actions(seed, late_advice):
    rng, latent = random.Random(seed), {"x": {"design": "known", "surrogate": "w", "error_sd": 0.3}}
    analysis = json.dumps({"response": "y", "mean": ["x", "z"], "latent": latent})
    app = App().upload("A table", "first.csv", TABLES["first.csv"].to_csv(index=False).encode())
    app.upload("analysis file", "a.json", analysis.encode()).go("model").set("toggle", "Let the data choose", True)
    own = {"name": "x", "others": ["z"], "link": "logit", "sd": 0.3, "subgroup": None}
    tabs = [Tab(app, {"file": "first.csv", "filter": None, "id": None, "models": {"Model 1": own}}, page="model")]
    for _ in range(STEPS):
        tab, late_advice[0] = rng.choice(tabs), rng.choice([0, rng.randrange(40)])
        action = rng.choice([*EDITS, *OTHERS] if tab.work["models"] != BLANK else [upload, undo, refresh])
        if len(tabs) < 2 and rng.random() < 0.15:
            record = copy.deepcopy((tab.work, tab.current, tab.past, tab.future))
            tabs.append(Tab(tab.app.reopened(beside=True), *record))
        elif action in EDITS:
            before = copy.deepcopy((tab.work, tab.current))
            action(tab, rng)
            if tab.work != before[0]:
                tab.past, tab.future = [*tab.past, before], []
        else:
            action(tab, rng)
        for each in tabs:
            check(each)
    late_advice[0] = 0
    if tab.model:
        fit = betacore.fit(TABLES[tab.work["file"]], tab.app.work.analysis())
        assert all(format_number(each) in tab.on("results").section("Coefficients").text for each in fit.params[:2])


def test_no_page_changes_the_work_but_through_an_action():
    root = Path(betacore.__file__).parent
    pages = [*(root / "dashboard" / "sections").glob("*.py"), *(root.parent / "pages").rglob("*.py")]
    keywords = ((path.name, node) for path in pages for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    assert not [
        name for name, node in keywords if isinstance(node, ast.keyword) and node.arg in ("on_click", "on_change")
    ]
