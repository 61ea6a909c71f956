"""Reads a data frame from one of R's files. It runs in the child process, and so imports nothing from Betacore."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import rdata
from rdata.parser import RObjectType

Attributes = Mapping[str, Any]
FARTHEST_SECONDS = 9e9  # from 1970, which is about what pandas can hold


class Column(NamedTuple):
    values: Any
    label: str = ""
    value_labels: dict[Any, str] | None = None
    beyond: int = 0  # dates that no calendar has, and that were made missing


class Frame(NamedTuple):
    columns: list[tuple[str, Column]]  # two may have one name
    row_names: Any
    skipped: list[str]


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


def _factor(codes: Any, attributes: Attributes) -> Any:
    """A level that is itself NA, as after `addNA`, is missing."""
    levels = [*np.ravel(attributes["levels"]).tolist(), None]
    cells = np.array(levels, dtype=object)[np.nan_to_num(_plain(codes), nan=0).astype(int) - 1]
    return pd.Categorical(cells, [each for each in levels if each is not None])


def _labelled(values: Any, attributes: Attributes) -> Column:
    """haven's columns, with SPSS's codes for a missing value."""
    series, codes = pd.Series(_plain(values)), attributes.get("labels")
    missing = series.isin(np.ravel(_plain(attributes.get("na_values", ()))))
    if "na_range" in attributes:
        missing |= series.between(*_plain(attributes["na_range"]))
    labels = {}
    if codes is not None and hasattr(codes, "coords"):
        labels = dict(zip(codes.values.tolist(), next(iter(codes.coords.values())).values.tolist(), strict=True))
    return Column(series.mask(missing), value_labels=labels)


def _integer64(values: Any, _: Attributes) -> Any:
    """bit64 keeps an integer in the bits of a double."""
    whole = np.ascontiguousarray(np.ma.getdata(values)).view(np.int64)
    return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)


def _dates(values: Any, seconds: int) -> Column:
    """From counts of so many `seconds`. R has infinite dates, as when `min` is taken of none."""
    counts = _plain(values).astype(float) * seconds
    beyond = np.abs(counts) > FARTHEST_SECONDS
    return Column(pd.Series(pd.to_datetime(np.where(beyond, np.nan, counts), unit="s")), beyond=int(beyond.sum()))


def _times(values: Any, attributes: Attributes) -> Column:
    """As the clock showed them. Without a named zone, times that are all one midnight somewhere are dates."""
    column = _dates(values, 1)
    times, zone = column.values, "".join(map(str, np.ravel(attributes.get("tzone", ()))[:1]))
    with contextlib.suppress(KeyError, ValueError):
        if zone:
            return column._replace(values=times.dt.tz_localize("UTC").dt.tz_convert(zone).dt.tz_localize(None))
    days = (times + pd.Timedelta(hours=1)).dt.round("D")  # zones run from 11 hours behind to 13 ahead
    hours = ((times - days) / pd.Timedelta(hours=1)).dropna()
    return column._replace(values=days if len(hours) and np.ptp(hours) <= 1 and not (4 * hours % 1).any() else times)


def _clock_times(fields: Mapping[str, Any], _: Attributes) -> Any:
    """POSIXlt, as `strptime` makes it, is a list of each time's parts."""
    year, month, day, hour, minute, second = (
        _plain(fields[key]).astype(float) for key in ("year", "mon", "mday", "hour", "min", "sec")
    )
    days = pd.to_datetime(pd.DataFrame({"year": year + 1900, "month": month + 1, "day": day}), errors="coerce")
    seconds = 3600 * hour + 60 * minute + second
    return Column(days + pd.to_timedelta(np.where(np.isfinite(seconds), seconds, np.nan), unit="s"))


_CLASSES: dict[Any, Any] = {
    "factor": _factor,
    "ordered": _factor,
    "haven_labelled": _labelled,
    "integer64": _integer64,
    "Date": lambda values, _: _dates(values, 86_400),
    "POSIXct": _times,
    "POSIXlt": _clock_times,
}


