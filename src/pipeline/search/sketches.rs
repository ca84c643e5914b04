//! Holds the band keys and signatures of a worker's nodes. The keys are laid out to be read one
//! band at a time.

use std::ops::Range;

use crate::error::{Error, Result};
use crate::exec::spill::{MemoryPool, ReadAhead, SpillBuffer};
use crate::metric::{Banding, Filter};
use crate::pipeline::rows::NodeId;
use crate::simd::{SELECTED, select};

/// Replaces the number of a node that `Sketches::retain` has dropped.
const GONE: u64 = u64::MAX;
/// How many node numbers `Signatures::of` reads at a time while it scans for a node.
const WINDOW: usize = 64;

pub struct Sketches {
    pool: MemoryPool,
    bands: usize,
    filter: Filter,
    /// How many nodes each block of `keys` covers.
    width: usize,
    nodes: SpillBuffer,
    /// The band keys, in blocks of `width` nodes. A block holds all keys of band 0, then all keys
    /// of band 1, and so on.
    keys: SpillBuffer,
    /// The block of band keys that is being filled. It is appended to `keys` when full.
    open: Vec<u64>,
    /// Each node's signature (a short summary that rules out false candidates), in `nodes` order.
    signatures: SpillBuffer,
}

impl Sketches {
    pub fn of(pool: &MemoryPool, Banding { bands, filter, .. }: Banding) -> Self {
        // Make `width` keys span an odd number of cache lines, so that one node's keys for
        // different bands fall in different cache sets.
        let width = (pool.slice().min(512 << 10) / 8 / bands / 16 * 16) | 8;
        let [nodes, keys, signatures] = [(); 3].map(|()| SpillBuffer::new(pool));
        let open = vec![0; width * bands];
        Self { pool: pool.clone(), bands, filter, width, nodes, keys, open, signatures }
    }

    pub fn bands(&self) -> usize {
        self.bands
    }

    pub fn filter(&self) -> Filter {
        self.filter
    }

    /// Replaces the signature filter, and returns the old one. Pass [`Filter::NONE`] to stop using
    /// the signatures, and the returned filter to use them again.
    pub fn replace_filter(&mut self, filter: Filter) -> Filter {
        std::mem::replace(&mut self.filter, filter)
    }

    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    /// Adds a node. `sketch` is its band keys, followed by its signature if there is a filter.
    /// Nodes with signatures must be pushed in ascending order.
    #[inline]
    pub fn push(&mut self, NodeId(node): NodeId, sketch: &[u64]) -> Result<()> {
        let column = self.nodes.len() % self.width;
        for (band, &key) in self.open.chunks_exact_mut(self.width).zip(sketch) {
            band[column] = key;
        }
        self.nodes.append(&[node])?;
        if self.filter.words > 0 {
            self.signatures.append(&sketch[self.bands..])?;
        }
        if column + 1 == self.width { self.keys.append(&self.open) } else { Ok(()) }
    }

    /// Drops the nodes for which `stays` returns false. Visits nodes in the order they were pushed.
    pub fn retain(&mut self, mut stays: impl FnMut(NodeId) -> Result<bool>) -> Result<()> {
        let mut kept = SpillBuffer::new(&self.pool);
        let mut nodes = Vec::new();
        for first in (0..self.len()).step_by(self.width) {
            nodes.resize(self.width.min(self.len() - first), 0);
            self.nodes.read(first, &mut nodes)?;
            for node in nodes.iter_mut().filter(|node| **node != GONE) {
                *node = if stays(NodeId(*node))? { *node } else { GONE };
            }
            kept.append(&nodes)?;
        }
        self.nodes = kept;
        Ok(())
    }

    /// Calls `each` with every node and its key, once for each band in `bands`.
    pub fn each(
        &self,
        bands: Range<usize>,
        mut each: impl FnMut(NodeId, u64) -> Result<()>,
    ) -> Result<()> {
        self.each_where(bands, |_| true, |_, node, key| each(node, key))
    }

    /// Calls `each` with a node's index in push order, the node and its key, for every key in
    /// `bands` that `chosen` accepts.
    #[inline]
    pub fn each_where(
        &self,
        bands: Range<usize>,
        chosen: impl Fn(u64) -> bool,
        mut each: impl FnMut(usize, NodeId, u64) -> Result<()>,
    ) -> Result<()> {
        let (mut node_copy, mut key_copy) = (Vec::new(), Vec::new());
        let (start, end) = (bands.start * self.width, bands.end * self.width);
        for first in (0..self.len()).step_by(self.width) {
            let nodes =
                self.nodes.view(first..self.len().min(first + self.width), &mut node_copy)?;
            let block = first * self.bands;
            let keys = match nodes.len() == self.width {
                true => self.keys.view(block + start..block + end, &mut key_copy)?,
                false => &self.open[start..end],
            };
            for keys in keys.chunks(self.width) {
                let batches = nodes.chunks(SELECTED).zip(keys.chunks(SELECTED));
                for (start, (nodes, keys)) in (first..).step_by(SELECTED).zip(batches) {
                    for at in select(keys, |&key| chosen(key)) {
                        if nodes.get(at).is_some_and(|&node| node != GONE) {
                            each(start + at, NodeId(nodes[at]), keys[at])?;
                        }
                    }
                }
            }
        }
        Ok(())
    }

    pub fn signatures(&self) -> Signatures<'_> {
        Signatures {
            sketches: self,
            place: 0,
            nodes: ReadAhead::default(),
            words: ReadAhead::default(),
        }
    }
}

/// Reads nodes' signatures from a `Sketches`. It is fastest in the order the nodes were pushed.
pub struct Signatures<'a> {
    sketches: &'a Sketches,
    /// The index in `sketches.nodes` at which the last search for a node ended.
    place: usize,
    nodes: ReadAhead,
    words: ReadAhead,
}

impl Signatures<'_> {
    /// Returns the signature of a node in `sketches`. Nodes must be requested in the order they
    /// were pushed. The signature is empty if there is no signature filter.
    #[inline]
    pub fn of(&mut self, NodeId(node): NodeId) -> Result<&[u64]> {
        if self.sketches.filter.words == 0 {
            return Ok(&[]);
        }
        while self.place < self.sketches.len() {
            let places = self.place..self.sketches.len().min(self.place + WINDOW);
            let nodes = self.nodes.view(&self.sketches.nodes, places)?;
            let found = nodes.iter().position(|&other| other == node);
            self.place += found.unwrap_or(nodes.len());
            if found.is_some() {
                return self.at(self.place);
            }
        }
        Err(Error::internal("a record in a bucket has no signature"))
    }

    #[inline]
    pub fn at(&mut self, place: usize) -> Result<&[u64]> {
        let size = self.sketches.filter.signature_words();
        self.words.view(&self.sketches.signatures, place * size..(place + 1) * size)
    }
}
