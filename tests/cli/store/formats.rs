//! Stores that earlier builds made. The fixtures are never made again.

use std::sync::Arc;

use arrow_array::{ArrayRef, Date32Array, StringArray};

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
