//! Brings the two items of each candidate together, and compares them exactly.
//!
//! A candidate goes to the partition of its `b`, and is compared once however often it is proposed.
//! Its `a` travels there as a remote item, once for the whole partition.

use foldhash::HashSet;

use super::ItemPartitions;
use super::banded::BandCheck;
use super::partitions::{ItemRef, Partition};
use crate::error::Result;
use crate::exec::Shuffle;
use crate::exec::spill::{Cursor, Rows, Sorted, Sorter, row, words};
use crate::pipeline::rows::Edge;
use crate::simd::prefetch;

row! {
    struct Candidate { partition, a, b };
    struct Request { node, worker, partition };
    struct RemoteItem { partition, node, heavy } + Payload;
}

const BATCH: usize = 32;
/// The comparisons between reports of progress.
const BETWEEN_REPORTS: u64 = 1 << 14;

pub struct Verifier<'a> {
    partitions: &'a ItemPartitions<'a>,
    candidates: Shuffle<'a, Candidate>,
}

impl<'a> Verifier<'a> {
    pub(super) fn new(partitions: &'a ItemPartitions<'a>) -> Self {
        Self { partitions, candidates: partitions.search.ctx.shuffle() }
    }

    #[inline]
    pub fn propose(&mut self, a: u64, b: u64) -> Result<()> {
        let (worker, partition) = self.partitions.address(b);
        self.candidates.send(worker, Candidate { partition, a, b }, &[])
    }

    /// Keeps the candidates that are pairs, and gives the number compared. Prefixes find every true
    /// pair of heavy nodes, so `by_prefixes` those count only if they also share a band.
    pub(super) fn keep_matches(self, edges: &mut Sorter<Edge>, by_prefixes: bool) -> Result<u64> {
        let search = self.partitions.search;
        let mut banded = BandCheck::new(search);
        let may_be_unbanded = by_prefixes && !search.banding.is_exhaustive();
        self.verify(|a, b| match search.family.matches(a.words, b.words) {
            Some(_) if may_be_unbanded && a.heavy && b.heavy && !banded.share_a_band(a, b) => {
                Ok(())
            }
            Some(score) => edges.push(Edge { b: b.node, a: a.node, score: score.to_bits() }, &[]),
            None => Ok(()),
        })
    }

    /// Shows the items of each candidate at the owner of its `b`, and gives their number.
    pub fn verify(
        self,
        mut each: impl FnMut(ItemRef<'_>, ItemRef<'_>) -> Result<()>,
    ) -> Result<u64> {
        let (partitions, ctx) = (self.partitions, self.partitions.search.ctx);
        ctx.begin("candidates");
        let candidates = self.candidates.finish()?.into_rows()?;
        ctx.begin_reading("verify", Some(ctx.sum(candidates.bytes())?));
        let mut remote_items = send_remote_items(partitions, &candidates)?;
        // With few candidates, most items need not be loaded.
        let mut ahead =
            (4 * candidates.count() < partitions.items.count()).then(|| candidates.read());
        let (mut candidates, mut items) = (candidates.read(), partitions.items.read());
        let (mut partition, mut count, mut reported) = (Partition::default(), 0, 0);
        for index in 0..=partitions.starts[ctx.index].len() as u64 {
            let end = partitions.starts[ctx.index].get(index as usize);
            let needed =
                ahead.as_mut().map(|ahead| needed(partitions, index, ahead)).transpose()?;
            let belongs = |node, _| end.is_none_or(|&end| node < end);
            let is_needed = |node| needed.as_ref().is_none_or(|needed| needed.contains(&node));
            partition.load(&mut items, belongs, is_needed)?;
            while candidates.peek()?.is_some_and(|next| next.partition == index) {
                let compared = verify_batch(
                    (index, &partition),
                    &mut candidates,
                    &mut remote_items,
                    &mut each,
                )?;
                count += compared;
                if count - reported >= BETWEEN_REPORTS {
                    ctx.control.note_read((count - reported) * size_of::<Candidate>() as u64);
                    reported = count;
                }
                ctx.control.check()?;
            }
        }
        Ok(count)
    }
}

/// The nodes on a partition that its candidates name.
fn needed(
    partitions: &ItemPartitions,
    partition: u64,
    candidates: &mut Cursor<Candidate>,
) -> Result<HashSet<u64>> {
    let (here, mut needed) = ((partitions.search.ctx.index, partition), HashSet::default());
    while let Some((Candidate { a, b, .. }, _)) =
        candidates.next_if(|next| next.partition == partition)?
    {
        needed.extend([a, b].into_iter().filter(|&node| partitions.address(node) == here));
    }
    Ok(needed)
}

/// Shows the next few candidates of a partition. All are looked up first, so that their items come
/// from memory together.
fn verify_batch(
    (index, partition): (u64, &Partition),
    candidates: &mut Cursor<Candidate>,
    remote_items: &mut Sorted<RemoteItem>,
    each: &mut impl FnMut(ItemRef<'_>, ItemRef<'_>) -> Result<()>,
) -> Result<u64> {
    let mut batch = Vec::with_capacity(BATCH);
    while batch.len() < BATCH
        && let Some((Candidate { a, b, .. }, _)) =
            candidates.next_if(|next| next.partition == index)?
    {
        batch.push((a, partition.get(b).inspect(|b| prefetch(b.words))));
    }
    let mut count = 0;
    for same_a in batch.chunk_by(|one, next| one.0 == next.0) {
        let node = same_a[0].0;
        // A remote item is passed only when a later one is due, for the next batch may need it too.
        while remote_items
            .next_if(|remote| (remote.partition, remote.node) < (index, node))?
            .is_some()
        {}
        let a = match remote_items.peek_with_tail()? {
            Some((remote, tail)) if (remote.partition, remote.node) == (index, node) => {
                Some(ItemRef { node, heavy: remote.heavy != 0, words: words(tail) })
            }
            _ => partition.get(node),
        };
        for (a, b) in same_a.iter().filter_map(|&(_, b)| a.zip(b)) {
            count += 1;
            each(a, b)?;
        }
    }
    Ok(count)
}

fn send_remote_items(
    partitions: &ItemPartitions,
    candidates: &Rows<Candidate>,
) -> Result<Sorted<RemoteItem>> {
    let ctx = partitions.search.ctx;
    let (mut candidates, mut requests, mut last) = (candidates.read(), ctx.shuffle(), None);
    while let Some((Candidate { partition, a, .. }, _)) = candidates.next()? {
        if last.replace((partition, a)) != Some((partition, a))
            && let (owner, there) = partitions.address(a)
            && (owner, there) != (ctx.index, partition)
        {
            requests.send(owner, Request { node: a, worker: ctx.index as u64, partition }, &[])?;
        }
    }
    let (mut requests, mut items, mut remote_items) =
        (requests.finish()?, partitions.items.lookup(), ctx.shuffle());
    while let Some((Request { node, worker, partition }, _)) = requests.next()? {
        if let Some((item, tail)) = items.find(node)? {
            remote_items.send(
                worker as usize,
                RemoteItem { partition, node, heavy: item.heavy },
                tail,
            )?;
        }
    }
    drop((requests, items));
    remote_items.finish()
}
