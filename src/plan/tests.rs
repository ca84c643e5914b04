use super::*;
use crate::metric::random::Random;
use crate::metric::{Banding, Content, Criterion, Family, Filter, Items};

fn criterion(metric: &str, limit: &str) -> Criterion {
    Criterion::new(metric.parse().unwrap(), limit, Default::default()).unwrap()
}

fn items(family: &dyn Family, contents: [Content; 2]) -> Items {
    let mut items = Items::default();
    for content in contents {
        items.draft(&mut *family.encoder(), content).unwrap();
    }
    items
}

fn assert_collides_as_stated(
    criterion: &Criterion,
    family: &dyn Family,
    items: &Items,
    width: Option<f64>,
) {
    let distance = criterion.distance(family.score(items.get(0), items.get(1)));
    for rows in [1, 3] {
        let (bands, mut keys) = (20_000, Vec::new());
        family.sketcher(Banding::new(bands, rows, width), 7).sketch(items, &mut keys);
        let seen = (0..bands).filter(|&band| keys[band] == keys[bands + band]).count() as f64
            / bands as f64;
        let stated = family.collision(distance, width).powi(rows as i32);
        let allowed = 4.0 * (stated * (1.0 - stated) / bands as f64).sqrt();
        assert!((seen - stated).abs() <= allowed, "{}: {seen}, not {stated}", criterion.metric);
    }
}

#[test]
fn every_vector_family_collides_as_its_formula_says() {
    let mut random = Random::new(3);
    for metric in ["cosine", "l2", "l1", "lp:0.5", "lp:1.5"] {
        for noise in [0.2, 1.0] {
            let criterion = criterion(metric, "0.5");
            let family = criterion.family(Some(12));
            let a: Vec<_> = (0..12).map(|_| random.stable(2.0)).collect();
            let b: Vec<_> = a.iter().map(|a| a + noise * random.stable(2.0)).collect();
            let items = items(&*family, [Content::F64(&a), Content::F64(&b)]);
            let width =
                criterion.metric.power().map(|_| family.score(items.get(0), items.get(1)) / noise);
            assert_collides_as_stated(&criterion, &*family, &items, width);
        }
    }
}

#[test]
fn sampled_bits_collide_as_stated_and_never_fall_in_the_padding() {
    let criterion = criterion("hamming", "3");
    let family = criterion.family(Some(68));
    let mut other = [0; 9];
    (other[0], other[8]) = (0xff, 0xf0);
    let items = items(&*family, [Content::Bits(&[0; 9]), Content::Bits(&other)]);
    assert_eq!(family.score(items.get(0), items.get(1)), 12.0);
    assert_collides_as_stated(&criterion, &*family, &items, None);
}

/// The share of seeds under which two items share a band and pass the filter.
fn share_found(family: &dyn Family, banding: Banding, items: &Items, seeds: u64) -> f64 {
    let is_found = |&seed: &u64| {
        let mut sketches = Vec::new();
        family.sketcher(banding, seed).sketch(items, &mut sketches);
        let (a, b) = sketches.split_at(banding.sketch_words());
        let [a, b] = [a, b].map(|sketch| sketch.split_at(banding.bands));
        a.0.iter().zip(b.0).any(|(a, b)| a == b) && banding.filter.passes(a.1, b.1)
    };
    (0..seeds).filter(is_found).count() as f64 / seeds as f64
}

#[test]
fn a_filter_misses_skewed_vectors_on_the_limit_no_more_than_stated() {
    let (a, b) = ([900.0, 40.0, 2.0, 0.0, 0.1], [900.0, -300.0, 2.0, 150.0, 0.1]);
    for metric in ["cosine", "l2", "l1"] {
        let family = criterion(metric, "1").family(Some(5));
        let items = items(&*family, [Content::F64(&a), Content::F64(&b)]);
        let score = family.score(items.get(0), items.get(1));
        let criterion = criterion(metric, &score.to_string());
        let (family, width) =
            (criterion.family(Some(5)), criterion.metric.power().map(|_| 6.0 * score));
        let banding = Banding::new(16, 12, width);
        let filtered = banding.with_filter(Filter { words: 4, miss: 0.2 });
        let [plain, stated] =
            [banding, filtered].map(|it| Curve::of(it, &criterion, &*family).chance(score));
        let [seen_plain, seen] =
            [banding, filtered].map(|it| share_found(&*family, it, &items, 1000));
        assert!((seen_plain - plain).abs() < 0.06, "{metric}: {seen_plain}, not {plain}");
        assert!(seen > stated - 0.04 && seen <= seen_plain, "{metric}: {seen}, under {stated}");
        assert!(metric != "cosine" || seen < seen_plain - 0.05, "the filter dropped nothing");
    }
}

