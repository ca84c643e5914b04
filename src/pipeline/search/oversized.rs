//! Foresees, from a sample of the largest buckets, that there will be too many pairs.

use super::{Goal, ItemPartitions, Search, too_many_pairs};
use crate::error::Result;
use crate::plan::wilson;

/// The largest of the buckets that have more candidates than `--max-pairs`.
#[derive(Default)]
pub struct OversizedBuckets(Vec<OversizedBucket>);

struct OversizedBucket {
    candidates: f64,
    /// Some of its members, at random.
    drawn: Vec<u64>,
}

impl OversizedBuckets {
    pub fn consider(&mut self, goal: Goal, candidates: f64, drawn: &[u64]) {
        if matches!(goal, Goal::Pairs(most) if candidates > (most as f64).max(1e6)) {
            self.0.push(OversizedBucket { candidates, drawn: drawn.to_vec() });
            self.0.sort_by(|a, b| b.candidates.total_cmp(&a.candidates));
            self.0.truncate(32);
        }
    }
}

impl Search<'_> {
    /// Refuses at once, from a few comparisons, a run that would surely be refused in the end.
    pub(super) fn refuse_oversized(
        &self,
        OversizedBuckets(oversized): &OversizedBuckets,
        partitions: &ItemPartitions,
    ) -> Result<()> {
        let Goal::Pairs(most) = self.goal else { return Ok(()) };
        if self.ctx.sum(oversized.len() as u64)? == 0 {
            return Ok(());
        }
        let tried = |bucket: &OversizedBucket| -> Vec<(u64, u64)> {
            let pairs = bucket.drawn.as_chunks().0.iter().map(|&[a, b]| (a.min(b), a.max(b)));
            pairs.filter(|&(a, b)| self.scope.class(a) != self.scope.class(b)).collect()
        };
        let (mut verifier, mut matches) = (partitions.verifier(), Vec::new());
        oversized.iter().flat_map(tried).try_for_each(|(a, b)| verifier.propose(a, b))?;
        verifier.verify(|a, b| {
            matches.extend(self.family.matches(a.words, b.words).map(|_| (a.node, b.node)));
            Ok(())
        })?;
        let mut matches = self.ctx.gather(&matches)?.concat();
        matches.sort_unstable();
        let least = oversized.iter().map(|bucket| {
            let tried = tried(bucket);
            let hits = tried.iter().filter(|pair| matches.binary_search(pair).is_ok()).count();
            (wilson(hits as u64, tried.len() as u64).0 * bucket.candidates / 1.5) as u64
        });
        match self.ctx.gather(&least.max())?.into_iter().flatten().max() {
            Some(least) if least > most => Err(too_many_pairs(format!("over {least}"), most)),
            _ => Ok(()),
        }
    }
}
