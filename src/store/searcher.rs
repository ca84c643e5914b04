//! Answers a batch of queries. It visits each table in the order of its keys, so that a large batch
//! reads a block or a record once however many queries need it. From object storage, the look-ups in
//! one table go out together.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::files::{Table, TableReader};
use super::{Index, Match, Question, passes};
use crate::error::Result;
use crate::metric::{Filter, Items, Sketcher};
use crate::plan::Hashing;

/// The most candidates that `--any` compares, per band, in one repetition of its search.
const TRIES_PER_BAND: usize = 3;
/// The most candidates that are buffered before they are compared with their queries.
const MAX_WAITING: usize = 1 << 18;

/// With at most this many candidates, ids and items are fetched together, to save a round trip.
const FEW_CANDIDATES: usize = 256;
/// `--any` prefetches the band keys' rows for this many queries at once, and then at first
/// `TRIES_AT_ONCE` candidate items for each query.
const QUERIES_AT_ONCE: usize = 64;
const TRIES_AT_ONCE: usize = 8;

/// Answers queries on one thread, with its own readers of the store's tables.
pub struct Searcher<'a> {
    index: &'a Index,
    bands: TableReader<'a>,
    items: TableReader<'a>,
    ids: TableReader<'a>,
    item: Vec<u64>,
}

struct Batch<'a> {
    question: Question,
    queries: &'a [Vec<u64>],
    /// For each query, the stored nodes found so far, with their scores.
    hits: Vec<Vec<(u64, f64)>>,
}

impl Batch<'_> {
    #[inline]
    fn compare(&mut self, hashing: &Hashing, query: usize, node: u64, item: &[u64]) {
        let (Hashing { family, criterion, .. }, hits) = (hashing, &mut self.hits[query]);
        if let Question::Within { .. } = self.question {
            return hits
                .extend(family.matches(&self.queries[query], item).map(|score| (node, score)));
        }
        if family.group(&self.queries[query]) != family.group(item) {
            return;
        }
        let score = family.score(&self.queries[query], item);
        let rank = |&(node, score): &(u64, f64)| (criterion.order(score), node);
        // Skips a node that a search at a narrower radius has already added to the hits.
        if let Err(place) = hits.binary_search_by_key(&rank(&(node, score)), rank) {
            hits.insert(place, (node, score));
            hits.truncate(self.question.top());
        }
    }

    /// Whether a query has as many hits as it asks for, all within `distance`.
    fn is_answered_within(&self, hashing: &Hashing, query: usize, distance: f64) -> bool {
        let last = self.hits[query].get(self.question.top().saturating_sub(1));
        last.is_some_and(|&(_, score)| hashing.criterion.distance(score) <= distance)
    }

    fn sketch(&self, sketcher: &dyn Sketcher, filter: Filter, open: &[usize]) -> Sketches {
        let (mut items, mut words) = (Items::default(), Vec::new());
        open.iter().for_each(|&query| items.push(&self.queries[query]));
        sketcher.sketch(&items, &mut words);
        let size = filter.signature_words();
        let (mut keys, mut signatures) = (Vec::new(), vec![0; size * self.queries.len()]);
        for (&query, sketch) in open.iter().zip(words.chunks(words.len() / open.len())) {
            let (own, signature) = sketch.split_at(sketch.len() - size);
            keys.extend(own.iter().map(|&key| (key, query)));
            signatures[size * query..][..size].copy_from_slice(signature);
        }
        // Signatures rule out records beyond the store's limit, so only `Within` can use them.
        let filter =
            if let Question::Within { .. } = self.question { filter } else { Filter::NONE };
        Sketches { keys, filter, signatures }
    }
}

struct Sketches {
    /// Each band key with the index of its query, in query order.
    keys: Vec<(u64, usize)>,
    filter: Filter,
    /// The signature of each query in the batch, concatenated.
    signatures: Vec<u64>,
}

impl<'a> Searcher<'a> {
    pub fn new(index: &'a Index) -> Self {
        let [bands, items, ids] =
            [Table::Bands, Table::Items, Table::Ids].map(|table| index.store.read(table));
        Self { index, bands, items, ids, item: Vec::new() }
    }

