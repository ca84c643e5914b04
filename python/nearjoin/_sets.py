"""Python's ways to hold sets, as the lists of strings and integers that the engine compares."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pyarrow as pa

from nearjoin._arrays import COLLECTIONS, WIDEST_INTEGER, for_arrow


def as_sets(column: Any) -> Any:
    """The column itself, unless its rows are 0/1 masks or hold bytes or tuples."""
    kind = getattr(column.type, "value_type", None)
    if kind is None or not pa.types.is_nested(column.type):
        return column
    is_binary = kind in (pa.binary(), pa.large_binary(), pa.binary_view())
    if is_binary or (pa.types.is_nested(kind) and hasattr(kind, "value_type")):
        return sets_of(column.to_pylist())
    if pa.types.is_boolean(kind) or pa.types.is_integer(kind) or pa.types.is_floating(kind):
        chunks = column.chunks if isinstance(column, pa.ChunkedArray) else [column]
        if _are_masks(chunks):
            return pa.chunked_array(map(_marked_columns, chunks))
    return column


def _are_masks(chunks: list[Any]) -> bool:
    """Whether all rows are equally long and all 0 or 1. Outside a matrix, `[0, 1]` is a set."""
    widths: set[int] = set()
    for chunk in chunks:
        values = chunk.flatten().to_numpy(zero_copy_only=False)
        if not all(((part == 0) | (part == 1)).all() for part in (values[:1024], values)):
            return False
        widths.update(chunk.value_lengths().drop_null().unique().to_pylist())
    return len(widths) == 1 and (min(widths) > 2 or pa.types.is_fixed_size_list(chunks[0].type))


def _marked_columns(masks: Any) -> Any:
    ends = np.cumsum([0, *masks.value_lengths().fill_null(0).to_numpy()])
    marked = np.flatnonzero(masks.flatten().to_numpy(zero_copy_only=False))
    offsets = np.searchsorted(marked, ends)
    return pa.LargeListArray.from_arrays(offsets, marked - np.repeat(ends[:-1], np.diff(offsets)))


def sets_of(rows: Sequence[Any]) -> Any:
    """Raises TypeError unless each row is a collection or is missing."""
    sets = [[] if _is_missing(row) else _elements(row) for row in rows]
    elements = [element for each in sets for element in each]
    is_integer = np.array([isinstance(element, int) for element in elements], np.int8)
    union = pa.UnionArray.from_sparse(
        pa.array(is_integer),
        [
            pa.array([None if isinstance(e, int) else e for e in elements], pa.large_string()),
            pa.array([e if isinstance(e, int) else None for e in elements], WIDEST_INTEGER),
        ],
    )
    return pa.LargeListArray.from_arrays(np.cumsum([0, *map(len, sets)]), union)


def _is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and value != value)


def _elements(row: Any) -> list[str | int]:
    if not isinstance(row, COLLECTIONS):
        raise TypeError(f"a row is a {type(row).__name__}, and not a set")
    return [_element(value) for value in for_arrow(row) if not _is_missing(value)]


def _element(value: Any) -> str | int:
    """What is neither a string nor an integer is spelt out after a NUL, which no word starts with.

    The spelling must not depend on what else a call holds, for a store compares across calls.
    Arrow turns strings among bytes into bytes, and integers among floats into floats.
    """
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return f"\0bytes {value.hex()}"
    if isinstance(value, str):
        return str(for_arrow(value))
    if isinstance(value, Integral) or (isinstance(value, float) and value.is_integer()):
        return int(value) if abs(int(value)) < 10**WIDEST_INTEGER.precision else f"\0{int(value):x}"
    if isinstance(value, set | frozenset):
        return f"\0set {sorted(ascii(_element(part)) for part in value)}"
    if isinstance(value, COLLECTIONS):
        return f"\0{[_element(part) for part in value]!a}"
    if value is None or isinstance(value, float):
        return f"\0float {value}"
    raise TypeError(f"a set holds a {type(value).__name__}")
