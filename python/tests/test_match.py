import duckdb
import nearjoin
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from conftest import command, prose, rows
from scipy import sparse

LEFT = {"name": ["Oak board", "Brass lamp", None, "Steel kettle"], "year": [2020, 2021, 2022, 2023]}
RIGHT = {"name": ["steel ketle", "oak board"], "stock": [2**60 + 1, 7]}


@pytest.mark.parametrize(
    ("make", "columns"),
    [
        (lambda it: pd.DataFrame(it).set_axis(["x"] * len(it["name"])), pa.Table.from_pandas),
        (pl.DataFrame, pl.DataFrame.to_arrow),
        (pl.LazyFrame, lambda it: it.collect().to_arrow()),
        (pa.table, lambda it: it),
        (lambda it: pa.table(it).to_pylist(), pa.Table.from_pylist),
        (lambda it: duckdb.from_arrow(pa.table(it)), pa.table),
    ],
)
def test_joined_is_the_left_side_in_its_own_type_and_order(make, columns):
    left = make(LEFT)
    joined = nearjoin.match(left, against=make(RIGHT), weight={"stock": 0}).joined
    assert type(joined) is type(left)
    found = columns(joined).to_pydict()
    assert found["name"] == LEFT["name"]
    assert found["name_right"] == ["oak board", None, None, "steel ketle"]
    assert found["stock"] == [7, None, None, 2**60 + 1]
    assert [score is not None and score > 0.4 for score in found["similarity"]] == [1, 0, 0, 1]


@pytest.mark.parametrize("out", [None, "out"])
def test_ids_and_files_give_the_pairs_of_the_command(out):
    left, right = (pd.DataFrame(side).assign(id=lambda it: 9 - it.index) for side in (LEFT, RIGHT))
    left.to_csv("a.csv", index=False)
    right.to_csv("b.csv", index=False)
    found = nearjoin.match(left, id="id", against=right, top=2, out=out, format="csv")
    printed = command("match", "a.csv", "--against", "b.csv", "--top", 2)
    assert sorted(rows(found.pairs)) == sorted((int(a), int(b), *rest) for a, b, *rest in printed)
    assert found.joined["id_right"].tolist() == [8, pd.NA, pd.NA, 9]
    from_file = nearjoin.match(left, against="b.csv", against_carry="name").joined
    assert from_file["b_name"][3] == "steel ketle"
    with pytest.raises(ValueError, match="each name one row"), pytest.warns(match="earlier id"):
        assert nearjoin.match(left.assign(id=1), id="id", against=right).joined


def test_a_matrix_gets_the_cosine_and_a_list_its_matches():
    pairs = nearjoin.match(np.array([[1, 0, 0], [0, 1, 1], [2, 0, 0]], np.uint8)).pairs
    assert rows(pairs.select(["a", "b", "similarity"])) == [(0, 2, 1), (1, 0, 0), (2, 0, 1)]
    joined = nearjoin.match(["oak", "lamp"], against=["lamps"]).joined
    assert rows(joined.select(["value", "match"])) == [("oak", None), ("lamp", "lamps")]


def test_the_review_comes_back_as_labels():
    left, right = (
        [f"{prose(n, 6)} {prose(side + n, n // 4)}" for n in range(80)] for side in (99, 999)
    )
    review = nearjoin.match(left, against=right, shingle="word:1").review.to_pandas()
    assert len(review) == 30 and review["a_text"][0] == left[review["a"][0]].strip()
    review["same"] = review["a"] < 60
    found = nearjoin.match(left, against=right, shingle="word:1", labels=review)
    assert 55 <= found.summary["likely"] <= 65 and found.summary["precision"]["low"] > 0.8


@pytest.mark.parametrize("is_saved", [False, True])
def test_a_sparse_matrix_is_vectors_or_sets_as_a_dense_one_is(is_saved):
    rng = np.random.default_rng(0)
    dense = (rng.normal(1, 1, (150, 40)) * (rng.random((150, 40)) < 0.2)).astype(np.float32)
    dense[1], dense[7] = dense[0], 0
    sparse.save_npz("m.npz", sparse.csr_array(dense))
    data = "m.npz" if is_saved else sparse.coo_array(dense)

    def pairs(call, data, **keywords):
        found = rows(call(data, **keywords).pairs)
        number = lambda name: int(str(name).removeprefix("m.npz[").removesuffix("]"))  # noqa: E731
        return [(number(a), number(b), round(score, 6)) for a, b, score, *_ in found if score > 0]

    assert pairs(nearjoin.match, data, top=3) == pairs(nearjoin.match, dense, top=3)
    cosine = {"metric": "cosine", "threshold": 0.6, "recall": 1}
    assert pairs(nearjoin.join, data, **cosine) == pairs(nearjoin.join, dense, **cosine) != []
    sets, jaccard = [np.flatnonzero(row).tolist() for row in dense], {"threshold": 0.4, "recall": 1}
    assert pairs(nearjoin.join, data, **jaccard) == pairs(nearjoin.join, sets, **jaccard) != []
    kept = nearjoin.dedup(data, out="out" if is_saved else None, **cosine, strict=True).kept
    kept = sparse.load_npz(kept / "m.npz") if is_saved else kept
    assert kept.dtype == np.float32
    assert np.array_equal(kept.toarray(), nearjoin.dedup(dense, **cosine, strict=True).kept)
    with pytest.raises(nearjoin.Error, match="make the matrix dense"):
        nearjoin.match(data, metric="l2")


def test_a_saved_matrix_must_be_stored_by_rows():
    sparse.save_npz("m.npz", sparse.csc_array(np.eye(3)))
    with pytest.raises(nearjoin.Error, match="tocsr"):
        nearjoin.match("m.npz")
