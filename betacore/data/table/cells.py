"""What a single cell means: a missing value, a number or a category."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from betacore.errors import Note
from betacore.model.arrays import Array
from betacore.text import count, quote, quoted

# What a spreadsheet shows for a formula that failed, in its commoner languages.
FAILED_FORMULAS = (
    *("#div/0!", "#value!", "#ref!", "#name?", "#num!", "#spill!", "#calc!", "#wert!", "#zahl!", "#bezug!", "#nv"),
    *("#valeur!", "#nombre!", "#nom?", "#¡div/0!", "#¡valor!", "#valor!", "#valore!", "#n/d", "#deel/0!"),
)
MISSING = (*FAILED_FORMULAS, "", ".", "na", "n/a", "n.a.", "n.a", "<na>", "nan", "null", "#n/a", "#na", "#null!", "\\n")
# Among numbers these are missing too, but among words they may be real categories.
MISSING_NUMBER = (
    *FAILED_FORMULAS,
    "-",
    "--",
    "---",
    "–",
    "—",
    "..",
    "...",
    "?",
    "none",
    "missing",
    "unknown",
    "not done",
)
NOT_MISSING = "Na"  # sodium
# A reading beyond a detection limit, with the limit or without it.
CENSORED = re.compile(
    r"(?i)^(?:([<>≤≥])=? ?(?:(-?[0-9.,]+(?:e[-+]?[0-9]+)?)|[lu]?lo[dq]|m?dl)"
    r"|bl[dq]|bdl|bloq|nd|n\.d\.|not detected|undetect(?:ed|able)|below (?:the )?(?:detection|limit|l?lo[dq]).*)$"
)
_GENOTYPE = re.compile(r"([a-z])\1", re.IGNORECASE)  # AA, Aa and aa differ by nothing but case
_NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # full-width letters, from East Asian keyboards
_MIDNIGHT = re.compile(r"(?<=^\d{4}-\d\d-\d\d)[ t]00:00:00$")  # which a DataFrame adds to a date
_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")


def is_missing(text: str, numeric: bool = False) -> bool:
    lower = text.lower()
    return (lower in MISSING and text != NOT_MISSING) or (numeric and lower in MISSING_NUMBER)


def mostly_numbers(numbers: int, censored: int, present: int) -> bool:
    """Cells such as <100 count toward a numeric column, so that many of them cannot make it categorical."""
    return bool(numbers and 2 * (numbers + censored) >= present)


def merge_spellings(column: str, texts: Sequence[str], sizes: Array, notes: list[Note]) -> dict[str, str]:
    """The commonest spelling of each category, by its key."""
    spellings: dict[str, str] = {}
    for index in np.argsort(-sizes, kind="stable"):
        spellings.setdefault(level_key(texts[index]), texts[index])
    if merged := sorted({text for text in texts if not is_missing(text)} - set(spellings.values())):
        message = (
            f"In {quote(column)}, {count(len(merged), 'spelling')} differed from a category only in case or spaces, "
            f"and joined it: {quoted(merged)}."
        )
        notes.append(Note("categories_merged", message))
    return spellings


def level_key(text: str) -> str:
    """Texts with the same key are one name, or one category."""
    if _GENOTYPE.fullmatch(text.strip()):
        return text.strip()
    return unicodedata.normalize("NFC", " ".join(text.translate(_NARROW).split())).casefold()


def as_number(text: str) -> float | None:
    text = text.strip()
    return float(text) if _NUMBER.fullmatch(text) else None


def identity(text: str) -> float | str:
    """Equal for texts that are the same number, day or category."""
    return _MIDNIGHT.sub("", level_key(text)) if (number := as_number(text)) is None else number


def as_written(series: pd.Series) -> pd.Series:
    """Single precision keeps 5.7 as 5.6999998, which fails `>= 5.7`, and converted files keep that in doubles."""
    if series.dtype.kind != "f":
        return series
    values = series.to_numpy(float, na_value=np.nan)
    with np.errstate(over="ignore", invalid="ignore"):
        single, fractional = values.astype(np.float32), values % 1 > 0
    if not fractional.any() or not np.array_equal(single, values, equal_nan=True):
        return series
    shortest = pa.array(single).cast(pa.string()).cast(pa.float64()).to_numpy(zero_copy_only=False)
    return pd.Series(np.where(fractional, shortest, values), series.index)


def as_text(value: object) -> str:
    """A value as a person would write it: 10, not 10.0."""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e16 else repr(float(value))
    return str(value).strip()
