mod copies;
mod formats;
mod history;
pub mod site;

use std::collections::BTreeMap;

use rand::RngExt;
use serde_json::json;

use crate::feeds::Sums;
use crate::limits::{templates, with_full_disk};
use crate::support::*;

pub fn assert_exports(sandbox: &Sandbox, docs: &[Doc]) {
    let (pairs, summary) = (naive_pairs(docs), sandbox.out("export store"));
    assert!(sandbox.rows("out/pairs") == sorted(pair_rows(docs, &pairs)));
    assert_eq!(sandbox.rows("out/clusters"), cluster_rows(docs, &pairs));
    assert_eq!([&summary["documents"], &summary["pairs"]], [docs.len(), pairs.len()]);
    sandbox.ok("check store");
}

#[test]
fn any_history_exports_a_fresh_join_and_its_feeds_sum_to_that() {
    for seed in 0..3 {
        let (sandbox, mut rng, mut sums) = (Sandbox::new(), rng(seed), Sums::default());
        let mut held = BTreeMap::<String, String>::new();
        for night in 0..14 {
            let (mut batch, mut pool) = (BTreeMap::new(), Vec::from_iter(held.clone()));
            for _ in 0..[120, 2, 30][if night == 0 { 0 } else { rng.random_range(0..3) }] {
                pool.push((format!("d{}", rng.random_range(0..250)), next_text(&mut rng, &pool)));
                batch.extend(pool.last().cloned());
            }
            let gone: Vec<_> = held
                .keys()
                .filter(|id| !batch.contains_key(*id) && rng.random_bool(0.06))
                .cloned()
                .collect();
            let changed = batch
                .iter()
                .filter(|(id, text)| held.get(*id).is_some_and(|old| old != *text))
                .count();
            held.retain(|id, _| !gone.contains(id));
            held.extend(batch.clone());
            let (docs, syncs) = (Vec::from_iter(held.clone()), rng.random_bool(0.3));
            sandbox.write(
                "in.jsonl",
                jsonl(&if syncs { docs.clone() } else { Vec::from_iter(batch) }),
            );
            sandbox.write("gone.txt", gone.join("\r\n"));
            let (setting, layout) = (
                ["", TINY][rng.random_range(0..2)],
                ["-w 1", "-w 2", "-w 5", "-w 1 --processes 2"][night % 4],
            );
            let line = format!(
                "{setting} update store in.jsonl {SURE} {layout} {}",
                if syncs { "--sync" } else { "--delete gone.txt" }
            );
            let summary = sandbox.out(&line);
            assert_eq!(
                [&summary["changed"], &summary["deleted"], &summary["generation"]],
                [changed, gone.len(), night + 1]
            );
            sums.add(&sandbox, "out");
            sums.assert_are(&docs);
            assert_eq!(sandbox.out(&line)["generation"], night + 1);
            assert!(sandbox.rows("out/pair-changes").is_empty());
            assert_exports(&sandbox, &docs);
            assert_eq!(
                sandbox.run(&format!("export store {layout}")).rows(),
                pair_rows(&docs, &naive_pairs(&docs))
            );
        }
    }
}

#[test]
fn records_with_and_without_ids_make_one_store() {
    let docs = corpus(5, 200);
    let record = |(index, (id, text)): (usize, &Doc)| match index % 3 {
        0 => (
            format!("{}\n", json!({"text": text})),
            (format!("in.jsonl:{}", index + 1), text.clone()),
        ),
        _ => (format!("{}\n", json!({"id": id, "text": text})), (id.clone(), text.clone())),
    };
    let (lines, named): (String, Vec<Doc>) = docs.iter().enumerate().map(record).unzip();
    let sandbox = Sandbox::with("in.jsonl", lines);
    sandbox.ok(&format!("update store in.jsonl {SURE} -w 3"));
    assert_exports(&sandbox, &sorted(named));
}

#[test]
fn crowded_buckets_update_like_others() {
    let docs = templates(1, 1400);
    let sandbox = Sandbox::with("a.jsonl", jsonl(&docs[..1200]));
    sandbox.write("b.jsonl", jsonl(&docs[100..]));
    sandbox.ok("update store a.jsonl --shingle word:2 --threshold 0.5 --bands 30 --rows 1");
    sandbox.ok("update store b.jsonl --sync -w 3");
    assert_exports(&sandbox, &sorted(docs[100..].to_vec()));
}

