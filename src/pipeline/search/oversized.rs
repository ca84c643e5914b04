//! Predicts, from samples of the largest buckets, that a run will exceed `--max-pairs`.

use super::{Goal, Partitions, Search, too_many_pairs};
use crate::error::Result;
use crate::pipeline::rows::NodeId;
use crate::plan::wilson;

/// The largest of the buckets that have more candidates than `--max-pairs`.
#[derive(Default)]
pub struct OversizedBuckets(Vec<OversizedBucket>);

struct OversizedBucket {
    candidates: f64,
    /// A random sample of the bucket's members.
    drawn: Vec<NodeId>,
}

impl OversizedBuckets {
    pub fn consider(&mut self, goal: Goal, candidates: f64, drawn: &[NodeId]) {
        if matches!(goal, Goal::Pairs(most) if candidates > (most as f64).max(1e6)) {
            self.0.push(OversizedBucket { candidates, drawn: drawn.to_vec() });
            self.0.sort_by(|a, b| b.candidates.total_cmp(&a.candidates));
            self.0.truncate(32);
        }
    }

    /// Fails early if comparing a few sampled pairs shows that the run would almost surely exceed
    /// `--max-pairs`.
    pub fn refuse(
        &self,
        Search { flow, scope, goal, measure, .. }: &Search,
        partitions: &Partitions,
    ) -> Result<()> {
        let Goal::Pairs(most) = *goal else { return Ok(()) };
        if !flow.any(!self.0.is_empty())? {
            return Ok(());
        }
        let tried = |bucket: &OversizedBucket| -> Vec<(NodeId, NodeId)> {
            let pairs = bucket.drawn.as_chunks().0.iter().map(|&[a, b]| (a.min(b), a.max(b)));
            pairs.filter(|&(a, b)| scope.allows(a, b)).collect()
        };
        let mut matches = Vec::new();
        partitions.compare(
            |candidates| {
                self.0.iter().flat_map(tried).try_for_each(|(a, b)| candidates.propose(a, b))
            },
            &mut |a, b| {
                matches.extend(measure.matches(a.words, b.words).map(|_| (a.node.0, b.node.0)));
                Ok(())
            },
        )?;
        let mut matches = flow.gather(&matches)?.concat();
        matches.sort_unstable();
        let least = self.0.iter().map(|bucket| {
            let tried = tried(bucket);
            let hits =
                tried.iter().filter(|(a, b)| matches.binary_search(&(a.0, b.0)).is_ok()).count();
            (wilson(hits as u64, tried.len() as u64).0 * bucket.candidates / 1.5) as u64
        });
        match flow.max(least.max().unwrap_or(0))? {
            least if least > most => Err(too_many_pairs(format!("over {least}"), most)),
            _ => Ok(()),
        }
    }
}
