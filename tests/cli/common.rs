//! `--ignore-common` against the plainest twin, and the warning that names it.

use std::collections::{BTreeMap, BTreeSet};

use crate::support::*;

/// Texts under one of a few headers, some of them twice over, and some with nothing else.
fn headed(seed: u64) -> Vec<Doc> {
    let headers = [0, 12, 12, 25, 6].map(|words| sentence(&mut rng(seed + words as u64), words));
    let headed = |(at, (id, text)): (usize, Doc)| {
        let header = &headers[if at % 29 == 0 { 4 } else { at % 4 }];
        (
            id,
            if at % 7 == 0 {
                format!("{header} {text} {header} {text}")
            } else {
                format!("{header} {text}")
            },
        )
    };
    corpus(seed, 300).into_iter().enumerate().map(headed).collect()
}

/// The pairs at 0.5, and the number of common shingles.
fn twin(docs: &[Doc], most: impl Fn(usize) -> usize) -> (Vec<Pair>, usize) {
    let sets = Vec::from_iter(docs.iter().map(|doc| shingles(&doc.1)));
    let distinct = BTreeSet::from_iter(sets.iter().filter(|set| !set.is_empty()));
    let mut holders = BTreeMap::new();
    distinct.iter().copied().flatten().for_each(|one| *holders.entry(one).or_insert(0) += 1);
    holders.retain(|_, count| *count > most(distinct.len()));
    let left = Vec::from_iter(sets.iter().map(|set| {
        let rare = BTreeSet::from_iter(set.iter().filter(|one| !holders.contains_key(one)));
        if rare.is_empty() { set.iter().collect() } else { rare }
    }));
    let pairs =
        (0..docs.len()).flat_map(|a| (a + 1..docs.len()).map(move |b| (a, b))).map(|(a, b)| {
            let shared = left[a].intersection(&left[b]).count();
            (a, b, shared as f64 / (left[a].len() + left[b].len() - shared) as f64)
        });
    (pairs.filter(|pair| pair.2 >= 0.5).collect(), holders.len())
}

#[test]
fn the_pairs_are_those_of_the_twin_on_any_workers_and_in_a_small_memory() {
    let small = "NEARJOIN_SPILL_BYTES=100000";
    let layouts = [("", "-w 1"), (small, "-w 3"), ("", "--processes 2 -w 2")];
    type Limit = (&'static str, fn(usize) -> usize);
    let limits: [Limit; _] =
        [("4", |_| 4), ("3%", |all| all * 3 / 100), ("30%", |all| all * 3 / 10)];
    for (seed, (limit, most)) in (0..).zip(limits) {
        let docs = headed(seed);
        let (sandbox, (pairs, common)) =
            (Sandbox::with("in.jsonl", jsonl(&docs)), twin(&docs, most));
        assert!(common > 5 && pairs.len() > 50 && pairs.len() != naive_pairs(&docs).len());
        for (memory, layout) in layouts {
            let line = format!("{memory} join in.jsonl {SURE} --ignore-common {limit} {layout}");
            assert_eq!(sandbox.out(&line)["common_shingles"], common, "{line}");
            assert_eq!(sandbox.rows("out/pairs"), sorted(pair_rows(&docs, &pairs)), "{line}");
        }
    }
}

#[test]
fn chats_under_one_prompt_are_warned_of_and_then_stay() {
    let (mut rng, prompt) = (rng(1), sentence(&mut rng(2), 200));
    let mut chats =
        Vec::from_iter((0..300).map(|_| format!("{prompt} {}", sentence(&mut rng, 12))));
    chats.push(format!("{} again", chats[0]));
    let docs = numbered(chats);
    let sandbox = Sandbox::with("in.jsonl", jsonl(&docs));
    let run = |flags: &str| sandbox.run(&format!("dedup in.jsonl --out out --overwrite {flags}"));
    run("-w 3").says(0, &["300 of the 300 removed", "--ignore-common 1%"]);
    let page = sandbox.text("out/report.html");
    assert!(page.contains(&format!("In about 100%</p><pre>{}", &prompt[..100])));
    assert!(!run("--ignore-common 1%").stderr.contains("--ignore-common"));
    assert_eq!(sandbox.text("out/kept/in.jsonl"), jsonl(&docs[..300]));
    run("--ignore-common 0").says(2, &["--ignore-common", "such as 1%"]);
    run("--ignore-common 5 --metric exact").says(2, &["--ignore-common", "jaccard"]);
    run("--ignore-common 5 --store s").says(2, &["--ignore-common", "--store"]);

    sandbox.write("in.jsonl", jsonl(&corpus(3, 600)));
    assert!(!run("").stderr.contains("--ignore-common"));
}
