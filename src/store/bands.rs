//! Computes all the band keys that a store keeps for an item: those of its main banding, and those
//! of each extra banding (rung) that `--ladder` adds.

use super::Settings;
use crate::error::Result;
use crate::metric::{Filter, Items, Sketcher};
use crate::plan::Hashing;

const BATCH_BYTES: usize = 256 << 10;

/// Whether the stored signature `value`, from a row of the `Bands` table, passes `filter` with any
/// of `signatures`. A row without a signature always passes.
#[inline]
pub fn passes(filter: Filter, value: &[u8], signatures: &[u64]) -> bool {
    let (words, mut stored) = (filter.signature_words(), [0; Filter::MAX_WORDS + 1]);
    if words == 0 || value.len() != 8 * words {
        return true;
    }
    stored
        .iter_mut()
        .zip(value.as_chunks().0)
        .for_each(|(word, &bytes)| *word = u64::from_le_bytes(bytes));
    signatures
        .chunks(Filter::BATCH * words)
        .any(|batch| filter.passing(&stored[..words], batch) != 0)
}

pub struct AllBands<'a> {
    own: &'a dyn Sketcher,
    rungs: Vec<Box<dyn Sketcher>>,
    most_in_batch: usize,
}

impl<'a> AllBands<'a> {
    pub fn new(settings: &Settings, hashing: &'a Hashing) -> Self {
        let rung = |rung| settings.rung_sketcher(&*hashing.family, rung);
        let most_bands = settings.bandings().map(|banding| banding.bands).max().unwrap_or(1);
        Self {
            own: &*hashing.sketcher,
            rungs: (0..settings.ladder.len()).map(rung).collect(),
            most_in_batch: BATCH_BYTES / 2 / most_bands,
        }
    }

    /// Sketches items in batches. `next` adds an item to the batch and returns its node, or `None`
    /// at the end. `each` is called with an index into [`Settings::bandings`], a node, and the
    /// node's sketch for that banding.
    pub fn sketch(
        &self,
        mut next: impl FnMut(&mut Items) -> Result<Option<u64>>,
        mut each: impl FnMut(usize, u64, &[u64]) -> Result<()>,
    ) -> Result<()> {
        let (mut nodes, mut batch, mut keys) = (Vec::new(), Items::default(), Vec::new());
        loop {
            while batch.bytes() < BATCH_BYTES
                && nodes.len() < self.most_in_batch
                && let Some(node) = next(&mut batch)?
            {
                nodes.push(node);
            }
            if nodes.is_empty() {
                return Ok(());
            }
            let sketchers = [self.own].into_iter().chain(self.rungs.iter().map(Box::as_ref));
            for (banding, sketcher) in sketchers.enumerate() {
                keys.clear();
                sketcher.sketch(&batch, &mut keys);
                for (&node, keys) in nodes.iter().zip(keys.chunks(keys.len() / nodes.len())) {
                    each(banding, node, keys)?;
                }
            }
            nodes.clear();
            batch.clear();
        }
    }
}
