//! The items of a join with `--against`, where only the other side's are parts.
//!
//! A score counts nothing but a part's elements. So the other side is read first, and of each page
//! of the corpus only the elements that some part may have are kept. A corpus passes a benchmark in
//! one reading, and next to nothing of it is stored.

use bytemuck::cast_slice;

use super::ContainmentSearch;
use super::bloom::Bloom;
use crate::error::Result;
use crate::exec::spill::{RowWriter, Rows, words};
use crate::humanize::counted_with;
use crate::metric::containment::is_short;
use crate::pipeline::Observer;
use crate::pipeline::rows::Item;
use crate::setting::{AGAINST, SHINGLE};

impl ContainmentSearch<'_> {
    pub(super) fn items_of_two_sides(
        &self,
        boundary: u64,
        observer: &mut Observer,
    ) -> Result<Rows<Item>> {
        let (ctx, family) = (self.search.ctx, self.search.family);
        let parts = self.parts(boundary, observer)?;
        let mut sought = Bloom::new(ctx, parts.bytes() as usize / 8)?;
        let mut cursor = parts.read();
        while let Some((_, item)) = cursor.next()? {
            let (set, salt) = family.elements(words(item));
            set.iter().for_each(|element| sought.insert(element ^ salt));
        }
        sought.share(ctx)?;

        let (mut items, mut encoder) = (RowWriter::new(&ctx.pool), family.encoder());
        let mut nodes = self.fetcher.all_nodes(self.duplicates);
        let wholes = || Ok(nodes()?.filter(|&(node, _)| node < boundary));
        self.fetcher.each_draft(wholes, |node, _, draft| {
            let (set, salt) = family.elements(draft);
            let length = set.len();
            let kept = sought.retain(&mut draft[..length], salt);
            // The group, if there is one, follows the elements.
            draft.copy_within(length.., kept);
            let end = kept + draft.len() - length;
            let end = encoder.finish(&mut draft[..end]);
            if kept == 0 {
                Ok(())
            } else {
                items.push(Item { node, heavy: 0 }, cast_slice(&draft[..end]))
            }
        })?;
        let mut cursor = parts.read();
        while let Some((item, set)) = cursor.next()? {
            items.push(item, set)?;
        }
        Ok(items.finish())
    }

    /// The items of the other side. Warns of the texts that only an equal text can contain.
    fn parts(&self, boundary: u64, observer: &mut Observer) -> Result<Rows<Item>> {
        let (ctx, shingle) = (self.search.ctx, self.criterion.shingle);
        let (mut records, mut duplicates) =
            (self.fetcher.record_index.good.read(), self.duplicates.lookup());
        let next = || {
            Ok(records
                .next_where(|meta| meta.record >= boundary)?
                .map(|(meta, _)| (meta.record, meta.record)))
        };
        let (mut parts, mut short) = (RowWriter::new(&ctx.pool), 0);
        self.fetcher.each(next, |node, record, item| {
            let is_one_shingle = self.search.family.elements(item).0.len() == 1;
            short += u64::from(
                is_one_shingle
                    && record.content.text().is_some_and(|text| is_short(&text, shingle)),
            );
            let is_node =
                duplicates.find(node)?.is_none_or(|(duplicate, _)| duplicate.node == node);
            if item.is_empty() || !is_node {
                Ok(())
            } else {
                parts.push(Item { node, heavy: 0 }, cast_slice(item))
            }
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
        Ok(parts.finish())
    }
}
