//! The second pass: builds finished items, but only for the records that turned out to matter.

use bytemuck::cast_slice;

use super::scan::fingerprint_of;
use super::{Input, RecordIndex, RecordMeta};
use crate::error::Result;
use crate::exec::spill::{RowWriter, Rows, Sorted, row, text};
use crate::io::{Reader, Record, split_of};
use crate::metric::{Banding, Family, Items, Sketcher};
use crate::pipeline::rows::{ExactDuplicate, Item, Wanted};
use crate::pipeline::search::Sketches;
use crate::report::EXCERPT_BYTES;

row! {
    /// The start of a text that could not be had again without decoding its whole file.
    pub struct Excerpt { record } + Payload;
}

pub struct Fetcher<'a> {
    pub input: &'a Input<'a>,
    pub record_index: &'a RecordIndex<'a>,
    pub family: &'a dyn Family,
}

impl Fetcher<'_> {
    /// Reads again the records that `wanted` gives, in order, and shows each with its finished
    /// item. That is empty for an empty record.
    pub fn each<T>(
        &self,
        wanted: impl FnMut() -> Result<Option<(u64, T)>>,
        mut each: impl FnMut(T, &Record<'_>, &[u64]) -> Result<()>,
    ) -> Result<()> {
        self.input.ctx.begin("fetch");
        let mut encoder = self.family.encoder();
        self.each_draft(wanted, |with, record, draft| {
            let length = encoder.finish(draft);
            each(with, record, &draft[..length])
        })
    }

    /// Hashes the nodes again, for a plan that replaces the one of the first pass.
    pub fn sketches(
        &self,
        duplicates: &Rows<ExactDuplicate>,
        banding: Banding,
        sketcher: &dyn Sketcher,
    ) -> Result<Sketches> {
        let ctx = self.input.ctx;
        let bytes = self.input.corpus.bytes();
        let record_bytes = bytes / self.record_index.total(|counts| counts.documents).max(1);
        ctx.begin_reading("hash", Some(bytes));
        let (mut sketches, mut words) = (Sketches::of(&ctx.pool, banding), Vec::new());
        let mut flush = |nodes: &mut Vec<u64>, drafts: &mut Items| {
            ctx.control.note_read(record_bytes * nodes.len() as u64);
            words.clear();
            sketcher.sketch(drafts, &mut words);
            drafts.clear();
            let mut sketched = nodes.drain(..).zip(words.chunks(banding.sketch_words()));
            sketched.try_for_each(|(node, sketch)| sketches.push(node, sketch))
        };
        let (mut nodes, mut drafts) = (Vec::new(), Items::default());
        self.each_draft(self.all_nodes(duplicates), |node, _, draft| {
            if !draft.is_empty() {
                nodes.push(node);
                drafts.push(draft);
            }
            let is_full = self.input.is_batch_full(self.family, banding, &drafts, 0);
            if is_full { flush(&mut nodes, &mut drafts) } else { Ok(()) }
        })?;
        flush(&mut nodes, &mut drafts)?;
        Ok(sketches)
    }

    /// As [`Self::each`], with drafts.
    pub fn each_draft<T>(
        &self,
        mut wanted: impl FnMut() -> Result<Option<(u64, T)>>,
        mut each: impl FnMut(T, &Record<'_>, &mut [u64]) -> Result<()>,
    ) -> Result<()> {
        let Input { ctx, corpus, .. } = *self.input;
        let pace = |_| ctx.tick();
        let (mut reader, mut lines) = (self.input.reader(&pace), self.record_index.good.lookup());
        let (mut encoder, mut item) = (self.family.encoder(), Vec::new());
        let mut next = wanted()?;
        for split in self.input.assignment.splits_of(ctx.index) {
            let in_split = || {
                let Some((record, with)) = next.take_if(|(record, _)| split_of(*record) == split)
                else {
                    return Ok(None);
                };
                let (line, _) = lines.find(record)?.ok_or_else(|| corpus.changed(record))?;
                next = wanted()?;
                Ok(Some((record, line.place(), (line, with))))
            };
            reader.reread(split, in_split, |(line, with): (RecordMeta, T), record| {
                item.clear();
                encoder.set_group(record.group);
                encoder.draft(record.content, &mut item);
                if line.fingerprint != if item.is_empty() { 0 } else { fingerprint_of(&item)[0] } {
                    return Err(corpus.changed(line.record));
                }
                each(with, &record, &mut item)
            })?;
        }
        Ok(())
    }

    /// The wanted items. Given `duplicates`, also the excerpts that a report may come to need.
    pub fn items(
        &self,
        mut wanted: Sorted<Wanted>,
        duplicates: Option<&Rows<ExactDuplicate>>,
    ) -> Result<(Rows<Item>, Rows<Excerpt>)> {
        let Input { ctx, corpus, .. } = *self.input;
        let (mut items, mut excerpts) = (RowWriter::new(&ctx.pool), RowWriter::new(&ctx.pool));
        let (mut cursor, mut leader) = (duplicates.map(Rows::read), None);
        let next = || {
            while leader.is_none()
                && let Some((duplicate, _)) =
                    cursor.as_mut().map_or(Ok(None), |duplicates| duplicates.next())?
            {
                leader = Some(duplicate.node)
                    .filter(|&node| node == duplicate.record && !corpus.is_seekable(node));
            }
            let Some(node) =
                wanted.peek()?.map(|wanted| wanted.node).into_iter().chain(leader).min()
            else {
                return Ok(None);
            };
            leader.take_if(|leader| *leader == node);
            let mut heavy = None;
            while let Some((wanted, _)) = wanted.next_if(|wanted| wanted.node == node)? {
                heavy = Some(wanted.heavy);
            }
            Ok(Some((node, (node, heavy))))
        };
        self.each(next, |(node, heavy), record, item| {
            if duplicates.is_some()
                && !corpus.is_seekable(node)
                && let Some(text) = record.content.excerpt(EXCERPT_BYTES / 4)
            {
                excerpts.push(Excerpt { record: node }, text.as_bytes())?;
            }
            heavy.map_or(Ok(()), |heavy| items.push(Item { node, heavy }, cast_slice(item)))
        })?;
        Ok((items.finish(), excerpts.finish()))
    }

    /// Gives each record that is the earliest to have its item, for [`Self::each`].
    fn all_nodes(
        &self,
        duplicates: &Rows<ExactDuplicate>,
    ) -> impl FnMut() -> Result<Option<(u64, u64)>> {
        let (mut lines, mut duplicates) = (self.record_index.good.read(), duplicates.lookup());
        move || {
            while let Some((RecordMeta { record, .. }, _)) = lines.skip()? {
                if duplicates.find(record)?.is_none_or(|(duplicate, _)| duplicate.node == record) {
                    return Ok(Some((record, record)));
                }
            }
            Ok(None)
        }
    }

    /// The item of every record that is the earliest to have it.
    pub fn all_items(&self, duplicates: &Rows<ExactDuplicate>) -> Result<Rows<Item>> {
        let mut items = RowWriter::new(&self.input.ctx.pool);
        self.each(self.all_nodes(duplicates), |node, _, item| {
            if item.is_empty() {
                Ok(())
            } else {
                items.push(Item { node, heavy: 0 }, cast_slice(item))
            }
        })?;
        Ok(items.finish())
    }
}

/// For those of a few records that this worker read: the name, and given `kept` the text's start.
pub fn excerpts(
    input: &Input,
    record_index: &RecordIndex,
    kept: Option<&Rows<Excerpt>>,
    records: &[u64],
) -> Result<Vec<(u64, String, Option<String>)>> {
    let (mut lines, mut kept) = (record_index.good.lookup(), kept.map(Rows::lookup));
    let (mut reader, mut found) = (Reader::alone(input.corpus), Vec::new());
    let own = records.iter().filter(|&&record| input.assignment.owner(record) == input.ctx.index);
    let mut places = Vec::new();
    for &record in own.clone().filter(|_| kept.is_some()) {
        places.extend(lines.find(record)?.map(|(line, _)| (record, line.place())));
    }
    let (_announced, mut lines) =
        (input.corpus.announce_records(&places), record_index.good.lookup());
    for &record in own {
        let Some((line, tail)) = lines.find(record)? else { continue };
        let (mut excerpt, mut place) = (None, Some((record, line.place(), ())));
        match &mut kept {
            Some(_) if input.corpus.is_seekable(record) => reader.reread(
                split_of(record),
                || Ok(place.take()),
                |(), record| {
                    excerpt = record.content.excerpt(EXCERPT_BYTES).map(String::from);
                    Ok(())
                },
            )?,
            Some(kept) => excerpt = kept.find(record)?.map(|(_, excerpt)| text(excerpt).to_owned()),
            None => {}
        }
        found.push((record, record_index.id(line, tail), excerpt));
    }
    Ok(found)
}
