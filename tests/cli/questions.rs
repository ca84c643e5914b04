//! Containment, groups, two tables and folds, each held to brute force.

mod containment;

use std::collections::BTreeMap;

use rand::RngExt;
use serde_json::{Value, json};

use crate::support::*;

/// Each is what goes before a command, and what after.
const LAYOUTS: [(&str, &str); 3] = [("", "-w 1"), (TINY, "-w 3"), ("", "-w 2 --processes 2")];

fn lines(records: impl IntoIterator<Item = Value>) -> String {
    records.into_iter().map(|record| format!("{record}\n")).collect()
}

#[test]
fn groups_give_the_union_of_the_runs_on_each_group_alone() {
    // The spellings of one group stand together.
    let spellings = [
        json!(1),
        json!(1.0),
        json!("1"),
        json!(null),
        json!(""),
        json!("de"),
        json!("DE"),
        json!(true),
    ];
    let group_of = [0, 0, 0, 1, 1, 2, 3, 4];
    for (seed, (before, after)) in (0..).zip(LAYOUTS) {
        let (docs, mut rng, sandbox) = (corpus(seed, 700), rng(seed), Sandbox::new());
        let chosen: Vec<usize> =
            docs.iter().map(|_| rng.random_range(0..spellings.len())).collect();
        let record = |((id, text), &at): (&Doc, &usize)| json!({"id": id, "text": text, "lang": spellings[at]});
        sandbox.write(
            "in.jsonl",
            lines(docs.iter().zip(&chosen).map(record)).replacen(",\"lang\":null", "", 20),
        );
        for how in ["--bands 3 --rows 3", "--recall 1", "--metric containment"] {
            let flags = format!("--shingle word:2 --threshold 0.5 {how}");
            let mut expected = Vec::new();
            for group in 0..5 {
                let alone = docs.iter().zip(&chosen).filter(|&(_, &at)| group_of[at] == group);
                sandbox.write(
                    "alone.jsonl",
                    jsonl(&Vec::from_iter(alone.map(|(doc, _)| doc.clone()))),
                );
                expected.extend(sandbox.run(&format!("join alone.jsonl {flags}")).rows());
            }
            let found =
                sandbox.run(&format!("{before} join in.jsonl --group lang {flags} {after}")).rows();
            assert!(expected.len() > 100 && sorted(found) == sorted(expected), "{seed} {how}");
        }
    }
}

#[test]
fn vectors_and_hashes_pair_only_within_their_groups() {
    let record = |(id, (shop, zip))| json!({"id": id, "shop": shop, "zip": zip, "vector": [1, 2, 3 + id % 2]});
    let groups = [("a", "bc"), ("ab", "c"), ("a", "bc"), ("a", "bc"), ("ab", "c")];
    let sandbox = Sandbox::with("in.jsonl", lines(groups.into_iter().enumerate().map(record)));
    for metric in
        ["cosine", "l2 --radius 2", "l2 --radius 2 --bands 40 --rows 1", "hamming --radius 3"]
    {
        let pairs = sandbox
            .run(&format!("join in.jsonl --metric {metric} --group shop --group zip"))
            .rows();
        assert_eq!(
            Vec::from_iter(pairs.iter().map(|row| &row[..3])),
            ["0 2", "0 3", "1 4", "2 3"],
            "{metric}"
        );
    }
}

#[test]
fn a_group_may_be_absent_from_a_file_but_not_from_all() {
    let sandbox = Sandbox::with("a.csv", "id,text\na,same\n");
    sandbox.write("b.csv", "id,lang,text\nb,,same\nc,de,same\n");
    assert_eq!(sandbox.run("join a.csv b.csv --group lang").rows(), ["a b 1.0"]);
    sandbox.write("c.csv", "key,lang,text\nd,de,same\n");
    sandbox.run("join a.csv c.csv --group lang --id key").says(1, &["a.csv", "--id"]);
    sandbox.run("join a.csv b.csv --group tongue").says(1, &["\"tongue\"", "--group"]);
    sandbox.run("join a.csv --input-format lines --group lang").says(1, &["--group"]);
}

