//! `match` and `--metric tfidf`, against brute force.

mod labels;
mod tables;

use std::collections::{BTreeMap, BTreeSet};

use rand::RngExt;
use serde_json::{Value, json};

use crate::support::*;

const LAYOUTS: [(&str, &str); 3] = [("", "-w 1"), (TINY, "-w 3"), ("", "--processes 2 -w 2")];

/// A record's fields, and its group.
type Record = (Vec<Value>, u32);
/// `a`, `b`, the score, the rank, and whether it is mutual.
type Row = (usize, usize, f64, u64, bool);

/// Few short words, so that texts share shingles, tie, and repeat.
fn texts(rng: &mut Rng, count: usize, fields: usize) -> Vec<Record> {
    let word = |rng: &mut Rng| -> String {
        (0..rng.random_range(1..5)).map(|_| rng.random_range('a'..'f')).collect()
    };
    let mut records: Vec<Record> = Vec::new();
    for at in 0..count {
        let text = |field: usize| {
            let length = rng.random_range(0..3 + 5 * field);
            json!(Vec::from_iter((0..length).map(|_| word(rng))).join(" "))
        };
        let new = (0..fields).map(text).collect();
        let fields = if at % 4 == 3 { records[rng.random_range(0..at)].0.clone() } else { new };
        records.push((fields, rng.random_range(0..3)));
    }
    records
}

fn grams(text: &Value) -> BTreeSet<Vec<u8>> {
    let padded = text.as_str().unwrap().split_whitespace().map(|word| format!(" {word} "));
    padded.flat_map(|word| Vec::from_iter(word.as_bytes().windows(3).map(Vec::from))).collect()
}

/// Each record as unit weights, by the rule in the docs.
fn weighted(records: &[Record], weights: &[f64]) -> Vec<BTreeMap<Vec<u8>, f64>> {
    let sets = Vec::from_iter(records.iter().map(|it| Vec::from_iter(it.0.iter().map(grams))));
    let count = sets.iter().filter(|fields| fields.iter().any(|set| !set.is_empty())).count();
    let mut holders = BTreeMap::<&Vec<u8>, f64>::new();
    for gram in sets.iter().flat_map(|fields| BTreeSet::from_iter(fields.iter().flatten())) {
        *holders.entry(gram).or_default() += 1.0;
    }
    let idf = |gram: &Vec<u8>| 1.0 + ((1.0 + count as f64) / (1.0 + holders[gram])).ln();
    let norm = |set: &BTreeSet<Vec<u8>>| set.iter().map(|it| idf(it).powi(2)).sum::<f64>().sqrt();
    let weigh = |fields: &Vec<BTreeSet<Vec<u8>>>| {
        let first = fields.iter().map(norm).find(|&norm| norm > 0.0).unwrap_or(1.0);
        let mut sum = BTreeMap::new();
        for (set, weight) in fields.iter().zip(weights) {
            let factor = weight * (first / norm(set)).min(1.0);
            set.iter().for_each(|it| *sum.entry(it.clone()).or_insert(0.0) += factor * idf(it));
        }
        let total = sum.values().map(|weight| weight * weight).sum::<f64>().sqrt();
        sum.into_iter().map(|(gram, weight)| (gram, weight / total)).collect()
    };
    sets.iter().map(weigh).collect()
}

/// The score of two records, or `None` where they are no neighbours.
fn scorer(
    metric: &str,
    records: &[Record],
    weights: &[f64],
) -> Box<dyn Fn(usize, usize) -> Option<f64>> {
    let positive = |score: f64| Some(score).filter(|&score| score > 0.0);
    if metric == "tfidf" {
        let sets = weighted(records, weights);
        return Box::new(move |a, b| {
            let products = sets[a].iter().filter_map(|(gram, it)| Some(it * sets[b].get(gram)?));
            positive((products.sum::<f64>() * 1e10).round() / 1e10)
        });
    } else if metric == "jaccard" {
        let sets = Vec::from_iter(records.iter().map(|record| grams(&record.0[0])));
        return Box::new(move |a, b| {
            let shared = sets[a].intersection(&sets[b]).count();
            positive(shared as f64 / (sets[a].len() + sets[b].len() - shared) as f64)
        });
    }
    let numbers = |it: &Record| serde_json::from_value::<Vec<f64>>(it.0[0].clone()).unwrap();
    let (vectors, metric) = (Vec::from_iter(records.iter().map(numbers)), metric.to_owned());
    Box::new(move |a, b| {
        let sum = |a: usize, b: usize, term: fn(f64, f64) -> f64| -> f64 {
            vectors[a].iter().zip(&vectors[b]).map(|(&x, &y)| term(x, y)).sum()
        };
        let dot = |a, b| sum(a, b, |x, y| x * y);
        Some(match &*metric {
            "cosine" => dot(a, b) / (dot(a, a) * dot(b, b)).sqrt(),
            "l2" => sum(a, b, |x, y| (x - y) * (x - y)).sqrt(),
            _ => sum(a, b, |x, y| (x - y).abs()),
        })
    })
}

