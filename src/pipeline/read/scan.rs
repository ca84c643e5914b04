//! The first pass: of each record only a fingerprint and perhaps band keys are kept.

use std::cell::Cell;

use bytemuck::cast_slice;
use twox_hash::XxHash3_128;

use super::checkpoint::Checkpoint;
use super::record_index::ReadCounts;
use super::{Input, RecordIndex, RecordMeta};
use crate::error::Result;
use crate::exec::rows::{Flag, RowWriter, append, each_encoded, row};
use crate::io::{Place, ReadRecord, RecordName, split_of};
use crate::metric::{Banding, Content, Encoder, Family, Items};
use crate::pipeline::resume::WorkDir;
use crate::pipeline::rows::{RankAndName, RecordId};
use crate::plan::Hashing;
use crate::size::Size;
use crate::text::Shingle;

row! {
    /// A [`RecordMeta`] with the other half of its fingerprint.
    struct ScannedRow { record: RecordId, offset: u64, length: u64, line: u64, low: u64, high: u64, is_bad: Flag } with RankAndName;
}

/// What the first pass yields for a record that was parsed without error.
pub struct ScannedRecord<'a> {
    pub record: RecordId,
    /// The record's id. Empty if it has none, and is named by its position.
    pub id: &'a str,
    /// A 128-bit hash of `draft`, by which exact copies are found. `None` for an empty record.
    pub fingerprint: Option<[u64; 2]>,
    /// The record's band keys and signature. Empty unless the scan's output is `Keys` or
    /// `SavedKeys`.
    pub sketch: &'a [u64],
    /// The record's unfinished item, such as unsorted shingle hashes, or its finished item if the
    /// scan's output is `Item`. Empty if the record comes from a checkpoint.
    pub draft: &'a [u64],
}

/// What a scan makes of each record, beside its fingerprint.
#[derive(Clone, Copy)]
pub enum ScanOutput<'a> {
    Nothing,
    Keys,
    /// As `Keys`, and also saves checkpoints of the band keys in this directory.
    SavedKeys(&'a WorkDir),
    Item,
}

pub struct Scan<'a> {
    pub input: &'a Input<'a>,
    pub hashing: &'a Hashing,
    pub output: ScanOutput<'a>,
}

pub fn fingerprint_of(draft: &[u64]) -> [u64; 2] {
    let fingerprint = XxHash3_128::oneshot(cast_slice(draft));
    [fingerprint as u64, (fingerprint >> 64) as u64]
}

/// Records that are buffered so that their band keys can be computed together.
#[derive(Default)]
struct Batch {
    rows: Vec<u64>,
    drafts: Items,
    sketches: Vec<u64>,
    /// A running count, over all batches so far, of texts so short that one word is in every
    /// shingle.
    short: u64,
}

/// Indexes each batch of scanned records, whether just read or loaded from a checkpoint, and calls
/// `each` with the valid ones.
struct BatchSink<'e> {
    good: RowWriter<RecordMeta>,
    bad: RowWriter<RecordMeta>,
    counts: ReadCounts,
    sketch_words: usize,
    each: &'e mut dyn FnMut(ScannedRecord<'_>) -> Result<()>,
}

impl BatchSink<'_> {
    fn absorb(&mut self, rows: &[u64], sketches: &[u64], drafts: &Items) -> Result<()> {
        let (mut sketches, mut drafts) = (sketches.chunks(self.sketch_words), drafts.iter());
        each_encoded(rows, |row: ScannedRow, tail| {
            let ScannedRow { record, offset, length, line, low, high, is_bad } = row;
            let meta = RecordMeta { record, offset, length, line, fingerprint: low };
            if is_bad.is_set() {
                return self.bad.push_encoded(meta, &tail);
            }
            self.good.push_encoded(meta, &tail)?;
            let fingerprint = Some([low, high]).filter(|&halves| halves != [0; 2]);
            self.counts.empty += u64::from(fingerprint.is_none());
            let sketch = fingerprint.and_then(|_| sketches.next()).unwrap_or_default();
            let draft = fingerprint.and_then(|_| drafts.next()).unwrap_or_default();
            (self.each)(ScannedRecord { record, id: tail.read().1.id, fingerprint, sketch, draft })
        })
    }
}

impl<'a> Scan<'a> {
    /// Reads this worker's share of the input, and calls `each` with every valid record, in order.
    pub fn run(
        &self,
        each: &mut dyn FnMut(ScannedRecord<'_>) -> Result<()>,
    ) -> Result<RecordIndex<'a>> {
        let Input { flow, corpus, assignment, .. } = *self.input;
        flow.begin_reading("read", Some(corpus.bytes()));
        let [good, bad] = [(); 2].map(|()| RowWriter::new(&flow.pool));
        let (counts, sketch_words) =
            (ReadCounts::default(), self.hashing.plan.banding.sketch_words());
        let mut sink = BatchSink { good, bad, counts, sketch_words, each };
        let bytes = Cell::new(0);
        let pace = |read| {
            bytes.update(|bytes| bytes + read);
            flow.control.note_read(read);
            flow.tick()
        };
        let settings = self.hashing.identity();
        let work = match self.output {
            ScanOutput::SavedKeys(directory) => Some((directory, &*settings)),
            _ => None,
        };

        let (mut reader, mut encoder) =
            (self.input.reader(&pace), self.input.encoder(&*self.hashing.family));
        let (mut batch, mut lines, mut stale) = (Batch::default(), Vec::new(), 0);
        for split in assignment.claims(flow.index, flow.neighbours()) {
            let mut checkpoint = Checkpoint::of(self.input, split, work);
            let absorb =
                |rows: &[u64], sketches: &[u64]| sink.absorb(rows, sketches, &Items::default());
            if let Some([count, read]) = checkpoint.replay(&mut stale, absorb)? {
                reader.skip(split);
                lines.push((split, count));
                sink.counts.resumed_splits += 1;
                pace(read)?;
                continue;
            }
            let before = bytes.get();
            let count = reader.read(split, |entry| {
                self.add(entry, &mut *encoder, &mut batch)?;
                if self.is_full(&batch) {
                    self.flush(&mut batch, &mut checkpoint, &mut sink)?;
                }
                Ok(true)
            })?;
            self.flush(&mut batch, &mut checkpoint, &mut sink)?;
            checkpoint.seal([count, bytes.get() - before])?;
            lines.push((split, count));
        }
        let counts = ReadCounts {
            bytes: bytes.get(),
            stale_splits: stale,
            short: batch.short,
            marks: corpus.take_marks(),
            ..sink.counts
        };
        RecordIndex::close(self.input, [sink.good.finish(), sink.bad.finish()], counts, lines)
    }

