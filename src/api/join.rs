//! Joining records that are held in memory.

use std::sync::Mutex;

use super::Value;
use crate::error::{Error, Result};
use crate::exec::{Layout, Runtime, Topology};
use crate::io::output::Destination;
use crate::io::{Corpus, ReadOptions};
use crate::metric::{Criterion, Metric};
use crate::pipeline::join::{self, Task};
use crate::pipeline::search::DEFAULT_MAX_PAIRS;
use crate::plan::{DEFAULT_SEED, Hashing, PlanConstraints};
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
    constraints: PlanConstraints,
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
            constraints: PlanConstraints::default(),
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
        Self { constraints: PlanConstraints { recall: Some(recall), ..self.constraints }, ..self }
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
        self.constraints.check(criterion.metric)?;
        let mut runtime = Runtime::quiet(Layout::new(Topology::Alone, self.workers, None)?);
        let corpus = Corpus::held(
            records.into_iter().map(Into::into).collect(),
            ReadOptions::new(criterion.shape(), &runtime.layout),
        )?;
        let hashing = Hashing::new(
            criterion,
            corpus.options.dimension,
            Hashing::plan(&criterion, self.constraints, &corpus)?,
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
        .run(&mut runtime)?;
        let Destination::Memory(pairs) = to else { return Ok(Vec::new()) };
        Ok(pairs
            .into_inner()
            .unwrap_or_default()
            .into_iter()
            .map(|(a, b, score)| Pair { a, b, score })
            .collect())
    }
}
