//! Tells whether two items share a band and pass the filter, by sketching them again.

use crate::exec::spill::Reservation;
use crate::metric::Items;
use crate::pipeline::rows::NodeId;
use crate::pipeline::search::Search;
use crate::pipeline::search::compare::ItemRef;
use crate::text::mix;

const MAX_REMEMBERED_BYTES: usize = 4 << 20;

/// Tests whether two items share a band, by hashing them again. Their keys are cached, because a
/// member of a large bucket is tested against many others.
pub(super) struct BandCheck<'a> {
    search: &'a Search<'a>,
    slots: usize,
    /// The node whose keys each cache slot holds. Slot 0 is for a pair's first item, which seldom
    /// changes.
    nodes: Vec<Option<NodeId>>,
    keys: Vec<u64>,
    item: Items,
    sketch: Vec<u64>,
    _memory: Reservation,
}

impl<'a> BandCheck<'a> {
    pub fn new(search: &'a Search<'a>) -> Self {
        let bytes = (search.flow.pool.slice() / 2).min(MAX_REMEMBERED_BYTES);
        let slots = (bytes / 8 / (search.banding.sketch_words() + 2)).max(2);
        let (nodes, keys, item, sketch) = Default::default();
        Self { search, slots, nodes, keys, item, sketch, _memory: search.flow.pool.reserve(bytes) }
    }

    pub fn share_a_band(&mut self, a: ItemRef, b: ItemRef) -> bool {
        if a.words == b.words {
            return true;
        }
        let slot = 1 + mix(b.node.0) as usize % (self.slots - 1);
        self.fill(0, a);
        self.fill(slot, b);
        let size = self.search.banding.sketch_words();
        let [a, b] = [0, slot].map(|slot| &self.keys[slot * size..][..size]);
        self.search.banding.pairs(a, b)
    }

    fn fill(&mut self, slot: usize, item: ItemRef) {
        let size = self.search.banding.sketch_words();
        if self.nodes.is_empty() {
            (self.nodes, self.keys) = (vec![None; self.slots], vec![0; self.slots * size]);
        }
        if self.nodes[slot].replace(item.node) != Some(item.node) {
            self.item.clear();
            self.item.push(item.words);
            self.sketch.clear();
            self.search.sketcher.sketch(&self.item, &mut self.sketch);
            self.keys[slot * size..][..size].copy_from_slice(&self.sketch);
        }
    }
}
