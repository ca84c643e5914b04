"""Each call gives what the command gives."""

import inspect
import json
from pathlib import Path

import nearjoin
import pandas as pd
import pytest
from conftest import TEXTS, command, corpus, rows
from nearjoin import _native


def saved(texts, name="in.jsonl"):
    frame = pd.DataFrame({"id": [f"d{row}" for row in range(len(texts))], "text": texts})
    frame.to_json(name, orient="records", lines=True)
    return frame


def test_a_frame_a_file_and_the_command_give_the_same_rows():
    frame = saved(corpus(3000))
    expected = command("join", "in.jsonl", "--threshold", 0.7, "--processes", 2)
    assert len(expected) > 1000
    for data, more in [
        (frame, {"id": "id"}),
        ("in.jsonl", {"processes": 2}),
        ([Path("in.jsonl")], {}),
    ]:
        assert rows(nearjoin.join(data, threshold=0.7, **more).pairs) == expected


@pytest.mark.parametrize("format", ["jsonl", "csv", "parquet"])
def test_a_result_in_a_directory_has_the_same_tables(format):
    frame = pd.DataFrame({"text": corpus(200), "day": "2024-05-01", "size": None})
    for call, names in [(nearjoin.join, ["pairs", "clusters"]), (nearjoin.dedup, ["removed"])]:
        held = call(frame, carry=["day", "size"])
        written = call(frame, carry=["day", "size"], out="out", format=format, overwrite=True)
        assert all(getattr(written, name) == getattr(held, name) for name in names)
        assert json.loads(Path("out/summary.json").read_text()).items() >= written.summary.items()
    assert written.mask.tolist() == held.mask.tolist()
    assert list(pd.read_parquet("out/kept/records.parquet")["text"]) == list(held.kept["text"])


def test_two_frames_match_with_their_own_names():
    ours = pd.DataFrame({"sku": ["s1", "s2"], "title": ["Steel kettle 1.5 l", "Oak board"]})
    theirs = pd.DataFrame(
        {"name": ["Lamp", "steel kettle 1.5l", "Steel kettle"], "price": [3, 20, 18]}
    )
    found = nearjoin.join(
        ours,
        id="sku",
        field="title",
        against=theirs,
        against_field="name",
        against_id="",
        shingle="char:3",
        threshold=0.5,
        top=1,
        carry="title",
        against_carry="price",
    )
    assert rows(found.pairs.drop_columns("similarity")) == [("s1", 1, "Steel kettle 1.5 l", 20)]
    assert rows(found.matched.select(["id", "matches"])) == [(1, 1), (2, 1)]


def test_a_frame_is_cleaned_against_a_file():
    saved([TEXTS[3][:120]], "eval.jsonl")
    clean = nearjoin.dedup(TEXTS, against="eval.jsonl", metric="containment")
    assert rows(clean.removed.select(["id", "kept"])) == [(3, "d0")]
    # The passage ends inside its eleventh word, which spoils the last of its seven shingles.
    assert rows(clean.matched) == [("d0", 1, 6 / 7)]
    assert rows(clean.losses) == [("records", "eval.jsonl", 1)]
    assert clean.summary["against"] == [{"file": "eval.jsonl", "documents": 1, "matched": 1}]


@pytest.mark.parametrize("format", ["jsonl", "csv", "parquet"])
def test_a_run_is_accounted_for(format):
    saved(TEXTS, "in.jsonl")
    clean = nearjoin.dedup("in.jsonl", threshold=0.9, recall=1, out="out", format=format)
    removed = clean.summary["removed"]
    assert removed > 0
    assert rows(clean.losses) == [("in.jsonl", "in.jsonl", removed)]
    steps = nearjoin.join(TEXTS, threshold=0.5, recall=1).summary["by_threshold"]
    assert [step["removed"] for step in steps if step["threshold"] == 0.9] == [removed]


def test_a_store_is_updated_queried_and_exported():
    store, frame = nearjoin.Store("corpus.store"), saved(TEXTS)
    assert rows(store.update(frame).pair_changes) == [("d0", "d2", 1.0, 1)]
    assert rows(store.query(["nothing", TEXTS[0]], top=1)) == [(1, "d0", 1.0)]
    assert rows(store.query(TEXTS[1])) == [(0, "d1", 1.0)]
    assert store.query("nothing").column_names == ["query", "id", "similarity"]
    assert rows(store.export().pairs) == command("export", "corpus.store")
    synced = store.update(frame[1:], sync=True)
    assert rows(synced.pair_changes) == [("d0", "d2", 1.0, -1)]
    assert (synced.added, synced.changed, synced.deleted) == (0, 0, 1)
    deleted = store.update(delete=["d1"])
    assert (deleted.summary["stored"], len(deleted.cluster_changes)) == (2, 0)
    store.check()


