"""Server time of a switch to each page of a fitted example: python -m benchmarks.pages

Streamlit's test runner does the timing, so its own overhead is included. An empty page is the peer.
"""

import statistics
import time
import timeit
from pathlib import Path
from unittest import mock

from streamlit.testing.v1 import AppTest

from betacore.dashboard.hosting.jobs import Job
from betacore.dashboard.routes import ROUTES
from betacore.examples import EXAMPLES

ROUNDS = 7


def switch_times(example: int) -> dict[str, float]:
    app = AppTest.from_file(str(Path(__file__).resolve().parents[1] / "app.py"), default_timeout=60).run()
    app.button(key=f"example-{EXAMPLES[example].stem}").click().run()
    for route in ROUTES.values():
        app.switch_page(route.script).run()
        while app.get("progress"):
            time.sleep(0.2)
            app.run()
    times: dict[str, list[float]] = {route.title: [] for route in ROUTES.values()}
    with mock.patch.object(Job, "__init__", side_effect=AssertionError) as started:
        for _ in range(ROUNDS):
            for route in ROUTES.values():
                times[route.title].append(timeit.timeit(app.switch_page(route.script).run, number=1))
    assert not started.called, "a page switch started new work"
    return {title: statistics.median(values) for title, values in times.items()}


def main() -> None:
    columns, empty = [switch_times(example) for example in range(len(EXAMPLES))], AppTest.from_string("pass").run()
    peer = statistics.median(timeit.repeat(empty.run, number=1, repeat=ROUNDS))
    print(f"| Page | {' | '.join(each.title for each in EXAMPLES)} |\n|{' --- |' * (len(EXAMPLES) + 1)}")
    print(f"| An empty page | {1000 * peer:.0f} ms |{' |' * (len(EXAMPLES) - 1)}")
    for title in columns[0]:
        print(f"| {title} | {' | '.join(f'{1000 * each[title]:.0f} ms' for each in columns)} |")


if __name__ == "__main__":
    main()
