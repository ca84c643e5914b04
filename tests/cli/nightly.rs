//! `dedup --store`, held to the plainest possible model.

use std::collections::BTreeMap;
use std::fs;

use rand::RngExt;
use rand::seq::{IndexedRandom, SliceRandom};

use crate::limits::templates;
use crate::store::site::Site;
use crate::support::*;

/// Where a night can be made to crash, with whether it has committed by then.
const STEPS: [(&str, bool); 9] = [
    ("cleared", false),
    ("kept", false),
    ("written", false),
    ("merged", false),
    ("addressed", false),
    ("synced", false),
    ("committed", true),
    ("delivered", true),
    ("summarised", true),
];

/// The kept records, and the rows of `removed/`.
#[derive(Clone, Default)]
struct Night {
    kept: Vec<Doc>,
    removed: Vec<String>,
}

/// What a night is compared with, beside itself. Each is in the order that breaks ties.
struct Others {
    blocked: Vec<Doc>,
    stored: Vec<Doc>,
    append: bool,
}

impl Night {
    fn of(stored: &BTreeMap<String, String>, docs: &[Doc], keeps_longest: bool) -> Self {
        let others =
            Others { blocked: Vec::new(), stored: Vec::from_iter(stored.clone()), append: false };
        Self::among(&others, docs, keeps_longest)
    }

    fn among(others: &Others, docs: &[Doc], keeps_longest: bool) -> Self {
        let mut order: Vec<_> = (0..docs.len()).collect();
        order
            .sort_by_key(|&at| std::cmp::Reverse(if keeps_longest { docs[at].1.len() } else { 0 }));
        let (mut kept, mut removed) = (Vec::new(), Vec::new());
        for at in order {
            let (id, text) = &docs[at];
            let closest = |others: Vec<(&String, &String)>| {
                let scored =
                    others.into_iter().map(|(id, other)| (id.clone(), similarity(text, other)));
                scored.filter(|&(_, score)| score >= 0.5).min_by(|a, b| b.1.total_cmp(&a.1))
            };
            let [blocked, stored] = [&others.blocked, &others.stored]
                .map(|docs| docs.iter().map(|(id, text)| (id, text)));
            let seen = stored.filter(|&(other, old)| others.append || other != id || old == text);
            let tonight = kept.iter().map(|&at: &usize| (&docs[at].0, &docs[at].1));
            match closest(blocked.collect())
                .or_else(|| closest(seen.collect()))
                .or_else(|| closest(tonight.collect()))
            {
                Some((keeper, score)) => removed.push(format!("{id} {keeper} {score:?}")),
                None => kept.insert(kept.partition_point(|&earlier| earlier < at), at),
            }
        }
        Self {
            kept: kept.into_iter().map(|at| docs[at].clone()).collect(),
            removed: sorted(removed),
        }
    }

    #[track_caller]
    fn assert_is_in(&self, sandbox: &Sandbox, out: &str) {
        assert_eq!(sandbox.rows(&format!("{out}/removed")), self.removed);
        assert_eq!(sandbox.text(&format!("{out}/kept/in.jsonl")), jsonl(&self.kept));
        assert_eq!(sandbox.summary(out)["removed"], self.removed.len());
    }
}

/// Runs into `out`, once the last night's records have been taken from there.
fn next_night(sandbox: &Sandbox, line: &str) {
    fs::remove_dir_all(sandbox.path("out/kept")).ok();
    sandbox.out(line);
}

/// New pages, and earlier ones again or edited, under their old ids or others.
fn crawl(rng: &mut Rng, earlier: &mut Vec<Doc>) -> Vec<Doc> {
    let mut docs = BTreeMap::new();
    for _ in 0..rng.random_range(5..40) {
        let fresh = (format!("d{}", rng.random_range(0..200)), next_text(rng, earlier));
        let (id, text) = match (earlier.choose(rng).cloned(), rng.random_range(0..5)) {
            (Some(again), 0) => again,
            (Some(old), 1) => (old.0.clone(), next_text(rng, &[old])),
            _ => fresh,
        };
        earlier.push((id.clone(), text.clone()));
        docs.insert(id, text);
    }
    let mut docs = Vec::from_iter(docs);
    docs.shuffle(rng);
    docs
}

