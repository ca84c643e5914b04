//! Measures recall, by comparing a sample of the items with all the others.

use std::collections::BinaryHeap;

use foldhash::HashSet;
use twox_hash::XxHash3_64;

use super::banded::BandCheck;
use super::{Goal, Search};
use crate::error::Result;
use crate::exec::spill::Rows;
use crate::pipeline::rows::{Edge, Item};
use crate::plan::wilson;
use crate::report::Audit;

impl Search<'_> {
    /// `items` are all of this worker's, and `edges` what the run found.
    pub fn audit(&self, items: &Rows<Item>, edges: &Rows<Edge>, size: usize) -> Result<Audit> {
        self.ctx.begin("audit");
        let sample = self.draw(items, size)?;
        let (mut true_pairs, mut found, mut banded) = (0, 0, BandCheck::new(self));
        let is_turn = |visitor, own| visitor < own || !sample.contains(&own);
        self.visit(
            items,
            |node| sample.contains(&node),
            is_turn,
            |visitor, own| {
                if self.family.matches(visitor.words, own.words).is_some() {
                    true_pairs += 1;
                    // A run for links leaves pairs out, so ask whether it could have found them.
                    found +=
                        u64::from(self.goal == Goal::Links && banded.share_a_band(visitor, own));
                }
                Ok(())
            },
        )?;
        let mut edges = edges.read();
        while self.goal != Goal::Links
            && let Some((edge, _)) = edges.next()?
        {
            found += u64::from(sample.contains(&edge.a) || sample.contains(&edge.b));
        }
        let (true_pairs, found) = (self.ctx.sum(true_pairs)?, self.ctx.sum(found)?);
        let (low, high) = wilson(found, true_pairs);
        let recall = (true_pairs > 0).then(|| found as f64 / true_pairs as f64);
        Ok(Audit { records: sample.len() as u64, true_pairs, found, recall, low, high })
    }

    /// The items with the lowest hashes, so that the sample is the same on any workers.
    fn draw(&self, items: &Rows<Item>, size: usize) -> Result<HashSet<u64>> {
        let (mut lowest, mut items) = (BinaryHeap::new(), items.read());
        while let Some((item, tail)) = items.next()? {
            lowest.push((XxHash3_64::oneshot_with_seed(1, tail), item.node));
            if lowest.len() > size {
                lowest.pop();
            }
        }
        let mut lowest = self.ctx.gather(&lowest.into_vec())?.concat();
        lowest.sort_unstable();
        Ok(lowest.into_iter().take(size).map(|(_, node)| node).collect())
    }
}
