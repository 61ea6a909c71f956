"""Works out how a text file is encoded."""

import codecs
import re

import charset_normalizer

from betacore.errors import InputError
from betacore.text import quote

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
LEGACY = (
    *(f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 850, 932, 949)),
    "mac_roman",
    "gb18030",
    "big5",
)
_WESTERN = set("àáâãäåæçèéêëìíîïñòóôõöøùúûüßœÀÁÂÃÄÅÆÇÈÉÊËÍÎÏÑÓÔÕÖØÚÜ")
_SYMBOLS = set("µ°±²³·×€£§®™–—‘’“”…«»½¼¾ºª¿¡\xa0")
_FOREIGN_WORD = re.compile(rb"[A-Za-z\x80-\xff]{0,30}[\x80-\xff][A-Za-z\x80-\xff]{0,30}")
_SAMPLE = 200_000


def decode(content: bytes, stated: str | None) -> tuple[str, str, bool]:
    """The text, the name of its encoding, and whether that was only a guess."""
    certain = stated or next((name for mark, name in _MARKS if content.startswith(mark)), None) or _wide(content)
    try:
        text, name, guessed = content.decode(certain or "utf-8"), certain or "utf-8", False
    except LookupError:
        raise InputError(f"{quote(stated)} is not a text encoding. Try utf-8 or cp1252.", "reading") from None
    except (UnicodeError, ValueError) as error:
        if certain:
            raise InputError(
                f"The file is not valid {certain} text. Choose another encoding, or save it as CSV (UTF-8).", "reading"
            ) from None
        start = max(getattr(error, "start", 0) - 30, 0)
        name, guessed = "utf-8" if _mostly_utf8(content) else _legacy(content[start : start + _SAMPLE]), True
        text = content.decode(name, "replace")
    if re.search("[\x00-\x08]", text[:_SAMPLE].rstrip("\0")) or "\x01" in text:
        raise InputError(
            "The file is neither text nor in a format that Betacore knows. Save it as CSV or Excel; "
            "if it is text, remove its null or control characters, or choose its encoding.",
            "reading",
        )
    return text.lstrip("\ufeff").rstrip("\0"), name, guessed


def _mostly_utf8(content: bytes) -> bool:
    """As when one line was pasted in from elsewhere."""
    text = content[:_SAMPLE].decode("utf-8", "replace")
    return len(text) - len(text.encode("ascii", "ignore")) > 4 * text.count("\ufffd") + 1


def _wide(content: bytes) -> str | None:
    """UTF-16 without its mark shows itself by a zero in every other byte."""
    even, odd = (content[start:2000:2] for start in (0, 1))
    if 2 * odd.count(0) > len(odd) > 10 * even.count(0):
        return "utf-16-le"
    return "utf-16-be" if 2 * even.count(0) > len(even) > 10 * odd.count(0) else None


def _legacy(sample: bytes) -> str:
    """Windows' Western page if it gives plausible words. Detectors do badly on a few accents among numbers."""
    words = list(dict.fromkeys(_FOREIGN_WORD.findall(sample)))[:500]
    for name in ("cp1252", "mac_roman"):
        if all(_is_western(word.decode(name, "replace")) for word in words):
            return name
    best = charset_normalizer.from_bytes(b" ".join(words), cp_isolation=list(LEGACY)).best()
    return best.encoding if best else "cp1252"


def _is_western(word: str) -> bool:
    foreign = "".join(
        "*" if letter in _WESTERN else "s" if letter in _SYMBOLS else "a" if letter.isascii() else "?"
        for letter in word
    )
    return "?" not in foreign and "***" not in foreign and not re.search("[a-z]{2}[À-Þ]|[a-z][³¼½¾¿][a-z]", word)
