//! The items of a join with `--against`, where only the other side's are parts.
//!
//! A score counts nothing but a part's elements. So the other side is read first, and the first
//! pass keeps of each page of the corpus only the elements that some part may have. A corpus passes
//! a benchmark in one reading, and next to nothing of it is stored.

use bytemuck::cast_slice;

use super::bloom::Bloom;
use crate::error::Result;
use crate::exec::WorkerContext;
use crate::exec::spill::{RowWriter, Rows, words};
use crate::humanize::counted_with;
use crate::metric::containment::is_short;
use crate::metric::{Encoder, Family};
use crate::pipeline::Observer;
use crate::pipeline::read::{Input, ScannedRecord};
use crate::pipeline::rows::{ExactDuplicate, Item};
use crate::plan::Hashing;
use crate::setting::{AGAINST, SHINGLE};

/// Collects the items of both sides from the first pass.
pub struct TwoSides<'a> {
    ctx: &'a WorkerContext<'a>,
    family: &'a dyn Family,
    boundary: u64,
    /// The elements of all parts.
    sought: Bloom,
    encoder: Box<dyn Encoder + 'a>,
    draft: Vec<u64>,
    items: RowWriter<Item>,
}

impl<'a> TwoSides<'a> {
    /// Reads the other side. Warns of the texts that only an equal text can contain.
    pub fn new(input: &Input<'a>, hashing: &'a Hashing, observer: &mut Observer) -> Result<Self> {
        let (ctx, family, shingle) = (input.ctx, &*hashing.family, hashing.criterion.shingle);
        let (mut drafts, mut short) = (RowWriter::new(&ctx.pool), 0);
        input.preview_other_side(family, |record, draft| {
            let is_one_shingle = family.elements(draft).0.len() == 1;
            short += u64::from(
                is_one_shingle
                    && record.content.text().is_some_and(|text| is_short(&text, shingle)),
            );
            drafts.push(Item { node: 0, heavy: 0 }, cast_slice(draft))
        })?;
        let short = ctx.sum(short)?;
        observer.summary.short = Some(short);
        observer.warn((short > 0).then(|| {
            format!(
                "{} shorter than {SHINGLE}={shingle}, so only an equal text contains one; \
                 a shorter shingle finds such texts of {AGAINST} inside others",
                counted_with(short, "record", ["is", "are"])
            )
        }));

        let drafts = drafts.finish();
        let mut sought = Bloom::new(ctx, drafts.bytes() as usize / 8)?;
        let mut cursor = drafts.read();
        while let Some((_, draft)) = cursor.next()? {
            let (set, salt) = family.elements(words(draft));
            set.iter().for_each(|element| sought.insert(element ^ salt));
        }
        sought.share(ctx)?;
        let (boundary, encoder) = (input.corpus.boundary(), family.encoder());
        let items = RowWriter::new(&ctx.pool);
        Ok(Self { ctx, family, boundary, sought, encoder, draft: Vec::new(), items })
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
        self.items.push(Item { node: seen.record, heavy: 0 }, cast_slice(&self.draft[..length]))
    }

    /// The items of the records that are the earliest to have theirs.
    pub(super) fn finish(self, duplicates: &Rows<ExactDuplicate>) -> Result<Rows<Item>> {
        let (all, mut nodes) = (self.items.finish(), RowWriter::new(&self.ctx.pool));
        let (mut cursor, mut duplicates) = (all.read(), duplicates.lookup());
        while let Some((item, set)) = cursor.next()? {
            if duplicates.find(item.node)?.is_none_or(|(row, _)| row.node == item.node) {
                nodes.push(item, set)?;
            }
        }
        Ok(nodes.finish())
    }
}
