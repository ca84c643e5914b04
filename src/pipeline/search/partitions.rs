//! Divides each worker's items into *partitions*, of which one at a time is in memory.

use foldhash::HashMap;

use super::Search;
use super::verify::Verifier;
use crate::error::Result;
use crate::exec::spill::{Cursor, Rows, words};
use crate::pipeline::rows::Item;

/// What an item takes on a partition beside its words.
const OVERHEAD: usize = 80;

/// Beyond this, filling fresh memory costs more than the remote items that it spares.
const MAX_PARTITION_BYTES: usize = 64 << 20;

pub struct ItemPartitions<'a> {
    pub(super) search: &'a Search<'a>,
    pub(super) items: &'a Rows<Item>,
    /// For each worker, the first node of each partition but its first.
    pub(super) starts: Vec<Vec<u64>>,
}

impl<'a> ItemPartitions<'a> {
    pub fn new(search: &'a Search<'a>, items: &'a Rows<Item>) -> Result<Self> {
        let most = (2 * search.ctx.pool.slice()).min(MAX_PARTITION_BYTES);
        let (mut cursor, mut starts, mut filled) = (items.read(), Vec::new(), 0);
        while let Some((item, length)) = cursor.skip()? {
            if filled > 0 && filled + length + OVERHEAD > most {
                starts.push(item.node);
                filled = 0;
            }
            filled += length + OVERHEAD;
        }
        Ok(Self { search, items, starts: search.ctx.gather(&starts)? })
    }

    /// Starts a round of comparisons.
    pub fn verifier(&self) -> Verifier<'_> {
        Verifier::new(self)
    }

    /// The worker and the partition of a node.
    #[inline]
    pub(super) fn address(&self, node: u64) -> (usize, u64) {
        let owner = self.search.partitioner.of(node);
        (owner, self.starts[owner].partition_point(|&start| start <= node) as u64)
    }
}

/// An item at hand.
#[derive(Clone, Copy)]
pub struct ItemRef<'a> {
    pub node: u64,
    pub heavy: bool,
    pub words: &'a [u64],
}

#[derive(Default)]
pub(super) struct Partition {
    words: Vec<u64>,
    /// Each item's start, its length, and whether it is heavy.
    places: HashMap<u64, (usize, u32, bool)>,
}

impl Partition {
    /// Replaces what it holds with the `needed` ones of the next items, while `belongs` says
    /// so of a node and the bytes held so far.
    pub fn load(
        &mut self,
        items: &mut Cursor<Item>,
        belongs: impl Fn(u64, usize) -> bool,
        needed: impl Fn(u64) -> bool,
    ) -> Result<()> {
        self.words.clear();
        self.places.clear();
        while let Some(next) = items.peek()?.filter(|item| belongs(item.node, 8 * self.words.len()))
        {
            if !needed(next.node) {
                items.skip()?;
            } else if let Some((item, tail)) = items.next()? {
                self.places.insert(
                    item.node,
                    (self.words.len(), words(tail).len() as u32, item.heavy != 0),
                );
                self.words.extend_from_slice(words(tail));
            }
        }
        Ok(())
    }

    #[inline]
    pub fn get(&self, node: u64) -> Option<ItemRef<'_>> {
        let &(start, length, heavy) = self.places.get(&node)?;
        Some(ItemRef { node, heavy, words: &self.words[start..][..length as usize] })
    }
}
