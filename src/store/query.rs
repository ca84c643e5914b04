//! `query`: the stored records near a given one, found through the band keys on disk.

use std::cmp::Reverse;
use std::sync::OnceLock;

use super::Snapshot;
use super::files::{Reader, Table};
use crate::error::Result;
use crate::lsh::{Hashing, Items, Sketcher};

/// The candidates that one repetition of `--any` tries, for each band.
const TRIES_PER_BAND: usize = 3;

/// A stored record that answers a query.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Match {
    /// The id that the record was stored under.
    pub id: String,
    /// Its exact similarity to the query, or its distance where the metric has a radius.
    pub score: f64,
}

#[derive(Clone, Copy)]
pub enum Question {
    /// The best so many within the limit.
    Within { top: usize },
    /// One within (1 + ε) of the limit's distance.
    Any { epsilon: f64 },
    /// One within (1 + ε) of the nearest one's distance.
    Nearest { epsilon: f64 },
}

pub struct Index {
    pub store: Snapshot,
    pub hashing: Hashing,
    /// Made when a query first climbs that far.
    rungs: Vec<OnceLock<Box<dyn Sketcher>>>,
}

/// One thread's means of answering.
pub struct Searcher<'a> {
    index: &'a Index,
    bands: Reader<'a>,
    items: Reader<'a>,
    ids: Reader<'a>,
    item: Vec<u64>,
}

/// Nodes with their scores.
type Hits = Vec<(u64, f64)>;

impl Index {
    pub fn new(store: Snapshot) -> Result<Self> {
        let rungs = store.manifest.settings.ladder.iter().map(|_| OnceLock::new()).collect();
        Ok(Self { hashing: store.manifest.settings.hashing()?, store, rungs })
    }

    pub fn searcher(&self, cache_bytes: usize) -> Searcher<'_> {
        let [bands, items, ids] = [Table::Bands, Table::Items, Table::Ids]
            .map(|table| self.store.read_cached(table, cache_bytes / 3));
        Searcher { index: self, bands, items, ids, item: Vec::new() }
    }

    /// The hash functions and the reach of each rung, from the store's own banding up.
    fn ladder(&self) -> impl Iterator<Item = (&dyn Sketcher, f64)> {
        let settings = &self.store.manifest.settings;
        let rungs = self.rungs.iter().enumerate().map(|(rung, sketcher)| {
            (
                &**sketcher.get_or_init(|| settings.rung_sketcher(&*self.hashing.family, rung)),
                settings.ladder[rung].reach,
            )
        });
        [(&*self.hashing.sketcher, self.hashing.criterion.reach())].into_iter().chain(rungs)
    }
}

fn sketch<'a>(sketcher: &dyn Sketcher, queries: impl Iterator<Item = &'a [u64]>) -> Vec<Vec<u64>> {
    let (mut items, mut keys) = (Items::default(), Vec::new());
    queries.for_each(|query| items.push(query));
    sketcher.sketch(&items, &mut keys);
    keys.chunks((keys.len() / items.len().max(1)).max(1)).map(<[u64]>::to_vec).collect()
}

