"""What a single cell means: a missing value, a number or a category."""

import re
import unicodedata

MISSING = frozenset({"", "na", "n/a", "nan", "null", "."})
_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")


def level_key(text: str) -> str:
    """Texts with the same key are one name, or one category."""
    return unicodedata.normalize("NFC", " ".join(text.split())).casefold()


def as_number(text: str) -> float | None:
    text = text.strip()
    return float(text) if _NUMBER.fullmatch(text) else None


def as_text(value: object) -> str:
    """A value as a person would write it: 10, not 10.0."""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e16 else repr(float(value))
    return str(value).strip()