/// The first `own` records are INPUT, and any others are the other side.
struct Case {
    sandbox: Sandbox,
    records: Vec<Record>,
    own: usize,
    is_grouped: bool,
}

impl Case {
    fn new(records: Vec<Record>, own: usize, is_grouped: bool) -> Self {
        let sandbox = Sandbox::new();
        for (name, range) in [("a.jsonl", 0..own), ("b.jsonl", own..records.len())] {
            let line = |at: usize| {
                let (fields, group) = &records[at];
                format!("{}\n", json!({"id": at, "g": group, "x": fields[0], "y": fields.get(1)}))
            };
            sandbox.write(name, range.map(line).collect::<String>());
        }
        Self { sandbox, records, own, is_grouped }
    }

    fn arguments(&self) -> String {
        let against = if self.own < self.records.len() { "--against b.jsonl" } else { "" };
        format!("a.jsonl --field x {} {against}", if self.is_grouped { "--group g" } else { "" })
    }

    /// `sign` makes a better score the lesser, and `limit` is the worst that is wanted.
    fn expected(
        &self,
        score: &dyn Fn(usize, usize) -> Option<f64>,
        sign: f64,
        top: usize,
        limit: Option<f64>,
    ) -> Vec<Row> {
        let (count, own) = (self.records.len(), self.own);
        let best = |a: usize| {
            let others = if own == count {
                0..count
            } else if a < own {
                own..count
            } else {
                0..own
            };
            let others = others.filter(|&b| {
                b != a && (!self.is_grouped || self.records[a].1 == self.records[b].1)
            });
            let mut best = Vec::from_iter(others.filter_map(|b| Some((b, score(a, b)?))));
            best.retain(|it| limit.is_none_or(|limit| sign * it.1 <= sign * limit));
            best.sort_by(|x, y| (sign * x.1).partial_cmp(&(sign * y.1)).unwrap());
            best.truncate(top);
            best
        };
        let best = &Vec::from_iter((0..count).map(best));
        let rows = |a: usize| {
            let row = move |(rank, &(b, score)): (u64, &(usize, f64))| {
                (a, b, score, rank, rank == 1 && best[b][0].0 == a)
            };
            (1..).zip(&best[a]).map(row)
        };
        (0..own).flat_map(rows).collect()
    }

    fn found(&self, layout: (&str, &str), flags: &str) -> Vec<Row> {
        let line = format!("{} match {} {} {flags}", layout.0, layout.1, self.arguments());
        let row = |row: Value| {
            let [a, b] = ["a", "b"].map(|it| row[it].as_str().unwrap().parse().unwrap());
            let score = row.get("similarity").unwrap_or(&row["distance"]).as_f64().unwrap();
            let is_low = flags.contains("tfidf") && score < 0.4;
            assert_eq!(row["likely"], row["mutual"] == true && !is_low, "{line}: {row}");
            (a, b, score, row["rank"].as_u64().unwrap(), row["mutual"] == true)
        };
        self.sandbox.ok(&line).json().into_iter().map(row).collect()
    }
}

#[track_caller]
fn assert_same(found: &[Row], expected: &[Row], what: &str) {
    let agree =
        |x: &Row, y: &Row| (x.0, x.1, x.3, x.4) == (y.0, y.1, y.3, y.4) && (x.2 - y.2).abs() < 1e-9;
    let first = found.iter().zip(expected).find(|(x, y)| !agree(x, y));
    assert!(
        first.is_none() && found.len() == expected.len() && !found.is_empty(),
        "{what}: {first:?}"
    );
}

