"""Generations, integer ids, and the options of a nightly dedup."""

import pickle

import nearjoin
import pandas as pd
import pytest
from conftest import rows

FRAME = pd.DataFrame({"id": [7, 10, 9], "text": ["one two", "one two", "three"]})


def test_a_store_gives_integer_ids_back_when_asked():
    store = nearjoin.Store("store", integer_ids=True)
    made = store.update(FRAME)
    assert rows(made.pair_changes) == [(10, 7, 1.0, 1)]
    assert rows(made.cluster_changes) == [(7, 10, 1), (10, 10, 1)]
    assert rows(store.export().pairs) == [(10, 7, 1.0)]
    assert rows(store.query("three")) == [(0, 9, 1.0)]
    assert rows(pickle.loads(pickle.dumps(store)).query("three")) == [(0, 9, 1.0)]
    assert rows(nearjoin.Store("store").query("three")) == [(0, "9", 1.0)]


def test_a_bad_night_is_rolled_back():
    store = nearjoin.Store("store")
    store.update(FRAME, history=3)
    store.update(delete=[7])
    undone = store.rollback(1)
    assert (undone.added, rows(undone.pair_changes)) == (1, [("10", "7", 1.0, 1)])
    log = store.log()
    assert rows(log.select(["generation", "command", "stored"])) == [
        (1, "update", 3),
        (2, "update", 2),
        (3, "rollback", 3),
    ]
    assert log["time"][0].as_py().year > 2000
    store.migrate()
    store.compact(history=0)
    with pytest.raises(nearjoin.Error, match="only generation 4"):
        store.rollback(3)


def test_a_night_takes_labels_a_block_list_and_deletions():
    store = nearjoin.Store("seen", integer_ids=True)
    first = nearjoin.dedup(FRAME, store=store, append=True, out="first")
    assert rows(first.removed) == [(10, 7, 1.0)]
    tonight = pd.DataFrame({"id": [1, 1, 2], "text": ["one two", "three", "spam"]})
    second = nearjoin.dedup(tonight, store=store, against=["spam"], delete=[7], out="second")
    assert list(second.kept["text"]) == ["one two"]
    assert rows(second.removed) == [(1, 9, 1.0), (2, 0, 1.0)]
    assert nearjoin.dedup(None, store=store, delete=1, out="third").summary["stored"] == 1
