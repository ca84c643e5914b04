//! Brings the nodes with equal band keys together, a few bands at a time.
//!
//! Most keys belong to one node alone. So keys first travel bare, and only those that turn out to
//! be shared go back for their node's signature. Where most are shared, that detour is left out.

use std::ops::Range;

use bytemuck::cast_slice;

use super::buckets::BucketBuilder;
use super::{Search, Sketches};
use crate::error::Result;
use crate::exec::Shuffle;
use crate::exec::spill::{Row, Sorted, row, words};
use crate::metric::random::GOLDEN_RATIO;

/// The bytes that a worker sorts at once, where bands are small enough to go together.
const ROUND_BYTES: usize = 4 << 20;
/// The slices of memory that the keys of a round may fill.
pub(super) const KEY_SLICES: usize = 3;
/// A band that nearly fits in memory goes in parts, for that is faster than merging runs.
pub(super) const MAX_PARTS: u64 = 16;

row! {
    struct Keyed { key, node };
    /// At the node's owner.
    struct SharedKey { node, key };
    /// The tail is the node's signature.
    struct SignedKey { key, node } + Payload;
}

/// The nodes that had a key before this run. They are asked for in order, round after round.
pub trait StoredBuckets {
    fn each(&mut self, key: u64, each: impl FnMut(u64) -> Result<()>) -> Result<()>;

    /// Whether there are none at all.
    fn are_none(&self) -> bool;
}

pub struct NoStoredBuckets;

impl StoredBuckets for NoStoredBuckets {
    fn each(&mut self, _: u64, _: impl FnMut(u64) -> Result<()>) -> Result<()> {
        Ok(())
    }

    fn are_none(&self) -> bool {
        true
    }
}

/// Some bands, and which of how many parts of their keys.
struct Round {
    bands: Range<usize>,
    part: u64,
    parts: u64,
}

pub(super) struct KeyExchange<'a> {
    search: &'a Search<'a>,
    sketches: &'a Sketches,
    /// The mean of the workers' nodes, and the least of their memory for a round.
    nodes: usize,
    room: usize,
}

impl<'a> KeyExchange<'a> {
    pub fn new(search: &'a Search<'a>, sketches: &'a Sketches) -> Result<Self> {
        let ctx = search.ctx;
        let (counts, slices): (Vec<usize>, Vec<usize>) =
            ctx.gather(&(sketches.len(), ctx.pool.slice()))?.into_iter().unzip();
        let nodes = (counts.iter().sum::<usize>() / ctx.peers).max(1);
        let room = KEY_SLICES * slices.into_iter().min().unwrap_or(0) * 15 / 16;
        ctx.begin_reading(
            "buckets",
            Some((8 * counts.iter().sum::<usize>() * sketches.bands()) as u64),
        );
        Ok(Self { search, sketches, nodes, room })
    }

    /// Shows every bucket to `builder`. Stored nodes have no signatures, so they allow no filter.
    pub fn run(&self, stored: &mut impl StoredBuckets, builder: &mut BucketBuilder) -> Result<()> {
        if self.sketches.filter().words > 0 {
            return self.run_signed(builder);
        }
        for round in self.rounds(0, size_of::<Keyed>()) {
            let mut keyed = self.bare_keys(&round, stored.are_none())?;
            while let Some(Keyed { key, .. }) = keyed.peek()? {
                while let Some((Keyed { node, .. }, _)) = keyed.next_if(|keyed| keyed.key == key)? {
                    builder.add(key, node, &[])?;
                }
                stored.each(key, |node| builder.add(key, node, &[]))?;
                builder.close(key)?;
            }
        }
        Ok(())
    }

    fn run_signed(&self, builder: &mut BucketBuilder) -> Result<()> {
        let ctx = self.search.ctx;
        let signed_bytes = 8 * (3 + self.sketches.filter().signature_words());
        let (mut shared, mut waiting) = (ctx.shuffle(), 0);
        let mut dense_from = self.sketches.bands();
        // A narrow first round soon shows how many keys are shared.
        let first = self.rounds(0, size_of::<Keyed>()).take_while(|round| round.bands.start == 0);
        let first = first.map(|round| Round { bands: 0..1, ..round });
        for round in first.chain(self.rounds(1, size_of::<Keyed>())) {
            let sent = self.return_shared(self.bare_keys(&round, true)?, &mut shared)?;
            let sent = ctx.sum(sent)? as usize / ctx.peers;
            let is_last_part = round.part + 1 == round.parts;
            if is_last_part && 2 * sent * round.parts as usize > round.bands.len() * self.nodes {
                dense_from = round.bands.end;
                break;
            }
            // Finding signatures takes a pass over all nodes, which must be worth its while.
            waiting += sent;
            if waiting * signed_bytes > self.room / 2
                || waiting > self.nodes / 8 && waiting * signed_bytes > ROUND_BYTES
            {
                self.sign_shared(std::mem::replace(&mut shared, ctx.shuffle()), builder)?;
                waiting = 0;
            }
        }
        self.sign_shared(shared, builder)?;
        for round in self.rounds(dense_from, signed_bytes) {
            let (mut signed, mut signatures) = (self.wide_shuffle(), self.sketches.signatures());
            self.each_key(&round, |place, node, key| {
                signed.scatter(SignedKey { key, node }, cast_slice(signatures.at(place)?))
            })?;
            show_signed(signed.finish()?, builder)?;
        }
        Ok(())
    }