#[test]
fn nights_are_as_by_brute_force_over_any_crashes() {
    for seed in 0..4 {
        let (sandbox, mut rng, keeps_longest) = (Sandbox::new(), rng(seed), seed % 2 == 1);
        let (mut stored, mut earlier, mut docs) = (BTreeMap::new(), Vec::new(), Vec::new());
        // Each generation's records and result, and the directories that may come to hold that.
        let mut nights = Vec::<(Vec<Doc>, Night, Vec<String>)>::new();
        for run in 0..24 {
            if run == 0 || run == 23 || rng.random_bool(0.6) {
                docs = crawl(&mut rng, &mut earlier);
            }
            sandbox.write("in.jsonl", jsonl(&docs));
            let is_repeat = nights.last().is_some_and(|(last, ..)| *last == docs);
            let reused = nights.last().filter(|_| is_repeat && rng.random_bool(0.5));
            let out = reused.map(|(.., outs)| outs[0].clone());
            let out = out.filter(|out| !sandbox.path(out).join("summary.json").exists());
            let out = out.unwrap_or(format!("out{run}"));
            let step = STEPS.choose(&mut rng).filter(|_| run < 23 && rng.random_bool(0.5));
            let layouts = ["-w 1", "-w 2", "-w 5", "-w 1 --processes 2"];
            let ran = sandbox.run(&format!(
                "NEARJOIN_FAILPOINT={} {} dedup in.jsonl --store store --out {out} {SURE} {} \
                 --keep {}",
                step.map_or("none", |step| step.0),
                ["", TINY][run % 2],
                layouts.choose(&mut rng).unwrap(),
                if keeps_longest { "longest" } else { "first" },
            ));
            assert!(ran.code == Some(0) || step.is_some(), "{}", ran.stderr);
            // Another process may crash first, so only the store can say whether this one
            // committed.
            let manifest = fs::read(sandbox.path("store/manifest.json")).unwrap_or(b"{}".into());
            let manifest: serde_json::Value = serde_json::from_slice(&manifest).unwrap();
            if manifest["store"]["generation"] == nights.len() + 1 {
                assert!(!is_repeat && step.is_none_or(|step| step.1));
                let night = Night::of(&stored, &docs, keeps_longest);
                stored.extend(night.kept.clone());
                nights.push((docs.clone(), night, vec![out]));
            } else if is_repeat {
                nights.last_mut().unwrap().2.push(out);
            } else {
                assert!(!sandbox.path(&out).join("summary.json").exists());
            }
        }
        for (_, night, mut outs) in nights {
            outs.retain(|out| sandbox.path(out).join("summary.json").exists());
            assert!(!outs.is_empty(), "a generation has no finished result");
            outs.iter().for_each(|out| night.assert_is_in(&sandbox, out));
        }
        sandbox.run("check store").says(0, &[&format!("{} records", stored.len())]);
    }
}

