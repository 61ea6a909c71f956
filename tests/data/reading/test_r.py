import warnings
from pathlib import Path

import pandas as pd
import pytest

import betacore
from betacore.data.table.origin import origin_of


@pytest.mark.parametrize("name", ["study.rds", "workspace.RData"])
def test_each_kind_of_column_is_read_as_r_shows_it(name):
    with warnings.catch_warnings(action="error"):
        table = betacore.read_table(Path(__file__).with_name("files") / name)
        assert (table["gap"] * 2).sum() == 7
    cells = {key: [None if pd.isna(cell) else cell for cell in own] for key, own in table.items()}
    assert cells["plain"] == [1, 2, 1] and cells["sex"] == ["male", "female", "male"]
    assert cells["pain"] == [3, None, None] and cells["arm"] == ["usual", None, "new"]
    assert cells["scaled"] == [-1, 0, 1] and cells["pair.2"] == [4, 5, 6] and cells["id"] == [1001, None, 1003]
    assert (
        cells["day"]
        == cells["zoned"]
        == cells["local"]
        == [pd.Timestamp("2024-01-15"), None, pd.Timestamp("2024-07-01")]
    )
    assert cells["clock"] == [pd.Timestamp("2024-01-15 08:30"), None, pd.Timestamp("2024-07-01 23:00")]
    assert cells["first"] == cells["last"] == [pd.Timestamp("2024-01-15"), None, None]
    assert cells["sex_2"] == [7, 8, 9] and cells["count"] == [1, None, 3]
    assert origin_of(table).labels == {"sex": "Sex at birth", "gap": "Gap in years", "count": "Visits"}
    notes = " ".join(note.message for note in origin_of(table).notes)
    assert 'Skipped "notes"' in notes and '"first", 2 dates' in notes and '"sex_2"' in notes
