"""Data in memory as Arrow tables, and the way back to the type that it came in.

No library but pyarrow and NumPy is imported here. One that the caller has not imported cannot have
made their data.
"""

import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from nearjoin import _native
from nearjoin._arrays import array_of
from nearjoin._sparse import is_sparse, sparse_rows

Mask = NDArray[np.bool_]
USUAL_FIELDS = ["text", "vector", "embedding"]


@dataclass(frozen=True)
class Frame:
    names: Sequence[str] | None
    """Those of its columns, or None where it is one column and nothing more."""
    column: Callable[[int], Any]
    """Gives a column to Arrow. Only those in use are asked for, as others may hold anything."""
    rows: int
    filter: Callable[[Mask], Any]
    """Gives the rows that a mask chooses, in the type that the data came in."""
    values: Sequence[Any] | None = None
    """Its one column, where that is a list of Python's own objects."""


def is_a(data: object, module: str, *types: str) -> bool:
    library = sys.modules.get(module)
    return library is not None and any(isinstance(data, getattr(library, name)) for name in types)


def frame_of(data: Any, fields: Sequence[str] = ()) -> Frame:
    """The `fields` that are compared tell whether a tuple is a row, or one set or vector."""
    is_by_position = bool(fields) and all(field.isdecimal() for field in fields)
    if is_a(data, "pandas", "DataFrame"):
        return _of_pandas(data)
    if is_a(data, "pandas", "Series", "Index"):
        return Frame(None, lambda _: array_of(data), len(data), lambda mask: data[mask])
    if is_a(data, "polars", "LazyFrame"):
        eager = frame_of(data.collect())
        return Frame(eager.names, eager.column, eager.rows, lambda mask: eager.filter(mask).lazy())
    if is_a(data, "polars", "DataFrame"):
        return Frame(data.columns, lambda at: _of_polars(data[:, at]), len(data), data.filter)
    if is_a(data, "polars", "Series"):
        return Frame(None, lambda _: _of_polars(data), len(data), data.filter)
    if is_a(data, "datasets", "Dataset"):
        return _of_dataset(data)
    if is_sparse(data):
        csr = data.tocsr()
        return Frame(
            None, lambda _: sparse_rows(csr), csr.shape[0], lambda m: csr[m].asformat(data.format)
        )
    if isinstance(data, np.ndarray) and data.ndim == 2 and is_by_position:
        names = [str(at) for at in range(data.shape[1])]
        return Frame(names, lambda at: _of_numpy(data[:, at]), len(data), lambda mask: data[mask])
    if isinstance(data, np.ndarray) and data.ndim > 0:
        return Frame(None, lambda _: _of_numpy(data), len(data), lambda mask: data[mask])
    if isinstance(data, pa.Array | pa.ChunkedArray):
        return Frame(None, lambda _: data, len(data), lambda mask: _filter(data, mask))
    if hasattr(data, "__arrow_c_stream__"):
        return _of_stream(data)
    if isinstance(data, Iterable) and not isinstance(data, Mapping | bytes | set | frozenset):
        rows = data if isinstance(data, list | tuple) else list(data)
        return _of_sequence(rows, _as_mappings(rows, fields, is_by_position))
    raise ValueError(
        f"cannot read a {type(data).__name__}; pass a data frame, a column, a list of texts "
        "or of sets, a NumPy matrix, or a path"
    )


def _of_pandas(data: Any) -> Frame:
    """A named level of the index counts as a column."""
    width, index = data.shape[1], data.index
    levels = [name for name in index.names if name is not None and name not in data.columns]

    def column(at: int) -> Any:
        return array_of(
            data.iloc[:, at] if at < width else index.get_level_values(levels[at - width])
        )

    names = [str(name) for name in [*data.columns, *levels]]
    return Frame(names, column, len(data), lambda mask: data.take(np.flatnonzero(mask)))


def _of_polars(series: Any) -> Any:
    is_object = series.dtype == sys.modules["polars"].Object
    return array_of(series.to_list()) if is_object else pa.chunked_array(series)