/// Nights with block lists, deletions, retries and rollbacks, some of which crash first.
fn nights_with_all_options(site: &Site, seed: u64, append: bool) {
    let (sandbox, mut rng, mut earlier) = (site.sandbox(), rng(seed), Vec::new());
    // The stored records of each generation.
    let mut generations = vec![Vec::<Doc>::new()];
    for night in 0..10 {
        let mut stored = generations[generations.len() - 1].clone();
        if night % 4 == 3 {
            let to = rng.random_range(1..generations.len());
            site.run(&format!("rollback STORE --to {to} -w 2")).says(0, &[]);
            stored = generations[to].clone();
            generations.push(stored.clone());
        }
        let mut docs = crawl(&mut rng, &mut earlier);
        if append {
            docs.extend([docs[0].clone(), (docs[1].0.clone(), sentence(&mut rng, 9))]);
        }
        let blocked = numbered((0..night % 3 * 4).map(|_| next_text(&mut rng, &docs)));
        let gone = stored
            .iter()
            .map(|(id, _)| id.clone())
            .filter(|id| docs.iter().all(|doc| doc.0 != *id));
        let gone = Vec::from_iter(gone.filter(|_| rng.random_bool(0.15)));
        let had = stored.len();
        stored.retain(|(id, _)| !gone.contains(id));
        sandbox.write("in.jsonl", jsonl(&docs));
        sandbox.write("blocked.jsonl", jsonl(&blocked));
        sandbox.write("gone.txt", gone.join("\n"));
        let line = format!(
            "dedup in.jsonl --store STORE {SURE} --history 20 --delete gone.txt {} {} {}",
            if blocked.is_empty() { "" } else { "--against blocked.jsonl" },
            if append && night == 0 { "--append" } else { "" },
            ["-w 1", "-w 3", "-w 1 --processes 2"][night % 3],
        );
        let deleted = had - stored.len();
        let expected =
            Night::among(&Others { blocked, stored: sorted(stored.clone()), append }, &docs, false);
        let step = STEPS[rng.random_range(0..STEPS.len() - 1)].0;
        if night % 2 == 1 {
            assert_ne!(
                site.run(&format!("NEARJOIN_FAILPOINT={step} {line} --out out{night}")).code,
                Some(0)
            );
        }
        for out in [format!("out{night}"), format!("again{night}")] {
            site.run(&format!("NEARJOIN_PART_BYTES=5000 {line} --out {out}")).says(0, &[]);
            expected.assert_is_in(sandbox, &out);
            assert_eq!(sandbox.path(&out).join("matched").exists(), night % 3 > 0);
        }
        stored.retain(|(id, _)| append || expected.kept.iter().all(|doc| doc.0 != *id));
        stored.extend(expected.kept);
        let last = site.run("log STORE --json").json().pop().unwrap();
        assert_eq!(
            [&last["generation"], &last["stored"], &last["deleted"]],
            [generations.len(), stored.len(), deleted]
        );
        generations.push(stored);
    }
    site.run("check STORE").says(0, &[]);
}

#[test]
fn block_lists_deletions_and_rollbacks_are_as_by_brute_force() {
    for (seed, append) in [(0, false), (1, true)] {
        nights_with_all_options(&Site::on_disk(), seed, append);
        Site::in_s3().inspect(|site| nights_with_all_options(site, seed + 2, append));
    }
}

#[test]
fn a_page_that_stays_only_for_its_id_is_pointed_out() {
    let page = sentence(&mut rng(1), 60);
    let sandbox = Sandbox::with("a.jsonl", jsonl(&numbered([&page, "other"])));
    sandbox.write("b.jsonl", jsonl(&numbered([&format!("{page} more"), "unlike"])));
    for (store, flag, removed) in [("ids", "", 0), ("labels", "--append", 1)] {
        sandbox.ok(&format!("dedup a.jsonl --store {store} {flag} --out {store}-a"));
        let run = sandbox.ok(&format!("dedup b.jsonl --store {store} --out {store}-b"));
        assert_eq!(
            run.stderr.contains("1 record is kept only because"),
            removed == 0,
            "{}",
            run.stderr
        );
        assert_eq!(sandbox.summary(&format!("{store}-b"))["removed"], removed);
    }
    sandbox.write("gone.txt", "d1\nd1\n");
    sandbox
        .run("dedup --store labels --delete gone.txt --out gone")
        .says(0, &["2 deleted", "1 record"]);
}

