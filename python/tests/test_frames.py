"""Data comes as it is, and what is kept goes back in the same type."""

import sys

import datasets
import duckdb
import nearjoin
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from conftest import TEXTS, rows
from nearjoin import _native

KEPT = [TEXTS[0], TEXTS[1], TEXTS[3]]
TABLE = pa.table({"text": TEXTS})


def arrow(kind):
    return pa.table({"text": pa.array(TEXTS, kind)})


KINDS = {
    "list": (lambda: TEXTS, list),
    "tuple": (lambda: tuple(TEXTS), list),
    "dicts": (
        lambda: [{"text": text, "n": object()} for text in TEXTS],
        lambda k: [r["text"] for r in k],
    ),
    "numpy strings": (lambda: np.array(TEXTS), list),
    "pandas": (
        lambda: pd.DataFrame({"Text": TEXTS}, index=[9, 9, 3, 1]),
        lambda k: list(k["Text"]),
    ),
    "pandas objects": (
        lambda: pd.DataFrame({"text": TEXTS, 7: [1, "a", object(), {}]}, dtype=object),
        lambda k: list(k["text"]),
    ),
    "pandas categories": (
        lambda: pd.DataFrame({"text": pd.Categorical(TEXTS)}),
        lambda k: list(k["text"]),
    ),
    "pandas column": (lambda: pd.Series(TEXTS, name="body"), list),
    "polars": (
        lambda: pl.DataFrame(
            {
                "text": TEXTS,
                "n": pl.Series([object()] * 4),
                "wide": pl.Series([1] * 4, dtype=pl.Int128),
            }
        ),
        lambda k: list(k["text"]),
    ),
    "polars lazy": (lambda: pl.LazyFrame({"text": TEXTS}), lambda k: list(k.collect()["text"])),
    "polars categories": (lambda: pl.Series(TEXTS, dtype=pl.Categorical), list),
    "large strings": (lambda: arrow(pa.large_string()), lambda k: k["text"].to_pylist()),
    "views": (lambda: arrow(pa.string_view()), lambda k: k["text"].to_pylist()),
    "sliced": (lambda: pa.array(["x", *TEXTS, "y"])[1:5], lambda k: k.to_pylist()),
    "chunked": (lambda: pa.chunked_array([TEXTS[:1], [], TEXTS[1:]]), lambda k: k.to_pylist()),
    "batch": (lambda: TABLE.to_batches()[0], lambda k: k["text"].to_pylist()),
    "reader": (lambda: TABLE.to_reader(), lambda k: k.read_all()["text"].to_pylist()),
    "duckdb": (lambda: duckdb.from_arrow(TABLE), lambda k: [row[0] for row in k.fetchall()]),
    "dataset": (
        lambda: datasets.Dataset.from_dict({"text": TEXTS[::-1]}).select([3, 2, 1, 0]),
        lambda k: list(k["text"]),
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_data_joins_and_comes_back_in_its_type(kind):
    make, texts_of = KINDS[kind]
    pairs = nearjoin.join(make()).pairs
    assert rows(pairs) == [(0, 2, 1.0)] and pairs["a"].type == pa.int64()
    data = make()
    clean = nearjoin.dedup(data)
    assert clean.mask.tolist() == [True, True, False, True]
    assert isinstance(data, type(clean.kept)) and texts_of(clean.kept) == KEPT


def test_a_pandas_index_is_kept_and_can_name_the_rows():
    frame = pd.DataFrame({"text": TEXTS}, index=pd.Index(list("wxyz"), name="key"))
    clean = nearjoin.dedup(frame, id="key")
    assert rows(clean.removed) == [("y", "w", 1.0)] and list(clean.kept.index) == list("wxz")


def test_missing_texts_match_nothing_and_stay():
    texts = [None, float("nan"), "", None, "half \ud800 a pair"]
    for data in (texts, pd.DataFrame({"text": pd.Series(texts, dtype=object)})):
        clean = nearjoin.dedup(data)
        assert clean.mask.all() and clean.summary["empty"] == 4


@pytest.mark.parametrize(
    "data",
    [
        [],
        pd.DataFrame(),
        pl.DataFrame({"text": []}),
        TABLE[:0],
        duckdb.sql("SELECT 'a' AS text WHERE false"),
    ],
)
def test_no_rows_give_empty_tables_with_their_columns(data):
    assert nearjoin.join(data).pairs.schema == nearjoin.join(TEXTS).pairs.schema
    clean = nearjoin.dedup(data)
    assert (len(clean.mask), len(clean.removed), len(clean.kept)) == (0, 0, 0)


def test_sets_are_compared_as_they_are():
    sets = [{"a", "b", "c"}, frozenset("xy"), None, ["c", "b", "a", "d"]]
    assert rows(nearjoin.join(sets, threshold=0.75).pairs) == [(0, 3, 0.75)]


MATRIX = np.array([[1, 0, 2], [0, 9, 0], [1, 0, 2.5], [7, 1, 0]])


@pytest.mark.parametrize(
    "data",
    [
        MATRIX,
        MATRIX.astype(np.float16),
        MATRIX.astype(">f4"),
        np.asfortranarray(MATRIX),
        np.repeat(MATRIX, 2, axis=1)[:, ::2],
        MATRIX.reshape(4, 3, 1),
        MATRIX.tolist(),
        pd.DataFrame({"embedding": list(MATRIX)}),
        pl.DataFrame({"vector": MATRIX}),
    ],
)
def test_vectors_in_any_layout(data):
    assert rows(nearjoin.join(data, metric="l2", radius=1).pairs) == [(0, 2, 0.5)]
    assert len(nearjoin.dedup(data, metric="l2", radius=1).kept) == 3


def test_image_hashes_as_bytes_or_booleans():
    packed = np.array([[0xF0, 1], [0x0F, 0xFF], [0xF0, 3]], np.uint8)
    for data in (packed, np.unpackbits(packed, axis=1).astype(bool)):
        assert rows(nearjoin.join(data, metric="hamming", radius=2).pairs) == [(0, 2, 1.0)]


def test_a_skipped_row_is_listed_and_not_kept():
    with pytest.warns(UserWarning, match="1 bad record"):
        clean = nearjoin.dedup([[1.0, 2.0], [1.0], [5.0, 1.0]], metric="cosine", skip_bad=True)
    assert clean.mask.tolist() == [True, False, True] and clean.rejected["line"].to_pylist() == [1]


@pytest.mark.parametrize("odd", [None, float("nan"), "half a pair \ud83d" * 100])
def test_a_list_of_long_and_short_texts_gives_the_pairs_of_its_arrow_column(odd):
    def text(n):
        return " ".join(f"é{n % 5000}x{word}" for word in range(200 if n % 50 == 0 else 6))

    texts = [text(n) for n in range(10_000)]
    expected = rows(nearjoin.join(pa.array(texts)).pairs)
    assert len(expected) == 5000
    assert sorted(rows(nearjoin.join([*texts, odd]).pairs)) == sorted(expected)


def test_the_long_texts_of_a_list_are_not_copied_and_are_let_go():
    long = "word " * 100_000
    before = sys.getrefcount(long)
    column = pa.table(_native.view_texts([long, "short", None])).column(0)
    assert column.to_pylist() == [long, "short", None]
    assert id(long) < column.chunk(0).buffers()[2].address < id(long) + sys.getsizeof(long)
    del column
    nearjoin.join([long, long])
    assert sys.getrefcount(long) == before
