"""Opens a CSV file or an Excel workbook."""

import io
import os
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pandas as pd
from python_calamine import CalamineError

from betacore.data.origin import record_rows
from betacore.errors import InputError, quote


def read_table(source: str | os.PathLike[str] | BinaryIO) -> pd.DataFrame:
    try:
        content = Path(source).read_bytes() if isinstance(source, str | os.PathLike) else source.read()
    except OSError as error:
        raise InputError(f"Cannot open {quote(source)}: {error.strerror}. Check the path.") from None
    try:
        if content.startswith((b"PK", b"\xd0\xcf")):
            frame = pd.read_excel(io.BytesIO(content), engine="calamine", keep_default_na=False, na_values=["", "NA"])
        else:
            frame = pd.read_csv(io.BytesIO(content), keep_default_na=False, na_values=["", "NA"])
    except (ValueError, CalamineError) as error:
        raise InputError(f"The file is not a table ({error}). Save it as CSV (UTF-8) or Excel.") from None
    frame.columns = [str(name).strip() for name in frame.columns]
    record_rows(frame, np.arange(len(frame)) + 2)
    return frame
