//! Divides each worker's items into *shelves*, of which one at a time is in memory.

use foldhash::HashMap;

use super::Search;
use super::verify::Trial;
use crate::dataflow::rows::Item;
use crate::error::Result;
use crate::spill::{Cursor, Rows, words};

/// What an item takes on a shelf beside its words.
const OVERHEAD: usize = 80;

/// Beyond this, filling fresh memory costs more than the parcels that it spares.
const LARGEST_SHELF: usize = 64 << 20;

pub struct Shelves<'a> {
    pub(super) search: &'a Search<'a>,
    pub(super) items: &'a Rows<Item>,
    /// For each worker, the first node of each shelf but its first.
    pub(super) starts: Vec<Vec<u64>>,
}

impl<'a> Shelves<'a> {
    pub fn new(search: &'a Search<'a>, items: &'a Rows<Item>) -> Result<Self> {
        let most = (2 * search.crew.space.slice()).min(LARGEST_SHELF);
        let (mut cursor, mut starts, mut filled) = (items.read(), Vec::new(), 0);
        while let Some((item, length)) = cursor.skip()? {
            if filled > 0 && filled + length + OVERHEAD > most {
                starts.push(item.node);
                filled = 0;
            }
            filled += length + OVERHEAD;
        }
        Ok(Self { search, items, starts: search.crew.gather(&starts)? })
    }

    /// Starts a round of comparisons.
    pub fn trial(&self) -> Trial<'_> {
        Trial::new(self)
    }

    /// The worker and the shelf of a node.
    #[inline]
    pub(super) fn address(&self, node: u64) -> (usize, u64) {
        let home = self.search.homes.of(node);
        (home, self.starts[home].partition_point(|&start| start <= node) as u64)
    }
}

/// An item at hand.
#[derive(Clone, Copy)]
pub struct Held<'a> {
    pub node: u64,
    pub crowded: bool,
    pub words: &'a [u64],
}

#[derive(Default)]
pub struct Shelf {
    words: Vec<u64>,
    /// Each item's start, its length, and whether it is crowded.
    places: HashMap<u64, (usize, u32, bool)>,
}

impl Shelf {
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
                    (self.words.len(), words(tail).len() as u32, item.crowded != 0),
                );
                self.words.extend_from_slice(words(tail));
            }
        }
        Ok(())
    }

    #[inline]
    pub fn get(&self, node: u64) -> Option<Held<'_>> {
        let &(start, length, crowded) = self.places.get(&node)?;
        Some(Held { node, crowded, words: &self.words[start..][..length as usize] })
    }

    pub fn all(&self) -> Vec<Held<'_>> {
        self.places.keys().filter_map(|&node| self.get(node)).collect()
    }
}
