"""Works out how a text file is encoded."""

import codecs
import re
import unicodedata

import charset_normalizer

from betacore.errors import InputError, Note
from betacore.text import listing, quote, quoted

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
Doubtful = dict[str, list[str]]  # the foreign words, as each likely code page has them
FEW_BYTES = 60  # of foreign words, below which a detector is often wrong
# The two-byte codes of each standard's everyday characters.
_EVERYDAY = {
    "cp949": [(0xB0A1, 0xC8FE)],
    "gb18030": [(0xA1A1, 0xA3FE), (0xB0A1, 0xD7F9)],
    "cp932": [(0x8140, 0x8396), (0x889F, 0x9872)],
    "big5": [(0xA140, 0xA1FE), (0xA440, 0xC67E)],
}
# Letters that no living language has by themselves. A few Chinese characters in GBK are by chance their UTF-8.
_DISUSED = re.compile(r"(?<![A-Za-z])[\u0180-\u02af\u0460-\u0489\u0500-\u052f](?![A-Za-z])")
_CELL_WITH_FOREIGN = re.compile(rb"[@-~\x80-\xff]{0,30}[\x80-\xff][@-~\x80-\xff]{0,200}")


def decode(content: bytes, stated: str | None) -> tuple[str, str, tuple[Note, ...]]:
    """The text, the name of its encoding, and a note if that was only a guess."""
    certain = stated or next((name for mark, name in _MARKS if content.startswith(mark)), None) or _wide(content)
    notes: tuple[Note, ...] = ()
    try:
        text, name = content.decode(certain or "utf-8"), certain or "utf-8"
        if not (certain or text.isascii()) and _DISUSED.search(text, 0, _SAMPLE) and _is_everyday(content, "gb18030"):
            name, words = "gb18030", _legacy(content[:_SAMPLE])[1]
            text, notes = content.decode(name), (_guess_note(name, words),)
    except LookupError:
        raise InputError(f"{quote(stated)} is not a text encoding. Try utf-8 or cp1252.", "reading") from None
    except (UnicodeError, ValueError) as error:
        if certain:
            raise InputError(
                f"The file is not valid {certain} text. Choose another encoding, or save it as CSV (UTF-8).", "reading"
            ) from None
        start = max(getattr(error, "start", 0) - 30, 0)
        name, doubtful = ("utf-8", {}) if _mostly_utf8(content) else _legacy(content[start : start + _SAMPLE])
        text, notes = content.decode(name, "replace"), (_guess_note(name, doubtful),)
    if re.search("[\x00-\x08]", text[:_SAMPLE].rstrip("\0")) or "\x01" in text:
        raise InputError(
            "The file is neither text nor in a format that Betacore knows. Save it as CSV or Excel; "
            "if it is text, remove its null or control characters, or choose its encoding.",
            "reading",
        )
    return text.lstrip("\ufeff").rstrip("\0"), name, notes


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


def _guess_note(name: str, doubtful: Doubtful) -> Note:
    message = f"The file does not state its encoding; it was read as {name}."
    if not doubtful:
        return Note("encoding_guessed", f"{message} If accents look wrong, choose another.")
    readings = listing(f"{quoted(words, 3)} as {page}" for page, words in doubtful.items())
    message += f" There was little to go on: it has {readings}. Choose the encoding that is right."
    return Note("encoding_guessed", message, "warning")


def _legacy(sample: bytes) -> tuple[str, Doubtful]:
    """The likeliest code page, and how the words would read if they are too few to be sure of it.

    Detectors do badly on a few words among numbers, so they come after those pages that give plausible words.
    """
    words = list(dict.fromkeys(_FOREIGN_WORD.findall(sample)))[:500]
    cells = list(dict.fromkeys(_CELL_WITH_FOREIGN.findall(sample)))[:500]  # an Asian character may end in a sign
    western = [
        name for name in ("cp1252", "mac_roman") if all(_is_western(each.decode(name, "replace")) for each in words)
    ]
    asian = [name for name in _EVERYDAY if _is_everyday(b" ".join(cells), name)]
    if western and not any(_has_asian_word(b" ".join(cells).decode(name)) for name in asian):
        return western[0], {}
    if asian:
        name = asian[0]
    else:
        best = charset_normalizer.from_bytes(b" ".join(words), cp_isolation=list(LEGACY)).best()
        name = best.encoding if best else "cp1252"
    few = sum(byte > 127 for word in words for byte in word) < FEW_BYTES
    return name, {page: [cell.decode(page, "replace") for cell in cells] for page in (name, *asian) if few}


def _is_everyday(text: bytes, name: str) -> bool:
    """Whether this page makes it all into characters that are in common use."""
    try:
        foreign = [letter for letter in text.decode(name) if not letter.isascii()]
    except UnicodeError:
        return False
    codes = (int.from_bytes(letter.encode(name)) for letter in foreign)
    if not all(any(low <= code <= high for low, high in _EVERYDAY[name]) for code in codes):
        return False
    # Korean shares its codes with Chinese, which read as Korean has syllables that hardly occur.
    return name != "cp949" or sum(map(_is_usual_syllable, foreign)) > 0.6 * len(foreign)


def _is_usual_syllable(letter: str) -> bool:
    first, *rest = (unicodedata.name(each).split()[-1] for each in unicodedata.normalize("NFD", letter))
    usual_ends = {"KIYEOK", "NIEUN", "RIEUL", "MIEUM", "PIEUP", "IEUNG"}
    return (
        not first.startswith("SSANG")
        and rest[0] not in ("YAE", "WAE", "WE", "OE", "WI")
        and set(rest[1:]) <= usual_ends
    )


def _has_asian_word(text: str) -> bool:
    """An accent and the letter after it can pass for one character, but seldom for two that stand apart."""
    return bool(re.search(r"(?<![a-z\x80-\U0010ffff])[^\x00-\x7f]{2,}(?![a-z\x80-\U0010ffff])", text))


def _is_western(word: str) -> bool:
    foreign = "".join(
        "*" if letter in _WESTERN else "s" if letter in _SYMBOLS else "a" if letter.isascii() else "?"
        for letter in word
    )
    return "?" not in foreign and "***" not in foreign and not re.search("[a-z]{2}[À-Þ]|[a-z][³¼½¾¿][a-z]", word)
