//! The second pass: reads records again, but only those that turned out to matter.

use super::scan::fingerprint_of;
use super::{Input, RecordIndex, RecordMeta};
use crate::error::Result;
use crate::exec::rows::{Field, Row, RowWriter, Rows, Stream, Text, row};
use crate::io::{Reader, Record, split_of};
use crate::metric::{Banding, Family, Items, Sketcher};
use crate::pipeline::Description;
use crate::pipeline::rows::{ExactDuplicate, Item, Node, NodeId, RecordId};
use crate::pipeline::search::Sketches;
use crate::report::EXCERPT_BYTES;

row! {
    /// The start of a record's text, saved for the report because reading it again would mean
    /// decoding its whole file.
    pub struct Excerpt { record: RecordId } with Text;
}

#[derive(Clone, Copy)]
pub struct Fetcher<'a> {
    pub input: &'a Input<'a>,
    pub index: &'a RecordIndex<'a>,
    pub family: &'a dyn Family,
}

impl Fetcher<'_> {
    /// Reads again the record that each `wanted` row's key names, and calls `each` with the row,
    /// the record and its draft (its unfinished item, such as unsorted shingle hashes). An empty
    /// record has an empty draft.
    pub fn each_draft<W: Row>(
        &self,
        mut wanted: Stream<W>,
        mut each: impl FnMut(W, &Record<'_>, &mut [u64]) -> Result<()>,
    ) -> Result<()> {
        let Input { flow, corpus, assignment, .. } = *self.input;
        let pace = |_| flow.tick();
        let (mut reader, mut metas) = (self.input.reader(&pace), self.index.good.lookup());
        let (mut encoder, mut draft) = (self.input.encoder(self.family), Vec::new());
        for split in assignment.splits_of(flow.index) {
            let next_in_split = || {
                let is_here = |row: W| split_of(row.key().word()) == split;
                let Some((row, _)) = wanted.next_if(is_here)? else { return Ok(None) };
                let record = row.key().word();
                let meta = metas.head(RecordId(record))?.ok_or_else(|| corpus.changed(record))?;
                Ok(Some((record, meta.place(), (meta, row))))
            };
            reader.reread(split, next_in_split, |(meta, row): (RecordMeta, W), record| {
                draft.clear();
                encoder.set_group(record.group);
                encoder.draft(record.content, &mut draft);
                if meta.fingerprint != if draft.is_empty() { 0 } else { fingerprint_of(&draft)[0] }
                {
                    return Err(corpus.changed(meta.record.0));
                }
                each(row, &record, &mut draft)
            })?;
        }
        Ok(())
    }

    /// As [`Self::each_draft`], but passes `each` the finished item, ready for comparing.
    pub fn each_item<W: Row>(
        &self,
        wanted: Stream<W>,
        mut each: impl FnMut(W, &Record<'_>, &[u64]) -> Result<()>,
    ) -> Result<()> {
        self.input.flow.begin("fetch");
        let mut encoder = self.family.encoder();
        self.each_draft(wanted, |row, record, draft| {
            let length = encoder.finish(draft);
            each(row, record, &draft[..length])
        })
    }

    pub fn items(&self, wanted: Stream<Node>) -> Result<Rows<Item>> {
        let fetch = |items: &mut RowWriter<Item>| {
            self.each_item(wanted, |Node { node }, _, item| items.push(Item { node }, item))
        };
        self.input.flow.rows(fetch)
    }

    /// As [`Self::items`], and also returns text excerpts that the report may need. They cover the
    /// `wanted` nodes and the nodes with exact copies, but only in files that do not allow seeking.
    pub fn items_and_excerpts(
        &self,
        wanted: Stream<Node>,
        duplicates: &Rows<ExactDuplicate>,
    ) -> Result<(Rows<Item>, Rows<Excerpt>)> {
        let Input { flow, corpus, .. } = *self.input;
        let wanted = wanted.into_rows()?;
        let reread = flow.sort(|reread| {
            reread.extend(&wanted)?;
            duplicates.each(|ExactDuplicate { record, node }, ()| {
                let is_needed = record.node() == node && !corpus.is_seekable(record.0);
                if is_needed { reread.push(Node { node }, ()) } else { Ok(()) }
            })
        })?;
        let (mut items, mut excerpts) = (RowWriter::new(&flow.pool), RowWriter::new(&flow.pool));
        let mut wanted = wanted.lookup();
        self.each_item(reread, |Node { node }, record, item| {
            if !corpus.is_seekable(node.0)
                && let Some(text) = record.content.excerpt(EXCERPT_BYTES / 4)
            {
                excerpts.push(Excerpt { record: node.record() }, &text)?;
            }
            if wanted.has(node)? { items.push(Item { node }, item) } else { Ok(()) }
        })?;
        Ok((items.finish(), excerpts.finish()))
    }

    /// Reads the nodes' records again and computes their band keys and signatures, for a banding
    /// that replaces the first pass's.
    pub fn sketches(
        &self,
        nodes: Stream<Node>,
        banding: Banding,
        sketcher: &dyn Sketcher,
    ) -> Result<Sketches> {
        let (flow, bytes) = (self.input.flow, self.input.corpus.bytes());
        let record_bytes = bytes / self.index.total(|counts| counts.documents).max(1);
        flow.begin_reading("hash", Some(bytes));
        let (mut sketches, mut words) = (Sketches::of(&flow.pool, banding), Vec::new());
        let mut flush = |batch: &mut Vec<NodeId>, drafts: &mut Items| {
            flow.control.note_read(record_bytes * batch.len() as u64);
            words.clear();
            sketcher.sketch(drafts, &mut words);
            drafts.clear();
            let mut sketched = batch.drain(..).zip(words.chunks(banding.sketch_words()));
            sketched.try_for_each(|(node, sketch)| sketches.push(node, sketch))
        };
        let (mut batch, mut drafts) = (Vec::new(), Items::default());
        self.each_draft(nodes, |Node { node }, _, draft| {
            batch.push(node);
            drafts.push(draft);
            let is_full = self.input.is_batch_full(self.family, banding, &drafts, 0);
            if is_full { flush(&mut batch, &mut drafts) } else { Ok(()) }
        })?;
        flush(&mut batch, &mut drafts)?;
        Ok(sketches)
    }

    /// Returns the name of each of `records` that this worker read, and its text if `excerpts` is
    /// given. `excerpts` supplies the texts from files that do not allow seeking. `records` must be
    /// few.
    pub fn describe(
        &self,
        records: &[u64],
        excerpts: Option<&Rows<Excerpt>>,
    ) -> Result<Vec<Description>> {
        let (corpus, mut metas, mut own) =
            (self.input.corpus, self.index.good.lookup(), Vec::new());
        for &record in records {
            own.extend(metas.find(RecordId(record))?.map(|(meta, (_, name))| {
                let starts = name.carried_values().flatten();
                let starts = starts
                    .map(|value| value[..value.floor_char_boundary(EXCERPT_BYTES)].to_owned());
                let carried = starts.reduce(|text, value| text + "\n" + &value);
                (meta, (self.index.id(meta, name).into_owned(), carried))
            }));
        }
        let places = own.iter().map(|(meta, _)| (meta.record.0, meta.place()));
        let _announced =
            corpus.announce_records(&Vec::from_iter(places.filter(|_| excerpts.is_some())));
        let (mut reader, mut excerpts) = (Reader::alone(corpus), excerpts.map(Rows::lookup));
        let describe = |(meta, (id, carried)): (RecordMeta, (String, Option<String>))| {
            let (record, mut text) = (meta.record.0, None);
            let mut place = Some((record, meta.place(), ()));
            match &mut excerpts {
                Some(_) if corpus.is_seekable(record) => reader.reread(
                    split_of(record),
                    || Ok(place.take()),
                    |(), record| {
                        text = record.content.excerpt(EXCERPT_BYTES).map(String::from);
                        Ok(())
                    },
                )?,
                Some(excerpts) => text = excerpts.find(meta.record)?.map(|(_, text)| text.into()),
                None => {}
            }
            // A vector has no text, so its `--carry` values are shown instead.
            Ok((record, id, text.or(carried.filter(|_| excerpts.is_some()))))
        };
        own.into_iter().map(describe).collect()
    }
}
