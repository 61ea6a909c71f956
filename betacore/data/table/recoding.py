"""Replaces some values of a column by others, as when "F" should be "female"."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from betacore.data.table.cells import as_number, as_text, as_written, identity
from betacore.errors import Note
from betacore.text import count, listing, quote, quoted

Recoding = Mapping[str, str | None]  # None makes a value missing


def recoded(name: str, series: pd.Series, changes: Recoding, notes: list[Note]) -> pd.Series:
    """Values are matched as categories are, whatever their case. Each is changed once, so two can be swapped."""
    ordered = isinstance(series.dtype, pd.CategoricalDtype)
    codes, values = (
        (series.cat.codes.to_numpy(), series.cat.categories) if ordered else pd.factorize(as_written(series))
    )
    old, wanted = [as_text(each) for each in values.tolist()], {identity(key): new for key, new in changes.items()}
    new = [wanted.get(identity(text), text) for text in old]

    sizes = np.bincount(codes + 1, minlength=len(old) + 1)[1:]
    made = [
        f"{quote(before)} became {'missing' if after is None else quote(after)} in {count(int(size), 'row')}"
        for before, after, size in zip(old, new, sizes, strict=True)
        if before != after
    ]
    if made:
        notes.append(Note("recoded", f"In {quote(name)}, {listing(made)}."))
    if absent := [key for key in changes if identity(key) not in set(map(identity, old))]:
        notes.append(
            Note("recode_absent", f"{quote(name)} is never {quoted(absent)}, so nothing was recoded from that.")
        )

    numbers = [np.nan if text is None else as_number(text) for text in new]
    if None not in numbers and (not ordered or all(map(wanted.__contains__, map(identity, old)))):
        return pd.Series(np.array([*numbers, np.nan], dtype=float)[codes])
    cells = np.array([*new, None], dtype=object)[codes]
    if ordered:  # a merged category takes the place of the one that it joined
        places = sorted(range(len(old)), key=lambda at: old.index(new[at]) if new[at] in old else at)  # type: ignore[arg-type]
        return pd.Series(pd.Categorical(cells, list(dict.fromkeys(new[at] for at in places if new[at] is not None))))
    return pd.Series(cells, dtype="str")
