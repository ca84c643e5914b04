//! Generations, rollbacks and the removal of old files, on disk and in S3.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Write};

use rand::RngExt;
use rand::seq::IndexedRandom;
use serde_json::{Value, json};

use super::site::Site;
use crate::feeds::{STEPS, Sums, edit};
use crate::support::*;

/// Makes a store of a hundred records have lists of parts, and merges that take many updates.
const SMALL_PARTS: &str = "NEARJOIN_PART_BYTES=6000";

fn generations(site: &Site) -> Vec<usize> {
    let log = site.run("log STORE --json").json();
    log.iter().map(|entry| entry["generation"].as_u64().unwrap() as usize).collect()
}

fn any_history(site: &Site, seed: u64, flags: &str) {
    const HISTORY: usize = 4;
    let (sandbox, mut rng, mut sums) = (site.sandbox(), rng(seed), Sums::default());
    // The records of each generation, from 0.
    let mut states = vec![BTreeMap::new()];
    for run in 0..24 {
        let latest = states.len() - 1;
        let (mut held, held_from) = (states[latest].clone(), latest.saturating_sub(HISTORY).max(1));
        let line = match rng.random_range(0..8) {
            0..3 if latest > 1 => {
                let to = rng.random_range(held_from..=latest);
                held = states[to].clone();
                format!("rollback STORE --to {to}")
            }
            3 if run == 12 => "compact STORE".into(),
            _ => {
                held.extend(corpus(seed, if latest == 0 { 120 } else { 0 }));
                edit(&mut rng, &mut held);
                held.insert("night".into(), run.to_string());
                sandbox.write("in.jsonl", jsonl(&Vec::from_iter(held.clone())));
                format!("update STORE in.jsonl --sync --force --history {HISTORY} {SURE} {flags}")
            }
        };
        let is_wide = [2, 23].contains(&run);
        let layouts = ["-w 1", "-w 3", "-w 1 --processes 2"];
        let layout = if is_wide { "-w 100 --memory 8G" } else { layouts.choose(&mut rng).unwrap() };
        let step = STEPS.choose(&mut rng).filter(|_| !is_wide && rng.random_bool(0.4));
        let (out, spills) = (format!("out{run}"), if run % 2 == 1 && !is_wide { TINY } else { "" });
        let failpoint = step.unwrap_or(&"none");
        let ran = site.run(&format!(
            "NEARJOIN_FAILPOINT={failpoint} {SMALL_PARTS} {spills} {line} {layout} --out {out}"
        ));
        assert!(ran.code == Some(0) || step.is_some(), "{line}: {}", ran.stderr);

        let now = generations(site);
        if now.last() == Some(&(latest + 1)) {
            assert_eq!(now[0], (latest + 1).saturating_sub(HISTORY).max(1));
            states.push(held.clone());
        }
        if sandbox.path(&out).join("summary.json").exists() {
            let (before, docs, summary) =
                (&states[latest], Vec::from_iter(held.clone()), sandbox.summary(&out));
            let changed =
                held.iter().filter(|(id, text)| before.get(*id).is_some_and(|old| old != *text));
            let deleted = before.keys().filter(|id| !held.contains_key(*id));
            assert_eq!(
                [&summary["changed"], &summary["deleted"], &summary["stored"]],
                [changed.count(), deleted.count(), held.len()]
            );
            sums.add(sandbox, &out);
            if flags.is_empty() { sums.assert_are(&docs) } else { sums.assert_clusters_are(&docs) }
        }
        if run % 4 == 3 && states.len() > 1 {
            site.assert_holds(&Vec::from_iter(states[states.len() - 1].clone()));
        }
    }
    assert!(site.files().iter().any(|(name, _)| name.ends_with(".list")));
}

#[test]
fn any_history_of_updates_rollbacks_and_crashes_adds_up_on_disk() {
    any_history(&Site::on_disk(), 0, "");
    any_history(&Site::on_disk(), 1, "--clusters-only");
}

#[test]
fn any_history_of_updates_rollbacks_and_crashes_adds_up_in_s3() {
    Site::in_s3().inspect(|site| any_history(site, 2, ""));
}

