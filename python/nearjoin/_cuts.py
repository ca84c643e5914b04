"""Applies the cuts of `trim` to data in memory, which keeps the type that it came in."""

import sys
from collections.abc import Mapping
from itertools import groupby
from typing import Any

import numpy as np
import pyarrow as pa

from nearjoin._frames import Frame, Mask, is_a


def trimmed(frame: Frame, field: str, mask: Mask, cuts: bytes) -> Any:
    """The rows of `mask`, less their `cuts`: three integers each, a row and a range of its text."""
    at = 0 if frame.names is None else _column_of(field, list(frame.names))
    column, places, texts = frame.column(at), np.cumsum(mask) - 1, {}
    rows = sorted(np.frombuffer(cuts, np.uint64).reshape(-1, 3).tolist())
    for row, its in groupby((cut for cut in rows if mask[cut[0]]), lambda cut: cut[0]):
        value, bounds = column[row].as_py(), [0, *(bound for cut in its for bound in cut[1:]), None]
        text = value.decode() if isinstance(value, bytes) else value
        left = "".join(
            text[start:end] for start, end in zip(bounds[::2], bounds[1::2], strict=True)
        )
        texts[int(places[row])] = left.encode() if isinstance(value, bytes) else left
    kept = frame.filter(mask)
    if not texts:
        return kept
    return _with_texts(kept, None if frame.names is None else (at, frame.names[at]), texts)


def _column_of(field: str, names: list[str]) -> int:
    for spelt in (names, [name.lower() for name in names]):
        for wanted in (field, field.lower()):
            if wanted in spelt:
                return spelt.index(wanted)
    raise ValueError(f"`kept` needs the text in a column of its own, and {field!r} is none")


def _with_texts(data: Any, column: tuple[int, str] | None, texts: dict[int, Any]) -> Any:
    """A copy of `data` with these rows' texts replaced. `column` is None if it has only the one."""
    (at, name), rows, values = column or (0, ""), list(texts), list(texts.values())
    if is_a(data, "pandas", "Series", "Index"):
        pandas = sys.modules["pandas"]
        every = _with_texts(data.tolist(), None, texts)
        kind = "category" if data.dtype == "category" else data.dtype
        index = {"index": data.index} if isinstance(data, pandas.Series) else {}
        made = pandas.Series if index else pandas.Index
        return made(every, dtype=kind, name=data.name, **index)
    if is_a(data, "pandas", "DataFrame"):
        if at >= data.shape[1]:
            raise ValueError(f"`kept` needs the text in a column, and {name!r} is in the index")
        data = data.copy(deep=False)
        data.isetitem(at, _with_texts(data.iloc[:, at], None, texts))
        return data
    if is_a(data, "polars", "LazyFrame"):
        return _with_texts(data.collect(), column, texts).lazy()
    if is_a(data, "polars", "DataFrame"):
        return data.with_columns(_with_texts(data[name], None, texts))
    if is_a(data, "polars", "Series"):
        return type(data)(data.name, _with_texts(data.to_list(), None, texts), data.dtype)
    if is_a(data, "datasets", "Dataset"):
        return data.map(lambda row, at: {name: texts.get(at, row[name])}, with_indices=True)
    if isinstance(data, np.ndarray):
        data = data.copy()
        (data if column is None else data[:, at])[rows] = values
        return data
    if isinstance(data, pa.Array | pa.ChunkedArray):
        array = pa.array(_with_texts(data.to_pylist(), None, texts), data.type)
        is_whole = isinstance(data, pa.Array) or isinstance(array, pa.ChunkedArray)
        return array if is_whole else pa.chunked_array([array])
    if isinstance(data, pa.Table | pa.RecordBatch):
        return data.set_column(at, data.field(at), _with_texts(data.column(at), None, texts))
    if isinstance(data, list | tuple):
        every = list(data)
        for row, text in texts.items():
            every[row] = text if column is None else _with_field(every[row], at, name, text)
        return type(data)(every)
    table = _with_texts(pa.table(data), column, texts)
    is_reader = isinstance(data, pa.RecordBatchReader)
    return table.to_reader() if is_reader else sys.modules["duckdb"].from_arrow(table)


def _with_field(row: Any, at: int, name: str, text: Any) -> Any:
    if isinstance(row, Mapping):
        return {key: text if str(key) == name else value for key, value in row.items()}
    if hasattr(row, "_replace"):
        return row._replace(**{name: text})
    return type(row)([*row[:at], text, *row[at + 1 :]])
