"""Reads a data frame from one of R's files. It runs in the child process, and so imports nothing from Betacore."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import rdata
from rdata.parser import RObjectType

Attributes = Mapping[str, Any]


class Column(NamedTuple):
    """Values that carry their attributes as far as the data frame, which knows their name."""

    values: Any
    label: str = ""
    value_labels: dict[Any, str] | None = None


class Frame(NamedTuple):
    columns: Mapping[str, Any]
    row_names: Any


def _plain(values: Any) -> Any:
    """R's NA is a signalling NaN, at which NumPy warns, or a masked cell."""
    values = getattr(values, "values", values) if hasattr(values, "coords") else values
    if not isinstance(values, np.ndarray):
        return values
    missing, data = np.ma.getmaskarray(values), np.ma.getdata(values)
    if data.dtype.kind == "f":
        return np.where(missing | np.isnan(data), np.nan, data)
    gap: Any = np.nan if data.dtype.kind in "iu" else None
    return np.where(missing, gap, data) if missing.any() else data


def _label(attributes: Attributes) -> str:
    return " ".join(map(str, np.ravel(attributes.get("label", ()))))


def _factor(codes: Any, attributes: Attributes) -> Column:
    """A level that is itself NA, as after `addNA`, is missing."""
    levels = [*np.ravel(attributes["levels"]).tolist(), None]
    cells = np.array(levels, dtype=object)[np.nan_to_num(_plain(codes), nan=0).astype(int) - 1]
    return Column(pd.Categorical(cells, [each for each in levels if each is not None]), _label(attributes))


def _labelled(values: Any, attributes: Attributes) -> Column:
    """haven's columns, with SPSS's codes for a missing value."""
    series, codes = pd.Series(_plain(values)), attributes.get("labels")
    missing = series.isin(np.ravel(_plain(attributes.get("na_values", ()))))
    if "na_range" in attributes:
        missing |= series.between(*_plain(attributes["na_range"]))
    labels = {}
    if codes is not None and hasattr(codes, "coords"):
        labels = dict(zip(codes.values.tolist(), next(iter(codes.coords.values())).values.tolist(), strict=True))
    return Column(series.mask(missing), _label(attributes), labels)


def _integer64(values: Any, _: Attributes) -> Any:
    """bit64 keeps an integer in the bits of a double."""
    whole = np.ascontiguousarray(np.ma.getdata(values)).view(np.int64)
    return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)


def _times(values: Any, attributes: Attributes) -> Any:
    """As the clock showed them. Without a named zone, times that are all one midnight somewhere are dates."""
    times = pd.Series(pd.to_datetime(_plain(values), unit="s"))
    zone = "".join(map(str, np.ravel(attributes.get("tzone", ()))[:1]))
    with contextlib.suppress(KeyError, ValueError):
        if zone:
            return times.dt.tz_localize("UTC").dt.tz_convert(zone).dt.tz_localize(None)
    days = (times + pd.Timedelta(hours=1)).dt.round("D")  # zones run from 11 hours behind to 13 ahead
    hours = ((times - days) / pd.Timedelta(hours=1)).dropna()
    return days if len(hours) and np.ptp(hours) <= 1 and not (4 * hours % 1).any() else times


_CLASSES: dict[Any, Any] = {
    "data.frame": lambda columns, attributes: Frame(columns, attributes["row.names"]),
    "factor": _factor,
    "ordered": _factor,
    "haven_labelled": _labelled,
    "integer64": _integer64,
    "Date": lambda values, _: pd.to_datetime(_plain(values), unit="D"),
    "POSIXct": _times,
}


def _columns(frame: Frame, prefix: str = "") -> Iterator[tuple[str, Column]]:
    """A matrix, such as `scale` returns, gives its columns, and so does a frame within the frame. A list gives none."""
    for key, values in frame.columns.items():
        name = f"{prefix}{key}"
        if isinstance(values, Frame):
            yield from _columns(values, f"{name}.")
        elif isinstance(values, Column):
            yield name, values
        elif not isinstance(values, list | dict) and np.ndim(values := _plain(values)) == 1:
            yield name, Column(values)
        elif isinstance(values, np.ndarray) and values.ndim == 2:
            several = values.shape[1] > 1
            yield from ((f"{name}.{at}" if several else name, Column(own)) for at, own in enumerate(values.T, 1))


def _objects(parsed: Any) -> Iterator[tuple[str, Any]]:
    """Each object is converted by itself, so that a function or a model cannot spoil the table beside it."""

    def converted(each: Any) -> Any:
        own = rdata.parser.RData(parsed.versions, parsed.extra, each)
        return rdata.conversion.convert(own, _CLASSES, default_encoding="utf8")

    node = parsed.object
    if node.info.type is not RObjectType.LIST:
        found = converted(node)
        yield from found.items() if isinstance(found, dict) else [("data", found)]
    while node.info.type is RObjectType.LIST:
        if node.value[0].info.type is RObjectType.VEC:
            with contextlib.suppress(Exception):
                yield str(converted(node.tag)), converted(node.value[0])
        node = node.value[1]


def _size(frame: Frame) -> int:
    return sum(len(column.values) for _, column in _columns(frame))


def read(content: bytes, sheet: str | None) -> dict[str, Any]:
    frames = {str(name): each for name, each in _objects(rdata.parser.parse_data(content)) if isinstance(each, Frame)}
    name = (sheet if len(frames) > 1 else None) or max(frames, key=lambda each: _size(frames[each]), default="")
    if name not in frames:
        return {"sheets": list(frames)}
    columns, row_names = dict(_columns(frames[name])), frames[name].row_names
    frame = pd.DataFrame({key: pd.Series(column.values) for key, column in columns.items()})
    if row_names.dtype.kind not in "iu" and not all(str(each).isdigit() for each in row_names[:100]):
        frame.insert(0, "index", row_names, allow_duplicates=True)
    return {
        "sheets": list(frames),
        "sheet": name,
        "shape": frame.shape,
        "frame": frame,
        "labels": {key: column.label for key, column in columns.items() if column.label},
        "value_labels": {key: column.value_labels for key, column in columns.items() if column.value_labels},
    }