    /// Returns the matches of each query, best first. A query is an item that is ready to compare,
    /// and an empty query has no matches.
    pub fn answer(&mut self, question: Question, queries: &[Vec<u64>]) -> Result<Vec<Vec<Match>>> {
        let mut batch = Batch { question, queries, hits: vec![Vec::new(); queries.len()] };
        let mut open: Vec<_> =
            (0..queries.len()).filter(|&query| !queries[query].is_empty()).collect();
        let mut ladder = self.index.ladder();
        while !open.is_empty()
            && let Some((sketcher, filter, reach)) = ladder.next()
        {
            let sketches = batch.sketch(sketcher, filter, &open);
            match question {
                Question::Any { epsilon } => {
                    let bands = sketches.keys.len() / open.len();
                    sketches.keys.chunks(QUERIES_AT_ONCE * bands).try_for_each(|keys| {
                        self.try_a_few(&mut batch, keys, (1.0 + epsilon) * reach)
                    })?;
                }
                _ => self.try_all(&mut batch, sketches)?,
            }
            // Records within `reach` have been searched, so hits within (1 + ε) times it suffice.
            let Question::Nearest { epsilon, .. } = question else { return self.name(batch) };
            open.retain(|&query| {
                !batch.is_answered_within(&self.index.hashing, query, (1.0 + epsilon) * reach)
            });
        }
        self.scan(&mut batch, &open)?;
        self.name(batch)
    }

    fn load(&mut self, node: u64) -> Result<()> {
        let found = self.items.words(node, &mut self.item)?;
        if found { Ok(()) } else { Err(self.index.store.damaged("a band key has no record")) }
    }

    fn try_all(&mut self, batch: &mut Batch, sketches: Sketches) -> Result<()> {
        let (Sketches { mut keys, filter, signatures }, mut waiting) = (sketches, Vec::new());
        let signature = |query: usize| {
            &signatures[query * filter.signature_words()..][..filter.signature_words()]
        };
        keys.sort_unstable();
        self.bands.expect_all(keys.iter().map(|&(key, _)| key));
        for askers in keys.chunk_by(|a, b| a.0 == b.0) {
            self.bands.seek(askers[0].0..=askers[0].0)?;
            while let Some((_, node, value)) = self.bands.next()? {
                let askers =
                    askers.iter().filter(|&&(_, query)| passes(filter, value, signature(query)));
                waiting.extend(askers.map(|&(_, query)| (node, query)));
                if waiting.len() >= MAX_WAITING {
                    self.compare_all(batch, &mut waiting)?;
                }
            }
        }
        self.compare_all(batch, &mut waiting)
    }

    fn compare_all(&mut self, batch: &mut Batch, waiting: &mut Vec<(u64, usize)>) -> Result<()> {
        waiting.sort_unstable();
        waiting.dedup();
        let nodes = waiting.iter().map(|&(node, _)| node);
        if waiting.len() <= FEW_CANDIDATES {
            let (tables, nodes) = ([Table::Items, Table::Ids], Vec::from_iter(nodes.clone()));
            let (blocks, _) = self.index.store.prefetch(&tables, &nodes, None)?;
            [&mut self.items, &mut self.ids].into_iter().for_each(|table| table.adopt(&blocks));
        }
        self.items.expect_all(nodes);
        for askers in waiting.chunk_by(|a, b| a.0 == b.0) {
            self.load(askers[0].0)?;
            askers.iter().for_each(|&(node, query)| {
                batch.compare(&self.index.hashing, query, node, &self.item)
            });
        }
        waiting.clear();
        Ok(())
    }

    /// For `--any`: compares each query with its candidates, those sharing the most bands first,
    /// until one is within `distance`.
    fn try_a_few(&mut self, batch: &mut Batch, keys: &[(u64, usize)], distance: f64) -> Result<()> {
        self.bands.prefetch(keys.iter().map(|&(key, _)| key))?;
        let mut open = Vec::new();
        for keys in keys.chunk_by(|a, b| a.1 == b.1) {
            open.push((keys[0].1, self.likeliest(keys)?));
        }
        let (hashing, mut count) = (&self.index.hashing, TRIES_AT_ONCE);
        while !open.is_empty() {
            self.items
                .prefetch(open.iter().flat_map(|(_, nodes)| nodes.iter().take(count).copied()))?;
            for (query, nodes) in &mut open {
                for node in nodes.drain(..count.min(nodes.len())) {
                    self.load(node)?;
                    batch.compare(hashing, *query, node, &self.item);
                    if batch.is_answered_within(hashing, *query, distance) {
                        break;
                    }
                    batch.hits[*query].clear();
                }
            }
            open.retain(|(query, nodes)| !nodes.is_empty() && batch.hits[*query].is_empty());
            count *= 2;
        }
        Ok(())
    }