#[test]
fn the_log_shows_what_is_held() {
    let sandbox = Sandbox::with("a.jsonl", jsonl(&numbered(["a", "a"])));
    sandbox.write("b.jsonl", jsonl(&numbered(["a", "b", "c"])));
    sandbox.run("rollback store --to 1").says(1, &["not a store"]);
    assert!(!sandbox.path("store").exists());
    sandbox.ok("update store a.jsonl");
    sandbox.ok("update store b.jsonl");
    sandbox
        .run("rollback store --to 1")
        .says(1, &["only generation 2", "--history", "nothing was"]);
    sandbox.run("rollback store").says(2, &["--to"]);
    // That alone is a change.
    sandbox.ok("update store --history 2");
    sandbox.ok("update store a.jsonl --sync");
    sandbox.ok("rollback store --to 3");
    let shown = |entry: &Value| {
        assert!(entry["time"].as_str().unwrap().parse::<jiff::Timestamp>().is_ok());
        json!(
            ["generation", "command", "to", "stored", "added", "changed", "deleted", "pairs"]
                .map(|key| &entry[key])
        )
    };
    assert_eq!(
        Vec::from_iter(sandbox.ok("log store --json").json().iter().map(shown)),
        [
            json!([3, "update", null, 3, 0, 0, 0, 0]),
            json!([4, "update", null, 2, 0, 1, 1, 1]),
            json!([5, "rollback", 3, 3, 1, 1, 0, 0])
        ]
    );
    assert!(sandbox.ok("log store").stdout.lines().nth(3).unwrap().contains("rollback to 3"));
    sandbox.run("rollback store --to 6").says(1, &["generations 3 to 5"]);
}

#[test]
fn a_deleted_record_is_gone_once_compacted_and_neither_held_nor_read() {
    for site in Site::both() {
        let (sandbox, mut docs) = (site.sandbox(), corpus(1, 200));
        docs.push(("the-secret-id".into(), "the secret text".into()));
        sandbox.write("in.jsonl", jsonl(&docs));
        sandbox.write("gone.txt", "the-secret-id");
        let has_secret = || {
            site.files()
                .iter()
                .any(|(_, bytes)| memchr::memmem::find(bytes, b"secret-id").is_some())
        };
        site.run(&format!("{SMALL_PARTS} update STORE in.jsonl {SURE} --history 2")).says(0, &[]);
        let mut reader = site.command("query STORE").spawn().unwrap();
        let (mut questions, answers) =
            (reader.stdin.take().unwrap(), reader.stdout.take().unwrap());
        let mut answers = BufReader::new(answers).lines();
        let mut ask = |text: &str| {
            writeln!(questions, "{}", json!({"text": text})).unwrap();
            answers.next().unwrap().unwrap()
        };
        ask("nothing");

        for line in ["update STORE --delete gone.txt", "compact STORE", "compact STORE --history 0"]
        {
            site.run(&format!("{SMALL_PARTS} {line}")).says(0, &[]);
            assert!(has_secret());
        }
        assert!(ask("the secret text").contains("the-secret-id"));
        drop(questions);
        Run::of(reader).says(0, &[]);
        site.run("update STORE").says(0, &["generation 4"]);
        assert!(!has_secret());
        let is_needed = |name: &str| !name.ends_with(".manifest") && !name.starts_with("readers/");
        assert!(site.files().iter().all(|(name, _)| is_needed(name)));
        docs.pop();
        site.assert_holds(&sorted(docs));
    }
}

#[test]
fn of_writers_that_race_each_commits_all_or_nothing() {
    for site in Site::both() {
        let (sandbox, docs, mut held) = (site.sandbox(), corpus(3, 240), Vec::new());
        for round in docs.chunks(60) {
            let start = |(writer, docs): (usize, &[Doc])| {
                sandbox.write(&format!("{writer}.jsonl"), jsonl(docs));
                site.command(&format!("update STORE {writer}.jsonl {SURE} -w 1")).spawn().unwrap()
            };
            let writers = Vec::from_iter(round.chunks(20).enumerate().map(start));
            for (run, docs) in writers.into_iter().map(Run::of).zip(round.chunks(20)) {
                match run.code {
                    Some(0) => held.extend_from_slice(docs),
                    _ => run.says(1, &["another update", "nothing was committed"]),
                }
            }
        }
        site.assert_holds(&sorted(held));
    }
}
