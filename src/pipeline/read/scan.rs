//! The first pass: of each record only a fingerprint and perhaps band keys are kept.

use std::cell::Cell;

use bytemuck::cast_slice;
use twox_hash::XxHash3_128;

use super::checkpoint::Checkpoint;
use super::record_index::ReadCounts;
use super::{Input, RecordIndex, RecordMeta};
use crate::error::Result;
use crate::exec::spill::{RowWriter, append, decode, row};
use crate::io::{ReadRecord, split_of};
use crate::metric::{Banding, Content, Encoder, Family, Items};
use crate::pipeline::resume::WorkDir;
use crate::plan::Hashing;
use crate::size::Size;

row! {
    /// A [`RecordMeta`] with the rest of its fingerprint, and what became of the record.
    struct ScannedRow { record, offset, length, line, fingerprint, rank_bytes, fingerprint_high, fate } + Payload;
}

const DRAFTED: u64 = 0;
const EMPTY: u64 = 1;
const REJECTED: u64 = 2;

/// A good record.
pub struct ScannedRecord<'a> {
    pub record: u64,
    pub id: &'a [u8],
    /// Of its draft. `None` for an empty record.
    pub fingerprint: Option<[u64; 2]>,
    /// These are empty unless the scan yields them. The keys are followed by any signature.
    pub keys: &'a [u64],
    pub item: &'a [u64],
    /// Empty if the record comes from a checkpoint. It is finished where the scan yields items.
    pub draft: &'a [u64],
}

