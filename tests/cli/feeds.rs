//! The change feed adds up, whatever crashes.

use std::collections::BTreeMap;
use std::fs;

use rand::RngExt;
use rand::seq::IndexedRandom;

use crate::store::assert_exports;
use crate::support::*;

/// Where an update can be made to crash.
pub const STEPS: [&str; 8] =
    ["cleared", "written", "merged", "synced", "committed", "addressed", "delivered", "summarised"];

/// The rows that change feeds add up to.
#[derive(Clone, Default)]
pub struct Sums([BTreeMap<String, i64>; 2]);

impl Sums {
    pub fn add(&mut self, sandbox: &Sandbox, out: &str) {
        let skipped = usize::from(sandbox.summary(out)["pairs"].is_null());
        for (sums, table) in
            self.0.iter_mut().zip(["pair-changes", "cluster-changes"]).skip(skipped)
        {
            let rows = sandbox.rows(&format!("{out}/{table}"));
            let rows: Vec<_> = rows.iter().map(|row| row.rsplit_once(' ').unwrap()).collect();
            assert!(rows.windows(2).all(|two| two[0].0 != two[1].0), "a row both comes and goes");
            rows.into_iter().for_each(|(row, diff)| {
                *sums.entry(row.into()).or_default() += diff.parse::<i64>().unwrap()
            });
            sums.retain(|_, sum| *sum != 0);
            assert!(sums.values().all(|&sum| sum == 1));
        }
    }

    /// `docs` are in the order of their ids.
    pub fn assert_are(&self, docs: &[Doc]) {
        let pairs = naive_pairs(docs);
        assert!(self.0[0].keys().eq(&sorted(pair_rows(docs, &pairs))));
        self.assert_clusters_are(docs);
    }

    pub fn assert_clusters_are(&self, docs: &[Doc]) {
        let pairs = naive_pairs(docs);
        assert!(
            self.0[1]
                .keys()
                .eq(cluster_rows(docs, &pairs).iter().map(|row| row.rsplit_once(' ').unwrap().0))
        );
    }
}

/// Adds, changes and deletes a few records.
pub fn edit(rng: &mut Rng, held: &mut BTreeMap<String, String>) {
    for _ in 0..rng.random_range(1..12) {
        let text = next_text(rng, &Vec::from_iter(held.clone()));
        held.insert(format!("d{}", rng.random_range(0..40)), text);
    }
    held.retain(|_, _| rng.random_bool(0.93));
}

#[test]
fn finished_feeds_sum_to_the_export_over_any_crashes() {
    for seed in 0..6 {
        let (sandbox, mut rng, mut sums) = (Sandbox::new(), rng(seed), Sums::default());
        let mut held = BTreeMap::new();
        for run in 0..40 {
            if run == 0 || rng.random_bool(0.5) {
                edit(&mut rng, &mut held);
            }
            let docs = Vec::from_iter(held.clone());
            sandbox.write("in.jsonl", jsonl(&docs));
            let out = format!("out{}", [0, 0, 1, run].choose(&mut rng).unwrap());
            let step = STEPS.choose(&mut rng).filter(|_| run < 39 && rng.random_bool(0.7));
            let layout = ["-w 1", "-w 1", "-w 3", "-w 1 --processes 2"].choose(&mut rng).unwrap();
            let run = sandbox.run(&format!(
                "NEARJOIN_FAILPOINT={} update store in.jsonl --sync --force {SURE} {layout} \
                 --out {out} --overwrite",
                step.unwrap_or(&"none")
            ));
            assert!(run.code == Some(0) || step.is_some(), "{}", run.stderr);
            // Every step comes after the directory is cleared, so a summary there is this run's.
            if sandbox.path(&out).join("summary.json").exists() {
                sums.add(&sandbox, &out);
                sums.assert_are(&docs);
            }
            if run.code == Some(0) && rng.random_bool(0.3) {
                fs::remove_dir_all(sandbox.path(&out)).unwrap();
            }
        }
        assert_exports(&sandbox, &Vec::from_iter(held));
    }
}

#[test]
fn a_result_that_lost_its_summary_is_owed_with_the_next_changes() {
    let docs = numbered(["a", "a", "b", "b"]);
    let sandbox = Sandbox::with("in.jsonl", jsonl(&docs[..2]));
    let first = sandbox.out("update store in.jsonl");
    fs::remove_file(sandbox.path("out/summary.json")).unwrap();
    assert_eq!(sandbox.out("update store in.jsonl")["feed"], *first["feed"].as_str().unwrap());
    fs::remove_file(sandbox.path("out/summary.json")).unwrap();
    sandbox.write("in.jsonl", jsonl(&docs));
    assert_ne!(sandbox.out("update store in.jsonl")["feed"], first["feed"]);
    assert_eq!(sandbox.rows("out/pair-changes"), ["d0 d1 1.0 1", "d2 d3 1.0 1"]);
}

#[test]
fn the_summary_of_another_store_is_no_receipt() {
    let sandbox = Sandbox::with("a.jsonl", jsonl(&numbered(["a", "a"])));
    sandbox.write("b.jsonl", jsonl(&numbered(["a", "b", "b"])));
    sandbox.run("NEARJOIN_FAILPOINT=delivered update a a.jsonl --out out").says(99, &[]);
    sandbox.out("update b b.jsonl");
    sandbox.out("update a a.jsonl");
    assert_eq!(sandbox.rows("out/pair-changes"), ["d0 d1 1.0 1"]);
}

#[test]
fn a_summary_without_an_id_counts_where_the_manifest_points() {
    let sandbox = Sandbox::with("in.jsonl", jsonl(&numbered(["a", "a"])));
    sandbox.run("NEARJOIN_FAILPOINT=summarised update store in.jsonl --out first").says(99, &[]);
    fs::remove_file(sandbox.path("store/000001.delivering")).unwrap();
    sandbox.write("first/summary.json", r#"{"generation": 1}"#);
    assert_eq!(sandbox.out("update store in.jsonl")["pair_changes"], 0);
}

#[test]
fn a_summary_that_cannot_be_read_is_not_taken_for_absent() {
    let sandbox = Sandbox::with("in.jsonl", jsonl(&numbered(["a", "a"])));
    sandbox.run("NEARJOIN_FAILPOINT=delivered update store in.jsonl --out first").says(99, &[]);
    std::os::unix::fs::symlink("summary.json", sandbox.path("first/summary.json")).unwrap();
    sandbox.run("update store in.jsonl --out second").says(1, &["first/summary.json"]);
}
