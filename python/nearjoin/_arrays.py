"""A column of Python's objects as an Arrow array."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

COLLECTIONS = (set, frozenset, list, tuple, np.ndarray)
WIDEST_INTEGER = pa.decimal256(76, 0)
REFUSALS = (pa.ArrowException, OverflowError, UnicodeEncodeError, TypeError)


class NoArrowTypeError(TypeError):
    """No one type of Arrow's holds all of `values`."""

    def __init__(self, cause: Exception, values: Sequence[Any]) -> None:
        super().__init__(str(cause))
        self.values = values


def array_of(values: Any) -> Any:
    with suppress(*REFUSALS):
        return pa.array(values, from_pandas=True)
    mended = [for_arrow(value) for value in values]
    try:
        return pa.array(mended, from_pandas=True)
    except REFUSALS as fault:
        # Arrow infers no integer type but int64.
        is_nested = any(isinstance(value, list | tuple) for value in mended)
        for kind in (pa.uint64(), WIDEST_INTEGER) if _are_integers(mended) else ():
            with suppress(*REFUSALS):
                return pa.array(
                    mended, pa.large_list(kind) if is_nested else kind, from_pandas=True
                )
        raise NoArrowTypeError(fault, mended) from fault


def _are_integers(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_are_integers, value))
    return value is None or isinstance(value, int | np.integer) or value != value


def for_arrow(value: Any) -> Any:
    """Mends what Arrow refuses but a file could hold."""
    if isinstance(value, str):
        return value.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    if isinstance(value, np.ndarray):
        return value.ravel().tolist()
    if type(value).__name__ == "NAType":
        return None
    return list(value) if isinstance(value, set | frozenset) else value
