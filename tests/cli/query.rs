use std::io::{BufRead, BufReader, Write};

use serde_json::{Value, json};

use crate::support::*;

#[test]
fn matches_are_exact_and_best_first() {
    let docs = corpus(1, 700);
    let (stored, queries) = docs.split_at(400);
    let sandbox = Sandbox::with("in.jsonl", jsonl(stored));
    sandbox.write("queries.jsonl", jsonl(queries));
    sandbox.ok(&format!("update store in.jsonl {SURE} --no-pairs"));
    std::fs::remove_file(sandbox.path("in.jsonl")).unwrap();
    let pairs = naive_pairs(&docs);
    let expected = |top: usize| -> Vec<Value> {
        let answer = |query: usize| {
            let found = sorted(
                pairs
                    .iter()
                    .filter(|pair| pair.0 < 400 && pair.1 == query)
                    .map(|pair| (!pair.2.to_bits(), &docs[pair.0].0)),
            );
            let matches: Vec<_> = found
                .into_iter()
                .take(top)
                .map(|(score, id)| json!({"id": id, "similarity": f64::from_bits(!score)}))
                .collect();
            json!({"query": docs[query].0, "matches": matches})
        };
        (400..700).map(answer).collect()
    };
    assert_eq!(sandbox.ok("query store queries.jsonl -w 3").json(), expected(usize::MAX));
    assert_eq!(sandbox.pipe(jsonl(queries).as_bytes(), "query store --top 2").json(), expected(2));
    assert_eq!(sandbox.pipe(&gzip(jsonl(queries)), "query store - --top 1").json(), expected(1));
    // As pzstd writes it, with a skippable frame first.
    let packed = [b"\x50\x2a\x4d\x18\0\0\0\0", &zstd(jsonl(queries))[..]].concat();
    assert_eq!(sandbox.pipe(&packed, "query store --top 1").json(), expected(1));
    sandbox.run("export store").says(1, &["--no-pairs"]);
}

#[test]
fn each_line_is_answered_as_it_arrives_even_through_an_update() {
    let sandbox = Sandbox::with("in.jsonl", jsonl(&numbered(["one", "two"])));
    sandbox.ok("update store in.jsonl");
    let mut child = sandbox.start("query store");
    let (mut asking, mut answers) =
        (child.stdin.take().unwrap(), BufReader::new(child.stdout.take().unwrap()).lines());
    let mut ask = |text: &str| {
        writeln!(asking, "{text}").unwrap();
        answers.next().unwrap().unwrap()
    };
    assert_eq!(ask("One!"), r#"{"query":"-:1","matches":[{"id":"d0","similarity":1.0}]}"#);
    sandbox.write("in.jsonl", jsonl(&numbered(["three", "four", "five"])));
    sandbox.ok("update store in.jsonl");
    assert!(!sandbox.path("store/000001-new-00.part").exists());
    assert_eq!([ask(""), ask("two")].map(|answer| answer.contains("d1")), [false, true]);
    drop(asking);
    Run::of(child).says(0, &[]);
    assert_eq!(sandbox.ok("query store --text four").json()[0]["matches"][0]["id"], "d1");
}

#[test]
fn nearest_finds_a_text_however_far_it_is() {
    let sandbox = Sandbox::with("in.jsonl", jsonl(&numbered(["a b c d e f", "a x y z", "q"])));
    sandbox.ok("update store in.jsonl --shingle word:1 --ladder 9 --no-pairs");
    let found = sandbox.ok("query store --text 'x m n o p' --nearest --epsilon 0").json();
    assert_eq!(found[0]["matches"], json!([{"id": "d1", "similarity": 0.125}]));
    let again = |ratio| sandbox.ok(&format!("update store --ladder 9 --ladder-ratio {ratio}"));
    assert!(!again("1.5").stderr.contains("--ladder-ratio"));
    again("2").says(0, &["warning", "--ladder-ratio 2"]);
}

#[test]
fn nearest_gives_as_many_as_top_asks_for_on_any_rung() {
    let point = |at: i32| format!("{{\"id\":\"p{at}\",\"vector\":[{},0]}}\n", at * at);
    let sandbox = Sandbox::with("in.jsonl", (0..12).map(point).collect::<String>());
    for (store, ladder) in [("flat", ""), ("tall", "--ladder 9")] {
        let flags = "--metric l2 --radius 1 --recall 0.9999 --no-pairs";
        sandbox.ok(&format!("update {store} in.jsonl {flags} {ladder}"));
        for (top, expected) in
            [(5, "p2 p3 p1 p0 p4"), (20, "p2 p3 p1 p0 p4 p5 p6 p7 p8 p9 p10 p11")]
        {
            let line = format!("query {store} --text [6,0] --nearest --epsilon 0 --top {top}");
            let answer = &sandbox.ok(&line).json()[0]["matches"];
            let ids = answer.as_array().unwrap().iter().map(|found| found["id"].as_str().unwrap());
            assert_eq!(Vec::from_iter(ids).join(" "), expected, "{line}");
        }
    }
    sandbox.run("query flat --text [4,0] --any --top 5").says(0, &["--any gives one record"]);
}
