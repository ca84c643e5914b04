//! Stores that earlier builds made. The fixtures are never made again.

use std::sync::Arc;

use arrow_array::{ArrayRef, Date32Array, StringArray};

use crate::feeds::Sums;
use crate::support::*;

#[test]
fn stores_of_format_one_open_and_update() {
    let sandbox = Sandbox::new();
    sandbox.import("tests/fixtures/store-1", "store");
    sandbox.ok("check store");
    assert_eq!(
        sandbox.run("export store").rows(),
        [
            "ferry ferry-again 0.9166666666666666",
            "fr fr-upper 1.0",
            "set set-again 1.0",
            "zh zh-again 0.9375"
        ]
    );
    sandbox.write(
        "in.jsonl",
        "{\"id\":\"zh-new\",\"text\":\"今天的渡轮九点出发，沿途停靠每一个小岛然后\"}",
    );
    assert_eq!(sandbox.out("update store in.jsonl")["pairs"], 6);
    sandbox.import("tests/fixtures/store-1-vectors", "vectors");
    sandbox.ok("check vectors");
    assert_eq!(
        sandbox.ok("query vectors --text [0.9,0.1,0.1,0]").json()[0]["matches"][1]["id"],
        "crimson"
    );
}

#[test]
fn stores_of_format_two_open_and_update() {
    let sandbox = Sandbox::with(
        "in.csv",
        "id,shop,text\nnew,1.0,Crème brûlée for 12\nelsewhere,3,creme brulee for 4\n",
    );
    for kind in ["pairs", "clusters", "dedup"] {
        sandbox.import(format!("tests/fixtures/store-2-{kind}"), kind);
        sandbox.ok(&format!("check {kind}"));
    }
    assert_eq!(
        sandbox.run("export pairs").rows(),
        ["b c 1.0", "ferry ferry-again 0.9166666666666666"]
    );
    sandbox.out("update pairs in.csv");
    assert_eq!(sandbox.rows("out/pair-changes"), ["b new 1.0 1", "c new 1.0 1"]);
    assert_eq!(sandbox.summary("out")["candidates"], 0, "the fingerprint has changed");
    sandbox.out("update clusters in.csv");
    assert_eq!(sandbox.rows("out/cluster-changes"), ["new b 1"]);

    // The records of the store's last run.
    sandbox.write("last.csv", "id,shop,text\na,1,creme brulee for 2\nb,1,creme brulee for 3\n");
    assert_eq!(sandbox.out("dedup last.csv --store dedup")["generation"], 1);
    assert_eq!(sandbox.rows("out/removed"), ["b a 1.0"]);
    sandbox.ok("dedup in.csv --store dedup --out next");
    assert_eq!(sandbox.rows("next/removed"), ["new a 1.0"]);
}

#[test]
fn only_a_store_of_format_one_spells_ids_as_it_always_did() {
    let ids: ArrayRef = Arc::new(Date32Array::from(vec![19_844, 19_845]));
    let columns = vec![("id", ids), ("text", Arc::new(StringArray::from(vec!["a", "a"])))];
    let sandbox =
        Sandbox::with("in.parquet", parquet(columns, parquet::basic::Compression::SNAPPY));
    sandbox.import("tests/fixtures/store-1-blank", "old");
    for (store, pair) in [("old", "19844 19845 1.0"), ("new", "2024-05-01 2024-05-02 1.0")] {
        sandbox.ok(&format!("update {store} in.parquet"));
        assert_eq!(sandbox.out(&format!("update {store} in.parquet"))["unchanged"], 2);
        assert_eq!(sandbox.run(&format!("export {store}")).rows(), [pair]);
    }
}

#[test]
fn a_store_keeps_the_spelling_of_its_groups() {
    let rows = "b,2024-05-01,same\nc,2024-05-01 00:00:00,same\n";
    let sandbox = Sandbox::with("in.csv", format!("id,day,text\n{rows}"));
    sandbox.import("tests/fixtures/store-2-days", "old");
    sandbox.ok("update old in.csv");
    assert_eq!(sandbox.run("export old").rows(), ["a b 1.0"]);
    sandbox.ok("update new in.csv --group day");
    assert_eq!(sandbox.run("export new").rows(), ["b c 1.0"]);
}

