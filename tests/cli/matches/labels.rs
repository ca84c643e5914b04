//! `review.csv`, and what its labels do.

use serde_json::Value;

use crate::support::*;

/// Record `n` of each side has `n / 10` words in common with its twin, and 10 of its own.
fn twins() -> Sandbox {
    let (rng, sandbox) = (&mut rng(1), Sandbox::new());
    let shared = Vec::from_iter((10..130).map(|n| sentence(rng, n / 10)));
    for (name, prefix) in [("a", "0"), ("b", "=")] {
        let line = |(n, shared)| format!("{prefix}{n},<é> {shared} {}\n", sentence(rng, 10));
        let lines: String = (10..).zip(&shared).map(line).collect();
        sandbox.write(&format!("{name}.csv.gz"), gzip(format!("id,text\n{lines}").as_bytes()));
    }
    sandbox
}

const MATCH: &str = "match a.csv.gz --against b.csv.gz --shingle word:1";

fn review(sandbox: &Sandbox) -> Vec<csv::StringRecord> {
    let mut table = csv::Reader::from_path(sandbox.path("out/review.csv")).unwrap();
    assert_eq!(table.headers().unwrap(), vec!["a", "b", "similarity", "a_text", "b_text", "same"]);
    table.records().map(Result::unwrap).collect()
}

fn likely(sandbox: &Sandbox, flags: &str) -> Vec<u32> {
    let rows = sandbox.ok(&format!("{MATCH} {flags}")).json().into_iter();
    let number = |row: Value| row["a"].as_str().unwrap().parse().unwrap();
    rows.filter(|row| row["likely"] == true).map(number).collect()
}

#[test]
fn labels_saved_by_a_spreadsheet_set_the_cut_and_hold_for_their_pairs() {
    let sandbox = twins();
    assert!(sandbox.out(&format!("{MATCH} -w 1")).get("cut").is_none());
    let (asked, page) = (review(&sandbox), sandbox.text("out/report.html"));
    assert!(
        asked.len() == 30
            && asked.iter().all(|row| row[3].starts_with("<é>") && row[4].starts_with("<é>"))
    );
    assert!(page.contains("cut 0.4") && page.contains("not likely") && !page.contains("<é>"));
    sandbox.out(&format!("{TINY} {MATCH} --processes 2 -w 2"));
    assert_eq!(review(&sandbox), asked);

    // Semicolons, Windows-1252, and ids that have lost their zeros.
    let numbers = Vec::from_iter(asked.iter().map(|row| row[0].parse::<u32>().unwrap()));
    let (mut saved, odd) = (b"a;b;a_text;same\r\n".to_vec(), numbers[3]);
    for (row, &n) in asked.iter().zip(&numbers) {
        let answer = if n >= 40 && n != odd { " Yes" } else { "NO" };
        saved.extend(
            [format!("{n};{};", &row[1]).as_bytes(), b"\xe9;", answer.as_bytes(), b"\r\n"].concat(),
        );
    }
    sandbox.write("out/review.csv", &saved);
    let taken = likely(&sandbox, "--labels out/review.csv");
    assert!((50..130).all(|n| taken.contains(&n) == (n != odd)) && taken[0] >= 30, "{taken:?}");
    let summary = sandbox.out(&format!("{MATCH} --labels out/review.csv -w 3"));
    let [low, estimate, high] =
        ["low", "estimate", "high"].map(|it| summary["precision"][it].as_f64().unwrap());
    assert!(0.6 < low && low < estimate && estimate < high && high <= 1.0, "{summary}");
    assert!(
        summary["labels"] == 30
            && summary["likely"] == taken.len()
            && summary["cut"].as_f64() < Some(0.3)
    );
    assert_eq!(sandbox.read("out/review.csv"), saved);
}

#[test]
fn a_label_overrules_the_best_match_and_a_resumed_run_heeds_it() {
    let sandbox = Sandbox::with("in.csv", "id,text\nx,red apple\ny,red apples\nz,apple tart\n");
    let likely = |labels: &str| {
        sandbox.write("labels.csv", format!("a,b,same\n{labels}"));
        let summary = sandbox.out("match in.csv --top 2 --labels labels.csv --work-dir work");
        let rows = sandbox.rows("out/pairs").into_iter().filter(|row| row.ends_with("true"));
        (
            Vec::from_iter(rows.map(|row| row[..3].to_owned())).join(","),
            summary["resumed_stages"].to_string(),
        )
    };
    assert_eq!(likely("y,x,yes\nx,z,"), ("x y,y x".into(), "[]".into()));
    assert_eq!(likely("y,x,no\nx,z,yes"), ("x z,z x".into(), r#"["matches"]"#.into()));
    for (labels, code, words) in [
        ("a,b,same\nx,y,maybe", 1, "labels.csv:2: same is \"maybe\""),
        ("a,b,same\nx,y,yes\ny,x,no", 1, "labels.csv:2 says the opposite"),
        ("a,b,same\nx,q,yes", 1, "1 label names no pair"),
        ("a,b,same\nx,y,yes\nx,q,yes", 0, "as at labels.csv:3"),
        ("a,b,same\nx,y,", 1, "write yes or no"),
        ("a,b\nx,y", 1, "a, b and same"),
    ] {
        sandbox.write("labels.csv", labels);
        sandbox.run("match in.csv --labels labels.csv").says(code, &[words]);
    }
}
