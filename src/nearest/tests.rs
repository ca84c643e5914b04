use super::*;
use crate::metric::random::Random;
use crate::metric::tfidf::weigh_all;
use crate::metric::{Content, Criterion, Family, Metric};
use crate::text::Shingle;

fn family(metric: Metric) -> Box<dyn Family> {
    Criterion::new(metric, "1", Shingle::Word(1)).unwrap().family(None)
}

/// Returns the nearest neighbours of every tenth item among all `items`, which are indexed in
/// blocks of `size`.
fn search(
    method: &dyn Method,
    items: &[Vec<u64>],
    size: usize,
    best: &Best,
) -> Vec<Vec<Neighbour>> {
    let mut queries = Items::default();
    items.iter().step_by(10).for_each(|item| queries.push(item));
    let mut best = vec![best.clone(); queries.len()];
    for chunk in Vec::from_iter((0..).zip(items)).chunks(size).rev() {
        let mut block = Block::default();
        for &(node, item) in chunk {
            block.nodes.push(node);
            block.items.push(item);
        }
        method.index(&block).search(&queries, &mut best);
    }
    best.into_iter().map(Best::into_sorted).collect()
}

fn brute_force(metric: Metric, items: &[Vec<u64>], best: &Best) -> Vec<Vec<Neighbour>> {
    let method = AllPairs { family: family(metric), is_similarity: metric.is_similarity() };
    search(&method, items, items.len(), best)
}

/// Sets with common and rare elements, of which many are near-copies of a few and so tie.
fn sets(random: &mut Random, metric: Metric) -> Vec<Vec<u64>> {
    let (count, range) = (1 + random.below(1200), 2 << random.below(14));
    let (size, templates) = (1 + random.below(30), 1 + random.below(4));
    let element = |random: &mut Random| libm::pow(range as f64, random.uniform()) as u64;
    let templates = Vec::from_iter(
        (0..templates).map(|_| Vec::from_iter((0..random.below(40)).map(|_| element(random)))),
    );
    let (family, is_original) = (family(metric), random.uniform());
    let mut encoder = family.encoder();
    let mut set = |_| {
        let mut set = Vec::from_iter((0..=random.below(size)).map(|_| element(random)));
        if random.uniform() > is_original {
            set.clone_from(&templates[random.below(templates.len())]);
            set.push(random.below(50_000) as u64);
            set.swap_remove(random.below(set.len()));
            set.push(random.word());
        }
        encoder.item(Content::Set(&set))
    };
    (0..count).map(&mut set).collect()
}

#[test]
fn sparse_searches_give_what_brute_force_does() {
    let mut random = Random::new(1);
    for round in 0..40 {
        let (metric, method, items): (_, &dyn Method, _) = match round % 2 {
            0 => (Metric::Jaccard, &Sets, sets(&mut random, Metric::Jaccard)),
            _ => (Metric::Tfidf, &Weighted, weigh_all(sets(&mut random, Metric::Tfidf))),
        };
        let count = [1, 2, 3, 10, usize::MAX][random.below(5)];
        let best = Best::new(count, [f64::INFINITY, -0.3, -0.5][random.below(3)]);
        let mut expected = brute_force(metric, &items, &best);
        expected.iter_mut().for_each(|all| all.retain(|neighbour| neighbour.score > 0.0));
        for size in [items.len(), 1 + random.below(items.len())] {
            assert!(search(method, &items, size, &best) == expected, "round {round}, {size}");
        }
    }
}

#[test]
fn counting_gives_what_listing_does() {
    let (mut random, family) = (Random::new(5), family(Metric::Jaccard));
    for round in 0..20 {
        let (items, mut block) = (sets(&mut random, Metric::Jaccard), Block::default());
        block.nodes.extend(0..items.len() as u64);
        items.iter().for_each(|item| block.items.push(item));
        let records = Vec::from_iter(items.iter().map(|_| 1 + random.below(3) as u64));
        let mut counter = SetCounter::new(&block, &records);
        for query in items.iter().step_by(10) {
            let threshold = (1 + random.below(10)) as f64 / 10.0;
            let scores = items.iter().map(|item| family.score(query, item)).zip(&records);
            let matches = scores.filter(|&(score, _)| score >= threshold);
            let expected =
                matches.fold((0, 0.0f64), |(sum, best), (score, it)| (sum + it, best.max(score)));
            let found = counter.count(query, threshold);
            assert!(found == expected || found.0 + expected.0 == 0, "round {round}");
        }
    }
}

#[test]
fn near_copies_take_few_comparisons() {
    let mut random = Random::new(2);
    let items = Vec::from_iter((0..5000).map(|_| {
        let mut set = Vec::from_iter(0..40);
        set[random.below(40)] = random.word();
        family(Metric::Jaccard).encoder().item(Content::Set(&set))
    }));
    let mut block = Block { nodes: (0..5000).collect(), ..Block::default() };
    items.iter().for_each(|item| block.items.push(item));
    let comparisons = Sets.index(&block).search(&block.items, &mut vec![Best::new(2, 0.0); 5000]);
    assert!(comparisons < 100 * 5000, "{comparisons}");
}

#[test]
fn the_search_of_bits_gives_what_brute_force_does() {
    let mut random = Random::new(3);
    for words in [1, 2, 5] {
        let mut word = |_| random.word() & random.word() & random.word();
        let items = Vec::from_iter((0..700).map(|_| Vec::from_iter((0..words).map(&mut word))));
        for best in [Best::new(4, f64::INFINITY), Best::new(50, 9.0)] {
            let expected = brute_force(Metric::Hamming, &items, &best);
            assert!([700, 300].iter().all(|&size| search(&Bits, &items, size, &best) == expected));
        }
    }
}

/// Random directions are the hardest case: a neighbour is hardly nearer than the next.
#[test]
fn the_search_of_vectors_keeps_its_recall_in_blocks_of_any_size() {
    let mut random = Random::new(4);
    let cases = [(Metric::Cosine, 100, 0.0), (Metric::Cosine, 130, 3.0), (Metric::L2, 3, 1e6)];
    for (metric, dimension, offset) in cases {
        let (family, best) = (family(metric), Best::new(10, f64::INFINITY));
        let items = Vec::from_iter((0..600).map(|_| {
            let numbers = Vec::from_iter((0..dimension).map(|_| offset + random.stable(2.0)));
            family.encoder().item(Content::F64(&numbers))
        }));
        let expected = brute_force(metric, &items, &best);
        for recall in [0.7, 0.99] {
            let is_angular = metric == Metric::Cosine;
            let method = Vectors::new(self::family(metric), is_angular, &items[..50], recall, 5);
            let found = search(&method, &items, 600, &best);
            assert!(found == search(&method, &items, 170, &best));
            let hits = expected.iter().zip(&found).flat_map(|(expected, found)| {
                let is = |a: &Neighbour, b: &Neighbour| (a.node, a.score) == (b.node, b.score);
                expected.iter().filter(move |one| found.iter().any(|other| is(one, other)))
            });
            let hits = hits.count();
            assert!(hits as f64 >= recall * 600.0, "{metric} at {recall}: {hits}");
        }
    }
}
