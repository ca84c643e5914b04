//! Corpora whose records share a header, where the closest kept record is one of very many matches.
//! These count comparisons, and time nothing.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use rand::RngExt;

use crate::support::*;

type Set = BTreeSet<String>;
const JACCARD: &str = "--shingle word:2 --threshold 0.5";
const CONTAINMENT: &str = "--shingle word:2 --threshold 0.5 --metric containment";

/// A header, now and then with a word missing, and up to `most` words that few others have.
fn chats(seed: u64, size: usize, most: usize) -> Vec<Doc> {
    let mut rng = rng(seed);
    let header = Vec::from_iter((0..12).map(|word| format!("h{word}")));
    numbered((0..size).map(|_| {
        let mut words = header.clone();
        if rng.random_range(0..20) == 0 {
            words.remove(rng.random_range(0..12));
        }
        let start = rng.random_range(0..50 * size);
        words.extend((start..start + rng.random_range(1..=most)).map(|word| format!("w{word}")));
        words.join(" ")
    }))
}

fn jaccard(a: &Set, b: &Set) -> f64 {
    let common = a.intersection(b).count();
    common as f64 / (a.len() + b.len() - common) as f64
}

fn share_of(part: &Set, whole: &Set) -> f64 {
    part.intersection(whole).count() as f64 / part.len() as f64
}

/// Visits records in order. One that matches a kept record goes for the closest and earliest, and
/// any other is kept if `may_stay`.
fn naive_removals(
    docs: &[Doc],
    visits: impl IntoIterator<Item = usize>,
    (mut kept, may_stay): (BTreeSet<usize>, bool),
    score: fn(&Set, &Set) -> f64,
) -> Vec<String> {
    let (sets, mut removed) = (Vec::from_iter(docs.iter().map(|doc| shingles(&doc.1))), Vec::new());
    for at in visits {
        let scored = kept.iter().rev().map(|&other| (at, other, score(&sets[at], &sets[other])));
        match scored.filter(|pair| pair.2 >= 0.5).max_by(|a, b| a.2.total_cmp(&b.2)) {
            Some(best) => removed.push(best),
            None => kept.extend(may_stay.then_some(at)),
        }
    }
    sorted(pair_rows(docs, &removed))
}

#[test]
fn the_closest_kept_record_is_that_of_brute_force() {
    const SIZE: usize = 900;
    let layouts = [("", "-w 1"), ("NEARJOIN_SPILL_BYTES=2000000", "-w 2 --processes 2")];
    for (seed, (before, after)) in (0..).zip(layouts) {
        let docs = chats(seed, SIZE, 16);
        let sandbox = Sandbox::with("all.jsonl", jsonl(&docs));
        sandbox.write("own.jsonl", jsonl(&docs[..SIZE / 2]));
        sandbox.write("other.jsonl", jsonl(&docs[SIZE / 2..]));
        let check = |line: String, expected: &[String]| {
            sandbox.out(&format!("{before} dedup {line} {after}"));
            assert!(sandbox.rows("out/removed") == expected, "{before} {line}");
        };
        let (nobody, other_side) =
            (|| (BTreeSet::new(), true), || ((SIZE / 2..SIZE).collect(), false));

        let strict = naive_removals(&docs, 0..SIZE, nobody(), jaccard);
        let against = naive_removals(&docs, 0..SIZE / 2, other_side(), jaccard);
        for flags in [format!("{JACCARD} --recall 1"), format!("{JACCARD} --bands 30 --rows 1")] {
            check(format!("all.jsonl --strict {flags}"), &strict);
            check(format!("own.jsonl {flags} --against other.jsonl"), &against);
        }
        let mut largest_first = Vec::from_iter(0..SIZE);
        largest_first.sort_by_cached_key(|&at| Reverse(shingles(&docs[at].1).len()));
        check(
            format!("all.jsonl {CONTAINMENT}"),
            &naive_removals(&docs, largest_first, nobody(), share_of),
        );
        let against = naive_removals(&docs, 0..SIZE / 2, other_side(), |page, passage| {
            share_of(passage, page)
        });
        check(format!("own.jsonl {CONTAINMENT} --against other.jsonl"), &against);
    }
}

#[test]
fn a_record_with_thousands_of_matches_takes_under_two_hundred_comparisons() {
    let lines = [
        format!("dedup a.jsonl {JACCARD}"),
        format!("dedup a.jsonl {JACCARD} --strict --recall 1"),
        format!("dedup a.jsonl {JACCARD} --against b.jsonl"),
        format!("dedup a.jsonl {CONTAINMENT}"),
        format!("join a.jsonl {CONTAINMENT} --no-pairs"),
    ];
    let (mut rng, sandbox) = (rng(1), Sandbox::new());
    for side in ["a.jsonl", "b.jsonl"] {
        let texts = (0..6000)
            .map(|own| format!("a b c d e f g h i j k l {}", sentence(&mut rng, 1 + own % 16)));
        sandbox.write(side, jsonl(&numbered(texts)));
    }
    for line in lines {
        let comparisons = sandbox.out(&line)["candidates"].as_u64().unwrap();
        assert!(comparisons < 200 * 6000, "{line}: {comparisons}");
    }
}

#[test]
fn long_records_that_narrowly_miss_each_other_take_under_two_hundred_comparisons() {
    let (mut rng, count) = (rng(2), 4000);
    let prompt = Vec::from_iter((0..300).map(|word| format!("p{word}"))).join(" ");
    // Two records match if their own words are at most 74 together.
    let texts = (0..count).map(|own| format!("{prompt} {}", sentence(&mut rng, 5 + own % 100)));
    let sandbox = Sandbox::with("a.jsonl", jsonl(&numbered(texts)));
    for line in ["dedup a.jsonl", "join a.jsonl --no-pairs"] {
        let comparisons = sandbox.out(line)["candidates"].as_u64().unwrap();
        assert!(comparisons < 200 * count as u64, "{line}: {comparisons}");
    }
}
