//! The statistics of `tfidf`: how many records hold each shingle, counted exactly over all workers.

use bytemuck::{cast_slice, cast_slice_mut};
use foldhash::HashMap;

use crate::error::Result;
use crate::exec::rows::{Dataflow, Exchange, Hash, Rows, row};
use crate::exec::spill::Reservation;
use crate::metric::Family;
use crate::metric::tfidf::{Occurrence, Weigher};
use crate::pipeline::rows::{Item, NodeId};

/// What a table takes for each shingle, with its room to grow.
const ENTRY_BYTES: usize = 48;

row! {
    struct Holders { shingle: Hash, count: u64 };
}

/// Counts during the first pass. A worker adds up what it can before it sends anything.
pub struct HolderCounter<'a> {
    flow: Dataflow<'a>,
    family: &'a dyn Family,
    records: u64,
    counts: HashMap<u64, u64>,
    sent: Exchange<'a, Holders>,
    memory: Reservation,
}

pub struct ShingleHolders<'a> {
    flow: Dataflow<'a>,
    family: &'a dyn Family,
    records: u64,
    /// This worker's share of the shingles that several records hold.
    shared: Rows<Holders>,
}

impl<'a> HolderCounter<'a> {
    pub fn new(flow: Dataflow<'a>, family: &'a dyn Family) -> Self {
        let (sent, memory) = (Exchange::new(flow), flow.pool.reserve(flow.pool.slice()));
        Self { flow, family, records: 0, counts: HashMap::default(), sent, memory }
    }

    pub fn push(&mut self, draft: &[u64]) -> Result<()> {
        self.records += u64::from(!draft.is_empty());
        let occurrences: &[Occurrence] = cast_slice(self.family.elements(draft).0);
        for same in occurrences.chunk_by(|a, b| a.shingle == b.shingle) {
            *self.counts.entry(same[0].shingle).or_default() += 1;
        }
        if ENTRY_BYTES * self.counts.len() > self.memory.bytes() { self.send() } else { Ok(()) }
    }

    fn send(&mut self) -> Result<()> {
        let mut counts = self.counts.drain();
        counts.try_for_each(|(shingle, count)| {
            self.sent.push(Holders { shingle: Hash(shingle), count }, ())
        })
    }

    pub fn finish(mut self) -> Result<ShingleHolders<'a>> {
        self.send()?;
        let Self { flow, family, records, sent, .. } = self;
        flow.begin("weigh");
        let shared = flow.rows(|shared| {
            sent.finish()?.each_group(|Holders { shingle, .. }, parts| {
                let mut count = 0;
                parts.each_head(|part| {
                    count += part.count;
                    Ok(())
                })?;
                if count > 1 { shared.push(Holders { shingle, count }, ()) } else { Ok(()) }
            })
        })?;
        Ok(ShingleHolders { flow, family, records: flow.sum(records)?, shared })
    }
}

impl ShingleHolders<'_> {
    /// Turns occurrences into weighted sets. `weights` gives those of a node's fields. The counts
    /// visit every worker, as many at a time as fit in memory, which is usually all.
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
            |()| ENTRY_BYTES,
            |mut part, is_last| {
                counts.clear();
                part.each_head(|Holders { shingle, count }| {
                    counts.insert(shingle.0, u32::try_from(count).unwrap_or(u32::MAX));
                    Ok(())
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
                    // The group, if there is one.
                    set.extend(&item[length..]);
                    items.push(row, &set)
                })?;
                Ok(())
            },
        )?;
        Ok(items)
    }
}