def _of_dataset(data: Any) -> Frame:
    def column(at: int) -> Any:
        # Slicing follows the order of a dataset that was shuffled or filtered.
        return data.select_columns(data.column_names[at]).with_format("arrow")[:].column(0)

    return Frame(data.column_names, column, len(data), lambda m: data.select(np.flatnonzero(m)))


def _of_stream(data: Any) -> Frame:
    if isinstance(data, pa.Table | pa.RecordBatch):
        return Frame(data.column_names, data.column, len(data), lambda mask: _filter(data, mask))
    whole = pa.chunked_array(data)
    if not pa.types.is_struct(whole.type):
        return frame_of(whole)
    table = pa.Table.from_struct_array(whole) if len(whole) else pa.schema(whole.type).empty_table()

    def filtered(mask: Mask) -> Any:
        kept = _filter(table, mask)
        if is_a(data, "duckdb", "DuckDBPyRelation"):
            return sys.modules["duckdb"].from_arrow(kept)
        return kept.to_reader() if isinstance(data, pa.RecordBatchReader) else kept

    return Frame(table.column_names, table.column, len(table), filtered)


def _as_mappings(rows: Sequence[Any], fields: Sequence[str], is_by_position: bool) -> Sequence[Any]:
    """Each row's fields by their names, or nothing if the rows have no fields."""
    if all(isinstance(row, Mapping) for row in rows):
        return rows
    if is_by_position and all(isinstance(row, list | tuple) for row in rows):
        return [dict(enumerate(row)) for row in rows]
    if all(isinstance(row, tuple) and hasattr(row, "_fields") for row in rows):
        has_usual_field = any(name.lower() in USUAL_FIELDS for name in rows[0]._fields)
        return [row._asdict() for row in rows] if fields or has_usual_field else []
    return []


def _of_sequence(data: Sequence[Any], rows: Sequence[Mapping[Any, Any]]) -> Frame:
    def filtered(mask: Mask) -> Any:
        kept = [data[row] for row in np.flatnonzero(mask).tolist()]
        return tuple(kept) if isinstance(data, tuple) else kept

    if not rows:
        return Frame(None, lambda _: array_of(data), len(data), filtered, data)
    keys = list(dict.fromkeys(key for row in rows for key in row))
    names = [str(key) for key in keys]
    return Frame(
        names, lambda at: array_of([row.get(keys[at]) for row in rows]), len(data), filtered
    )


def viewed_texts(frame: Frame) -> Any:
    """A list of texts as a column of views, without a copy of the long ones; else None."""
    if not frame.values:
        return None
    try:
        return pa.table(_native.view_texts(frame.values)).column(0)
    except (TypeError, ValueError):
        return None  # Not all are strings that UTF-8 can hold.


def _of_numpy(data: NDArray[Any]) -> Any:
    if not data.dtype.isnative:
        data = data.astype(data.dtype.newbyteorder("="))
    if data.ndim == 1:
        return array_of(data)
    width = int(np.prod(data.shape[1:]))
    if width == 0:
        return pa.nulls(len(data))
    return pa.FixedSizeListArray.from_arrays(pa.array(np.ravel(data)), width)


def _filter(data: Any, mask: Mask) -> Any:
    try:
        return data.filter(pa.array(mask, pa.bool_()))
    except pa.ArrowNotImplementedError:
        # pyarrow cannot filter every type, views among them, but it can slice any.
        edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
        runs = [data.slice(0, 0), *(data.slice(start, end - start) for start, end in edges)]
        if isinstance(data, pa.ChunkedArray):
            return pa.chunked_array([chunk for run in runs for chunk in run.chunks], data.type)
        if isinstance(data, pa.Array):
            return pa.concat_arrays(runs)
        if isinstance(data, pa.Table):
            return pa.concat_tables(runs)
        return pa.Table.from_batches(runs).combine_chunks().to_batches()[0]