def test_a_store_remembers_its_columns():
    frame = pd.DataFrame({"ticket": [7, 8, 9, 10], "body": TEXTS, "shop": "a"})
    store = nearjoin.Store("corpus.store")
    store.update(frame, field="body", id="ticket", group="shop")
    again = store.update(frame).summary
    assert (again["unchanged"], again["empty"], again["pairs"]) == (4, 0, 1)
    assert rows(store.query(frame[1:2])) == [(0, "8", 1.0)]
    for wrong, words in [
        (lambda: store.query("a text"), "grouped"),
        (lambda: store.update(frame.astype({"ticket": float})), "floats"),
        (lambda: store.update(delete=[7.0]), "integers"),
        (lambda: store.update(frame.drop(columns="ticket")), "ticket"),
    ]:
        with pytest.raises(ValueError, match=words):
            wrong()
    with pytest.raises(nearjoin.Error, match="body"):
        store.update(frame.drop(columns="body"))
    assert store.update(delete=7).summary["stored"] == 3

    bare = nearjoin.Store("bare.store")
    bare.update(frame.assign(title=""), field=["body", "title"], id="ticket")
    assert rows(bare.query(TEXTS[1])) == [(0, "8", 1.0)]


def test_integer_ids_and_carried_numbers_come_back_as_numbers():
    frame = pd.DataFrame({"n": [70, 8, 9, 10], "text": TEXTS, "size": [1.5, 2, None, 4]})
    found = nearjoin.join(frame, id="n", carry="size")
    assert rows(found.pairs) == [(70, 9, 1.0, 1.5, None)]
    assert rows(found.clusters) == [(9, 70, 2, None), (70, 70, 2, 1.5)]


def test_each_night_keeps_only_what_is_new():
    frame = saved(TEXTS)
    nights = [
        nearjoin.dedup(part, store="seen", out=f"n{len(part)}") for part in (frame[:1], frame[1:])
    ]
    assert [list(night.kept["id"]) for night in nights] == [["d0"], ["d1", "d3"]]


def test_plan_and_compare():
    assert nearjoin.plan(bands=20, rows=5)["recall"] == pytest.approx(0.99964, abs=1e-5)
    assert nearjoin.plan(corpus(500), threshold=0.5)["recall"] >= 0.99
    assert nearjoin.compare("a b", "a c", shingle="word:1") == 1 / 3
    assert nearjoin.compare([0, 3], [4, 0], metric="l2") == 5


def test_a_list_of_names_of_files_must_say_what_it_is():
    saved(TEXTS)
    with pytest.raises(ValueError, match=r"nearjoin\.files.*nearjoin\.texts"):
        nearjoin.join(["in.jsonl", "s3://bucket/key"])
    assert nearjoin.join(nearjoin.files(["in.jsonl"])).summary["documents"] == 4
    assert nearjoin.join(nearjoin.texts(["in.jsonl"])).summary["documents"] == 1


@pytest.mark.parametrize(
    ("data", "keywords", "error", "words"),
    [
        (TEXTS, {"threshold": 80}, ValueError, "`threshold`"),
        (TEXTS, {"threshold": float("nan")}, ValueError, "`threshold`"),
        (TEXTS, {"metric": "l2"}, ValueError, "`radius`"),
        (TEXTS, {"memory": "1M"}, ValueError, "`memory`"),
        (TEXTS, {"workers": -1}, ValueError, "workers"),
        (TEXTS, {"processes": 2}, ValueError, "in memory"),
        (["a", 1], {}, ValueError, "one kind"),
        (7, {}, ValueError, "int"),
        ("in.jsonl", {}, ValueError, "`out`"),
        ("in.jsonl", {"out": "out"}, nearjoin.Error, "in.jsonl"),
        (pd.DataFrame({"body": TEXTS, "n": 1}), {}, nearjoin.Error, r'"body", "n".*`field`'),
        (pd.DataFrame({"text": TEXTS}), {"id": "id"}, ValueError, "columns"),
    ],
)
def test_an_error_names_keywords(data, keywords, error, words):
    with pytest.raises(error, match=words) as raised:
        nearjoin.dedup(data, **keywords)
    assert "--" not in str(raised.value)


def test_a_warning_points_at_its_caller():
    with pytest.warns(UserWarning, match="repeat.*id=''") as caught:
        nearjoin.join(pd.DataFrame({"id": [1, 1], "text": ["a", "b"]}), id="id")
    assert caught[0].filename == __file__


def test_a_notebook_gets_the_report_with_texts_as_text():
    page = nearjoin.join(["<script>one two</script>"] * 2)._repr_html_()
    assert page.startswith("<iframe sandbox") and "one two" in page and "<script" not in page


@pytest.mark.parametrize(
    ("name", "call", "implied"),
    [
        ("join", nearjoin.join, set()),
        ("dedup", nearjoin.dedup, set()),
        ("match", nearjoin.match, set()),
        ("trim", nearjoin.trim, set()),
        ("plan", nearjoin.plan, {"json"}),
        ("update", nearjoin.Store.update, {"store", "work_dir"}),
        ("query", nearjoin.Store.query, {"store", "text"}),
        ("export", nearjoin.Store.export, {"store"}),
        ("rollback", nearjoin.Store.rollback, {"store"}),
    ],
)
def test_every_setting_is_a_documented_keyword(name, call, implied):
    keywords = set(inspect.signature(call).parameters) - {"self", "data"}
    assert keywords - {"progress"} == set(_native.keywords(name)) - {"input", "directory"} - implied
    assert all(f" {keyword}: " in call.__doc__ for keyword in keywords)
