"""Column names: blank, repeated, or spread over two rows."""

from collections import Counter

from betacore.data.reading.grid import STORED_NUMBER
from betacore.errors import Note
from betacore.text import quoted

Row = tuple[str, ...]


def joined_header(top: Row, bottom: Row) -> Row | None:
    """One row of names, if each of the two rows names columns that the other does not, as merged cells leave them."""
    pairs = list(zip(top, bottom, strict=True))
    if not (any(above and below in ("", above) for above, below in pairs) and any(b and not a for a, b in pairs)):
        return None
    names, group, uses = [], "", Counter(bottom)
    for above, below in pairs:
        group = above or group
        names.append(f"{group} {below}" if below and uses[below] > 1 else below or above)
    return tuple(names)


def unique_names(headers: dict[int, str], notes: list[Note]) -> list[str]:
    tidy = {index: " ".join(text.lstrip(STORED_NUMBER).split()) for index, text in headers.items()}
    names: dict[str, None] = {}
    taken, copies, renamed = set(tidy.values()), dict.fromkeys(tidy.values(), 1), []
    for index, text in tidy.items():
        name = text or f"column_{index + 1}"
        while name in names or (name != text and name in taken):
            copies[text] += 1
            name = f"{text or f'column_{index + 1}'}_{copies[text]}"
        names[name] = None
        renamed += [name] * (name != text)
    if renamed:
        notes.append(Note("columns_renamed", f"Blank or repeated headers were given names: {quoted(renamed)}."))
    return list(names)
