use std::cmp::Reverse;
use std::collections::BTreeSet;

use rand::RngExt;

use super::LAYOUTS;
use crate::support::*;

const FLAGS: &str = "--metric containment --shingle word:2 --threshold 0.7";

/// Pages, passages cut from them, edits of both, and many that share one header.
fn pages(seed: u64, size: usize) -> Vec<Doc> {
    let (mut rng, mut docs) = (rng(seed), Vec::<Doc>::new());
    let header = sentence(&mut rng, 12);
    for index in 0..size {
        let (first, own) = (next_text(&mut rng, &docs), rng.random_range(0..9));
        let words: Vec<_> = first.split_whitespace().collect();
        let text = match rng.random_range(0..6) {
            0 => format!("{first} {}", next_text(&mut rng, &docs)),
            1 => words[rng.random_range(0..=words.len())..].join(" "),
            2 => format!("{header} {}", sentence(&mut rng, own)),
            _ => first,
        };
        docs.push((format!("d{index}"), text.trim().into()));
    }
    docs
}

fn sets(docs: &[Doc]) -> Vec<BTreeSet<String>> {
    docs.iter().map(|(_, text)| shingles(text)).collect()
}

fn contained(part: &BTreeSet<String>, whole: &BTreeSet<String>) -> Option<f64> {
    let common = part.intersection(whole).count();
    (common > 0 && 10 * common >= 7 * part.len()).then(|| common as f64 / part.len() as f64)
}

#[test]
fn a_join_finds_what_brute_force_does_on_one_side_or_two() {
    for (seed, (before, after)) in (0..).zip(LAYOUTS) {
        let docs = pages(seed, 500);
        let (sets, sandbox) = (sets(&docs), Sandbox::with("all.jsonl", jsonl(&docs)));
        let all = || (0..500).flat_map(|a| (a + 1..500).map(move |b| (a, b)));
        let of_smaller = |(a, b): (usize, usize)| {
            let (part, whole) = if sets[a].len() < sets[b].len() { (a, b) } else { (b, a) };
            Some((a, b, contained(&sets[part], &sets[whole])?))
        };
        let pairs: Vec<_> = all().filter_map(of_smaller).collect();
        assert!(
            sandbox.run(&format!("{before} join all.jsonl {FLAGS} {after}")).rows()
                == pair_rows(&docs, &pairs)
        );
        sandbox.out(&format!("{before} join all.jsonl {FLAGS} --no-pairs {after}"));
        assert_eq!(sandbox.rows("out/clusters"), cluster_rows(&docs, &pairs));

        sandbox.write("own.jsonl", jsonl(&docs[..300]));
        sandbox.write("other.jsonl", jsonl(&docs[300..]));
        let across = all().filter(|&(a, b)| a < 300 && b >= 300);
        let pairs: Vec<_> =
            across.filter_map(|(a, b)| Some((a, b, contained(&sets[b], &sets[a])?))).collect();
        let sides = format!("own.jsonl {FLAGS} {after} --against other.jsonl");
        assert!(sandbox.run(&format!("{before} join {sides}")).rows() == pair_rows(&docs, &pairs));
        sandbox.out(&format!("{before} dedup {sides}"));
        let best = |of_one: &[Pair]| {
            *of_one.iter().rev().max_by(|one, next| one.2.total_cmp(&next.2)).unwrap()
        };
        let removed: Vec<_> = pairs.chunk_by(|one, next| one.0 == next.0).map(best).collect();
        assert_eq!(sandbox.rows("out/removed"), sorted(pair_rows(&docs, &removed)));
    }
}

