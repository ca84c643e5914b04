use std::collections::BTreeSet;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::*;
use crate::metric::Items;
use crate::text::mix;

fn family(threshold: &str, shingle: &str) -> Jaccard {
    Jaccard::new(threshold.parse().unwrap(), shingle.parse().unwrap())
}

fn item(family: &Jaccard, content: Content<'_>) -> Vec<u64> {
    let (mut encoder, mut item) = (family.encoder(), Vec::new());
    encoder.draft(content, &mut item);
    encoder.finish(&mut item);
    item
}

fn batch(sets: &[&[u64]]) -> Items {
    let mut items = Items::default();
    sets.iter().for_each(|set| items.push(set));
    items
}

fn keys(items: &Items, (bands, rows): (usize, usize), seed: u64, simd: Simd) -> Vec<u64> {
    let mut keys = Vec::new();
    MinHash::new(Banding::new(bands, rows, None), seed, simd).sketch(items, &mut keys);
    keys
}

#[test]
fn texts_score_as_a_reader_expects() {
    let family = family("0.5", "word:2");
    let score =
        |a, b| family.score(&item(&family, Content::Text(a)), &item(&family, Content::JsonText(b)));
    assert_eq!(score("One two, three", r"one\nTWO\tthree"), 1.0);
    assert_eq!(score("cat", "dog"), 0.0);
    assert_eq!(score("!!!", "???"), 0.0);
    assert_eq!(score("row 17 of 20", "row 18 of 21"), 0.0);
    assert_eq!(score("صباح الخير يا صديقي", "الكتاب على الطاولة"), 0.0);
    assert_eq!(score("今天天气很好", "今天天气真很好"), 4.0 / 7.0);
    for nothing in
        [Content::Empty, Content::Text(" \n"), Content::JsonText(r"\t"), Content::Set(&[])]
    {
        assert!(item(&family, nothing).is_empty());
    }
}

#[test]
fn the_threshold_is_inclusive() {
    let (a, b) = ([1, 2, 3, 4], [2, 3, 4, 5]);
    assert_eq!(family("0.6", "word:1").matches(&a, &b), Some(0.6));
    assert_eq!(family("0.61", "word:1").matches(&a, &b), None);
    assert_eq!(family("1", "word:1").matches(&a, &a), Some(1.0));
}

#[test]
fn a_set_is_drafted_in_order_after_what_is_there() {
    let mut words = vec![9];
    family("1", "word:1").encoder().draft(Content::Set(&[5, 3, 5, 1]), &mut words);
    assert_eq!(words, [9, 1, 3, 5]);
}

#[test]
fn sorting_agrees_with_the_standard_library() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut sorters: Vec<_> = Simd::all().map(HashSorter::new).collect();
    let spreads: [fn(u64) -> u64; 3] = [mix, |n| n, |n| !(mix(n) >> (n % 64))];
    for length in (0..100).chain([1000, 32_768, 32_769, 1_200_000]) {
        for kinds in [2, length / 3 + 1, u64::MAX] {
            for spread in spreads {
                let hashes: Vec<_> =
                    (0..length).map(|_| spread(rng.random_range(0..kinds))).collect();
                let mut expected = hashes.clone();
                expected.sort_unstable();
                expected.dedup();
                for sorter in &mut sorters {
                    let mut sorted = hashes.clone();
                    let distinct = sorter.sort_distinct(&mut sorted);
                    assert!(sorted[..distinct] == expected, "{length} of {kinds} kinds");
                }
            }
        }
    }
}

#[test]
fn overlap_agrees_with_a_naive_intersection() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(2);
    for _ in 0..5000 {
        let range = rng.random_range(1..120u64);
        let [a, b] = [(); 2].map(|()| {
            let density = rng.random();
            (0..range)
                .chain([u64::MAX])
                .filter(|_| rng.random_bool(density))
                .collect::<BTreeSet<_>>()
        });
        let common = a.intersection(&b).count();
        let (a, b) = (Vec::from_iter(a), Vec::from_iter(b));
        for simd in Simd::all() {
            assert_eq!(overlap(simd, &a, &b, 0), Some(common));
            assert_eq!(overlap(simd, &a, &b, common), Some(common));
            assert_eq!(overlap(simd, &a, &b, common + 1), None);
        }
    }
}

