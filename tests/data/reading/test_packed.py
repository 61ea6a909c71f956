"""Small files that unpack to large tables."""

import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import xlsxwriter

import betacore
from betacore import limits
from betacore.analysis import ReadOptions
from betacore.data.reading.reader import read_content

NOTE = "seen in clinic, " * 1250
PEAK = """
import re, resource, sys, betacore
try:
    print(betacore.read_table(sys.argv[1])["note"].dtype)
except betacore.InputError as error:
    print("refused")
own = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])  # its rusage starts at pytest's size
print(own + resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss >> 10)
"""


def with_a_repeated_note(path, batches, **options):
    """Each batch unpacks to 100 MB."""
    batch = pa.table({"y": np.arange(5000) % 9 / 10, "note": [NOTE] * 5000})
    with pq.ParquetWriter(path, batch.schema, **options) as writer:
        for _ in range(batches):
            writer.write_table(batch)
    return path


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="It reads Linux's account of peak memory.")
@pytest.mark.parametrize(
    ("options", "outcome"),
    [({}, "category"), ({"use_dictionary": False, "column_encoding": {"note": "DELTA_BYTE_ARRAY"}}, "refused")],
)
def test_two_gigabytes_of_one_note_are_read_or_refused_within_one_and_a_half(tmp_path, options, outcome):
    path = with_a_repeated_note(tmp_path / "notes.parquet", 20, **options)
    found, megabytes = subprocess.check_output([sys.executable, "-c", PEAK, path], text=True).split()
    assert found == outcome and int(megabytes) < 1500


def test_other_formats_keep_a_repeated_note_as_a_category_and_short_text_as_text(tmp_path):
    table = pd.DataFrame({"note": [NOTE[:1999], None] * 2500, "arm": ["a", "b"] * 2500})
    pyreadstat.write_dta(table, tmp_path / "notes.dta")
    read = betacore.read_table(tmp_path / "notes.dta")
    assert list(read.dtypes) == ["category", "str"] and read["note"][0] == NOTE[:1999]


def workbook_with_a_repeated_note():
    with xlsxwriter.Workbook(content := io.BytesIO()) as book:
        book.add_worksheet().write_column(0, 0, ["note", *[NOTE] * 1000])
    return content.getvalue()


def test_a_table_beyond_the_limit_is_refused_before_it_is_received(monkeypatch):
    monkeypatch.setattr(limits, "TABLE_BYTES", 10 * 2**20)
    with pytest.raises(betacore.InputError, match="unpacks to more than 10 MB"):
        read_content(workbook_with_a_repeated_note(), ReadOptions())


def test_room_is_asked_for_by_the_unpacked_size_and_while_the_parser_runs():
    asked = []
    read_content(workbook_with_a_repeated_note(), ReadOptions(), asked.append)
    assert asked[0] == 0 and asked[-1] > 1000 * len(NOTE)