    fn flush(
        &self,
        batch: &mut Batch,
        checkpoint: &mut Checkpoint,
        sink: &mut BatchSink,
    ) -> Result<()> {
        if let ScanOutput::Keys | ScanOutput::SavedKeys(_) = self.output {
            self.hashing.sketcher.sketch(&batch.drafts, &mut batch.sketches);
        }
        checkpoint.append(&batch.rows, &batch.sketches)?;
        sink.absorb(&batch.rows, &batch.sketches, &batch.drafts)?;
        batch.rows.clear();
        batch.sketches.clear();
        batch.drafts.clear();
        Ok(())
    }

    #[inline]
    fn add(
        &self,
        ReadRecord { number, place, record }: ReadRecord,
        encoder: &mut dyn Encoder,
        batch: &mut Batch,
    ) -> Result<()> {
        let corpus = self.input.corpus;
        let fault = |reason: &str| corpus.fault(split_of(number), place.line, reason);
        let (tail, [low, high]) = match &record {
            Ok(record) => {
                self.input.check_size(record.content, encoder).map_err(|reason| fault(&reason))?;
                encoder.set_group(record.group);
                let draft = batch.drafts.draft(encoder, record.content);
                batch.short += u64::from(draft.is_some_and(|it| self.is_short(record.content, it)));
                let fingerprint = draft.map(fingerprint_of);
                if let (Some([_, lot]), ScanOutput::Keys | ScanOutput::SavedKeys(_)) =
                    (fingerprint, self.output)
                {
                    self.input.sample.borrow_mut().offer(lot, record.content);
                }
                if let (Some(_), ScanOutput::Item) = (fingerprint, self.output) {
                    batch.drafts.finish_last(encoder);
                }
                ((record.rank, record.name), fingerprint.unwrap_or_default())
            }
            Err(reason) if corpus.options.skip_bad => ((&[][..], RecordName::of(reason)), [0; 2]),
            Err(reason) => return Err(corpus.bad_record(split_of(number), place.line, reason)),
        };
        let (Place { offset, length, line }, is_bad) = (place, record.is_err().into());
        let row = ScannedRow { record: RecordId(number), offset, length, line, low, high, is_bad };
        append(row, tail, &mut batch.rows);
        Ok(())
    }

    /// Whether a text is so short that one word is in every one of its shingles.
    #[inline]
    fn is_short(&self, content: Content<'_>, draft: &[u64]) -> bool {
        let (Shingle::Word(run @ 2..) | Shingle::Token(run @ 2..)) = self.hashing.criterion.shingle
        else {
            return false;
        };
        draft.len() <= run + usize::from(self.hashing.criterion.is_grouped)
            && matches!(content, Content::Text(_) | Content::JsonText(_))
    }

    #[inline]
    fn is_full(&self, batch: &Batch) -> bool {
        let Hashing { family, plan, .. } = self.hashing;
        self.input.is_batch_full(&**family, plan.banding, &batch.drafts, 8 * batch.rows.len())
    }
}

impl Input<'_> {
    /// Checks that the shingles of `content` fit in a worker's memory. The error is a message that
    /// says why not.
    #[inline]
    pub(super) fn check_size(
        &self,
        content: Content<'_>,
        encoder: &dyn Encoder,
    ) -> Result<(), String> {
        let limits = &self.corpus.options.limits;
        let bytes = match content {
            Content::Text(text) | Content::JsonText(text) | Content::Fields(text, _)
                if 8 * text.len() > limits.item_bytes() =>
            {
                8 * encoder.most_words(content)
            }
            Content::Set(elements) => size_of_val(elements),
            _ => 0,
        };
        match bytes > limits.item_bytes() {
            true => {
                Err(format!("a record with {} of shingles {}", Size(bytes), limits.remedy(bytes)))
            }
            false => Ok(()),
        }
    }

    /// Whether the batch `drafts`, with `more` bytes of other data, is large enough to hash now.
    /// Sets use small batches, to stay in the cache. Vectors use larger ones, because a matrix
    /// product needs many rows to be fast.
    #[inline]
    pub(super) fn is_batch_full(
        &self,
        family: &dyn Family,
        banding: Banding,
        drafts: &Items,
        more: usize,
    ) -> bool {
        let bytes = drafts.bytes() + more + 8 * banding.sketch_words() * drafts.len();
        let is_quick = || banding.is_exhaustive() || family.set_threshold().is_some();
        bytes >= 128 << 10
            && (drafts.len() >= 512 || is_quick() || bytes >= self.flow.pool.slice() / 2)
    }
}
