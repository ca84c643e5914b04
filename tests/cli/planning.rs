//! Plans that rest on the whole corpus, exact joins, and `--strict` among copies.

use rand::RngExt;
use rand::seq::{IndexedRandom, SliceRandom};

use crate::limits::templates;
use crate::support::*;

/// Texts from a small vocabulary, so that most pairs share something, and then some near-copies.
fn common_words(seed: u64, size: usize) -> Vec<Doc> {
    let mut rng = rng(seed);
    let vocabulary = Vec::from_iter((0..60).map(|_| sentence(&mut rng, 1)));
    let mut text = || Vec::from_iter(vocabulary.sample(&mut rng, 16).cloned()).join(" ");
    let mut texts = Vec::from_iter((0..size).map(|_| text()));
    texts.extend(Vec::from_iter(texts[..50].iter().map(|text| format!("{text} more"))));
    numbered(texts)
}

fn unordered_pairs(sandbox: &Sandbox) -> Vec<Vec<String>> {
    sorted(sandbox.rows("out/pairs").iter().map(|row| sorted(row.split(' ').map(String::from))))
}

#[test]
fn the_plan_and_its_pairs_are_the_same_in_any_order_and_layout() {
    let unrelated = corpus(1, 600).into_iter().map(|(id, text)| (format!("u{id}"), text));
    let mut docs = Vec::from_iter(unrelated.chain(common_words(1, 6000)));
    let (sandbox, flags) =
        (Sandbox::with("in.jsonl", jsonl(&docs)), "--shingle word:1 --threshold 0.6");
    let plan = sandbox.out(&format!("join in.jsonl {flags} -w 1"))["plan"].clone();
    let pairs = unordered_pairs(&sandbox);
    sandbox.write("start.jsonl", jsonl(&docs[..600]));
    let of_start = sandbox.ok(&format!("plan start.jsonl {flags} --json")).json().remove(0);
    let [rows, at_first] = [&plan, &of_start].map(|plan| plan["rows"].as_u64().unwrap());
    assert!(rows > at_first && pairs.len() > 50, "{plan}");
    assert_eq!(
        sandbox.ok(&format!("plan in.jsonl {flags} --json")).json()[0]["rows"],
        plan["rows"]
    );

    docs.shuffle(&mut rng(2));
    sandbox.write("in.jsonl.gz", gzip(jsonl(&docs)));
    let resumed = ("", "-w 2 --work-dir work");
    for (setting, layout) in [("NEARJOIN_SPILL_BYTES=900000", "--processes 2"), resumed, resumed] {
        let summary = sandbox.out(&format!("{setting} join in.jsonl.gz {flags} {layout}"));
        assert!(summary["plan"] == plan && unordered_pairs(&sandbox) == pairs, "{layout}");
    }
    assert_ne!(sandbox.summary("out")["resumed_splits"], 0);
}

#[test]
fn bitmaps_spare_comparisons_and_drop_no_pair() {
    let sandbox = Sandbox::with("in.jsonl", jsonl(&common_words(3, 1500)));
    let line = "join in.jsonl --shingle word:1 --threshold 0.6";
    // Nearly every pair shares one of these bands, and every bucket is full of strangers.
    let summary = sandbox.out(&format!("{line} --bands 40 --rows 1"));
    let pairs = sandbox.rows("out/pairs");
    assert!(summary["candidates"].as_u64().unwrap() < 20_000, "{}", summary["candidates"]);
    sandbox.ok("update store in.jsonl --shingle word:1 --threshold 0.6 --bands 40 --rows 1");
    assert!(pairs.len() >= 50 && sandbox.run("export store").rows().len() == pairs.len());
}

#[test]
fn a_recall_of_one_gives_the_naive_join_with_few_comparisons() {
    let flags = "--shingle word:2 --threshold 0.5 --recall 1";
    for (docs, setting) in [(corpus(1, 1500), ""), (corpus(2, 700), TINY), (templates(3, 900), "")]
    {
        let (sandbox, pairs) = (Sandbox::with("in.jsonl", jsonl(&docs)), naive_pairs(&docs));
        let summary = sandbox.out(&format!("{setting} join in.jsonl {flags} -w 3"));
        assert!(sandbox.rows("out/pairs") == sorted(pair_rows(&docs, &pairs)));
        assert_eq!(summary["plan"]["recall"], 1.0);
        assert!(summary["candidates"].as_u64().unwrap() < 3 * pairs.len() as u64, "{summary}");
        sandbox.out(&format!("{setting} join in.jsonl {flags} --no-pairs --processes 2"));
        assert_eq!(sandbox.rows("out/clusters"), cluster_rows(&docs, &pairs));

        let (own, other) = docs.split_at(docs.len() / 2);
        sandbox.write("a.jsonl", jsonl(own));
        sandbox.write("b.jsonl", jsonl(other));
        let across = pairs.into_iter().filter(|pair| pair.0 < own.len() && pair.1 >= own.len());
        sandbox.out(&format!("{setting} join a.jsonl --against b.jsonl {flags}"));
        assert!(sandbox.rows("out/pairs") == sorted(pair_rows(&docs, &Vec::from_iter(across))));
    }
}

