//! Answers a batch of queries. It visits each table in the order of its keys, so that a large batch
//! reads a block or a record once however many queries need it.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::files::{Table, TableReader};
use super::{Index, Match, Question};
use crate::error::Result;
use crate::metric::{Items, Sketcher};
use crate::plan::Hashing;

/// The candidates that one repetition of `--any` tries, for each band.
const TRIES_PER_BAND: usize = 3;
/// The most candidates that wait to be compared.
const MAX_WAITING: usize = 1 << 18;

/// One thread's means of answering.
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
    /// For each query, nodes with their scores.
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
        // A node that a lower rung has offered is found among the hits.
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

    /// Each band key of these queries, with its query, in the order of the queries.
    fn keys(&self, sketcher: &dyn Sketcher, open: &[usize]) -> Vec<(u64, usize)> {
        let (mut items, mut keys) = (Items::default(), Vec::new());
        open.iter().for_each(|&query| items.push(&self.queries[query]));
        sketcher.sketch(&items, &mut keys);
        let bands = keys.len() / open.len();
        keys.into_iter().enumerate().map(|(index, key)| (key, open[index / bands])).collect()
    }
}

impl<'a> Searcher<'a> {
    pub fn new(index: &'a Index, cache_bytes: usize) -> Self {
        let [bands, items, ids] = [Table::Bands, Table::Items, Table::Ids]
            .map(|table| index.store.read_cached(table, cache_bytes / 3));
        Self { index, bands, items, ids, item: Vec::new() }
    }

    /// The matches of each finished item, best first. An empty one has none.
    pub fn answer(&mut self, question: Question, queries: &[Vec<u64>]) -> Result<Vec<Vec<Match>>> {
        let mut batch = Batch { question, queries, hits: vec![Vec::new(); queries.len()] };
        let mut open: Vec<_> =
            (0..queries.len()).filter(|&query| !queries[query].is_empty()).collect();
        let mut ladder = self.index.ladder();
        while !open.is_empty()
            && let Some((sketcher, reach)) = ladder.next()
        {
            let keys = batch.keys(sketcher, &open);
            match question {
                Question::Any { epsilon } => {
                    keys.chunk_by(|a, b| a.1 == b.1).try_for_each(|keys| {
                        self.try_a_few(&mut batch, keys, (1.0 + epsilon) * reach)
                    })?;
                }
                _ => self.try_all(&mut batch, keys)?,
            }
            // All within this rung's reach has been seen, so a hit nearly that close will do.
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

    fn try_all(&mut self, batch: &mut Batch, mut keys: Vec<(u64, usize)>) -> Result<()> {
        keys.sort_unstable();
        let mut waiting = Vec::new();
        for askers in keys.chunk_by(|a, b| a.0 == b.0) {
            self.bands.seek(askers[0].0..=askers[0].0)?;
            while let Some((_, node, _)) = self.bands.next()? {
                waiting.extend(askers.iter().map(|&(_, query)| (node, query)));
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
        for askers in waiting.chunk_by(|a, b| a.0 == b.0) {
            self.load(askers[0].0)?;
            askers.iter().for_each(|&(node, query)| {
                batch.compare(&self.index.hashing, query, node, &self.item)
            });
        }
        waiting.clear();
        Ok(())
    }

    /// Tries one query's candidates, those that share most bands first, until one is near enough.
    fn try_a_few(&mut self, batch: &mut Batch, keys: &[(u64, usize)], distance: f64) -> Result<()> {
        let (hashing, query, mut nodes) = (&self.index.hashing, keys[0].1, Vec::new());
        // Each repetition runs out on far records with a chance of a third at most.
        let repetitions =
            (1.0 - hashing.plan.recall).max(1e-9).log(1.0 / 3.0).ceil().max(1.0) as usize;
        let most = TRIES_PER_BAND * keys.len() * repetitions;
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
        for run in runs.into_iter().take(most) {
            self.load(run[0])?;
            batch.compare(hashing, query, run[0], &self.item);
            if batch.is_answered_within(hashing, query, distance) {
                return Ok(());
            }
        }
        batch.hits[query].clear();
        Ok(())
    }

    /// Finds the very nearest for the queries that no rung answered, in one pass for all.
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

    /// The ids of a node's records, or the `most` smallest of them.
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

    /// Names the best hits of each query, best first.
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