/// The answers of a store that has the fields of the fixtures.
fn answers(sandbox: &Sandbox, store: &str) -> [String; 2] {
    sandbox.write("ask.csv", "shop,day,text\n1,2024-05-01,creme brulee for 9\n1,2024-05-01,same\n");
    let query = if store.contains("vectors") {
        "--text [0.9,0.1,0.1,0] --nearest --top 3"
    } else {
        "ask.csv --nearest --top 3"
    };
    sandbox.ok(&format!("check {store}"));
    [
        sandbox.ok(&format!("query {store} {query}")).stdout,
        sandbox.run(&format!("export {store}")).stdout,
    ]
}

#[test]
fn every_earlier_store_migrates_with_the_same_answers() {
    let sandbox = Sandbox::new();
    for store in ["1", "1-blank", "1-vectors", "2-clusters", "2-days", "2-dedup", "2-pairs"] {
        sandbox.import(format!("tests/fixtures/store-{store}"), store);
        let before = answers(&sandbox, store);
        sandbox.run(&format!("compact {store} --history 1")).says(2, &["nearjoin migrate"]);
        sandbox.ok(&format!("compact {store}"));
        assert!(!sandbox.text(&format!("{store}/manifest.json")).contains("\"format\":3"));
        sandbox.run(&format!("NEARJOIN_FAILPOINT=synced migrate {store}")).says(99, &[]);
        assert_eq!(answers(&sandbox, store), before);
        let log = |sandbox: &Sandbox| sandbox.ok(&format!("log {store} --json")).json();
        let generation = log(&sandbox)[0]["generation"].as_u64().unwrap();
        for _ in 0..2 {
            sandbox.ok(&format!("migrate {store} --history 3 -w 3"));
            assert_eq!(
                Vec::from_iter(log(&sandbox).iter().map(|entry| entry["generation"].clone())),
                [generation + 1]
            );
        }
        assert!(sandbox.text(&format!("{store}/manifest.json")).contains("\"format\":3"));
        assert_eq!(answers(&sandbox, store), before);
    }
}

#[test]
fn a_store_goes_on_after_its_migration_and_loses_no_feed() {
    let (docs, sandbox, mut sums) = (sorted(corpus(7, 900)), Sandbox::new(), Sums::default());
    sandbox.import("tests/fixtures/store-1-blank", "store");
    let small = "NEARJOIN_PART_BYTES=9000";
    for (night, held) in [0..500, 100..600, 50..620, 300..900, 0..880].into_iter().enumerate() {
        sandbox.write("in.jsonl", jsonl(&docs[held.clone()]));
        let line =
            format!("{small} update store in.jsonl --sync --force -w {}", [3, 70, 2, 5, 1][night]);
        if night == 2 {
            sandbox.run(&format!("NEARJOIN_FAILPOINT=committed {line} --out dead")).says(99, &[]);
            sandbox.ok(&format!("{small} migrate store --processes 2 -w 2"));
        }
        sandbox.out(&line);
        sums.add(&sandbox, "out");
        sums.assert_are(&docs[held.clone()]);
        super::assert_exports(&sandbox, &docs[held]);
    }
}

/// It has lists, signatures, a history, and merges that are under way.
#[test]
fn stores_of_format_three_open_and_update() {
    let text =
        |n: usize| format!("the harbour ferry leaves at nine and calls at every island on day {n}");
    let sandbox = Sandbox::with("in.csv", format!("id,text\nnew,{}\n", text(99)));
    sandbox.import("tests/fixtures/store-3-pairs", "pairs");
    sandbox.run("check pairs").says(0, &["generation 3", "90 records", "10 pairs"]);
    assert_eq!(sandbox.ok("query pairs in.csv").json()[0]["matches"].as_array().unwrap().len(), 5);
    assert_eq!(sandbox.out("update pairs in.csv")["pair_changes"], 5);
    assert_eq!(sandbox.out("rollback pairs --to 3")["pairs"], 10);
    sandbox.ok("compact pairs");
    sandbox.run("check pairs").says(0, &["90 records", "10 pairs"]);

    sandbox.import("tests/fixtures/store-3-append", "append");
    // The records of the store's last run.
    sandbox.write("last.csv", "id,text\na,tea\na,tea\na,milk\n");
    sandbox.write("gone.txt", "a");
    sandbox.run("dedup last.csv --store append --out last").says(0, &["generation 1"]);
    assert_eq!(sandbox.rows("last/removed"), ["a a 1.0"]);
    sandbox.run("dedup --store append --delete gone.txt --out gone").says(0, &["2 deleted"]);
}