#[test]
fn a_night_that_was_rolled_back_may_be_run_again_in_its_place() {
    let sandbox = Sandbox::with("a.jsonl", jsonl(&numbered(["a"])));
    sandbox.write("b.jsonl", jsonl(&[("b".into(), "b".into())]));
    sandbox.ok("dedup a.jsonl --store store --history 5 --out a");
    sandbox.ok("dedup b.jsonl --store store --out b");
    sandbox.run("rollback store --to 1 --out a --overwrite").says(1, &["lacks them"]);
    sandbox.run("rollback store --to 1").says(0, &["1 deleted"]);
    sandbox.run("dedup b.jsonl --store store --out a --overwrite").says(1, &["lacks them"]);
    sandbox
        .run("dedup b.jsonl --store store --out b --overwrite")
        .says(0, &["1 added", "0 removed"]);
}

#[test]
fn heavy_buckets_across_the_store_miss_nothing() {
    let (sandbox, mut stored) = (Sandbox::new(), BTreeMap::new());
    for docs in templates(3, 900).chunks(450) {
        sandbox.write("in.jsonl", jsonl(docs));
        next_night(&sandbox, &format!("dedup in.jsonl --store store {SURE} -w 3"));
        let night = Night::of(&stored, docs, false);
        night.assert_is_in(&sandbox, "out");
        stored.extend(night.kept);
    }
}

#[test]
fn positions_are_told_apart_by_their_generation() {
    let sandbox = Sandbox::new();
    let night = |lines: &str| {
        sandbox.write("new.txt", lines);
        next_night(&sandbox, "dedup new.txt --input-format lines --store store");
        sandbox.rows("out/removed")
    };
    assert_eq!(night("a\nb\na\n"), ["1:new.txt:3 1:new.txt:1 1.0"]);
    assert_eq!(night("a\nb\na\n"), ["1:new.txt:3 1:new.txt:1 1.0"]);
    assert_eq!(night("c\na\n"), ["2:new.txt:2 1:new.txt:1 1.0"]);
    assert_eq!(night("b\n"), ["3:new.txt:1 1:new.txt:2 1.0"]);
    // The run before this one stored nothing, but is the last all the same.
    assert_eq!(night("c\na\n").len(), 2);
}

#[test]
fn a_committed_result_is_never_replaced_or_given_up_unseen() {
    let sandbox = Sandbox::with("a.jsonl", jsonl(&numbered(["a", "a"])));
    sandbox.write("b.jsonl", jsonl(&numbered(["a", "b"])));
    sandbox.write("c.jsonl", jsonl(&numbered(["c"])));
    let crash = |input: &str, out: &str| {
        let line = format!("NEARJOIN_FAILPOINT=committed dedup {input} --store store --out {out}");
        sandbox.run(&line).says(99, &[]);
    };
    crash("a.jsonl", "one");
    sandbox.run("dedup b.jsonl --store store --out one --overwrite").says(1, &["now finished"]);
    assert_eq!(sandbox.summary("one")["removed"], 1);

    crash("b.jsonl", "two");
    fs::remove_dir_all(sandbox.path("two")).unwrap();
    sandbox
        .run("dedup c.jsonl --store store --out three")
        .says(1, &["same input", "000002.delivered"]);
    sandbox.ok("dedup b.jsonl --store store --out two");
    assert_eq!(sandbox.rows("two/removed"), ["d0 d0 1.0"]);
    sandbox.ok("dedup c.jsonl --store store --out three");
}

