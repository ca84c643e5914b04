"""Data comes as it is, and what is kept goes back in the same type."""

import sys
from collections import namedtuple
from pathlib import Path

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


Row = namedtuple("Row", ["key", "body"])
PLAIN_ROWS = list(zip("wxyz", TEXTS, strict=True))


@pytest.mark.parametrize(
    ("data", "key", "body"),
    [
        (pd.DataFrame(PLAIN_ROWS), 0, 1),
        (pd.DataFrame([row[::-1] for row in PLAIN_ROWS]), np.int64(1), [0]),
        (PLAIN_ROWS, 0, 1),
        (np.array(PLAIN_ROWS), 0, 1),
        ([Row(*row) for row in PLAIN_ROWS], "key", "body"),
        ([namedtuple("Doc", ["key", "text"])(*row) for row in PLAIN_ROWS], "key", None),
    ],
)
def test_columns_by_number_and_rows_of_tuples(data, key, body):
    clean = nearjoin.dedup(data, id=key, field=body)
    assert rows(clean.removed) == [("y", "w", 1.0)]
    assert type(clean.kept) is type(data) and len(clean.kept) == 3


MASKS = np.array([[1, 1, 1, 0, 0], [0, 0, 0, 1, 1], [1, 1, 1, 1, 0], [0, 0, 0, 0, 0]])


@pytest.mark.parametrize(
    "data",
    [
        MASKS,
        MASKS.astype(bool),
        MASKS.astype(np.float32),
        [*MASKS.tolist(), None],
        pa.chunked_array([MASKS.tolist()[:1], MASKS.tolist()[1:]]),
        pl.DataFrame({"text": MASKS}),
    ],
)
def test_rows_of_zeros_and_ones_are_the_sets_of_their_marked_columns(data):
    assert rows(nearjoin.join(data, threshold=0.5).pairs) == [(0, 2, 0.75)]
    nearjoin.dedup(data, threshold=0.5, out="out")
    kept = pd.read_parquet("out/kept/records.parquet")["text"][:3]
    assert np.array_equal(list(kept), MASKS[[0, 1, 3]])


def test_a_store_of_bits_does_not_take_them_for_sets():
    store = nearjoin.Store("store")
    frame = pl.DataFrame({"id": list("wxyz"), "vector": MASKS.astype(bool)})
    store.update(frame, metric="hamming", radius=1, recall=0.9999)
    assert rows(store.query(MASKS[:1].astype(bool))) == [(0, "w", 0.0), (0, "y", 1.0)]


@pytest.mark.parametrize(
    "element",
    [
        lambda n: 2**63 + n,
        lambda n: (-1) ** n * 2**127 + n,
        lambda n: 2**300 + n,
        lambda n: bytes([255, n]),
        lambda n: ("word", f"w{n}"),
        lambda n: ("word", n),
        lambda n: [1, "1", b"\xff", (1,), frozenset([1])][n],
    ],
)
def test_sets_hold_any_plain_value(element):
    sets = [set(map(element, each)) for each in ([0, 1, 2], [3, 4], [2, 1, 0, 3])]
    for data in ([*sets, None], pd.DataFrame({"text": sets})):
        assert rows(nearjoin.join(data, threshold=0.5).pairs) == [(0, 2, 0.75)]


def test_an_element_is_the_same_whatever_its_column_holds_besides():
    plain = [{1, 2}, {2**63, 3}], [{"a", "b"}], [{(1, 2)}]
    mixed = [{1, 2}, {2**63, 3}, {"a", "b"}, {(1, 2)}, {b"\xff", -(2**99)}]
    found = [nearjoin.join(sets, against=mixed).pairs["b"].to_pylist() for sets in plain]
    assert found == [[0, 1], [2], [3]]


def test_wide_integers_are_hashes_and_ids():
    hashes = [2**64 - 1, 5, 2**64 - 2]
    records = [{"id": 2**127 + at, "vector": bits} for at, bits in enumerate(hashes)]
    assert rows(nearjoin.join(hashes, metric="hamming", radius=1).pairs) == [(0, 2, 1.0)]
    found = nearjoin.join(records, id="id", metric="hamming", radius=1, seed=2**64 - 1)
    assert rows(found.pairs) == [(str(2**127), str(2**127 + 2), 1.0)]


def test_a_column_that_parquet_cannot_hold_is_named_before_anything_is_written():
    union = pa.UnionArray.from_sparse(pa.array([0] * 4, pa.int8()), [pa.array(TEXTS)])
    for column in (
        union,
        pa.StructArray.from_arrays([union], ["inner"]),
        pa.array([b""] * 4, pa.binary(0)),
    ):
        table = TABLE.append_column("odd", column)
        assert len(nearjoin.dedup(table).removed) == 1
        with pytest.raises(ValueError, match=r"'odd' has the type .* Parquet cannot hold"):
            nearjoin.dedup(table, out="out")
    assert not Path("out").exists()


SIZES, ORDER = ["medium", "large", "small", "large"], ["small", "medium", "large"]
RANKED = {"text": ["same"] * 4, "size": SIZES, "votes": [9, 1, 9, 2]}


@pytest.mark.parametrize(
    "data",
    [
        pd.DataFrame(RANKED).astype({"size": pd.CategoricalDtype(ORDER, ordered=True)}),
        pl.DataFrame(RANKED, schema_overrides={"size": pl.Enum(ORDER)}),
    ],
)
def test_ordered_categories_rank_in_their_order_and_a_later_rule_breaks_ties(data):
    for keep, stays in [("max:size", 1), ("min:size", 2), (["max:size", "max:votes"], 3)]:
        assert np.flatnonzero(nearjoin.dedup(data, keep=keep).mask).tolist() == [stays]


def test_fields_may_be_alternatives_or_filtered_lists_and_a_bare_list_may_be_exact():
    turns = [[{"role": "user", "text": text}, {"role": "bot", "text": "ok"}] for text in TEXTS]
    for field in ("question|prompt", "turns[role=user].text"):
        found = nearjoin.join(pa.table({"prompt": TEXTS, "turns": turns}), field=field)
        assert rows(found.pairs) == [(0, 2, 1.0)]
    assert rows(nearjoin.join(["a", "A", "a"], metric="exact").pairs) == [(0, 2, 1.0)]
