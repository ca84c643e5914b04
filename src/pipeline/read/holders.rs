//! The statistics of `tfidf`: how many records hold each shingle, counted exactly over all workers.

use bytemuck::{cast_slice, cast_slice_mut};
use foldhash::HashMap;

use crate::error::Result;
use crate::exec::rows::{Counter, Dataflow, KeyCount, Rows};
use crate::metric::Family;
use crate::metric::tfidf::{Occurrence, Weigher};
use crate::pipeline::rows::{Item, NodeId};

/// Counts, during the first pass, how many records contain each shingle.
pub struct HolderCounter<'a> {
    flow: Dataflow<'a>,
    family: &'a dyn Family,
    counter: Counter<'a>,
}

pub struct ShingleHolders<'a> {
    flow: Dataflow<'a>,
    family: &'a dyn Family,
    records: u64,
    /// The counts of the shingles that occur in more than one record. Each worker has those that it
    /// owns.
    shared: Rows<KeyCount>,
}

impl<'a> HolderCounter<'a> {
    pub fn new(flow: Dataflow<'a>, family: &'a dyn Family) -> Self {
        Self { flow, family, counter: Counter::new(flow) }
    }

    pub fn push(&mut self, draft: &[u64]) -> Result<()> {
        let occurrences: &[Occurrence] = cast_slice(self.family.elements(draft).0);
        let shingles = occurrences.iter().map(|occurrence| occurrence.shingle);
        if draft.is_empty() { Ok(()) } else { self.counter.add_set(shingles) }
    }

    pub fn finish(self) -> Result<ShingleHolders<'a>> {
        let Self { flow, family, counter } = self;
        flow.begin("weigh");
        Ok(ShingleHolders {
            flow,
            family,
            records: counter.sets()?,
            shared: counter.held_by_over(1)?,
        })
    }
}

impl ShingleHolders<'_> {
    /// Turns each item's shingle occurrences into a TF-IDF weighted set. `weights` returns a node's
    /// field weights. The shingle counts are sent to every worker in batches that fit in memory,
    /// usually just one.
    pub fn weigh<'w>(
        &self,
        mut items: Rows<Item>,
        weights: impl Fn(NodeId) -> &'w [f64],
    ) -> Result<Rows<Item>> {
        let (flow, mut weigher) = (self.flow, Weigher::new(self.records));
        flow.begin("weigh");
        let memory = flow.pool.reserve(3 * flow.least_slice()?);
        let (mut counts, mut words, mut set) = (HashMap::default(), Vec::new(), Vec::new());
        self.shared.broadcast_in_parts(
            flow,
            memory.bytes(),
            |()| Counter::ENTRY_BYTES,
            |mut part, is_last| {
                counts.clear();
                part.for_each(|KeyCount { key, count }, ()| {
                    counts.insert(key.0, u32::try_from(count).unwrap_or(u32::MAX));
                })?;
                drop(part);
                items = items.read().map(|row @ Item { node }, item, items| {
                    let length = self.family.elements(item).0.len();
                    item.clone_into(&mut words);
                    let occurrences: &mut [Occurrence] = cast_slice_mut(&mut words[..length]);
                    for occurrence in &mut *occurrences {
                        occurrence.holders =
                            *counts.get(&occurrence.shingle).unwrap_or(&occurrence.holders);
                    }
                    if !is_last {
                        return items.push(row, &words);
                    }
                    set.clear();
                    weigher.weigh(occurrences, weights(node), &mut set);
                    // Copy the item's trailing `--group` word, if it has one.
                    set.extend(&item[length..]);
                    items.push(row, &set)
                })?;
                Ok(())
            },
        )?;
        Ok(items)
    }
}