#[test]
fn bitmaps_pass_small_and_large_sets_on_the_threshold() {
    let (criterion, mut random) = (criterion("jaccard", "0.6"), Random::new(8));
    let family = criterion.family(None);
    for (shared, own_a, own_b) in
        [(3, 1, 1), (3, 0, 2), (30, 3, 17), (300, 100, 100), (3000, 0, 2000)]
    {
        for words in [1, 4, 32] {
            let all = Vec::from_iter((0..shared + own_a + own_b).map(|_| random.word()));
            let sets = [Content::Set(&all[..own_a + shared]), Content::Set(&all[own_a..])];
            let banding = Banding::new(2, 2, None).with_filter(Filter::lossless(words));
            let seen = share_found(&*family, banding, &items(&*family, sets), 400);
            assert!((seen - Curve::of(banding, &criterion, &*family).chance(0.6)).abs() < 0.1);
        }
    }
}

#[test]
fn no_choice_of_bits_escapes_the_pigeonhole_bands() {
    let family = criterion("hamming", "3").family(Some(13));
    let bandings = family.exact_bandings();
    assert_eq!(Vec::from_iter(bandings.iter().take(3).map(|banding| banding.bands)), [4, 10, 20]);
    for flipped in (0..1u16 << 13).filter(|bits| bits.count_ones() == 3) {
        let other = (flipped << 3).to_be_bytes();
        let items = items(&*family, [Content::Bits(&[0, 0]), Content::Bits(&other)]);
        for banding in bandings.iter().take(3) {
            assert_eq!(
                share_found(&*family, banding.with_filter(Filter::lossless(1)), &items, 2),
                1.0
            );
        }
    }
}

#[test]
fn rows_grow_with_the_corpus() {
    let criterion = criterion("jaccard", "0.8");
    let family = criterion.family(None);
    let rows = [1e4, 1e7, 1e10].map(|records| {
        let profile = Profile::unknown(Some(records));
        let planner = Planner::of_profile(&criterion, &*family, profile, false);
        planner.plan(PlanConstraints::default()).unwrap().banding.rows
    });
    assert!(rows[0] < rows[1] && rows[1] < rows[2], "{rows:?}");
}

#[test]
fn stored_vector_keys_never_change() {
    let keys = ["cosine", "l2", "l1", "lp:0.5", "hamming"].map(|metric| {
        let (family, mut keys) = (criterion(metric, "1").family(Some(8)), Vec::new());
        let content = match metric {
            "hamming" => Content::Bits(&[0x5a]),
            _ => Content::F32(&[1.0, -2.0, 3.5, 0.0, 9.0, 4.0, -7.0, 0.25]),
        };
        let banding = Banding::new(1, 64, Some(0.01));
        family.sketcher(banding, 42).sketch(&items(&*family, [content; 2]), &mut keys);
        keys[0]
    });
    assert_eq!(
        keys,
        [
            9036864635842304195,
            6381880811911422099,
            2518212965502980085,
            15929172637957774503,
            9555367405064986340
        ]
    );
}

#[test]
fn plans_reach_their_recall_or_are_refused() {
    for (metric, limit) in [
        ("jaccard", "0.3"),
        ("jaccard", "0.8"),
        ("jaccard", "1"),
        ("cosine", "0.9"),
        ("l1", "2"),
        ("l2", "0"),
        ("hamming", "4"),
    ] {
        let criterion = criterion(metric, limit);
        let family = criterion.family(None);
        for (recall, for_store) in [(0.5, false), (0.99, true), (0.9999, false)] {
            let constraints =
                PlanConstraints { recall: Some(recall), ..PlanConstraints::default() };
            let plan =
                Planner::new(&criterion, &*family, None, for_store).plan(constraints).unwrap();
            let chance = Curve::of(plan.banding, &criterion, &*family).chance(criterion.limit);
            assert!(
                chance >= recall
                    && (chance - plan.recall).abs() < 1e-12
                    && !plan.banding.is_exhaustive(),
                "{metric} {plan:?}"
            );
        }
    }
    let criterion = criterion("jaccard", "0.8");
    let family = criterion.family(None);
    let plan = |recall, bands, rows| {
        Planner::new(&criterion, &*family, None, false).plan(PlanConstraints {
            recall,
            bands,
            rows,
            width: None,
        })
    };
    assert!(plan(Some(0.99), Some(2), Some(9)).unwrap_err().is_usage());
    assert!(plan(None, Some(2), Some(9)).unwrap().recall < 0.3);
    assert!(plan(Some(1.0), None, None).unwrap().banding.is_exhaustive());
    assert_eq!(plan(None, None, Some(5)).unwrap().banding.bands, 12);
}

#[test]
fn wilsons_interval_matches_a_known_one() {
    let (low, high) = wilson(81, 263);
    assert!((low - 0.2553).abs() < 1e-4 && (high - 0.3662).abs() < 1e-4);
    assert_eq!(wilson(0, 0), (0.0, 1.0));
}
