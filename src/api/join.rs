//! Joining records that are held in memory.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;

use crate::error::{Error, Result};
use crate::io::Input;
use crate::io::output::MemoryResult;
use crate::job::{self, Command, Context, Job};
use crate::lock::lock;
use crate::metric::{Metric, Shape, Value};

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
    /// Every setting but the input and the shingle. The shingle is parsed later, by `pairs`, which
    /// can return an error.
    job: Job,
    shingle: Option<String>,
}

/// Two records that meet the threshold or the radius.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Pair {
    /// The index of the earlier record in the input, from 0.
    pub a: usize,
    /// The index of the later record in the input.
    pub b: usize,
    /// The exact similarity of the two records, or their distance if the metric has a radius.
    pub score: f64,
}

impl Join {
    /// `limit` is the least similarity for Jaccard and cosine, and otherwise the greatest distance.
    pub fn new(metric: Metric, limit: f64) -> Self {
        let mut job = Job::new(Command::Join);
        job.metric = Some(metric);
        *if metric.is_similarity() { &mut job.threshold } else { &mut job.radius } =
            Some(limit.into());
        Self { job, shingle: None }
    }

    /// Sets the shingles that texts are split into: `word:N` or `char:N`. The default is `word:5`.
    pub fn shingle(self, shingle: &str) -> Self {
        Self { shingle: Some(shingle.into()), ..self }
    }

    /// The least chance of finding a pair that lies exactly on the limit. The default is 0.99.
    pub fn recall(self, recall: f64) -> Self {
        Self { job: Job { recall: Some(recall), ..self.job }, ..self }
    }

    /// Seeds every hash function.
    pub fn seed(self, seed: u64) -> Self {
        Self { job: Job { seed: Some(seed), ..self.job }, ..self }
    }

    /// The number of threads. The default is one for each core.
    pub fn workers(self, workers: usize) -> Self {
        Self { job: Job { workers: Some(workers.max(1)), ..self.job }, ..self }
    }

    /// Runs the join and returns the pairs, sorted by `a` and then `b`.
    ///
    /// # Errors
    /// If a setting is out of range, if a record does not suit the metric, or if there would be
    /// over a billion pairs.
    pub fn pairs(&self, records: impl IntoIterator<Item = impl Into<Value>>) -> Result<Vec<Pair>> {
        let shingle = self.shingle.as_deref().map(str::parse).transpose().map_err(Error::usage)?;
        // Only texts have shingles, and for other records the setting is ignored.
        let shingle =
            shingle.filter(|_| self.job.metric.is_some_and(|metric| metric.shape() == Shape::Text));
        let job = Job { input: vec![Input::records(records)], shingle, ..self.job.clone() };
        let (mut context, result) =
            (Context::new(), Arc::new(MemoryResult { only_pairs: true, ..Default::default() }));
        context.memory = Some(result.clone());
        job::run(&job, &context)?;
        let mut pairs = Vec::new();
        for (_, batch) in lock(&result.batches).iter() {
            let position = |column: usize, row| {
                batch.column(column).as_string::<i32>().value(row).parse().map_err(Error::internal)
            };
            for (row, &score) in
                batch.column(2).as_primitive::<Float64Type>().values().iter().enumerate()
            {
                pairs.push(Pair { a: position(0, row)?, b: position(1, row)?, score });
            }
        }
        Ok(pairs)
    }
}
