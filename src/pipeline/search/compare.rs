//! Brings the two items of each candidate pair together at one worker.
//!
//! Each worker's items are divided into *partitions*, of which one at a time is in memory. A
//! candidate goes to the partition of its `b`, and its `a` travels there once for the whole partition.

use std::ops::Range;

use foldhash::{HashMap, HashSet};

use super::Search;
use crate::error::Result;
use crate::exec::rows::{Exchange, Key, Rows, Slot, Stream, Words, row};
use crate::pipeline::rows::{Item, NodeId};
use crate::simd::prefetch;

/// The bytes of overhead for each item that is loaded into memory for comparison.
const OVERHEAD: usize = 80;
/// The most bytes of items that a worker loads at once. Beyond this, touching fresh memory costs
/// more than is saved by sending fewer items between workers.
const MAX_PARTITION_BYTES: usize = 64 << 20;
/// The items of this many candidate pairs are looked up together, so that their cache misses
/// overlap.
const BATCH: usize = 32;
/// The number of comparisons between progress reports.
const BETWEEN_REPORTS: u64 = 1 << 14;

row! {
    struct Candidate { partition: Slot, a: NodeId, b: NodeId } as Set;
    /// Asks the worker that owns `node` to send its item to `partition`, the batch of items that it
    /// will be compared with.
    struct Request { node: NodeId, partition: Slot };
    struct RemoteItem { partition: Slot, node: NodeId } with Words;
}

/// An item in memory.
#[derive(Clone, Copy)]
pub struct ItemRef<'a> {
    pub node: NodeId,
    pub words: &'a [u64],
}

pub type EachPair<'e> = dyn FnMut(ItemRef, ItemRef) -> Result<()> + 'e;

pub struct Partitions<'a> {
    search: &'a Search<'a>,
    pub items: Rows<Item>,
    /// For each worker, the nodes at which its items are divided into partitions that fit in
    /// memory.
    starts: Vec<Vec<u64>>,
}

/// Collects the candidate pairs for one round of comparisons.
pub struct Candidates<'a> {
    partitions: &'a Partitions<'a>,
    exchange: Exchange<'a, Candidate>,
}

impl Candidates<'_> {
    /// Proposes two nodes, in either order. A pair that the search's scope rules out is dropped.
    #[inline]
    pub fn propose(&mut self, one: NodeId, other: NodeId) -> Result<()> {
        let (a, b) = (one.min(other), one.max(other));
        if !self.partitions.search.scope.allows(a, b) {
            return Ok(());
        }
        self.exchange.push(Candidate { partition: self.partitions.of(b), a, b }, ())
    }
}

impl<'a> Partitions<'a> {
    pub fn new(search: &'a Search<'a>, items: Rows<Item>) -> Result<Self> {
        let most = (2 * search.flow.pool.slice()).min(MAX_PARTITION_BYTES);
        let (mut starts, mut filled) = (Vec::new(), 0);
        items.each_length(|Item { node }, bytes| {
            if filled > 0 && filled + bytes + OVERHEAD > most {
                starts.push(node.0);
                filled = 0;
            }
            filled += bytes + OVERHEAD;
        })?;
        Ok(Self { search, items, starts: search.flow.gather(&starts)? })
    }

    #[inline]
    fn of(&self, node: NodeId) -> Slot {
        let owner = node.owner(self.search.flow);
        Slot::new(owner, self.starts[owner].partition_point(|&start| start <= node.0) as u64)
    }

    /// Calls `each` with the two items of every pair that `propose` adds, the earlier node first,
    /// on the worker that owns the later node. Returns this worker's number of calls. Every worker
    /// must call this.
    pub fn compare(
        &self,
        propose: impl FnOnce(&mut Candidates) -> Result<()>,
        each: &mut EachPair,
    ) -> Result<u64> {
        let flow = self.search.flow;
        let mut candidates = Candidates { partitions: self, exchange: Exchange::new(flow) };
        propose(&mut candidates)?;
        flow.begin("candidates");
        self.compare_all(&candidates.exchange.finish()?.into_rows()?, each)
    }

