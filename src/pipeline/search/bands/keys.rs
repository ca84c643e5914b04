//! Brings the nodes with equal band keys together, a few bands at a time.
//!
//! Most keys belong to one node alone. So keys are first sent without signatures, and only those
//! that turn out to be shared are sent again with them. If most keys are shared, signatures are
//! sent from the start.

use std::ops::Range;

use super::buckets::BucketBuilder;
use crate::error::Result;
use crate::exec::rows::{Dataflow, Exchange, Key, Stream, Words, field, row};
use crate::metric::random::GOLDEN_RATIO;
use crate::pipeline::rows::NodeId;
use crate::pipeline::search::{Sketches, StoredBucket};

/// Small bands are exchanged together, up to this many bytes of keys per worker in each round.
const ROUND_BYTES: usize = 4 << 20;
/// How many twelfths of a worker's memory the keys of one exchange may fill.
pub const KEY_SLICES: usize = 3;
/// A band too large for memory is exchanged in up to this many parts, which is faster than spilling
/// and merging. A still larger band spills.
pub const MAX_PARTS: u64 = 16;

field! {
    pub struct BandKey;
}

impl Key for BandKey {
    /// Assigns a key by its top bits, so that no two workers read the same block of a store's keys.
    #[inline]
    fn owner(self, flow: Dataflow) -> usize {
        flow.owner(self.0 >> 32)
    }
}

row! {
    struct Keyed { key: BandKey, node: NodeId } as Set;
    pub struct KeyOf { node: NodeId, key: BandKey } as Set;
    /// A node's band key, with the node's signature as the tail.
    struct SignedKey { key: BandKey, node: NodeId } with Words;
}

/// One exchange of band keys. It covers the keys of `bands` that hash to `part`, out of `parts`.
struct Round {
    bands: Range<usize>,
    part: u64,
    parts: u64,
}

pub struct KeyExchange<'a> {
    flow: Dataflow<'a>,
    sketches: &'a Sketches,
    /// The mean number of nodes per worker. `room` is the bytes that every worker can spare for one
    /// round of keys.
    nodes: usize,
    room: usize,
}

impl<'a> KeyExchange<'a> {
    pub fn new(flow: Dataflow<'a>, sketches: &'a Sketches) -> Result<Self> {
        let nodes = flow.sum(sketches.len() as u64)? as usize;
        flow.begin_reading("buckets", Some((8 * nodes * sketches.bands()) as u64));
        let room = KEY_SLICES * flow.least_slice()? * 15 / 16;
        Ok(Self { flow, sketches, nodes: (nodes / flow.peers).max(1), room })
    }

    /// Passes every bucket (the nodes that share a band key) to `builder`. Nodes in a store have no
    /// signatures, so `stored` is used only if there is no signature filter.
    pub fn run(
        &self,
        mut stored: Option<&mut StoredBucket>,
        builder: &mut BucketBuilder,
    ) -> Result<()> {
        if self.sketches.filter().words > 0 {
            return self.run_signed(builder);
        }
        self.rounds(0, size_of::<Keyed>()).try_for_each(|round| {
            let keyed = self.bare_keys(&round)?;
            let mut keyed =
                if stored.is_some() { keyed.finish() } else { keyed.finish_repeated() }?;
            keyed.each_group(|Keyed { key, .. }, bucket| {
                bucket.each(|Keyed { node, .. }, ()| builder.add(key, node, &[]))?;
                if let Some(stored) = &mut stored {
                    stored(key.0, &mut |node| builder.add(key, node, &[]))?;
                }
                builder.close(key)
            })
        })
    }

    fn run_signed(&self, builder: &mut BucketBuilder) -> Result<()> {
        let flow = self.flow;
        let signed_bytes = 8 * (3 + self.sketches.filter().signature_words());
        let (mut shared, mut waiting) = (Exchange::new(flow), 0);
        let mut dense_from = self.sketches.bands();
        // Exchange one band alone first, to learn early what fraction of keys is shared.
        let first = self.rounds(0, size_of::<Keyed>()).take_while(|round| round.bands.start == 0);
        let first = first.map(|round| Round { bands: 0..1, ..round });
        for round in first.chain(self.rounds(1, size_of::<Keyed>())) {
            let mut sent = 0;
            self.bare_keys(&round)?.finish_repeated()?.each_repeated(|Keyed { key, node }| {
                sent += 1;
                shared.push(KeyOf { node, key }, ())
            })?;
            let sent = flow.sum(sent)? as usize / flow.peers;
            let is_last_part = round.part + 1 == round.parts;
            if is_last_part && 2 * sent * round.parts as usize > round.bands.len() * self.nodes {
                dense_from = round.bands.end;
                break;
            }
            // Looking up signatures takes a pass over all nodes, so wait until enough shared keys
            // have built up.
            waiting += sent;
            if waiting * signed_bytes > self.room / 2
                || waiting > self.nodes / 8 && waiting * signed_bytes > ROUND_BYTES
            {
                self.sign_shared(std::mem::replace(&mut shared, Exchange::new(flow)), builder)?;
                waiting = 0;
            }
        }
        self.sign_shared(shared, builder)?;
        self.rounds(dense_from, signed_bytes).try_for_each(|round| {
            let (mut signed, mut signatures) =
                (Exchange::with_slices(flow, KEY_SLICES), self.sketches.signatures());
            self.each_key(&round, |place, node, key| {
                signed.push(SignedKey { key, node }, signatures.at(place)?)
            })?;
            show_signed(signed.finish()?, builder)
        })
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
        mut each: impl FnMut(usize, NodeId, BandKey) -> Result<()>,
    ) -> Result<()> {
        let Round { part, parts, .. } = *round;
        let is_due = |key| part_of(key, parts) == part;
        self.sketches.each_where(round.bands.clone(), is_due, |place, node, key| {
            each(place, node, BandKey(key))
        })?;
        let bytes = 8 * self.sketches.len() * round.bands.len();
        self.flow.control.note_read(bytes as u64 / parts);
        Ok(())
    }

    fn bare_keys(&self, round: &Round) -> Result<Exchange<'a, Keyed>> {
        let mut keyed = Exchange::with_slices(self.flow, KEY_SLICES);
        self.each_key(round, |_, node, key| keyed.push(Keyed { key, node }, ())).map(|()| keyed)
    }

    fn sign_shared(&self, shared: Exchange<KeyOf>, builder: &mut BucketBuilder) -> Result<()> {
        let (mut shared, mut signatures) = (shared.finish()?, self.sketches.signatures());
        let mut signed = Exchange::with_slices(self.flow, KEY_SLICES);
        shared.each(|KeyOf { node, key }, ()| {
            signed.push(SignedKey { key, node }, signatures.of(node)?)
        })?;
        drop(shared);
        show_signed(signed.finish()?, builder)
    }
}

/// Returns which of `parts` parts a key is in. This is independent of the key's worker, and of its
/// slot in the table that detects repeated keys.
#[inline]
pub fn part_of(key: u64, parts: u64) -> u64 {
    ((key.wrapping_mul(GOLDEN_RATIO) >> 32) * parts) >> 32
}

fn show_signed(mut signed: Stream<SignedKey>, builder: &mut BucketBuilder) -> Result<()> {
    signed.each_group(|SignedKey { key, .. }, bucket| {
        bucket.each(|SignedKey { node, .. }, signature| builder.add(key, node, signature))?;
        builder.close(key)
    })
}
