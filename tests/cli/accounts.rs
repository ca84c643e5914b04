//! What each source lost, how much of the other side was found, and what another threshold would do.

use std::collections::BTreeMap;

use rand::RngExt;
use serde_json::{Value, json};

use crate::support::*;

const EXACT: &str = "--shingle word:2 --recall 1";

/// Holds each step to a `join` and a `dedup` with that limit, and gives the limits.
fn check_steps(sandbox: &Sandbox, before: &str, line: &str, (name, own): (&str, &str)) -> Vec<f64> {
    let summary = sandbox.out(&format!("{before} join {line} --{name} {own} -w 3"));
    let steps = summary["by_threshold"].as_array().unwrap();
    for step in steps {
        let line = format!("{line} --{name} {} -w 1", step[name]);
        let join = sandbox.out(&format!("join {line}"));
        let dedup = sandbox.out(&format!("dedup {}", line.replace("--top 1", "")));
        let expected = json!({
            name: step[name], "pairs": join["pairs"], "clusters": join["clusters"],
            "removed": dedup["removed"],
        });
        assert_eq!(*step, expected, "{line}");
    }
    assert_ne!(steps[0]["removed"], steps[steps.len() - 1]["removed"], "{line}");
    steps.iter().map(|step| step[name].as_f64().unwrap()).collect()
}

#[test]
fn each_step_is_what_a_run_at_that_threshold_gives() {
    let containment = "--metric containment";
    let cases =
        ["", containment, "--against b.jsonl --top 1", "--against b.jsonl --metric containment"];
    for (seed, flags) in cases.into_iter().enumerate() {
        let (docs, sandbox) = (corpus(seed as u64, 400), Sandbox::new());
        sandbox.write("a.jsonl", jsonl(&docs[..300]));
        sandbox.write("b.jsonl", jsonl(&docs[300..]));
        let line = format!("a.jsonl {EXACT} {flags}");
        let limits = check_steps(&sandbox, ["", TINY][seed % 2], &line, ("threshold", "0.68"));
        assert_eq!(limits, [0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 1.0]);
    }
}

#[test]
fn steps_hold_for_a_radius_and_for_a_cluster_that_outgrows_memory() {
    let mut rng = rng(5);
    let point =
        |_| format!("{}\n", json!({"vector": [rng.random_range(1..40), rng.random_range(1..40)]}));
    let sandbox = Sandbox::with("in.jsonl", (0..500).map(point).collect::<String>());
    let limits = check_steps(&sandbox, TINY, "in.jsonl --metric l2 --recall 1", ("radius", "5"));
    assert_eq!(limits, [5.0, 4.5, 4.0, 3.5, 3.0, 2.5, 2.0, 1.5, 1.0, 0.5]);
    sandbox.write(
        "few.jsonl",
        sandbox.text("in.jsonl").split_inclusive('\n').take(40).collect::<String>(),
    );
    check_steps(&sandbox, "", "few.jsonl --metric cosine --recall 1", ("threshold", "0.95"));
    assert!(sandbox.out("join few.jsonl --metric cosine --no-pairs").get("by_threshold").is_none());
}

/// Three sources, of which one is a directory and one a glob, and an empty one. Ids say the source.
fn sources(seed: u64) -> (Sandbox, BTreeMap<&'static str, usize>) {
    let (sandbox, mut rng) = (Sandbox::with("none.jsonl", ""), rng(seed));
    let files = [("web", "web/1"), ("web", "web/2"), ("b*.jsonl", "b1"), ("c.jsonl", "c")];
    let (mut docs, mut counts) = (files.map(|_| Vec::new()), BTreeMap::new());
    for (id, text) in corpus(seed, 400) {
        let file = rng.random_range(0..files.len());
        docs[file].push((format!("{}@{id}", files[file].0), text));
        *counts.entry(files[file].0).or_default() += 1;
    }
    for ((_, name), docs) in files.iter().zip(docs) {
        sandbox.write(&format!("{name}.jsonl"), jsonl(&docs));
    }
    (sandbox, counts)
}

/// Counts `removed/` by source, and holds `losses/` and the summary to that.
fn check_losses(sandbox: &Sandbox, out: &str, source_of: impl Fn(&str) -> String) -> Value {
    let (summary, mut losses) = (sandbox.summary(out), BTreeMap::<_, u64>::new());
    for row in sandbox.rows(&format!("{out}/removed")) {
        let ids = Vec::from_iter(row.split(' '));
        *losses.entry((source_of(ids[0]), source_of(ids[1]))).or_default() += 1;
    }
    let rows = losses.iter().map(|((source, kept), count)| format!("{source} {kept} {count}"));
    assert_eq!(sandbox.rows(&format!("{out}/losses")), sorted(rows));
    assert!(losses.len() > 1 && summary["removed"] == losses.values().sum::<u64>());
    for source in summary["sources"].as_array().unwrap() {
        let own = losses.iter().filter(|((name, _), _)| source["source"] == *name);
        assert_eq!(source["removed"], own.map(|(_, count)| count).sum::<u64>());
    }
    summary
}

fn prefix(id: &str) -> String {
    id.split('@').next().unwrap().into()
}

#[test]
fn losses_are_the_removed_records_by_source() {
    let cases = ["-w 1", "--keep longest -w 3", "--strict --processes 2", "--metric containment"];
    for (seed, flags) in cases.into_iter().enumerate() {
        let ((sandbox, counts), before) = (sources(seed as u64), ["", TINY][seed % 2]);
        sandbox.out(&format!("{before} dedup web none.jsonl b*.jsonl c.jsonl {EXACT} {flags}"));
        let summary = check_losses(&sandbox, "out", prefix);
        for (at, name) in ["web", "none.jsonl", "b*.jsonl", "c.jsonl"].into_iter().enumerate() {
            assert_eq!(summary["sources"][at]["source"], name);
            assert_eq!(summary["sources"][at]["documents"], *counts.get(name).unwrap_or(&0));
        }
    }
}