#[test]
fn deleting_the_middle_of_a_chain_splits_its_cluster() {
    let sets = (1..=5).map(|start| {
        format!("{{\"id\":{start},\"text\":{:?}}}\n", Vec::from_iter(start..start + 10))
    });
    let sandbox = Sandbox::with("in.jsonl", sets.collect::<String>());
    sandbox.ok("update store in.jsonl --bands 40 --rows 2");
    sandbox.pipe(b"3\n", "update store --delete - --out out").says(0, &["1 deleted"]);
    assert_eq!(
        sandbox.rows("out/cluster-changes"),
        ["3 1 -1", "4 1 -1", "4 4 1", "5 1 -1", "5 4 1"]
    );
}

#[test]
fn a_crash_at_any_step_leaves_one_store_or_the_other_and_loses_no_feed() {
    let nights = [100, 200, 220].map(|size| sorted(corpus(4, size)));
    let sandbox = Sandbox::new();
    nights
        .iter()
        .enumerate()
        .for_each(|(night, docs)| sandbox.write(&format!("{night}.jsonl"), jsonl(docs)));
    let update = |night: usize, out: &str| format!("update store {night}.jsonl {SURE} --out {out}");
    for (step, commits) in [
        ("written", false),
        ("merged", false),
        ("synced", false),
        ("committed", true),
        ("delivered", true),
    ] {
        // After the crash comes the same update again, or else the next night's.
        for (crashes, next) in [(0, 0), (1, 1), (1, 2)] {
            let (mut sums, out) = (Sums::default(), format!("{step}-{crashes}-{next}"));
            std::fs::remove_dir_all(sandbox.path("store")).ok();
            if crashes == 1 {
                sandbox.ok(&update(0, &format!("{out}-before")));
                sums.add(&sandbox, &format!("{out}-before"));
            }
            sandbox
                .run(&format!("NEARJOIN_FAILPOINT={step} {}", update(crashes, &out)))
                .says(99, &[]);
            assert!(!sandbox.path(&out).join("summary.json").exists());
            match (crashes + usize::from(commits)).checked_sub(1) {
                Some(night) => assert_exports(&sandbox, &nights[night]),
                None => sandbox.run("export store").says(1, &["not a store"]),
            }
            let out = if next == crashes { out } else { format!("{out}-after") };
            sandbox.ok(&update(next, &out));
            sums.add(&sandbox, &out);
            sums.assert_are(&nights[next]);
        }
    }
}

#[test]
fn a_feed_is_delivered_once_unless_its_summary_is_lost() {
    let sandbox = Sandbox::with("in.jsonl", jsonl(&numbered(["a", "a"])));
    sandbox.run("NEARJOIN_FAILPOINT=summarised update store in.jsonl --out first").says(99, &[]);
    assert_eq!(sandbox.out("update store in.jsonl")["pair_changes"], 0);
    std::fs::remove_file(sandbox.path("first/summary.json")).unwrap();
    sandbox.ok("update store in.jsonl --out first");
    assert_eq!(sandbox.rows("first/pair-changes"), ["d0 d1 1.0 1"]);
}

#[test]
fn what_would_harm_a_store_is_refused() {
    let docs = sorted(corpus(1, 40));
    let sandbox = Sandbox::with("in.jsonl", jsonl(&docs));
    sandbox.ok(&format!("update store in.jsonl {SURE}"));
    sandbox.write("few.jsonl", jsonl(&docs[..19]));
    sandbox.write("many.jsonl", jsonl(&corpus(1, 900)));
    sandbox.write("anonymous.jsonl", "{\"text\":\"a\"}");
    sandbox.run("update store few.jsonl --sync").says(1, &["21", "--force"]);
    sandbox.run("update store few.jsonl in.jsonl").says(1, &["repeated"]);
    sandbox.run("update store anonymous.jsonl").says(1, &["anonymous.jsonl:1", "--sync"]);
    sandbox.run("update . in.jsonl").says(1, &["not a store"]);
    for flag in [
        "--threshold 0.9",
        "--shingle word:3",
        "--seed 1",
        "--bands 9",
        "--metric cosine",
        "--no-pairs",
        "--clusters-only",
        "--expect 5",
        "--group id",
        "--fold digits",
        "--ladder 1",
        "--recall 0.9999999999999",
    ] {
        sandbox.run(&format!("update store in.jsonl {flag}")).says(2, &[flag, "contradicts"]);
    }
    with_full_disk(&sandbox, 50_000, "update store many.jsonl").says(1, &["cannot write store"]);
    assert!(!sandbox.path("store/000002-bands-00.part").exists());
    let lock = std::fs::File::open(sandbox.path("store/lock")).unwrap();
    lock.lock().unwrap();
    sandbox.run("update store many.jsonl").says(1, &["another update"]);
    assert_exports(&sandbox, &docs);
    lock.unlock().unwrap();
    assert_eq!(
        sandbox.out("update store few.jsonl --sync --force --threshold 0.50")["deleted"],
        21
    );
}