    /// Returns the candidate nodes that `--any` tries for one query's band `keys`, those sharing
    /// the most bands first.
    fn likeliest(&mut self, keys: &[(u64, usize)]) -> Result<Vec<u64>> {
        // The chance that one repetition spends all its tries on far records is at most 1/3.
        let misses = (1.0 - self.index.hashing.plan.recall).max(1e-9);
        let repetitions = misses.log(1.0 / 3.0).ceil().max(1.0) as usize;
        let (most, mut nodes) = (TRIES_PER_BAND * keys.len() * repetitions, Vec::new());
        for &(key, _) in keys {
            let start = nodes.len();
            self.bands.seek(key..=key)?;
            while nodes.len() - start < most
                && let Some((_, node, _)) = self.bands.next()?
            {
                nodes.push(node);
            }
        }
        nodes.sort_unstable();
        let mut runs: Vec<_> = nodes.chunk_by(|a, b| a == b).collect();
        runs.sort_by_key(|run| Reverse(run.len()));
        Ok(runs.into_iter().take(most).map(|run| run[0]).collect())
    }

    /// Finds the exact nearest records for the `open` queries, which the band keys did not answer,
    /// in one scan of all stored items.
    fn scan(&mut self, batch: &mut Batch, open: &[usize]) -> Result<()> {
        if open.is_empty() {
            return Ok(());
        }
        self.items.seek(0..=u64::MAX)?;
        while let Some((node, _, value)) = self.items.next()? {
            let item = bytemuck::pod_collect_to_vec(value);
            open.iter().for_each(|&query| batch.compare(&self.index.hashing, query, node, &item));
        }
        Ok(())
    }

    /// Returns the `most` smallest ids among the identical records that share `node`, in no order.
    fn smallest_ids(&mut self, node: u64, most: usize) -> Result<Vec<String>> {
        let mut ids = BinaryHeap::new();
        self.ids.seek(node..=node)?;
        while let Some((.., id)) = self.ids.next()? {
            ids.push(String::from_utf8_lossy(id).into_owned());
            if ids.len() > most.max(1) {
                ids.pop();
            }
        }
        if ids.is_empty() {
            Err(self.index.store.damaged("a record has no id"))
        } else {
            Ok(ids.into_vec())
        }
    }

    /// Looks up the record ids of each query's best hits, and returns them as matches, best first.
    fn name(&mut self, batch: Batch) -> Result<Vec<Vec<Match>>> {
        let top = batch.question.top();
        let criterion = &self.index.hashing.criterion;
        let order = |score| criterion.order(score);
        let (mut answers, mut wanted) = (vec![Vec::new(); batch.hits.len()], Vec::new());
        for (query, mut hits) in batch.hits.into_iter().enumerate() {
            hits.sort_by_key(|&(node, score)| (order(score), node));
            hits.dedup();
            let worst =
                hits.get(top.saturating_sub(1)).map_or(u64::MAX, |&(_, score)| order(score));
            wanted.extend(
                hits.into_iter()
                    .take_while(|&(_, score)| order(score) <= worst)
                    .map(|(node, score)| (node, query, score)),
            );
        }
        wanted.sort_unstable_by_key(|&(node, ..)| node);
        self.ids.expect_all(wanted.iter().map(|&(node, ..)| node));
        for askers in wanted.chunk_by(|a, b| a.0 == b.0) {
            let ids = self.smallest_ids(askers[0].0, top)?;
            for &(_, query, score) in askers {
                answers[query].extend(ids.iter().map(|id| Match { id: id.clone(), score }));
            }
        }
        for matches in &mut answers {
            matches.sort_by(|a, b| (order(a.score), &a.id).cmp(&(order(b.score), &b.id)));
            matches.truncate(top);
        }
        Ok(answers)
    }
}