    /// The rounds for all bands from `first` on, where each key takes `bytes`.
    fn rounds(&self, first: usize, bytes: usize) -> impl Iterator<Item = Round> + use<> {
        let (bands, band_bytes) = (self.sketches.bands(), self.nodes * bytes);
        let together = (ROUND_BYTES.min(self.room) / band_bytes).max(1);
        let parts = band_bytes.div_ceil(self.room.max(1)) as u64;
        let parts = if parts <= MAX_PARTS { parts } else { 1 };
        (first..bands).step_by(together).flat_map(move |first| {
            (0..parts).map(move |part| Round {
                bands: first..bands.min(first + together),
                part,
                parts,
            })
        })
    }

    #[inline]
    fn each_key(
        &self,
        round: &Round,
        each: impl FnMut(usize, u64, u64) -> Result<()>,
    ) -> Result<()> {
        let Round { part, parts, .. } = *round;
        let is_due = |key| part_of(key, parts) == part;
        self.sketches.each_where(round.bands.clone(), is_due, each)?;
        let bytes = 8 * self.sketches.len() * round.bands.len();
        self.search.ctx.control.note_read(bytes as u64 / parts);
        Ok(())
    }

    /// Given `only_shared`, keys that no other node has may be left out.
    fn bare_keys(&self, round: &Round, only_shared: bool) -> Result<Sorted<Keyed>> {
        let (ctx, mut keyed) = (self.search.ctx, self.wide_shuffle());
        // By its top bits, so that no two workers read the same block of a store's keys.
        self.each_key(round, |_, node, key| {
            keyed.send(ctx.owner(key >> 32), Keyed { key, node }, &[])
        })?;
        if only_shared { keyed.finish_shared() } else { keyed.finish() }
    }

    /// Sends each shared key back to its nodes' owners, and counts those.
    fn return_shared(
        &self,
        mut keyed: Sorted<Keyed>,
        shared: &mut Shuffle<SharedKey>,
    ) -> Result<u64> {
        let (mut sent, mut last) = (0, None);
        while let Some((Keyed { key, node }, _)) = keyed.next()? {
            if last.replace(key) == Some(key) || keyed.peek()?.is_some_and(|next| next.key == key) {
                shared.send(self.search.partitioner.of(node), SharedKey { node, key }, &[])?;
                sent += 1;
            }
        }
        Ok(sent)
    }

    fn sign_shared(&self, shared: Shuffle<SharedKey>, builder: &mut BucketBuilder) -> Result<()> {
        let (mut shared, mut signed) = (shared.finish()?, self.wide_shuffle());
        let mut signatures = self.sketches.signatures();
        while let Some((SharedKey { node, key }, _)) = shared.next()? {
            signed.scatter(SignedKey { key, node }, cast_slice(signatures.of(node)?))?;
        }
        drop(shared);
        show_signed(signed.finish()?, builder)
    }

    fn wide_shuffle<R: Row>(&self) -> Shuffle<'a, R> {
        Shuffle::with_slices(self.search.ctx, KEY_SLICES)
    }
}

/// By bits that decide neither a key's worker nor its slot in the search for shared keys.
#[inline]
pub(super) fn part_of(key: u64, parts: u64) -> u64 {
    ((key.wrapping_mul(GOLDEN_RATIO) >> 32) * parts) >> 32
}

fn show_signed(mut signed: Sorted<SignedKey>, builder: &mut BucketBuilder) -> Result<()> {
    while let Some(SignedKey { key, .. }) = signed.peek()? {
        while let Some((SignedKey { node, .. }, tail)) = signed.next_if(|next| next.key == key)? {
            builder.add(key, node, words(tail))?;
        }
        builder.close(key)?;
    }
    Ok(())
}
