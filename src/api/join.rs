//! Joining records that are held in memory.

use std::sync::Mutex;

use super::Value;
use crate::dataflow::join::{self, Task};
use crate::dataflow::search::DEFAULT_MAX_PAIRS;
use crate::error::{Error, Result};
use crate::input::{Corpus, Reading};
use crate::lsh::{Criterion, DEFAULT_SEED, Hashing, Metric, Wishes};
use crate::output::Destination;
use crate::runtime::{Layout, Spread, Team};
use crate::text::Shingle;

/// Finds every pair of similar records among those given, as `nearjoin join` does.
///
/// ```
/// use nearjoin::{Join, Metric};
///
/// let names = ["amazon", "ebay", "anazon"];
/// let pairs = Join::new(Metric::Jaccard, 0.3).shingle("char:3").pairs(names)?;
/// assert_eq!((pairs[0].a, pairs[0].b, pairs[0].score), (0, 2, 1.0 / 3.0));
/// # Ok::<(), nearjoin::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Join {
    metric: Metric,
    limit: f64,
    shingle: String,
    wishes: Wishes,
    seed: u64,
    workers: Option<usize>,
}

/// Two records that meet the threshold or the radius.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Pair {
    /// The place of the earlier record, from 0.
    pub a: usize,
    /// The place of the later one.
    pub b: usize,
    /// Their exact similarity, or their distance where the metric has a radius.
    pub score: f64,
}

impl Join {
    /// `limit` is the least similarity for Jaccard and cosine, and otherwise the greatest distance.
    pub fn new(metric: Metric, limit: f64) -> Self {
        Self {
            metric,
            limit,
            shingle: Shingle::default().to_string(),
            wishes: Wishes::default(),
            seed: DEFAULT_SEED,
            workers: None,
        }
    }

    /// What texts are cut into: `word:N` or `char:N`. The default is `word:5`.
    pub fn shingle(self, shingle: &str) -> Self {
        Self { shingle: shingle.into(), ..self }
    }

    /// The least chance of finding a pair that lies exactly on the limit. The default is 0.99.
    pub fn recall(self, recall: f64) -> Self {
        Self { wishes: Wishes { recall: Some(recall), ..self.wishes }, ..self }
    }

    /// Seeds every hash function.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// The number of threads. The default is one for each core.
    pub fn workers(self, workers: usize) -> Self {
        Self { workers: Some(workers.max(1)), ..self }
    }

    /// The pairs, in the order of `a` and then `b`.
    ///
    /// # Errors
    /// If a setting is out of range, if a record does not suit the metric, or if there would be
    /// over a billion pairs.
    pub fn pairs(&self, records: impl IntoIterator<Item = impl Into<Value>>) -> Result<Vec<Pair>> {
        let criterion = Criterion::new(
            self.metric,
            &self.limit.to_string(),
            self.shingle.parse().map_err(Error::usage)?,
        )?;
        self.wishes.check(criterion.metric)?;
        let mut team = Team::quiet(Layout::new(Spread::Alone, self.workers, None)?);
        let corpus = Corpus::held(
            records.into_iter().map(Into::into).collect(),
            Reading::new(criterion.shape(), &team.layout),
        )?;
        let hashing = Hashing::new(
            criterion,
            corpus.reading.dimension,
            Hashing::plan(&criterion, self.wishes, &corpus)?,
            self.seed,
        );
        let to = Destination::Memory(Mutex::default());
        let (corpus, hashing, max_pairs) = (&corpus, &hashing, DEFAULT_MAX_PAIRS);
        join::Join {
            task: Task::Pairs,
            corpus,
            against: false,
            hashing,
            to: &to,
            max_pairs,
            audit: None,
            excerpts: false,
            work_dir: None,
        }
        .run(&mut team)?;
        let Destination::Memory(pairs) = to else { return Ok(Vec::new()) };
        Ok(pairs
            .into_inner()
            .unwrap_or_default()
            .into_iter()
            .map(|(a, b, score)| Pair { a, b, score })
            .collect())
    }
}
