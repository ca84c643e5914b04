//! Collects the items of a containment join with `--against` during the first pass.
//!
//! A score counts only the elements of an `--against` record. So those records are read first, and
//! the first pass keeps only the elements of a corpus record that they may have. A corpus is thus
//! checked against a benchmark in one reading, and next to nothing of it is stored.

use super::{Input, ScannedRecord};
use crate::error::Result;
use crate::exec::rows::{Bag, RowWriter, Rows};
use crate::humanize::counted_with;
use crate::metric::containment::is_short;
use crate::metric::{Encoder, Family};
use crate::pipeline::Observer;
use crate::pipeline::rows::{Item, NodeId, RecordId};
use crate::pipeline::search::Bloom;
use crate::plan::Hashing;
use crate::setting::{AGAINST, SHINGLE};

pub struct SoughtElements<'a> {
    family: &'a dyn Family,
    boundary: RecordId,
    /// A Bloom filter of all elements of the `--against` records.
    sought: Bloom,
    encoder: Box<dyn Encoder + 'a>,
    draft: Vec<u64>,
    items: RowWriter<Item>,
}

impl<'a> SoughtElements<'a> {
    /// Reads the `--against` records. Warns of texts that are shorter than one shingle, because
    /// only an equal text can contain them.
    pub fn new(input: &Input, hashing: &'a Hashing, observer: &mut Observer) -> Result<Self> {
        let (flow, family, shingle) = (input.flow, &*hashing.family, hashing.criterion.shingle);
        let (boundary, mut drafts, mut short) =
            (RecordId(input.corpus.boundary()), Bag::new(&flow.pool), 0);
        input.preview(boundary, family, |_, record, draft| {
            let is_one_shingle = family.elements(draft).0.len() == 1;
            short += u64::from(
                is_one_shingle
                    && record.content.text().is_some_and(|text| is_short(&text, shingle)),
            );
            drafts.push(Item { node: NodeId(0) }, draft)
        })?;
        let short = flow.sum(short)?;
        observer.summary.short = Some(short);
        observer.warn((short > 0).then(|| {
            format!(
                "{} shorter than {SHINGLE}={shingle}, so only an equal text contains one; \
                 a shorter shingle finds such texts of {AGAINST} inside others",
                counted_with(short, "record", ["is", "are"])
            )
        }));
        let sought = Bloom::new(flow, drafts.bytes() / 8, |insert| {
            drafts.for_each(|_, draft| {
                let (set, salt) = family.elements(draft);
                set.iter().for_each(|element| insert(element ^ salt));
            })
        })?;
        let (encoder, items) = (family.encoder(), RowWriter::new(&flow.pool));
        Ok(Self { family, boundary, sought, encoder, draft: Vec::new(), items })
    }

    pub fn push(&mut self, seen: &ScannedRecord) -> Result<()> {
        if seen.draft.is_empty() {
            return Ok(());
        }
        let (set, salt) = self.family.elements(seen.draft);
        self.draft.clear();
        match seen.record < self.boundary {
            true => self.sought.select(set, salt, &mut self.draft),
            false => self.draft.extend_from_slice(set),
        }
        if self.draft.is_empty() {
            return Ok(());
        }
        // The group, if there is one, follows the elements.
        self.draft.extend_from_slice(&seen.draft[set.len()..]);
        let length = self.encoder.finish(&mut self.draft);
        self.items.push(Item { node: seen.record.node() }, &self.draft[..length])
    }

    /// Returns the items of the `--against` records, and of each other record that may share an
    /// element with them, reduced to those elements.
    pub fn into_items(self) -> Rows<Item> {
        self.items.finish()
    }
}
