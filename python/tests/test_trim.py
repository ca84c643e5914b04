"""`trim` gives the data back in its own type, less the cuts."""

import datasets
import duckdb
import nearjoin
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from conftest import prose, rows
from pyarrow import parquet

NOTICE = f"{prose(0)}\n"
TEXTS = [f"{NOTICE}one", NOTICE, f"😀 two\n{NOTICE}three", "four"]
KEPT = [TEXTS[0], "😀 two\nthree", "four"]
COLUMNS = {"n": [0, 1, 2, 3], "Text": TEXTS}


@pytest.mark.parametrize(
    ("data", "texts"),
    [
        (TEXTS, list),
        (np.array(TEXTS), list),
        (pd.Series(TEXTS, dtype="category"), list),
        (pd.DataFrame(COLUMNS, index=[7, 7, 5, 6]), lambda kept: list(kept["Text"])),
        (pl.DataFrame(COLUMNS), lambda kept: list(kept["Text"])),
        (pl.LazyFrame(COLUMNS), lambda kept: list(kept.collect()["Text"])),
        (pa.table(COLUMNS), lambda kept: kept["Text"].to_pylist()),
        (pa.table(COLUMNS).to_pylist(), lambda kept: [row["Text"] for row in kept]),
        (datasets.Dataset.from_dict(COLUMNS), lambda kept: list(kept["Text"])),
        (duckdb.from_arrow(pa.table(COLUMNS)), lambda kept: [row[1] for row in kept.fetchall()]),
    ],
)
def test_what_is_kept_has_the_type_of_the_data(data, texts):
    result = nearjoin.trim(data)
    assert type(result.kept) is type(data) and texts(result.kept) == KEPT
    assert rows(result.cuts) == [(1, 0, len(NOTICE), 0), (2, 6, 6 + len(NOTICE), 0)]
    assert rows(result.removed) == [(1,)]


def test_a_frame_is_left_as_it_was_and_out_gets_the_same():
    frame = pd.DataFrame(COLUMNS | {"name": list("abcd")})
    result = nearjoin.trim(frame, id="name", out="out")
    assert list(result.kept["Text"]) == KEPT and list(frame["Text"]) == TEXTS
    assert parquet.read_table("out/kept")["Text"].to_pylist() == KEPT
    assert result.cuts["source"].to_pylist() == ["a", "a"]
    assert result.removed.column_names == ["id"]