#[test]
fn dedup_accounts_for_the_other_side_as_join_does() {
    let (sandbox, counts) = sources(7);
    let line = format!("b*.jsonl c.jsonl --against web --against none.jsonl {EXACT}");
    let (join, matched) = (sandbox.out(&format!("join {line}")), sandbox.rows("out/matched"));
    sandbox.out(&format!("dedup {line} -w 3"));
    let dedup = check_losses(&sandbox, "out", prefix);
    assert_eq!(
        (sandbox.rows("out/matched"), &dedup["against"]),
        (matched.clone(), &join["against"])
    );
    let files = ["web/1.jsonl", "web/2.jsonl", "none.jsonl"].map(|file| {
        let text = sandbox.text(file);
        let is_here = |row: &&String| text.contains(&format!("\"{}\"", row.split(' ').next().unwrap()));
        json!({"file": file, "documents": text.lines().count(), "matched": matched.iter().filter(is_here).count()})
    });
    assert_eq!(dedup["against"], json!(files));
    assert_eq!(dedup["sources"].as_array().unwrap().len(), 2);
    assert_eq!(dedup["sources"][1]["documents"], counts["c.jsonl"]);
}

#[test]
fn among_near_copies_matched_names_the_records_but_does_not_count() {
    let text = sentence(&mut rng(1), 60);
    let copies =
        |side: &str| jsonl(&numbered((0..1500).map(|copy| format!("{text} {side}{copy}"))));
    let sandbox = Sandbox::with("a.jsonl", copies("a"));
    sandbox.write("b.jsonl", copies("b"));
    assert_eq!(sandbox.out("dedup a.jsonl --against b.jsonl")["against"][0]["matched"], 1500);
    assert_eq!(sandbox.rows("out/matched"), sorted((0..1500).map(|id| format!("d{id} null null"))));
}

#[test]
fn a_resumed_run_names_its_own_sources() {
    let (sandbox, _) = sources(8);
    let run = |inputs: &str| sandbox.out(&format!("dedup {inputs} {EXACT} --work-dir work"));
    let first = run("web c.jsonl");
    assert_ne!(run("web c.jsonl -w 3")["resumed_stages"], json!([]));
    assert_eq!(check_losses(&sandbox, "out", prefix)["sources"], first["sources"]);
    assert_eq!(run("web/1.jsonl web/2.jsonl c.jsonl")["sources"][2], first["sources"][1]);
    let steps = || sandbox.out(&format!("join web {EXACT} --metric containment --work-dir work"));
    assert_eq!(
        steps()["by_threshold"].as_array().unwrap(),
        steps()["by_threshold"].as_array().unwrap()
    );
}

#[test]
fn a_store_is_a_source_and_a_repeated_night_has_the_same_losses() {
    let (sandbox, _) = sources(9);
    sandbox.ok(&format!("dedup web --store seen {SURE} --out first"));
    for out in ["second", "again"] {
        sandbox.ok(&format!("dedup b*.jsonl c.jsonl --store seen --out {out}"));
        check_losses(&sandbox, out, |id| prefix(id).replace("web", "seen"));
    }
    assert!(sandbox.text("again/report.html").contains(" to <code>seen</code>"));
}

#[test]
fn the_report_says_where_a_table_is_cut_short() {
    let sandbox = Sandbox::new();
    let docs = |file| jsonl(&numbered([format!("text {file}")]));
    (0..45).for_each(|file| sandbox.write(&format!("quiz/{file}.jsonl"), docs(file)));
    (0..25).for_each(|file| sandbox.write(&format!("web{file}.jsonl"), docs(file)));
    let inputs: String = (0..25).map(|file| format!("web{file}.jsonl ")).collect();
    sandbox.out(&format!("dedup {inputs} --against quiz"));
    let page = sandbox.text("out/report.html");
    for said in [
        "20 sources that lost most, of 25. See losses/",
        "40 files with most matches, of 45. See summary.json",
        "10 files with most duplicates, of 25. See clusters/",
        "12 largest, of 25. See clusters/",
    ] {
        assert!(page.contains(said), "{said}");
    }
    let (_, files) = page.split_once("Files with the most duplicates").unwrap();
    assert!(files.split_once("</table>").is_some_and(|(files, _)| !files.contains("quiz")));
}

#[test]
fn the_report_has_pairs_at_each_step_and_the_text_that_vectors_carry() {
    let vectors = [("crimson", [1.0, 0.0]), ("scarlet", [1.0, 0.1]), ("orange", [1.0, 0.7])];
    let line = |(name, vector)| format!("{}\n", json!({"name": name, "vector": vector}));
    let sandbox = Sandbox::with("in.jsonl", vectors.map(line).concat());
    sandbox.out("join in.jsonl --metric cosine --threshold 0.78 --recall 1 --carry name");
    let page = sandbox.text("out/report.html");
    let steps = page.split("<summary>").skip(1).map(|step| step.split_once('<').unwrap().0);
    assert_eq!(Vec::from_iter(steps), ["0.8 to 0.85", "0.85 to 0.9", "0.95 to 1"]);
    assert!(page.contains("scarlet") && page.contains("<td>0.9<td class=number>1 (33.3%)"));
    sandbox.out("join in.jsonl --metric cosine --carry name --no-excerpts");
    assert!(!sandbox.text("out/report.html").contains("scarlet"));
}