#[test]
fn the_best_few_and_the_matched_are_those_of_a_naive_join() {
    for (seed, (before, after)) in (0..).zip(LAYOUTS) {
        let (docs, sandbox) = (corpus(seed, 500), Sandbox::new());
        let (own, other) = docs.split_at(250);
        sandbox.write("own.jsonl", jsonl(own));
        sandbox.write(
            "other.jsonl",
            lines(other.iter().map(|(id, text)| json!({"key": id, "body": text}))),
        );
        let across: Vec<_> =
            naive_pairs(&docs).into_iter().filter(|pair| pair.0 < 250 && pair.1 >= 250).collect();
        let (mut best, mut matched) = (Vec::new(), BTreeMap::<_, (usize, f64)>::new());
        for of_one in across.chunk_by(|one, next| one.0 == next.0) {
            let mut ranked = of_one.to_vec();
            ranked.sort_by(|one, next| next.2.total_cmp(&one.2));
            best.extend(ranked.into_iter().take(2));
        }
        for &(_, b, score) in &across {
            let (count, most) = matched.entry(&docs[b].0).or_default();
            (*count, *most) = (*count + 1, most.max(score));
        }
        let names = "--against other.jsonl --against-field body --against-id key";
        let summary =
            sandbox.out(&format!("{before} join own.jsonl {names} --top 2 {SURE} {after}"));
        assert!(
            best.len() < across.len()
                && sandbox.rows("out/pairs") == sorted(pair_rows(&docs, &best))
        );
        assert_eq!([&summary["pairs"], &summary["matched"]], [best.len(), matched.len()]);
        assert_eq!(
            sandbox.rows("out/matched"),
            sorted(matched.iter().map(|(id, (count, best))| format!("{id} {count} {best:?}")))
        );
        assert_eq!(sandbox.rows("out/clusters"), cluster_rows(&docs, &across));
    }
}

#[test]
fn carried_fields_make_a_result_that_reads_by_itself() {
    let sandbox = Sandbox::with(
        "shop.jsonl",
        lines([
            json!({"id": "s\n1", "text": "steel kettle", "size": 1.5, "note": "=SUM(A1)\n\"x\""}),
            json!({"text": "Steel kettle", "size": null, "note": ["a", 2]}),
        ]),
    );
    sandbox.write("other.csv", "id,text,\"price, net\"\no1,steel kettle!,9.90\n");
    let sides = "join shop.jsonl --against other.csv --carry note --against-carry 'price, net'";
    assert_eq!(
        sandbox.ok(&format!("{sides} --format csv")).stdout,
        "a,b,similarity,a_note,\"b_price, net\"\n\
         \"s\n1\",o1,1.0,\"'=SUM(A1)\n\"\"x\"\"\",9.90\n\
         shop.jsonl:2,o1,1.0,\"[\"\"a\"\",2]\",9.90\n"
    );
    sandbox.out(sides);
    assert_eq!(sandbox.rows("out/matched"), ["o1 2 1.0"]);
    assert!(sandbox.rows("out/clusters").contains(&"o1 s\n1 3 null 9.90".into()));
    assert!(!sandbox.text("out/report.html").contains("SUM"));

    sandbox.out("dedup shop.jsonl --carry size --keep min:size -w 1");
    assert_eq!(
        sandbox.text("out/removed/part-00000.jsonl"),
        "{\"id\":\"shop.jsonl:2\",\"kept\":\"s\\n1\",\"similarity\":1.0,\"size\":null}\n"
    );
    assert!(
        sandbox
            .text("out/clusters/part-00000.jsonl")
            .contains("\"size\":2,\"carried_size\":\"1.5\"")
    );
    sandbox.run("join shop.jsonl --carry colour").says(1, &["\"colour\"", "--carry"]);
}