#[test]
fn damage_anywhere_is_an_error_and_never_another_answer() {
    let sandbox = Sandbox::with("in.jsonl", jsonl(&corpus(1, 60)));
    sandbox.out(&format!("update store in.jsonl {SURE}"));
    let answers =
        ["export store", "query store in.jsonl"].map(|line| (line, sandbox.ok(line).stdout));
    for name in [
        "store/manifest.json",
        "store/000001-bands-00.part",
        "store/000001-ids-00.part",
        "store/000001-feed-00.part",
    ] {
        let whole = sandbox.read(name);
        for step in 0..12 {
            let mut bytes = whole.clone();
            bytes[(whole.len() - 1) * step / 11] ^= 4;
            sandbox.write(name, bytes);
            sandbox.run("check store").says(1, &[name, "damaged"]);
            for (run, expected) in
                answers.iter().map(|(line, expected)| (sandbox.run(line), expected))
            {
                assert!(run.code == Some(1) || run.stdout == *expected);
            }
        }
        std::fs::remove_file(sandbox.path(name)).unwrap();
        sandbox.run("update store in.jsonl").says(1, &["missing"]);
        sandbox.write(name, whole);
    }
    sandbox.write(
        "store/manifest.json",
        sandbox.text("store/manifest.json").replace("\"format\":3", "\"format\":4"),
    );
    sandbox.run("query store --text a").says(1, &["format 4", "upgrade"]);
}

#[test]
fn the_files_do_not_depend_on_the_workers() {
    let sandbox = Sandbox::with("in.jsonl", jsonl(&corpus(1, 6000)));
    sandbox.out(&format!("update one in.jsonl {SURE} -w 1"));
    sandbox.out(&format!("update many in.jsonl {SURE} -w 2 --processes 2"));
    assert!(sandbox.path("one/000001-bands-01.part").exists());
    let untimed = |store: &str| {
        let mut manifest: serde_json::Value =
            serde_json::from_slice(&sandbox.read(&format!("{store}/manifest.json"))).unwrap();
        manifest["store"]["history"]["commit"]["time"].take();
        manifest["store"].take()
    };
    assert_eq!(untimed("one"), untimed("many"));
}

#[test]
fn a_merge_leaves_the_parts_that_a_reader_of_format_one_holds() {
    let docs = corpus(1, 80);
    let sandbox = Sandbox::with("a.jsonl", jsonl(&docs[..20]));
    sandbox.write("b.jsonl", jsonl(&docs[20..]));
    sandbox.import("tests/fixtures/store-1-blank", "store");
    sandbox.ok("update store a.jsonl");
    let reader = nearjoin::Store::open(sandbox.path("store")).unwrap();
    sandbox.ok("update store b.jsonl");
    assert!(sandbox.path("store/000003-merged-00.part").exists());
    let held = sandbox.path("store/.nearjoin-draft-000002-merged-00.part");
    sandbox.ok("update store b.jsonl");
    assert!(held.exists());
    drop(reader);
    sandbox.ok("update store b.jsonl");
    assert!(!held.exists());
}

