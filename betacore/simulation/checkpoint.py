"""Keeps a study's finished replications on disk, so that an interrupted run can go on.

The file is JSON Lines: a header, then one line for each replication. A later line for the same replication
replaces an earlier one. It holds estimates from simulated data only.
"""

import json
from pathlib import Path
from typing import Any

from betacore.errors import InputError
from betacore.simulation.study import Attempt, Results
from betacore.text import quote

FORMAT, VERSION = "betacore simulation checkpoint", 1


class Checkpoint:
    def __init__(self, path: Path, settings: dict[str, Any]) -> None:
        """`settings` is everything, beyond a cell's key, on which a replication depends."""
        self._path, self._header = path, {"format": FORMAT, "version": VERSION, "settings": settings}

    def load(self) -> Results:
        content = self._path.read_bytes() if self._path.exists() else b""
        whole = content[: content.rfind(b"\n") + 1]  # an interruption can cut the last line short
        if not whole:
            self._path.write_text(json.dumps(self._header) + "\n")
            return {}
        try:
            header, *lines = map(json.loads, whole.splitlines())
            self._check(header)
            results = {
                (line["cell"], line["replication"]): {method: Attempt(*each) for method, each in line["fits"].items()}
                for line in lines
            }
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError(
                f"{quote(self._path)} is damaged, or not a checkpoint. Use another --out folder."
            ) from None
        with self._path.open("r+b") as file:
            file.truncate(len(whole))
        return results

    def _check(self, header: dict[str, Any]) -> None:
        if header["version"] > VERSION:
            raise InputError(f"{quote(self._path)} is from a newer Betacore. Upgrade Betacore to resume it.")
        ours = self._header["settings"]
        assert isinstance(ours, dict)
        if changed := [key for key, value in header["settings"].items() if ours.get(key) != value]:
            raise InputError(
                f"{quote(self._path)} belongs to a run with another {' and '.join(changed)}. Repeat that run's options "
                "to resume it, or use another --out folder."
            )

    def save(self, batch: Results) -> None:
        with self._path.open("a") as file:
            for (cell, number), fits in batch.items():
                short = {method: each[:3] if each.df is None else each for method, each in fits.items()}
                file.write(json.dumps({"cell": cell, "replication": number, "fits": short}) + "\n")