#[test]
fn folds_are_off_until_they_are_asked_for() {
    let sandbox =
        Sandbox::with("in.jsonl", jsonl(&numbered(["Café no. 12", "cafe no. 12", "cafe no. 7"])));
    for (folds, pairs) in
        [("", 0), ("--fold accents", 1), ("--fold digits", 1), ("--fold accents --fold digits", 3)]
    {
        assert_eq!(sandbox.run(&format!("join in.jsonl {folds}")).rows().len(), pairs, "{folds}");
    }
    assert_eq!(sandbox.ok("compare Zoë1 zoe22 --fold accents --fold digits").stdout, "1.0\n");
}

#[test]
fn a_combination_without_a_meaning_says_why() {
    let sandbox = Sandbox::with("in.jsonl", jsonl(&numbered(["a"])));
    for (line, word) in [
        ("join in.jsonl --top 1", "--against"),
        ("join in.jsonl --against-field body", "--against"),
        ("join in.jsonl --against in.jsonl --group a --group b --against-group c", "as many"),
        ("join in.jsonl --fold case", "accents"),
        ("join in.jsonl --fold digits --metric cosine", "no text"),
        ("join in.jsonl --metric containment --bands 4", "without bands"),
        ("update store in.jsonl --metric containment", "a store"),
    ] {
        sandbox.run(line).says(2, &[word]);
    }
}

#[test]
fn exact_pairs_are_those_of_equal_fields() {
    let texts =
        ["/wiki/C", "/wiki/C++", "/wiki/c", "/wiki/C ", "é", "e\u{301}", "a\nb", "a", "b", ""];
    for (seed, (before, after)) in (0..).zip(LAYOUTS) {
        let mut rng = rng(seed);
        let mut draw = || texts[rng.random_range(0..texts.len())];
        let rows: Vec<_> = (0..300).map(|_| (draw(), draw())).collect();
        let record = |(id, (x, y))| json!({"id": id, "x": x, "y": y});
        let sandbox =
            Sandbox::with("in.jsonl", lines(rows.iter().copied().enumerate().map(record)));
        let pairs = (0..300).flat_map(|a| (a + 1..300).map(move |b| (a, b)));
        let equal = pairs.filter(|&(a, b)| rows[a] == rows[b] && rows[a] != ("", ""));
        let expected: Vec<_> = equal.map(|(a, b)| format!("{a} {b} 1.0")).collect();
        let flags = format!("in.jsonl --metric exact --field x --field y {after}");
        assert_eq!(sandbox.run(&format!("{before} join {flags}")).rows(), expected);
        sandbox.ok(&format!("update store {flags}"));
        assert_eq!(sandbox.out("update store in.jsonl")["pairs"], expected.len());
    }
    let sandbox =
        Sandbox::with("in.jsonl", "{\"id\":\"a\",\"text\":7}\n{\"id\":\"c\",\"text\":\"\\u0037\"}");
    assert_eq!(sandbox.run("join in.jsonl --metric exact").rows(), ["a c 1.0"]);
    assert_eq!(sandbox.ok("compare C C++ --metric exact").stdout, "0.0\n");
    for flag in ["--fold accents", "--shingle char:3", "--threshold 0.9"] {
        let name = flag.split(' ').next().unwrap();
        sandbox.run(&format!("join in.jsonl --metric exact {flag}")).says(2, &[name]);
    }
}

#[test]
fn folds_and_shingles_decide_what_differs() {
    let sandbox = Sandbox::new();
    for (texts, flags, without, with) in [
        ("'Łódź Straße' 'LODZ STRAS\u{ad}SE'", "--fold spelling", "0.0\n", "1.0\n"),
        ("'3x + 5 = 20' '3x - 5 = -20'", "--shingle token:5", "1.0\n", "0.0\n"),
        ("'Smith, J.R.' 'JR Smith'", "--shingle gram:3", "0.0\n", "1.0\n"),
    ] {
        assert_eq!(sandbox.ok(&format!("compare {texts}")).stdout, without);
        assert_eq!(sandbox.ok(&format!("compare {texts} {flags}")).stdout, with);
    }
}