#[test]
fn signatures_spare_comparisons_and_lose_no_pair() {
    let mut rng = rng(1);
    let sentences = Vec::from_iter((0..30).map(|_| sentence(&mut rng, 8)));
    let mut text = |_| [(); 3].map(|()| &*sentences[rng.random_range(0..30)]).join(" ");
    let docs = numbered((0..610).map(&mut text));
    let sandbox = Sandbox::with("a.jsonl", jsonl(&docs[..600]));
    sandbox.write("b.jsonl", jsonl(&docs[600..]));
    sandbox.ok(&format!("update store a.jsonl {SURE}"));
    let night = sandbox.out("update store b.jsonl");
    // Nearly every two that share a sentence, a quarter of all, share one of these many bands.
    assert!(night["candidates"].as_u64().unwrap() < 10 * 600 / 4 / 2, "{}", night["candidates"]);
    assert_exports(&sandbox, &sorted(docs.clone()));
    let answers = sandbox.ok("query store b.jsonl").json();
    for (answer, (_, text)) in answers.iter().zip(&docs[600..]) {
        let matches = docs.iter().filter(|(_, other)| similarity(text, other) >= 0.5).count();
        assert_eq!(answer["matches"].as_array().unwrap().len(), matches);
    }
}

#[test]
fn many_workers_share_one_set_of_open_parts() {
    let docs = corpus(1, 9000);
    let sandbox = Sandbox::with("a.jsonl", jsonl(&docs[..6000]));
    sandbox.write("b.jsonl", jsonl(&docs[6000..]));
    sandbox.ok(&format!("update store a.jsonl {SURE}"));
    let output = std::process::Command::new("sh")
        .args(["-c", "ulimit -n 40 && exec \"$0\" update store b.jsonl -w 16 --memory 2G"])
        .arg(env!("CARGO_BIN_EXE_nearjoin"))
        .current_dir(sandbox.path(""))
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

#[test]
fn what_cannot_be_tidied_away_fails_no_update() {
    let sandbox = Sandbox::with("in.jsonl", jsonl(&numbered(["a", "a"])));
    sandbox.write("store/.nearjoin-draft-stuck/file", "");
    assert_eq!(sandbox.out("update store in.jsonl")["generation"], 1);
    assert_eq!(sandbox.out("update store in.jsonl")["unchanged"], 2);
}

#[test]
fn a_store_is_planned_for_the_size_that_is_expected() {
    let mut rng = rng(1);
    let mut vector = || [(); 16].map(|()| rng.random_range(-1.0..1.0));
    let vectors = (0..300).map(|_| format!("{{\"vector\":{:?}}}\n", vector()));
    let sandbox = Sandbox::with("in.jsonl", vectors.collect::<String>());
    let rows = |line| {
        sandbox.out(&format!("{line} --metric cosine --threshold 0.99"))["plan"]["rows"]
            .as_u64()
            .unwrap()
    };
    assert!(
        rows("update small in.jsonl --no-pairs")
            < rows("update large in.jsonl --no-pairs --expect 10000000000")
    );
}

#[test]
fn a_store_fixes_its_groups_and_folds() {
    let records = "id,shop,text\na,1,café 12\nb,1,cafe 7\nc,2,cafe 7\nd,1,tea\n";
    let sandbox = Sandbox::with("in.csv", records);
    sandbox.ok("update store in.csv --group shop --fold digits --fold accents");
    assert_eq!(sandbox.run("export store").rows(), ["a b 1.0"]);
    sandbox.write("in.csv", records.replace("a,1", "a,2"));
    assert_eq!(sandbox.out("update store in.csv --fold accents --fold digits")["changed"], 1);
    assert_eq!(sandbox.rows("out/pair-changes"), ["a b 1.0 -1", "a c 1.0 1"]);
    sandbox.ok("check store");

    sandbox.write("ask.csv", "shop,text\n1,CAFÉ 0\n2,tea\n3,tea\n");
    let best = |flags: &str| {
        let answers = sandbox.ok(&format!("query store ask.csv {flags}")).json();
        json!(Vec::from_iter(answers.iter().map(|answer| &answer["matches"][0]["id"])))
    };
    assert_eq!(best(""), json!(["b", null, null]));
    assert_eq!(best("--nearest"), json!(["b", "a", null]));
    sandbox.run("query store --text tea").says(2, &["--group shop", "--text"]);
    assert!(nearjoin::Store::open(sandbox.path("store")).unwrap().query("tea").is_err());
    for flag in ["--group id", "--fold digits"] {
        sandbox.run(&format!("update store in.csv {flag}")).says(2, &[flag, "contradicts"]);
    }
}