#[test]
fn dedup_removes_only_what_a_kept_record_contains() {
    for (seed, (before, after)) in (0..).zip(LAYOUTS) {
        let docs = pages(seed, 600);
        let (sets, sandbox) = (sets(&docs), Sandbox::with("in.jsonl", jsonl(&docs)));
        for keep in ["first", "max:id"] {
            let mut visits: Vec<_> = (0..docs.len()).collect();
            visits.sort_by_key(|&at| {
                (Reverse(sets[at].len()), Reverse((keep != "first").then_some(&docs[at].0)))
            });
            let (mut kept, mut removed) = (BTreeSet::new(), Vec::new());
            for at in visits {
                let wholes = kept.iter().rev().filter_map(|&whole: &usize| {
                    Some((at, whole, contained(&sets[at], &sets[whole])?))
                });
                match wholes.max_by(|one, next| one.2.total_cmp(&next.2)) {
                    Some(best) => removed.push(best),
                    None => drop(kept.insert(at)),
                }
            }
            sandbox.out(&format!("{before} dedup in.jsonl {FLAGS} --keep {keep} {after}"));
            assert_eq!(
                sandbox.rows("out/removed"),
                sorted(pair_rows(&docs, &removed)),
                "{seed} {keep}"
            );
            assert_eq!(sandbox.rows("out/clusters"), cluster_rows(&docs, &removed));
            assert_eq!(
                sandbox.text("out/kept/in.jsonl"),
                jsonl(&Vec::from_iter(kept.iter().map(|&at| docs[at].clone())))
            );
        }
    }
}

#[test]
fn boilerplate_costs_a_few_comparisons_for_each_record() {
    let mut rng = rng(1);
    let header = sentence(&mut rng, 100);
    // With 5 words of their own all contain each other, and with 60 none does.
    for (own, line, clusters) in [(5, "dedup", 1), (5, "join --no-pairs", 1), (60, "join", 0)] {
        let docs = numbered((0..3000).map(|_| format!("{header} {}", sentence(&mut rng, own))));
        let summary =
            Sandbox::with("in.jsonl", jsonl(&docs)).out(&format!("{line} in.jsonl {FLAGS}"));
        assert_eq!(summary["clusters"], clusters);
        assert!(
            summary["candidates"].as_u64().unwrap() < 50 * 3000,
            "{line}: {}",
            summary["candidates"]
        );
    }
}

#[test]
fn a_question_is_found_deep_in_a_page_and_a_short_answer_empties_nothing() {
    let (mut rng, question) = (rng(2), "Which <ferry> leaves the harbour at nine in the morning");
    let page =
        format!("{} Yes. {question}? {}", sentence(&mut rng, 4000), sentence(&mut rng, 4000));
    let sandbox = Sandbox::with(
        "train.jsonl.gz",
        gzip(jsonl(&numbered([&page, "Yes we can and we will", "yes"]))),
    );
    sandbox.write(
        "eval.csv",
        format!("id,text\nq,{question}\ny,Yes\nz,nothing like any of the others\n"),
    );
    sandbox
        .run("dedup train.jsonl.gz --metric containment --out out --against eval.csv")
        .says(0, &["1 record is shorter", "--shingle"]);
    assert_eq!(sandbox.rows("out/removed"), ["d0 q 1.0", "d2 y 1.0"]);
    let report = sandbox.text("out/report.html");
    assert!(
        report.contains(
            "<mark>Which &#60;ferry&#62; leaves the harbour at nine in the morning</mark>"
        )
    );
    assert!(report.contains("2 of 3 (66.7%)"));
    assert_eq!(
        sandbox.ok("compare 'a b c d' 'c d e' --metric containment --shingle word:1").stdout,
        "0.6666666666666666\n"
    );
}

#[test]
fn a_bad_record_of_the_other_side_is_named_or_skipped_also_when_the_run_is_resumed() {
    let docs = numbered(["one two three four five six", "seven eight nine"]);
    let sandbox = Sandbox::with("pages.jsonl", jsonl(&docs));
    let line = |input: &str| format!("join {input} {FLAGS} -w 2 --against quiz.jsonl.gz");
    sandbox
        .write("quiz.jsonl.gz", gzip("{\"id\":\"q\",\"text\":\"two three four\"}\n{\"text\":\n"));
    sandbox.run(&line("pages.jsonl")).says(1, &["quiz.jsonl.gz:2"]);
    // Pairs that go to standard output are not saved, so the second run searches again.
    for _ in 0..2 {
        assert_eq!(
            sandbox.ok(&line("pages.jsonl --skip-bad --work-dir work")).rows(),
            ["d0 q 1.0"]
        );
    }
}
