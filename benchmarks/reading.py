"""Time and peak memory of reading a CSV file, beside pandas: python -m benchmarks.reading"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import betacore
from benchmarks.measure import in_fresh_process


def main() -> None:
    print("| Rows | File | Betacore | pandas | Time ratio | Memory ratio |\n| --- | --- | --- | --- | --- | --- |")
    for rows in (100_000, 1_000_000):
        rng = np.random.default_rng(0)
        table = pd.DataFrame(rng.normal(100, 30, (rows, 8)).round(2)).add_prefix("x")
        table = table.assign(id=np.arange(rows), group=rng.choice(["never", "former", "current"], rows))
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "table.csv")
            table.to_csv(path, index=False)
            own, peer = (
                min(in_fresh_process(partial(read, path)) for _ in range(5))
                for read in (betacore.read_table, pd.read_csv)
            )
            size = path.stat().st_size / 2**20
        ratios = f"{own.seconds / peer.seconds:.1f} | {own.added / peer.added:.1f}"
        print(f"| {rows:,} | {size:.0f} MB | {own} | {peer} | {ratios} |")


if __name__ == "__main__":
    main()