impl Searcher<'_> {
    /// The matches of each finished item, best first. An empty one has none.
    pub fn answer(&mut self, question: Question, queries: &[Vec<u64>]) -> Result<Vec<Vec<Match>>> {
        let (index, mut hits) = (self.index, vec![Hits::new(); queries.len()]);
        let mut open: Vec<_> =
            (0..queries.len()).filter(|&query| !queries[query].is_empty()).collect();
        let mut ladder = index.ladder();
        while !open.is_empty()
            && let Some((sketcher, reach)) = ladder.next()
        {
            let keys = sketch(sketcher, open.iter().map(|&query| &queries[query][..]));
            for (&query, keys) in open.iter().zip(keys) {
                self.probe(question, (&queries[query], &keys), &mut hits[query])?;
            }
            // Whatever lies within this rung's reach has been seen, so a hit nearly that close will do.
            let Question::Nearest { epsilon } = question else { return self.name(hits, question) };
            let is_settled = |&(_, score): &(u64, f64)| {
                index.hashing.criterion.distance(score) <= (1.0 + epsilon) * reach
            };
            open.retain(|&query| !hits[query].iter().any(is_settled));
        }
        self.scan(&open, queries, &mut hits)?;
        self.name(hits, question)
    }

    fn probe(
        &mut self,
        question: Question,
        (query, keys): (&[u64], &[u64]),
        hits: &mut Hits,
    ) -> Result<()> {
        let Hashing { family, criterion, plan, .. } = &self.index.hashing;
        // Each repetition runs out on far records with a chance of a third at most.
        let repetitions =
            ((1.0 - plan.recall).max(1e-9).ln() / (1.0f64 / 3.0).ln()).ceil().max(1.0) as usize;
        let most = if let Question::Any { .. } = question {
            TRIES_PER_BAND * keys.len() * repetitions
        } else {
            usize::MAX
        };
        let mut candidates = self.candidates(keys, most)?;
        if let Question::Any { .. } = question {
            candidates.sort_by_key(|&(_, shared)| Reverse(shared));
        }
        for (node, _) in candidates.into_iter().take(most) {
            if !self.items.words(node, &mut self.item)? {
                return Err(self.index.store.damaged("a band key has no record"));
            }
            match question {
                Question::Within { .. } => {
                    hits.extend(family.matches(query, &self.item).map(|score| (node, score)))
                }
                Question::Nearest { .. } => self.offer(hits, node, family.score(query, &self.item)),
                Question::Any { epsilon } => {
                    let score = family.score(query, &self.item);
                    if criterion.distance(score) <= (1.0 + epsilon) * criterion.reach() {
                        hits.push((node, score));
                        break;
                    }
                }
            }
        }
        Ok(())
    }

    /// Up to `most` nodes from each bucket, ascending, with the bands that each shares.
    fn candidates(&mut self, keys: &[u64], most: usize) -> Result<Vec<(u64, usize)>> {
        let mut nodes = Vec::new();
        for &key in keys {
            let start = nodes.len();
            self.bands.seek(key..=key)?;
            while nodes.len() - start < most
                && let Some((_, node, _)) = self.bands.next()?
            {
                nodes.push(node);
            }
        }
        nodes.sort_unstable();
        Ok(nodes.chunk_by(|a, b| a == b).map(|run| (run[0], run.len())).collect())
    }

    /// Keeps the better of this and the one hit so far.
    fn offer(&self, best: &mut Hits, node: u64, score: f64) {
        let order = |score| self.index.hashing.criterion.order(score);
        if best.first().is_none_or(|&(_, best)| order(score) < order(best)) {
            *best = vec![(node, score)];
        }
    }

    /// Finds the very nearest for the queries that no rung answered, in one pass for all.
    fn scan(&mut self, open: &[usize], queries: &[Vec<u64>], hits: &mut [Hits]) -> Result<()> {
        if open.is_empty() {
            return Ok(());
        }
        let mut items = self.index.store.read(Table::Items);
        items.seek(0..=u64::MAX)?;
        while let Some((node, _, value)) = items.next()? {
            let item = bytemuck::pod_collect_to_vec(value);
            for &query in open {
                self.offer(
                    &mut hits[query],
                    node,
                    self.index.hashing.family.score(&queries[query], &item),
                );
            }
        }
        Ok(())
    }

    /// Equal scores go by id.
    fn name(&mut self, all: Vec<Hits>, question: Question) -> Result<Vec<Vec<Match>>> {
        let top = if let Question::Within { top } = question { top } else { 1 };
        let (store, order) = (&self.index.store, |score| self.index.hashing.criterion.order(score));
        let name = |mut hits: Hits| {
            hits.sort_by_key(|&(node, score)| (order(score), node));
            let worst =
                hits.get(top.saturating_sub(1)).map_or(u64::MAX, |&(_, score)| order(score));
            let mut matches = Vec::new();
            for (node, score) in hits.into_iter().take_while(|&(_, score)| order(score) <= worst) {
                let (_, id) =
                    self.ids.first(node)?.ok_or_else(|| store.damaged("a record has no id"))?;
                matches.push(Match { id: String::from_utf8_lossy(id).into(), score });
            }
            matches.sort_by(|a, b| (order(a.score), &a.id).cmp(&(order(b.score), &b.id)));
            matches.truncate(top);
            Ok(matches)
        };
        all.into_iter().map(name).collect()
    }
}
