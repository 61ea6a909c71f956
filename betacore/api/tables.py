"""A table from wherever the caller has it: a DataFrame, a path, or a Polars or Arrow table."""

import io
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import pandas as pd
import pyarrow as pa

from betacore.analysis import ReadOptions
from betacore.data.reading.headers import unique_names
from betacore.data.reading.reader import load, read_content
from betacore.data.table.cells import as_text
from betacore.errors import InputError
from betacore.project.archive import File, is_project
from betacore.text import quote


class ArrowTable(Protocol):
    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Data: TypeAlias = pd.DataFrame | str | os.PathLike[str] | ArrowTable


@dataclass(frozen=True)
class Source:
    frame: pd.DataFrame
    file: File | None = None  # that it was read from
    path: Path | None = None

    @classmethod
    def of_file(cls, file: File, path: Path | None = None) -> "Source":
        return cls(read_content(file.content, file.reading), file, path)

    @classmethod
    def of(cls, data: Data, reading: ReadOptions) -> "Source":
        """`reading` applies to a path."""
        if isinstance(data, pd.DataFrame):
            return cls(data.copy(deep=False))
        if isinstance(data, str | os.PathLike):
            return cls._of_path(data, reading)
        if not hasattr(data, "__arrow_c_stream__") or not pa.types.is_struct((stream := pa.chunked_array(data)).type):
            kinds = "a pandas or Polars DataFrame, an Arrow table, or the path of a file"
            raise InputError(f"The data must be {kinds}, and cannot be a {type(data).__name__}.")
        return cls(pa.Table.from_struct_array(stream).to_pandas())

    @classmethod
    def _of_path(cls, data: str | os.PathLike[str], reading: ReadOptions) -> "Source":
        if is_project(content := load(data)):
            raise InputError(f"{quote(data)} is a project. Open it with betacore.open_project, or in the dashboard.")
        return cls.of_file(File(Path(data).name, content, reading), Path(data).absolute())

    def as_file(self, name: str) -> File:
        """A table that came from no file becomes Parquet, which keeps its types and the order of its categories."""
        if self.file:
            return self.file
        import pyarrow.parquet as pq  # which few commands need

        names = unique_names(dict(enumerate(map(str, self.frame.columns))), [])
        frame = self.frame.set_axis(names, axis=1).reset_index(drop=True)
        frame.attrs.clear()
        for column in frame.columns[frame.dtypes == "object"]:
            frame[column] = frame[column].map(as_text, na_action="ignore").astype("str")
        for column in frame.select_dtypes("category"):  # Parquet keeps only categories of text
            levels = dict.fromkeys(map(as_text, frame[column].cat.categories.tolist()))
            frame[column] = pd.Categorical(frame[column].astype(object).map(as_text, na_action="ignore"), list(levels))
        table = pa.Table.from_pandas(frame)
        marked = table.replace_schema_metadata(table.schema.metadata | {b"betacore_as_is": b""})  # see `_from_frame`
        pq.write_table(marked, content := io.BytesIO())
        return File(f"{name}.parquet", content.getvalue(), ReadOptions())