/// What a scan makes of each record, beside its fingerprint.
#[derive(Clone, Copy)]
pub enum ScanOutput<'a> {
    Nothing,
    Keys,
    /// The keys, with finished splits kept in this directory.
    KeptKeys(&'a WorkDir),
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

/// Records that wait to be sketched together.
#[derive(Default)]
struct Batch {
    notes: Vec<u64>,
    drafts: Items,
    keys: Vec<u64>,
    tail: Vec<u8>,
}

/// Takes in batches, whether fresh or from a checkpoint.
struct BatchSink<F> {
    good: RowWriter<RecordMeta>,
    bad: RowWriter<RecordMeta>,
    counts: ReadCounts,
    sketch_words: usize,
    yields_items: bool,
    each: F,
}

impl<F: FnMut(ScannedRecord<'_>) -> Result<()>> BatchSink<F> {
    fn absorb(&mut self, mut notes: &[u64], keys: &[u64], items: Option<&Items>) -> Result<()> {
        let (mut keys, mut items) = (keys.chunks(self.sketch_words), items.map(Items::iter));
        while let Some((row, tail)) = decode::<ScannedRow>(&mut notes) {
            let ScannedRow {
                record,
                offset,
                length,
                line,
                fingerprint,
                rank_bytes,
                fingerprint_high,
                fate,
            } = row;
            let line = RecordMeta { record, offset, length, line, fingerprint, rank_bytes };
            if fate == REJECTED {
                self.bad.push(line, tail)?;
                continue;
            }
            self.good.push(line, tail)?;
            self.counts.empty += u64::from(fate == EMPTY);
            let fingerprint = (fate == DRAFTED).then_some([fingerprint, fingerprint_high]);
            let keys = fingerprint.and_then(|_| keys.next()).unwrap_or_default();
            let draft = fingerprint.and_then(|_| items.as_mut()?.next()).unwrap_or_default();
            (self.each)(ScannedRecord {
                record,
                id: &tail[rank_bytes as usize..],
                fingerprint,
                keys,
                item: if self.yields_items { draft } else { &[] },
                draft,
            })?;
        }
        Ok(())
    }
}

impl<'a> Scan<'a> {
    /// Shows each good record of this worker, in order.
    pub fn run(
        &self,
        each: impl FnMut(ScannedRecord<'_>) -> Result<()>,
    ) -> Result<RecordIndex<'a>> {
        let Input { ctx, corpus, assignment, .. } = *self.input;
        ctx.begin_reading("read", Some(corpus.bytes()));
        let [good, bad] = [(); 2].map(|()| RowWriter::new(&ctx.pool));
        let (counts, sketch_words) =
            (ReadCounts::default(), self.hashing.plan.banding.sketch_words());
        let yields_items = matches!(self.output, ScanOutput::Item);
        let mut sink = BatchSink { good, bad, counts, sketch_words, yields_items, each };
        let bytes = Cell::new(0);
        let pace = |read| {
            bytes.update(|bytes| bytes + read);
            ctx.control.note_read(read);
            ctx.tick()
        };
        let settings = self.hashing.identity();
        let work = if let ScanOutput::KeptKeys(directory) = self.output {
            Some((directory, &*settings))
        } else {
            None
        };

        let (mut reader, mut encoder) = (self.input.reader(&pace), self.hashing.family.encoder());
        let (mut batch, mut lines, mut stale) = (Batch::default(), Vec::new(), 0);
        for split in assignment.claims(ctx.index, ctx.neighbours()) {
            let mut checkpoint = Checkpoint::of(self.input, split, work);
            let absorb = |notes: &[u64], keys: &[u64]| sink.absorb(notes, keys, None);
            if let Some([count, read]) = checkpoint.replay(&mut stale, absorb)? {
                reader.skip(split);
                lines.push((split, count));
                sink.counts.resumed_splits += 1;
                pace(read)?;
                continue;
            }
            let before = bytes.get();
            let count = reader.read(split, |entry| {
                self.note(entry, &mut *encoder, &mut batch)?;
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
            marks: corpus.take_marks(),
            ..sink.counts
        };
        RecordIndex::close(self.input, [sink.good.finish(), sink.bad.finish()], counts, lines)
    }

    fn flush(
        &self,
        batch: &mut Batch,
        checkpoint: &mut Checkpoint,
        sink: &mut BatchSink<impl FnMut(ScannedRecord<'_>) -> Result<()>>,
    ) -> Result<()> {
        if let ScanOutput::Keys | ScanOutput::KeptKeys(_) = self.output {
            self.hashing.sketcher.sketch(&batch.drafts, &mut batch.keys);
        }
        checkpoint.append(&batch.notes, &batch.keys)?;
        sink.absorb(&batch.notes, &batch.keys, Some(&batch.drafts))?;
        batch.notes.clear();
        batch.keys.clear();
        batch.drafts.clear();
        Ok(())
    }

    #[inline]
    fn note(
        &self,
        ReadRecord { number, place, record }: ReadRecord,
        encoder: &mut dyn Encoder,
        batch: &mut Batch,
    ) -> Result<()> {
        let corpus = self.input.corpus;
        let fault = |reason: &str| corpus.fault(split_of(number), place.line, reason);
        batch.tail.clear();
        let (fate, [fingerprint, fingerprint_high], rank_bytes) = match record {
            Ok(record) => {
                self.input.check_size(record.content, encoder).map_err(|reason| fault(&reason))?;
                batch.tail.extend_from_slice(record.rank);
                batch.tail.extend_from_slice(record.id.as_bytes());
                encoder.set_group(record.group);
                let fingerprint = batch.drafts.draft(encoder, record.content).map(fingerprint_of);
                if let (Some(_), ScanOutput::Item) = (fingerprint, self.output) {
                    batch.drafts.finish_last(encoder);
                }
                let fate = if fingerprint.is_some() { DRAFTED } else { EMPTY };
                (fate, fingerprint.unwrap_or_default(), record.rank.len() as u64)
            }
            Err(reason) if corpus.options.skip_bad => {
                batch.tail.extend_from_slice(reason.as_bytes());
                (REJECTED, [0; 2], 0)
            }
            Err(reason) => return Err(corpus.bad_record(split_of(number), place.line, &reason)),
        };
        let (offset, length, line) = (place.offset, place.length, place.line);
        let row = ScannedRow {
            record: number,
            offset,
            length,
            line,
            fingerprint,
            rank_bytes,
            fingerprint_high,
            fate,
        };
        append(row, &batch.tail, &mut batch.notes);
        Ok(())
    }

    #[inline]
    fn is_full(&self, batch: &Batch) -> bool {
        let Hashing { family, plan, .. } = self.hashing;
        self.input.is_batch_full(&**family, plan.banding, &batch.drafts, 8 * batch.notes.len())
    }
}

impl Input<'_> {
    /// Whether the draft of `content` fits in a worker's memory, and if not, why.
    #[inline]
    pub(super) fn check_size(
        &self,
        content: Content<'_>,
        encoder: &dyn Encoder,
    ) -> Result<(), String> {
        let limits = &self.corpus.options.limits;
        let bytes = match content {
            Content::Text(text) | Content::JsonText(text)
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

    /// Whether it is time to sketch `drafts`, beside which `more` bytes wait. Sets are sketched
    /// while they are in the cache. A matrix product needs many rows to be fast.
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
            && (drafts.len() >= 512 || is_quick() || bytes >= self.ctx.pool.slice() / 2)
    }
}
