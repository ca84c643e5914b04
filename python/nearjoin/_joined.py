"""A frame with the columns of each row's likely match, in the type that it came in."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from nearjoin._frames import Frame, is_a


def rows_named(ids: Any, frame: Frame, fields: list[str]) -> Any:
    """The row of `frame` that each of a result's ids names."""
    from pyarrow import compute as pc

    if not fields or frame.names is None:
        return ids
    field, names = fields[0], list(frame.names)
    own = frame.column(names.index(field)).cast(pa.string()) if field in names else None
    rows = None if own is None else pc.index_in(ids.cast(pa.string()), own)
    if rows is None or rows.null_count or len(pc.unique(own)) < frame.rows:
        raise ValueError(
            f"the ids in {field!r} do not each name one row; "
            "leave the id out, and rows go by their position"
        )
    return rows


def columns_of(frame: Frame) -> Any:
    """As a table. A lone column is called `match`."""
    names = list(frame.names or ["match"])
    return pa.table([_without_views(frame.column(at)) for at in range(len(names))], names)


def _without_views(column: Any) -> Any:
    """pyarrow cannot take rows of views."""
    plain = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}
    return column.cast(plain[column.type]) if column.type in plain else column


def joined(frame: Frame, rows: Any, matches: Any) -> Any:
    """`matches` is a table with a row for each of `rows`. Other rows get nulls."""
    places = np.full(frame.rows, -1)
    places[rows.to_numpy()] = np.arange(len(rows))
    added = matches.take(pa.array(places, mask=places < 0))
    data = frame.filter(np.ones(frame.rows, np.bool_))
    is_lazy = is_a(data, "polars", "LazyFrame")
    data = data.collect() if is_lazy else data
    if is_a(data, "pandas", "Series", "Index") or is_a(data, "polars", "Series"):
        data = data.to_frame()
    taken = set(frame.names or map(str, getattr(data, "columns", ["value"])))
    added = added.rename_columns([_free_name(name, taken) for name in added.column_names])

    if is_a(data, "pandas", "DataFrame"):
        columns = added.to_pandas(types_mapper=_nullable_type).set_axis(data.index)
        return sys.modules["pandas"].concat([data, columns], axis=1)
    if is_a(data, "polars", "DataFrame"):
        whole = data.hstack(sys.modules["polars"].from_arrow(added))
        return whole.lazy() if is_lazy else whole
    if is_a(data, "datasets", "Dataset"):
        library = sys.modules["datasets"]
        return library.concatenate_datasets([data, library.Dataset(added)], axis=1)
    if isinstance(data, list | tuple) and all(isinstance(row, Mapping) for row in data):
        return type(data)(
            {**row, **more} for row, more in zip(data, added.to_pylist(), strict=True)
        )
    own = columns_of(frame).rename_columns(list(frame.names or ["value"]))
    whole = pa.table(own.columns + added.columns, own.column_names + added.column_names)
    is_relation = is_a(data, "duckdb", "DuckDBPyRelation")
    return sys.modules["duckdb"].from_arrow(whole) if is_relation else whole


def _free_name(name: str, taken: set[str]) -> str:
    while name in taken:
        name += "_right"
    taken.add(name)
    return name


def _nullable_type(kind: Any) -> Any:
    """pandas would turn integers with nulls into floats, which spoils long ids."""
    if not pa.types.is_integer(kind):
        return None
    sign = "U" if pa.types.is_unsigned_integer(kind) else ""
    return getattr(sys.modules["pandas"], f"{sign}Int{kind.bit_width}Dtype")()