#[test]
fn a_recall_of_one_finds_every_pair_of_bit_strings_by_bands() {
    let (mut rng, mut hashes) = (rng(4), Vec::<u64>::new());
    for index in 0..8000 {
        let fresh = if index % 4 == 0 { rng.random() } else { hashes[index - 1] };
        hashes.push(
            (0..rng.random_range(1..5)).fold(fresh, |hash, _| hash ^ 1 << rng.random_range(0..64)),
        );
    }
    let bytes = Vec::from_iter(hashes.iter().flat_map(|hash| hash.to_be_bytes()));
    let sandbox = Sandbox::with("in.npy", npy("|u1", false, (hashes.len(), 8), &bytes));
    for radius in [0, 3, 6] {
        let near = |b: usize| {
            hashes[..b].iter().filter(|&a| (a ^ hashes[b]).count_ones() <= radius).count()
        };
        let summary =
            sandbox.out(&format!("join in.npy --metric hamming --radius {radius} --recall 1"));
        assert_eq!(summary["pairs"], (0..hashes.len()).map(near).sum::<usize>());
        assert!(summary["plan"]["rows"] != 0 && summary["plan"]["recall"] == 1.0, "{summary}");
    }
}

#[test]
fn strict_compares_near_copies_with_the_kept_only() {
    let mut rng = rng(5);
    let header = sentence(&mut rng, 200);
    let texts = (0..3000).map(|_| format!("{header} {}", sentence(&mut rng, 5)));
    let sandbox = Sandbox::with("in.jsonl", jsonl(&numbered(texts)));
    let summary = sandbox.out("dedup in.jsonl --strict --recall 0.9999 --max-pairs 10 -w 2");
    assert!(
        summary["removed"] == 2999 && summary["candidates"].as_u64().unwrap() < 10 * 3000,
        "{summary}"
    );
    assert!(sandbox.rows("out/removed").iter().all(|row| row.split(' ').nth(1) == Some("d0")));
}

#[test]
fn strict_keeps_every_other_link_of_a_chain_that_is_larger_than_memory() {
    let set =
        |start| format!("{{\"id\":{start},\"text\":{:?}}}\n", Vec::from_iter(start..start + 4));
    let sandbox = Sandbox::with("in.jsonl", (0..1000).map(set).collect::<String>());
    let expected = sorted((1..1000).step_by(2).map(|gone| format!("{gone} {} 0.6", gone - 1)));
    for banding in ["--bands 24 --rows 1", "--recall 1"] {
        sandbox.out(&format!("{TINY} dedup in.jsonl --strict --threshold 0.6 {banding} -w 2"));
        assert!(sandbox.rows("out/removed") == expected, "{banding}");
    }
}

#[test]
fn filtered_vectors_give_one_answer_at_the_stated_recall() {
    // Skewed as embeddings are: all share a direction, and 1200 of them lie close together.
    let (mut rng, mut vectors) = (rng(6), Vec::<Vec<u8>>::new());
    for index in 0..7000 {
        let (near, noise) = match index {
            1..1200 => (vectors[0].clone(), 34),
            1200.. if index % 2 == 1 => (vectors[index - 1].clone(), 16),
            _ => (vec![0; 48], 200),
        };
        vectors.push(near.iter().map(|byte| byte + rng.random_range(0..noise)).collect());
    }
    let sandbox = Sandbox::with("in.npy", npy("|u1", false, (7000, 48), &vectors.concat()));
    let line = "join in.npy --metric cosine --threshold 0.9965";
    let all = sandbox.out(&format!("{line} --bands 1 --rows 0"))["pairs"].as_f64().unwrap();
    let summary = sandbox.out(&format!("{line} -w 1"));
    assert!(summary["plan"]["filter"]["miss"].as_f64() > Some(0.0), "{}", summary["plan"]);
    assert!(all > 2000.0 && summary["pairs"].as_f64() > Some(0.98 * all), "{summary}");
    let (pairs, clusters) = (sandbox.rows("out/pairs"), sandbox.rows("out/clusters"));
    sandbox.out(&format!("NEARJOIN_SIMD=portable NEARJOIN_SPILL_BYTES=2000000 {line} -w 3"));
    assert!(sandbox.rows("out/pairs") == pairs);
    sandbox.out(&format!("{line} --no-pairs --processes 2"));
    assert!(sandbox.rows("out/clusters") == clusters);
}

#[test]
fn a_small_side_meets_every_vector_of_a_large_one_once() {
    let mut rng = rng(7);
    let bytes = Vec::from_iter((0..16 * 20_000).map(|_| rng.random::<u8>()));
    let sandbox = Sandbox::with("large.npy", npy("|u1", false, (20_000, 16), &bytes));
    sandbox.write("small.npy", npy("|u1", false, (3, 16), &bytes[..48]));
    for sides in ["large.npy --against small.npy", "small.npy --against large.npy"] {
        let summary = sandbox.out(&format!("join {sides} --metric l2 --radius 9 --recall 1 -w 3"));
        assert_eq!([&summary["pairs"], &summary["candidates"]], [3, 60_000]);
    }
}
