//! `plan`, `compare` and `--audit`.

use crate::support::*;

#[test]
fn the_curve_is_the_textbook_one() {
    let sandbox = Sandbox::new();
    let plan = sandbox.ok("plan --bands 20 --rows 5 --json").json().remove(0);
    let near = |value: &serde_json::Value, expected: f64| {
        assert!((value.as_f64().unwrap() - expected).abs() < 5e-5, "{value}")
    };
    near(&plan["recall"], 0.99964);
    near(&plan["rho"], 0.8f64.ln() / 0.6f64.ln());
    assert_eq!(plan["curve"][6]["similarity"], 0.3);
    near(&plan["curve"][6]["probability"], 0.0475);
    near(
        &sandbox.ok("plan --cascade or:4,and:4 --threshold 0.2 --json").json()[0]["recall"],
        0.1215,
    );
    assert!(sandbox.ok("plan --threshold 0.5 --json").json()[0]["rho"].is_null());
    assert_eq!(
        sandbox.ok("plan --metric l2 --radius 5 --json").json()[0]["curve"][80]["distance"],
        20.0
    );
    assert!(sandbox.ok("plan --bands 20 --rows 5").stdout.contains("0.8  0.99964 |####"));
}

#[test]
fn the_plan_rests_on_the_records_and_not_on_their_files() {
    let docs = corpus(1, 1000);
    let sandbox = Sandbox::with("a.jsonl", crate::join::padded(&docs));
    sandbox.write("b.csv.gz", gzip(crate::formats::table(&docs, "id,text", ",")));
    let (plan, used) =
        (sandbox.ok("plan a.jsonl --json").json().remove(0), sandbox.out("dedup b.csv.gz -w 3"));
    assert!(["bands", "rows", "width", "recall"].iter().all(|key| plan[key] == used["plan"][key]));
    assert_eq!(plan["expected"]["records"], 1000);
}

#[test]
fn compare_is_exact_and_shows_its_shingles() {
    let run = Sandbox::new().ok("compare amazon anazon --shingle char:3");
    assert_eq!(run.stdout.trim().parse(), Ok(1.0 / 3.0));
    run.says(0, &["2 in both", "\"azo\"", "\"naz\""]);
    assert_eq!(Sandbox::new().ok("compare [0,3] [4,0] --metric l2").stdout, "5.0\n");
}

#[test]
fn an_audit_exposes_a_poor_banding() {
    let sandbox = Sandbox::with("in.jsonl", jsonl(&corpus(1, 1500)));
    let line = "join in.jsonl --shingle word:2 --threshold 0.5 --audit 300";
    let (poor, sure) = (format!("{line} --bands 2 --rows 8"), format!("{line} {SURE}"));
    let [poor, again, sure] = [poor.clone(), format!("{poor} --processes 2"), sure]
        .map(|line| sandbox.out(&line)["audit"].clone());
    assert!(
        poor["high"].as_f64().unwrap() < 0.5
            && poor["true_pairs"].as_u64() > Some(200)
            && poor == again
    );
    assert!(
        sure["recall"] == 1.0
            && sure["low"].as_f64() > Some(0.98)
            && sure["true_pairs"] == poor["true_pairs"]
    );
}

#[test]
fn an_audit_checks_the_clusters_or_the_removals_that_the_run_gave() {
    let mut docs = corpus(2, 400);
    let mut seen = std::collections::BTreeSet::new();
    // An audit draws distinct records.
    docs.retain(|(_, text)| !text.is_empty() && seen.insert(shingles(text)));
    let (sandbox, pairs) = (Sandbox::with("in.jsonl", jsonl(&docs)), naive_pairs(&docs));
    let flags = "in.jsonl --shingle word:2 --threshold 0.5 --bands 2 --rows 3 --audit 400 -w 2";
    for (command, table) in
        [("join --no-pairs", "clusters"), ("dedup", "clusters"), ("dedup --strict", "removed")]
    {
        let audit = sandbox.out(&format!("{command} {flags}"))["audit"].clone();
        let rows = sandbox.rows(&format!("out/{table}"));
        let second_cell = |at: usize| {
            rows.iter()
                .find_map(|row| row.strip_prefix(&format!("{} ", docs[at].0))?.split(' ').next())
        };
        let found = pairs.iter().filter(|&&(a, b, _)| match table {
            "clusters" => second_cell(a).is_some() && second_cell(a) == second_cell(b),
            _ => second_cell(a).or(second_cell(b)).is_some(),
        });
        assert_eq!(
            [&audit["found"], &audit["true_pairs"]],
            [found.count(), pairs.len()],
            "{command}"
        );
        assert!(audit["found"] != audit["true_pairs"], "{command}");
    }
}
