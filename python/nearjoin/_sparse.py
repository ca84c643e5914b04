"""A SciPy sparse matrix as an Arrow column, with the bytes that the engine reads for each row."""

import sys
from typing import Any

import numpy as np
import pyarrow as pa


class SparseRow(pa.ExtensionType):  # type: ignore[misc]
    """Pairs of words: the columns and the count of entries, and then each column and its value."""

    def __init__(self) -> None:
        super().__init__(pa.large_binary(), "nearjoin.sparse")

    def __arrow_ext_serialize__(self) -> bytes:
        return b""

    @classmethod
    def __arrow_ext_deserialize__(cls, _storage: Any, _serialized: bytes) -> "SparseRow":
        return cls()


def is_sparse(data: object) -> bool:
    library = sys.modules.get("scipy.sparse")
    return library is not None and bool(library.issparse(data))


def sparse_rows(matrix: Any) -> Any:
    """`matrix` is stored by rows."""
    if matrix.ndim != 2 or np.iscomplexobj(matrix):
        raise ValueError("a sparse matrix must have two axes, and real numbers")
    rows, columns = matrix.shape
    starts = matrix.indptr.astype(np.int64) + np.arange(rows + 1)
    pairs, is_entry = np.empty((starts[-1], 2), np.uint64), np.ones(starts[-1], np.bool_)
    is_entry[starts[:-1]] = False
    pairs[starts[:-1], 0], pairs[starts[:-1], 1] = columns, np.diff(matrix.indptr)
    pairs[is_entry, 0] = matrix.indices[: matrix.nnz]
    pairs[is_entry, 1] = matrix.data[: matrix.nnz].astype(np.float64).view(np.uint64)
    buffers = [None, pa.py_buffer(16 * starts), pa.py_buffer(pairs.reshape(-1))]
    return SparseRow().wrap_array(pa.Array.from_buffers(pa.large_binary(), rows, buffers))