#[test]
fn keys_depend_only_on_the_set() {
    let sets =
        [1, 2500, 7, 8, 9, 0, 45, 1024, 1025].map(|size| (0..size).map(mix).collect::<Vec<_>>());
    let drafts =
        sets.each_ref().map(|set| set.iter().rev().chain(set).copied().collect::<Vec<_>>());
    let drafts = batch(&drafts.each_ref().map(Vec::as_slice));
    for banding in (1..=33).map(|bands| (bands, 4)).chain([(1, 1), (1, 300), (700, 3), (1, 0)]) {
        let alone = |set: &Vec<u64>| keys(&batch(&[set]), banding, 3, Simd::best());
        let expected: Vec<_> = sets.iter().flat_map(alone).collect();
        let distinct = if banding.1 == 0 { 1 } else { banding.0 };
        assert_eq!(expected.len(), sets.len() * banding.0);
        assert_eq!(BTreeSet::from_iter(&expected[..banding.0]).len(), distinct);
        for simd in Simd::all() {
            assert!(keys(&drafts, banding, 3, simd) == expected, "{banding:?} {simd:?}");
        }
    }
}

#[test]
fn no_rows_give_one_constant_key() {
    let keys = keys(&batch(&[&[1], &[2, 3]]), (1, 0), 0, Simd::best());
    assert_eq!(keys, [keys[0]; 2]);
}

#[test]
fn stored_keys_never_change() {
    assert_eq!(
        keys(&batch(&[&[1, 2, 3]]), (3, 4), 42, Simd::best()),
        [17680718473486253773, 16422948797249781266, 10260758728023025413]
    );
}

/// Asserts that, over many seeds, one band agrees and any band agrees as often as theory predicts.
fn assert_on_the_curve(elements: &[u64], apart: [usize; 2], banding: (usize, usize), trials: u64) {
    let (a, b) = (&elements[..elements.len() - apart[1]], &elements[apart[0]..]);
    let items = batch(&[a, b]);
    let (bands, rows) = banding;
    let (mut agreeing, mut found) = (0, 0);
    for seed in 0..trials {
        let keys = keys(&items, banding, seed, Simd::best());
        let count = (0..bands).filter(|&band| keys[band] == keys[bands + band]).count() as u64;
        agreeing += count;
        found += u64::from(count > 0);
    }
    let similarity = (a.len() - apart[0]) as f64 / elements.len() as f64;
    let one = similarity.powi(rows as i32);
    let any = 1.0 - (1.0 - one).powi(bands as i32);
    for (seen, tries, chance) in [(agreeing, trials * bands as u64, one), (found, trials, any)] {
        let expected = tries as f64 * chance;
        let allowed = 4.0 * (expected * (1.0 - chance)).sqrt() + 0.5;
        let case = format!("{} elements, {banding:?}", elements.len());
        assert!((seen as f64 - expected).abs() <= allowed, "{case}: {seen}, not {expected}");
    }
}

#[test]
fn collisions_follow_the_curve_at_every_size() {
    let spreads: [fn(u64) -> u64; 3] = [mix, |n| n, |n| n << 40];
    for spread in spreads {
        let elements: Vec<_> = (0..100_000).map(spread).collect();
        assert_on_the_curve(&elements[..2], [1, 1], (16, 1), 1000);
        assert_on_the_curve(&elements[..2], [0, 1], (16, 5), 10_000);
        assert_on_the_curve(&elements[..3], [1, 1], (20, 3), 10_000);
        for (size, trials) in [(10, 10_000), (100, 3000), (3000, 300), (100_000, 40)] {
            assert_on_the_curve(&elements[..size], [size / 10; 2], (6, 10), trials);
            assert_on_the_curve(&elements[..size], [size / 5, size / 2], (9, 2), trials);
        }
    }
}

#[test]
fn dropping_repeats_changes_no_key() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(9);
    let mut items = Items::default();
    for (length, distinct) in
        [(1, 1), (50, 7), (50, 7), (5000, 4000), (40_000, 3), (40_000, 90_000)]
    {
        items.push(&Vec::from_iter((0..length).map(|_| mix(rng.random_range(1..=distinct)))));
    }
    for simd in Simd::all() {
        let mut without = Vec::new();
        MinHash::new(Banding::new(9, 4, None), 1, simd)
            .tuned(0.5, true)
            .sketch(&items, &mut without);
        assert_eq!(without, keys(&items, (9, 4), 1, simd));
    }
}
