//! A worker's band keys, laid out so that they can be read band by band.

use crate::error::Result;
use crate::exec::spill::{MemoryPool, SpillBuffer};

/// Stands in the place of a node that was dropped.
const GONE: u64 = u64::MAX;

pub struct Sketches {
    pool: MemoryPool,
    bands: usize,
    /// The nodes in a block.
    width: usize,
    nodes: SpillBuffer,
    /// Block after block, each with the keys of one band after those of another.
    keys: SpillBuffer,
    /// The last block, which is not full.
    open: Vec<u64>,
}

impl Sketches {
    pub fn new(pool: &MemoryPool, bands: usize) -> Self {
        // An odd multiple of a cache line keeps the bands of one node in different cache sets.
        let width = (pool.slice().min(512 << 10) / 8 / bands / 16 * 16) | 8;
        let (nodes, keys) = (SpillBuffer::new(pool), SpillBuffer::new(pool));
        Self { pool: pool.clone(), bands, width, nodes, keys, open: vec![0; width * bands] }
    }

    pub fn bands(&self) -> usize {
        self.bands
    }

    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    #[inline]
    pub fn push(&mut self, node: u64, keys: &[u64]) -> Result<()> {
        let column = self.nodes.len() % self.width;
        for (band, &key) in self.open.chunks_exact_mut(self.width).zip(keys) {
            band[column] = key;
        }
        self.nodes.append(&[node])?;
        if column + 1 == self.width { self.keys.append(&self.open) } else { Ok(()) }
    }

    /// Asks about each node in the order that they were pushed.
    pub fn retain(&mut self, mut stays: impl FnMut(u64) -> Result<bool>) -> Result<()> {
        let mut kept = SpillBuffer::new(&self.pool);
        self.each(0..1, |node, _| kept.append(&[if stays(node)? { node } else { GONE }]))?;
        self.nodes = kept;
        Ok(())
    }

    /// Shows each node with each of its keys in these bands.
    pub fn each(
        &self,
        bands: std::ops::Range<usize>,
        mut each: impl FnMut(u64, u64) -> Result<()>,
    ) -> Result<()> {
        let (mut nodes, mut read) = (Vec::new(), vec![0; bands.len() * self.width]);
        for first in (0..self.len()).step_by(self.width) {
            nodes.resize(self.width.min(self.len() - first), 0);
            self.nodes.read(first, &mut nodes)?;
            let keys = match nodes.len() == self.width {
                true => self
                    .keys
                    .read(first * self.bands + bands.start * self.width, &mut read)
                    .map(|()| &read[..])?,
                false => &self.open[bands.start * self.width..bands.end * self.width],
            };
            for band in keys.chunks(self.width) {
                for (&node, &key) in nodes.iter().zip(band).filter(|&(&node, _)| node != GONE) {
                    each(node, key)?;
                }
            }
        }
        Ok(())
    }
}
