"""Drives the pages without a browser."""

import json
import time
from pathlib import Path
from unittest import mock

from streamlit.testing.v1 import AppTest

from betacore.dashboard.hosting import store
from betacore.dashboard.routes import ROUTES
from betacore.dashboard.state import session

SCRIPT = Path(__file__).resolve().parents[2] / "app.py"


class App:
    def __init__(self, data=None, analysis=None):
        self.test = AppTest.from_file(str(SCRIPT), default_timeout=60).run()
        if data is not None:
            self.upload("A table", "data.csv", data.to_csv(index=False).encode())
        if analysis is not None:
            self.upload("analysis file", "analysis.json", json.dumps(analysis).encode())

    def reopened(self, beside=False):
        """A new session of the same browser at the same address: a refresh, or a second tab `beside` this one."""
        again = App.__new__(App)
        again.test = AppTest.from_file(str(SCRIPT), default_timeout=60)
        again.test.session_state["owner"] = self.test.session_state["owner"]
        again.test.query_params["tab"] = self.test.session_state["tab"]
        self.work.session = "an earlier one"
        with mock.patch.object(session, "_is_open", return_value=beside):
            again.test.run()
        return again

    def find(self, kind, label, position=0):
        return [each for each in getattr(self.test, kind) if label in each.label][position]

    def settle(self):
        self.test.run()
        deadline = time.monotonic() + 120
        while self.test.get("progress") and time.monotonic() < deadline:
            time.sleep(0.1)
            self.test.run()
        assert not self.test.exception and "went wrong" not in self.text
        return self

    def go(self, page):
        self.test.switch_page(ROUTES[page].script)
        return self.settle()

    def set(self, kind, label, value, position=0):
        widget = self.find(kind, label, position)
        widget.select_index(0) if kind == "selectbox" and value is None else widget.set_value(value)
        return self.settle()

    def section(self, title):
        return self.set("segmented_control", "Section", title)

    def click(self, label, position=0):
        self.find("button", label, position).click()
        return self.settle()

    def upload(self, label, name, content):
        self.find("file_uploader", label).upload(name, content)
        return self.settle()

    @property
    def work(self):
        return store.workspace_of(self.test.session_state["owner"], self.test.session_state["tab"])

    @property
    def text(self):
        kinds = ("markdown", "caption", "info", "success", "warning", "error", "subheader", "text", "toast")
        words = [each.value for kind in kinds for each in getattr(self.test, kind)]
        words += [each.proto.body for each in self.test.get("html")]
        words += [each.label for each in (*self.test.expander, *self.test.status)]
        return " ".join(words).replace("\\", "").replace("\u2060", "").replace("−", "-")