    fn compare_all(&self, candidates: &Rows<Candidate>, each: &mut EachPair) -> Result<u64> {
        let flow = self.search.flow;
        flow.begin_reading("verify", Some(flow.sum(candidates.bytes())?));
        let (mut remote_items, mut items) = (self.remote_items(candidates)?, self.items.read());
        // With few candidates, most items need not be loaded.
        let mut ahead = (4 * candidates.count() < self.items.count()).then(|| candidates.lookup());
        let (mut loaded, mut memory) = (Partition::default(), flow.pool.reserve(0));
        let (mut count, mut reported) = (0, 0);
        candidates.read().each_group(|Candidate { partition, .. }, candidates| {
            let mut needed = HashSet::default();
            if let Some(ahead) = &mut ahead {
                ahead.group(partition)?.for_each(|Candidate { a, b, .. }, ()| {
                    needed.extend([a, b].into_iter().filter(|&node| self.of(node) == partition));
                })?;
            }
            let is_needed = |node| ahead.is_none() || needed.contains(&node);
            loaded.load(&mut items, self.nodes_of(partition), is_needed)?;
            memory.resize(8 * loaded.words.len() + OVERHEAD * loaded.places.len());
            while candidates.peek()?.is_some() {
                count += loaded.compare_batch(partition, candidates, &mut remote_items, each)?;
                if count - reported >= BETWEEN_REPORTS {
                    flow.control.note_read((count - reported) * size_of::<Candidate>() as u64);
                    reported = count;
                }
                flow.control.check()?;
            }
            Ok(())
        })?;
        Ok(count)
    }

    /// Returns the range of nodes in `partition`, which must belong to this worker.
    fn nodes_of(&self, partition: Slot) -> Range<NodeId> {
        let (starts, index) = (&self.starts[self.search.flow.index], partition.number() as usize);
        let start = index.checked_sub(1).map_or(0, |before| starts[before]);
        NodeId(start)..NodeId(starts.get(index).copied().unwrap_or(u64::MAX))
    }

    /// Fetches the item of each candidate pair's node `a`, unless it is in the same partition as
    /// `b` and will be loaded with it.
    fn remote_items(&self, candidates: &Rows<Candidate>) -> Result<Stream<RemoteItem>> {
        let (flow, mut last) = (self.search.flow, None);
        let requests =
            candidates.read().exchange(flow, |Candidate { partition, a, .. }, (), requests| {
                let is_due =
                    last.replace((partition, a)) != Some((partition, a)) && self.of(a) != partition;
                if is_due { requests.push(Request { node: a, partition }, ()) } else { Ok(()) }
            })?;
        flow.exchange(|remote| {
            requests.join(&self.items, |(Request { node, partition }, ()), (_, item)| {
                remote.push(RemoteItem { partition, node }, item)
            })
        })
    }
}

#[derive(Default)]
struct Partition {
    words: Vec<u64>,
    places: HashMap<NodeId, Range<usize>>,
}

impl Partition {
    /// Replaces the loaded items with those in the range `nodes` for which `is_needed` is true.
    fn load(
        &mut self,
        items: &mut Stream<Item>,
        nodes: Range<NodeId>,
        is_needed: impl Fn(NodeId) -> bool,
    ) -> Result<()> {
        self.words.clear();
        self.places.clear();
        let is_skipped = |Item { node }| node < nodes.start || node < nodes.end && !is_needed(node);
        while let Some((Item { node }, item)) =
            items.skip_while(is_skipped)?.next_if(|item| item.node < nodes.end)?
        {
            self.places.insert(node, self.words.len()..self.words.len() + item.len());
            self.words.extend_from_slice(item);
        }
        Ok(())
    }

    #[inline]
    fn get(&self, node: NodeId) -> Option<ItemRef<'_>> {
        Some(ItemRef { node, words: &self.words[self.places.get(&node)?.clone()] })
    }

    /// Calls `each` with the items of up to `BATCH` candidate pairs, skipping any pair with a
    /// missing item. Returns the number of calls.
    fn compare_batch(
        &self,
        partition: Slot,
        candidates: &mut Stream<Candidate>,
        remote_items: &mut Stream<RemoteItem>,
        each: &mut EachPair,
    ) -> Result<u64> {
        let (mut batch, mut count) = (Vec::with_capacity(BATCH), 0);
        while batch.len() < BATCH
            && let Some(Candidate { a, b, .. }) = candidates.next_head()?
        {
            batch.push((a, self.get(b).inspect(|b| prefetch(b.words))));
        }
        for same_a in batch.chunk_by(|one, next| one.0 == next.0) {
            let node = same_a[0].0;
            let remote = remote_items.seek(RemoteItem { partition, node })?;
            let a = remote.map(|words| ItemRef { node, words }).or_else(|| self.get(node));
            for (a, b) in same_a.iter().filter_map(|&(_, b)| a.zip(b)) {
                count += 1;
                each(a, b)?;
            }
        }
        Ok(count)
    }
}