#[test]
fn texts_get_the_best_that_brute_force_gives() {
    for seed in 0..12 {
        let (rng, is_tfidf) = (&mut rng(seed), seed % 3 > 0);
        let (metric, more, weights): (_, _, &[f64]) = match seed % 6 {
            _ if !is_tfidf => ("jaccard", "--shingle gram:3", &[1.0]),
            1 => ("tfidf", "--field y", &[1.0, 0.5]),
            2 => ("tfidf", "--field y --weight y=3", &[1.0, 3.0]),
            _ => ("tfidf", "", &[1.0]),
        };
        let case = Case::new(
            texts(rng, 240, weights.len()),
            [240, 90][seed as usize / 2 % 2],
            rng.random(),
        );
        let (top, limit) = ([1, 3, 500][rng.random_range(0..3)], (seed > 8).then_some(0.25));
        let expected = case.expected(&*scorer(metric, &case.records, weights), -1.0, top, limit);
        let limit = limit.map_or(String::new(), |limit| format!("--threshold {limit}"));
        for layout in LAYOUTS {
            let flags = format!("--metric {metric} --top {top} {more} {limit}");
            assert_same(&case.found(layout, &flags), &expected, &format!("{seed} {layout:?}"));
        }
    }
}

#[test]
fn vectors_get_their_best_with_the_stated_recall_on_any_workers() {
    for (seed, metric) in (0..).zip(["cosine", "l2", "hamming", "l1"]) {
        let (rng, is_bits) = (&mut rng(seed), metric == "hamming");
        let range = if is_bits { 0..2 } else { 1..90 };
        let mut vector = |_| {
            let numbers = Vec::from_iter((0..24).map(|_| rng.random_range(range.clone())));
            let bits = || json!(Vec::from_iter(numbers.iter().map(|&it: &u32| it == 1)));
            (vec![json!(numbers)], vec![if is_bits { bits() } else { json!(numbers) }])
        };
        let count = if metric == "l1" { 200 } else { 1100 };
        let (numbers, written): (Vec<_>, Vec<_>) = (0..count).map(&mut vector).unzip();
        let records = |fields: Vec<_>| Vec::from_iter(fields.into_iter().map(|it| (it, 0)));
        let case = Case::new(records(written), 60, false);
        let sign = if metric == "cosine" { -1.0 } else { 1.0 };
        let expected = case.expected(&*scorer(metric, &records(numbers), &[]), sign, 5, None);
        let flags = format!("--metric {metric} --top 5");
        assert_same(&case.found(LAYOUTS[0], &format!("{flags} --recall 1")), &expected, metric);

        let flags = format!("{flags} --recall 0.8");
        let found = case.found(LAYOUTS[0], &flags);
        assert!(LAYOUTS[1..].iter().all(|&layout| case.found(layout, &flags) == found), "{metric}");
        let is_found = |x: &&Row| found.iter().any(|y| (x.0, x.1) == (y.0, y.1));
        let hits = expected.iter().filter(is_found).count();
        assert!(
            hits >= 240 && (hits < 300) == ["cosine", "l2"].contains(&metric),
            "{metric} {hits}"
        );
        let audit =
            &case.sandbox.out(&format!("match {} {flags} --audit 60", case.arguments()))["audit"];
        assert_eq!([&audit["found"], &audit["true_pairs"]], [hits, 300]);
    }
}

#[test]
fn join_and_dedup_by_tfidf_have_the_pairs_of_brute_force() {
    for (seed, own) in [(1, 200), (2, 80)] {
        let case = Case::new(texts(&mut rng(seed), 200, 2), own, seed == 2);
        let all =
            case.expected(&*scorer("tfidf", &case.records, &[1.0, 0.5]), -1.0, 200, Some(0.5));
        let pairs = Vec::from_iter(all.iter().filter(|row| row.0 < row.1));
        let flags = format!("{} --field y --metric tfidf --threshold 0.5", case.arguments());
        for (variable, layout) in LAYOUTS {
            case.sandbox.out(&format!("{variable} join {flags} {layout}"));
            let expected = pairs.iter().map(|row| format!("{} {} {:?}", row.0, row.1, row.2));
            assert_eq!(case.sandbox.rows("out/pairs"), sorted(expected));
        }
        let mut removed = BTreeSet::new();
        for pair in sorted(pairs.iter().map(|row| (row.0, row.1))) {
            removed.extend(if own < 200 {
                Some(pair.0)
            } else {
                (!removed.contains(&pair.0)).then_some(pair.1)
            });
        }
        let strict = if own < 200 { "" } else { "--strict" };
        assert_eq!(case.sandbox.out(&format!("dedup {flags} {strict}"))["removed"], removed.len());
        let summary = case.sandbox.out(&format!("dedup {flags} --audit 50"));
        assert!(
            summary["removed"].as_u64() >= Some(removed.len() as u64)
                && summary["audit"]["recall"] == 1.0
        );
    }
}