#[test]
fn the_only_kept_copy_of_stored_records_is_never_replaced() {
    let sandbox = Sandbox::new();
    let record = |night: &str| jsonl(&[(night.into(), night.into())]);
    let run = |prefix: &str, input: &str, out: &str| {
        sandbox.write("in.jsonl", record(input));
        sandbox.run(&format!("{prefix} dedup in.jsonl --store store --out {out} --overwrite"))
    };
    ["a", "b", "c"].iter().for_each(|night| run("", night, night).says(0, &[]));
    // An older night again, the last night in an older one's place, and others in the last one's.
    for (input, out) in [("b", "b"), ("c", "b"), ("b", "c"), ("d", "c")] {
        run("", input, out).says(1, &["lacks them", "nothing was committed"]);
        assert_eq!(sandbox.text(&format!("{out}/kept/in.jsonl")), record(out));
    }
    // A repeat that dies has cleared the result, which is then owed.
    run("NEARJOIN_FAILPOINT=cleared", "c", "c").says(99, &[]);
    run("", "d", "d").says(1, &["same input"]);
    run("", "c", "c").says(0, &["generation 3"]);
    assert_eq!(sandbox.text("c/kept/in.jsonl"), record("c"));
    // This result keeps nothing, and the next is of a store that is gone.
    run("", "a", "empty").says(0, &["1 removed"]);
    run("", "d", "empty").says(0, &["0 removed"]);
    fs::remove_dir_all(sandbox.path("store")).unwrap();
    run("", "a", "a").says(0, &["generation 1"]);
}

#[test]
fn what_has_no_meaning_for_a_night_is_refused() {
    let sandbox = Sandbox::with("in.jsonl", jsonl(&numbered(["a", "b"])));
    sandbox.write("again.jsonl", jsonl(&numbered(["c"])));
    sandbox.ok("update pairs in.jsonl");
    sandbox.ok("dedup in.jsonl --store seen --out first");
    sandbox.run("dedup in.jsonl --store pairs --out out").says(2, &["nearjoin update"]);
    sandbox.run("update seen in.jsonl").says(2, &["nearjoin dedup"]);
    sandbox.run("export seen").says(1, &["only answers queries"]);
    sandbox.run("dedup in.jsonl --store seen").says(2, &["--out"]);
    sandbox.run("dedup in.jsonl --store seen --out out --threshold 0.5").says(2, &["contradicts"]);
    sandbox
        .run("dedup in.jsonl --store seen --out out --append")
        .says(2, &["--append", "contradicts"]);
    for flag in ["--append", "--history 1", "--delete gone.txt"] {
        sandbox.run(&format!("dedup in.jsonl --out out {flag}")).says(2, &["needs --store"]);
    }
    sandbox.write("gone.txt", "d0\n");
    sandbox.run("dedup again.jsonl --store seen --out out --delete gone.txt").says(1, &["both in"]);
    sandbox
        .run("dedup in.jsonl again.jsonl --store seen --out out")
        .says(1, &["repeated", "nothing was committed"]);
    assert_eq!(sandbox.ok("query seen --text b").json()[0]["matches"][0]["id"], "d1");
}

#[test]
fn the_job_file_runs_twice() {
    let sandbox = Sandbox::new();
    sandbox.import("jobs", "jobs");
    sandbox.import("samples", "samples");
    for added in ["7 added", "0 added"] {
        sandbox.run("run jobs/nightly-dedup.toml").says(0, &[added, "generation 1"]);
    }
    assert_eq!(sandbox.path("out/nights").read_dir().unwrap().count(), 2);
}

#[test]
fn carried_values_reach_the_table_and_not_the_store() {
    let sandbox = Sandbox::new();
    let night = |records: &str, flags: &str| {
        sandbox.write("in.csv", format!("id,url,text\n{records}"));
        next_night(&sandbox, &format!("dedup in.csv --store store {flags}"));
        sandbox.rows("out/removed")
    };
    let records = "\"a\nb\",one,x\n,two,y\n,three,y\n";
    assert_eq!(night(records, "--carry url"), ["1:in.csv:5 1:in.csv:4 1.0 three"]);
    assert_eq!(night(records, ""), ["1:in.csv:5 1:in.csv:4 1.0"]);
    assert_eq!(night(records, "--carry text"), ["1:in.csv:5 1:in.csv:4 1.0 y"]);
    assert_eq!(night("c,four,x\n", "--carry url"), ["c a\nb 1.0 four"]);
}
