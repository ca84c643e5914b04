//! Finds the stored nodes that share a band key with a new node, in one pass over the bands table.
//!
//! Records that share a sentence make buckets that grow with the store. So a node that joins a
//! crowded bucket stores its signature in its row of the table, and later updates can rule the node
//! out without fetching its item. Most buckets have one member, and store no signature.

use super::Updater;
use crate::error::Result;
use crate::exec::rows::{Bag, Exchange, RowWriter, Rows, Words, row};
use crate::pipeline::rows::NodeId;
use crate::pipeline::search::{BandKey, KEY_SLICES, Sketches};
use crate::store::files::Table;
use crate::store::passes;

/// A bucket with at least this many members is *crowded*: its new members store their signatures.
const CROWD: usize = 3;
/// If a bucket has more new members than this, signatures are not checked, and every stored member
/// is a candidate.
const MAX_FILTERED: usize = 256;

row! {
    /// A node and one of its band keys. The row's tail is the node's signature.
    pub struct SignedKey { key: BandKey, node: NodeId } with Words;
    pub struct BucketMember { key: BandKey, node: NodeId } as Set;
    struct KeyOf { node: NodeId, key: BandKey } as Set;
}

pub struct Buckets {
    /// The stored nodes that share a band key with a new node and may match it. Each row is on the
    /// worker that owns its key.
    pub stored: Rows<BucketMember>,
    /// The new nodes in buckets of at least `CROWD` members, with the signatures to store for them.
    pub signed: Bag<SignedKey>,
}

impl Buckets {
    /// Returns a function that calls its callback with each stored node under a band key. Keys
    /// should come in ascending runs, since a smaller key restarts the scan.
    pub fn lookup(&self) -> impl FnMut(u64, &mut dyn FnMut(NodeId) -> Result<()>) -> Result<()> {
        let (mut members, mut last) = (self.stored.lookup(), 0);
        move |key, each| {
            if key < std::mem::replace(&mut last, key) {
                members = self.stored.lookup();
            }
            members.group(BandKey(key))?.each_head(|member| each(member.node))
        }
    }
}

impl Updater<'_> {
    /// Finds only `Buckets::signed`, the new nodes whose signatures must be stored, and leaves
    /// `Buckets::stored` empty. Both are empty if the store has no signatures.
    pub(super) fn crowded_buckets(&self, sketches: &Sketches) -> Result<Buckets> {
        if sketches.filter().words > 0 {
            return self.buckets(sketches, None);
        }
        Ok(Buckets { stored: self.flow.no_rows(), signed: Bag::new(&self.flow.pool) })
    }

    /// Looks up the band keys of `sketches` in the store. `number` converts a stored node's number
    /// to a `NodeId`; if it is `None`, `Buckets::stored` is left empty.
    pub(super) fn buckets(
        &self,
        sketches: &Sketches,
        number: Option<&dyn Fn(u64) -> NodeId>,
    ) -> Result<Buckets> {
        let (flow, filter) = (self.flow, sketches.filter());
        flow.begin("look up");
        if self.store.manifest.records() == 0 {
            return Ok(Buckets { stored: flow.no_rows(), signed: self.crowds_among(sketches)? });
        }
        let (mut keys, mut signatures) =
            (Exchange::with_slices(flow, KEY_SLICES), sketches.signatures());
        sketches.each_where(
            0..sketches.bands(),
            |_| true,
            |place, node, key| {
                let signature = if filter.words > 0 { signatures.at(place)? } else { &[] };
                keys.push(SignedKey { key: BandKey(key), node }, signature)
            },
        )?;
        let (mut bands, mut keys) = self.store.read_along(Table::Bands, keys.finish()?)?;
        let (mut stored, mut signed) = (RowWriter::new(&flow.pool), Bag::new(&flow.pool));
        let (mut members, mut signatures) = (Vec::new(), Vec::new());
        keys.each_group(|SignedKey { key, .. }, new| {
            members.clear();
            signatures.clear();
            while members.len() < MAX_FILTERED
                && let Some((member, signature)) = new.next()?
            {
                members.push(member);
                signatures.extend_from_slice(signature);
            }
            let (mut size, has_more) = (members.len(), new.peek()?.is_some());
            bands.seek(key.0..=key.0)?;
            while (number.is_some() || size < CROWD)
                && let Some((_, node, value)) = bands.next()?
            {
                size += 1;
                if let Some(number) =
                    number.filter(|_| has_more || passes(filter, value, &signatures))
                {
                    stored.push(BucketMember { key, node: number(node) }, ())?;
                }
            }
            if size < CROWD || filter.words == 0 {
                return Ok(());
            }
            for (&member, signature) in
                members.iter().zip(signatures.chunks(filter.signature_words()))
            {
                signed.push(member, signature)?;
            }
            new.each(|member, signature| signed.push(member, signature))
        })?;
        Ok(Buckets { stored: stored.finish(), signed })
    }

    /// Returns, with their signatures, the nodes in buckets that get at least `CROWD` members from
    /// `sketches` alone. Workers exchange the keys one band at a time, without signatures.
    fn crowds_among(&self, sketches: &Sketches) -> Result<Bag<SignedKey>> {
        let (flow, mut signed) = (self.flow, Bag::new(&self.flow.pool));
        if sketches.filter().words == 0 {
            return Ok(signed);
        }
        let (mut crowded, mut first) = (Exchange::new(flow), Vec::new());
        for band in 0..sketches.bands() {
            let mut keys = Exchange::with_slices(flow, KEY_SLICES);
            sketches.each(band..band + 1, |node, key| {
                keys.push(BucketMember { key: BandKey(key), node }, ())
            })?;
            keys.finish_repeated()?.each_group(|BucketMember { key, .. }, members| {
                first.clear();
                while first.len() < CROWD
                    && let Some(member) = members.next_head()?
                {
                    first.push(member.node);
                }
                if first.len() < CROWD {
                    return Ok(());
                }
                first.iter().try_for_each(|&node| crowded.push(KeyOf { node, key }, ()))?;
                members.each_head(|member| crowded.push(KeyOf { node: member.node, key }, ()))
            })?;
        }
        let mut signatures = sketches.signatures();
        crowded.finish()?.each_head(|KeyOf { node, key }| {
            signed.push(SignedKey { key, node }, signatures.of(node)?)
        })?;
        Ok(signed)
    }
}
