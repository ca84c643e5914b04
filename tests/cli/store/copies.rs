//! Identical records and near-copies in a store.

use std::collections::BTreeMap;

use rand::RngExt;

use super::assert_exports;
use crate::feeds::Sums;
use crate::limits::templates;
use crate::support::*;

/// Most records are copies of a few texts, which form chains. Ids come, go and change their text.
fn copies_night_by_night(seed: u64) -> impl Iterator<Item = (Vec<Doc>, String)> {
    let (mut rng, mut held) = (rng(seed), BTreeMap::new());
    let words: Vec<_> = (0..40).map(|_| sentence(&mut rng, 1)).collect();
    (0..12).map(move |night| {
        for _ in 0..[2, 8, 40][rng.random_range(0..3)] {
            let text = words[2 * rng.random_range(0..16)..][..8].join(" ");
            held.insert(format!("d{}", rng.random_range(0..50)), text);
        }
        let share = [1.0, 0.9, 0.4][rng.random_range(0..3)];
        held.retain(|_, _| rng.random_bool(share));
        held.insert("blank".into(), String::new());
        let layout = ["-w 1", "-w 3", "-w 1 --processes 2"][night % 3];
        let memory = ["", TINY][night % 2];
        (
            Vec::from_iter(held.clone()),
            format!("{memory} update store in.jsonl --sync --force {SURE} {layout}"),
        )
    })
}

#[test]
fn copies_come_and_go_in_a_store_of_either_format() {
    for seed in 0..3 {
        let (sandbox, mut sums) = (Sandbox::new(), Sums::default());
        if seed == 0 {
            sandbox.import("tests/fixtures/store-1-blank", "store");
        }
        for (docs, line) in copies_night_by_night(seed) {
            sandbox.write("in.jsonl", jsonl(&docs));
            sandbox.out(&line);
            sums.add(&sandbox, "out");
            sums.assert_are(&docs);
            assert_exports(&sandbox, &docs);
        }
        assert_eq!(sandbox.text("store/manifest.json").contains("\"format\":1"), seed == 0);
    }
}

#[test]
fn a_store_of_clusters_only_has_those_of_a_fresh_join() {
    for seed in 3..6 {
        let (sandbox, mut sums) = (Sandbox::new(), Sums::default());
        for (docs, line) in copies_night_by_night(seed) {
            sandbox.write("in.jsonl", jsonl(&docs));
            sandbox.out(&format!("{line} --clusters-only"));
            assert!(!sandbox.path("out/pair-changes").exists());
            sums.add(&sandbox, "out");
            sums.assert_clusters_are(&docs);
            sandbox.out("export store");
            assert_eq!(sandbox.rows("out/clusters"), cluster_rows(&docs, &naive_pairs(&docs)));
        }
        sandbox.ok("check store");
        sandbox.run("export store").says(2, &["--clusters-only", "--out"]);
    }
}

#[test]
fn heavy_buckets_link_up_without_their_pairs() {
    let docs = templates(2, 1400);
    let sandbox = Sandbox::new();
    for (held, workers) in [(&docs[..700], 1), (&docs[..], 2), (&docs[900..], 3)] {
        sandbox.write("in.jsonl", jsonl(held));
        sandbox.ok(&format!(
            "update store in.jsonl --sync --force --clusters-only {SURE} -w {workers}"
        ));
        sandbox.out("export store");
        let held = sorted(held.to_vec());
        assert_eq!(sandbox.rows("out/clusters"), cluster_rows(&held, &naive_pairs(&held)));
    }
}

#[test]
fn the_pairs_of_copies_are_listed_only_when_asked_for() {
    let docs = numbered(vec!["page not found"; 3001]);
    let sandbox = Sandbox::with("many.jsonl", jsonl(&docs[..3000]));
    sandbox.write("one.jsonl", jsonl(&docs[3000..]));
    let limit = "--max-pairs 3000";
    sandbox.run(&format!("update store many.jsonl {limit} --out out")).says(1, &["4498500 pairs"]);
    sandbox.run(&format!("update store many.jsonl {limit}")).says(0, &["4,498,500 pairs"]);
    let files = sandbox.path("store").read_dir().unwrap();
    assert!(files.map(|file| file.unwrap().metadata().unwrap().len()).sum::<u64>() < 3000 * 100);
    assert_eq!(sandbox.out(&format!("update store one.jsonl {limit}"))["pair_changes"], 3000);
    let answer = sandbox.ok("query store --text 'page not found' --top 2").json();
    assert_eq!([0, 1].map(|at| &answer[0]["matches"][at]["id"]), ["d0", "d1"]);
}