class _File:
    """Each column is converted by itself. So one cannot spoil the others, nor take the place of its namesake."""

    def __init__(self, content: bytes) -> None:
        self._parsed = rdata.parser.parse_data(content)

    def _converted(self, node: Any) -> Any:
        own = rdata.parser.RData(self._parsed.versions, self._parsed.extra, node)
        return rdata.conversion.convert(own, _CLASSES, default_encoding="utf8")

    def _attribute(self, node: Any, name: str) -> list[Any]:
        pair = node.attributes
        while pair is not None and pair.info.type is RObjectType.LIST:
            if self._converted(pair.tag) == name:
                return list(np.ravel(_plain(self._converted(pair.value[0]))))
            pair = pair.value[1]
        return []

    def _is_frame(self, node: Any) -> bool:
        return node.info.type is RObjectType.VEC and "data.frame" in self._attribute(node, "class")

    def _members(self, node: Any) -> Iterator[tuple[str, Any]]:
        names = [str(name or "") for name in self._attribute(node, "names")]
        return zip(names or [""] * len(node.value), node.value, strict=True)

    def _objects(self) -> Iterator[tuple[str, Any]]:
        """Those of a workspace, the members of a saved list, or the one that was saved."""
        node = self._parsed.object
        if node.info.type is RObjectType.VEC:
            yield from [("data", node)] if self._is_frame(node) else self._members(node)
        while node.info.type is RObjectType.LIST:
            yield str(self._converted(node.tag)), node.value[0]
            node = node.value[1]

    def _columns(self, name: str, node: Any, skipped: list[str]) -> Iterator[tuple[str, Column]]:
        """A matrix, such as `scale` returns, gives its columns, and so does a frame within the frame."""
        if self._is_frame(node):
            for key, member in self._members(node):
                yield from self._columns(f"{name}.{key}" if name else key, member, skipped)
            return
        values = None
        with contextlib.suppress(KeyError, TypeError, ValueError, NotImplementedError):
            values = self._converted(node)
        label = " ".join(map(str, self._attribute(node, "label")))
        if isinstance(values, Column):
            yield name, values._replace(label=label)
        elif not isinstance(values, list | dict) and np.ndim(values := _plain(values)) == 1:
            yield name, Column(values, label)
        elif isinstance(values, np.ndarray) and values.ndim == 2:
            several = values.shape[1] > 1
            yield from ((f"{name}.{at}" if several else name, Column(own, label)) for at, own in enumerate(values.T, 1))
        else:
            skipped.append(name)

    def frames(self) -> Iterator[tuple[str, Frame]]:
        for name, node in self._objects():
            if self._is_frame(node):
                columns = list(self._columns("", node, skipped := list[str]()))
                yield name, Frame(columns, self._attribute(node, "row.names"), skipped)


def _size(frame: Frame) -> int:
    return sum(len(column.values) for _, column in frame.columns)


def read(content: bytes, sheet: str | None) -> dict[str, Any]:
    frames = dict(_File(content).frames())
    name = (sheet if len(frames) > 1 else None) or max(frames, key=lambda each: _size(frames[each]), default="")
    if name not in frames:
        return {"sheets": list(frames)}
    columns, row_names, skipped = frames[name]
    if any(isinstance(each, str) and not each.isdigit() for each in row_names[:100]):
        columns = [("index", Column(np.array(row_names))), *columns]
    frame = pd.DataFrame({place: pd.Series(column.values) for place, (_, column) in enumerate(columns)})
    return {
        "sheets": list(frames),
        "sheet": name,
        "shape": frame.shape,
        "frame": frame.set_axis([key for key, _ in columns], axis=1),
        "labels": [column.label for _, column in columns],
        "value_labels": [column.value_labels for _, column in columns],
        "beyond": [column.beyond for _, column in columns],
        "skipped": skipped,
    }