#[test]
fn comparisons_among_copies_and_near_copies_grow_with_the_records() {
    let (rng, sandbox) = (&mut rng(1), Sandbox::new());
    let header = sentence(rng, 20);
    let mut comparisons = |count: usize| {
        for (name, own_words) in [("a", 2), ("b", 2), ("same", 0)] {
            let text = |_| format!("{header} {}", sentence(rng, own_words));
            sandbox.write(&format!("{name}.jsonl"), jsonl(&numbered((0..count).map(text))));
        }
        ["--against b.jsonl", "--against b.jsonl --metric jaccard", "--against same.jsonl", ""].map(
            |flags| {
                let summary = sandbox.out(&format!("match a.jsonl --shingle word:2 {flags}"));
                assert_eq!(summary["pairs"], count);
                summary["candidates"].as_u64().unwrap()
            },
        )
    };
    let (few, many) = (comparisons(300), comparisons(3000));
    assert!(few.iter().zip(many).all(|(few, many)| many <= 15 * few), "{few:?} {many:?}");
}

#[test]
fn join_top_in_a_crowd_has_the_tables_of_all_pairs_without_comparing_all() {
    let (rng, sandbox) = (&mut rng(2), Sandbox::new());
    let (header, mut docs) = (sentence(rng, 12), corpus(3, 100));
    for at in 0..1300 {
        let own = (0..rng.random_range(0..9)).map(|_| format!(" x{}", rng.random_range(0..900)));
        docs.push((format!("c{at}"), header.clone() + &own.collect::<String>()));
    }
    for (name, side) in [("a.jsonl", 0), ("b.jsonl", 1)] {
        sandbox.write(name, jsonl(&Vec::from_iter(docs[side..].iter().step_by(2).cloned())));
    }
    let join = "join a.jsonl --against b.jsonl --shingle word:2 --threshold 0.55 --recall 1";
    let all = sandbox.out(join);
    let [matched, clusters] = ["out/matched", "out/clusters"].map(|table| sandbox.rows(table));
    let mut best = Vec::new();
    for of_one in
        sandbox.ok(join).rows().chunk_by_mut(|x, y| x.split(' ').next() == y.split(' ').next())
    {
        of_one.sort_by(|x, y| y.rsplit(' ').next().cmp(&x.rsplit(' ').next()));
        best.extend(of_one.iter().take(2).cloned());
    }
    for (variable, layout) in LAYOUTS {
        let summary = sandbox.out(&format!("{variable} {join} --top 2 {layout}"));
        assert!(sandbox.rows("out/pairs") == sorted(best.clone()), "{layout}");
        assert!(sandbox.rows("out/matched") == matched && sandbox.rows("out/clusters") == clusters);
        assert!(2 * summary["candidates"].as_u64().unwrap() < all["pairs"].as_u64().unwrap());
    }
}

#[test]
fn clusters_by_tfidf_are_those_of_all_pairs_among_near_copies() {
    // Two groups of near-copies. Each has better matches within it than the few that join the two.
    let rng = &mut rng(3);
    let (shared, halves) = (sentence(rng, 12), [(); 2].map(|()| sentence(rng, 6)));
    let mut docs = corpus(4, 60);
    for at in 0..300 {
        let own = sentence(rng, usize::from(at > 1));
        docs.push((format!("c{at}"), format!("{shared} {} {own}", halves[at % 2])));
    }
    let sandbox = Sandbox::with("in.jsonl", jsonl(&docs));
    let mut cluster_counts = BTreeSet::new();
    for threshold in [0.1, 0.3, 0.45, 0.7] {
        let join = format!("join in.jsonl --metric tfidf --shingle word:1 --threshold {threshold}");
        let (all, clusters) = (sandbox.out(&join), sandbox.rows("out/clusters"));
        cluster_counts.insert(all["clusters"].as_u64().unwrap());
        for (variable, layout) in LAYOUTS {
            sandbox.out(&format!("{variable} {join} --no-pairs {layout}"));
            assert!(sandbox.rows("out/clusters") == clusters, "{threshold} {layout}");
        }
    }
    assert!(cluster_counts.len() > 1);
}

#[test]
fn near_copies_by_tfidf_take_comparisons_in_proportion_to_their_number() {
    let comparisons = |count: usize| {
        let (rng, header) = (&mut rng(4), sentence(&mut rng(5), 40));
        let docs = numbered((0..count).map(|_| format!("{header} {}", sentence(rng, 1))));
        let line = "dedup in.jsonl --metric tfidf --shingle word:1 --threshold 0.3";
        let summary = Sandbox::with("in.jsonl", jsonl(&docs)).out(line);
        assert_eq!(summary["removed"], count - 1);
        summary["candidates"].as_u64().unwrap()
    };
    let (few, many) = (comparisons(300), comparisons(3000));
    assert!(many <= 15 * few, "{few} {many}");
}
