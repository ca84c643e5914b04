//! The first pass: of each record only a fingerprint and perhaps band keys are kept.

use std::cell::Cell;
use std::path::Path;

use bytemuck::cast_slice;
use twox_hash::XxHash3_128;

use super::checkpoint::Checkpoint;
use super::ledger::Tally;
use super::{Input, Ledger, Line};
use crate::content::Content;
use crate::error::Result;
use crate::input::{Entry, split_of};
use crate::lsh::{Encoder, Hashing, Items};
use crate::runtime::Size;
use crate::spill::{Recorder, append, decode, row};

row! {
    /// A [`Line`] with the rest of its fingerprint, and what became of the record.
    struct Noted { record, offset, length, line, print, rank_bytes, more_print, fate } + Payload;
}

const DRAFTED: u64 = 0;
const EMPTY: u64 = 1;
const REJECTED: u64 = 2;

/// A good record.
pub struct Seen<'a> {
    pub record: u64,
    pub id: &'a [u8],
    /// Of its draft. `None` for an empty record.
    pub print: Option<[u64; 2]>,
    /// These are empty unless the scan yields them.
    pub keys: &'a [u64],
    pub item: &'a [u64],
}

/// What a scan makes of each record, beside its fingerprint.
#[derive(Clone, Copy)]
pub enum Yield<'a> {
    Nothing,
    Keys,
    /// The keys, with finished splits kept in this directory.
    KeptKeys(&'a Path),
    Item,
}

pub struct Scan<'a> {
    pub input: &'a Input<'a>,
    pub hashing: &'a Hashing,
    pub yields: Yield<'a>,
}

pub fn fingerprint(draft: &[u64]) -> [u64; 2] {
    let print = XxHash3_128::oneshot(cast_slice(draft));
    [print as u64, (print >> 64) as u64]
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
struct Clerk<F> {
    good: Recorder<Line>,
    bad: Recorder<Line>,
    tally: Tally,
    bands: usize,
    each: F,
}

impl<F: FnMut(Seen<'_>) -> Result<()>> Clerk<F> {
    fn absorb(&mut self, mut notes: &[u64], keys: &[u64], items: Option<&Items>) -> Result<()> {
        let (mut keys, mut items) = (keys.chunks(self.bands), items.map(Items::iter));
        while let Some((noted, tail)) = decode::<Noted>(&mut notes) {
            let Noted { record, offset, length, line, print, rank_bytes, more_print, fate } = noted;
            let line = Line { record, offset, length, line, print, rank_bytes };
            if fate == REJECTED {
                self.bad.push(line, tail)?;
                continue;
            }
            self.good.push(line, tail)?;
            self.tally.empty += u64::from(fate == EMPTY);
            let print = (fate == DRAFTED).then_some([print, more_print]);
            let keys = print.and_then(|_| keys.next()).unwrap_or_default();
            let item = print.and_then(|_| items.as_mut()?.next()).unwrap_or_default();
            (self.each)(Seen { record, id: &tail[rank_bytes as usize..], print, keys, item })?;
        }
        Ok(())
    }
}

impl<'a> Scan<'a> {
    /// Shows each good record of this worker, in order.
    pub fn run(&self, each: impl FnMut(Seen<'_>) -> Result<()>) -> Result<Ledger<'a>> {
        let Input { crew, corpus, assignment, .. } = *self.input;
        crew.begin_reading("read", Some(corpus.bytes()));
        let [good, bad] = [(); 2].map(|()| Recorder::new(&crew.space));
        let bands = self.hashing.plan.banding.bands;
        let mut clerk = Clerk { good, bad, tally: Tally::default(), bands, each };
        let bytes = Cell::new(0);
        let pace = |read| {
            bytes.update(|bytes| bytes + read);
            crew.control.note_read(read);
            crew.tick()
        };
        let settings = format!("{} {}", self.hashing.identity(), corpus.reading.identity());
        let work = if let Yield::KeptKeys(directory) = self.yields {
            Some((directory, &*settings))
        } else {
            None
        };

        let (mut reader, mut encoder) = (self.input.reader(&pace), self.hashing.family.encoder());
        let (mut batch, mut lines, mut stale) = (Batch::default(), Vec::new(), 0);
        for split in assignment.claims(crew.index, crew.neighbours()) {
            let mut checkpoint = Checkpoint::of(self.input, split, work);
            let absorb = |notes: &[u64], keys: &[u64]| clerk.absorb(notes, keys, None);
            if let Some([count, read]) = checkpoint.replay(&mut stale, absorb)? {
                reader.skip(split);
                lines.push((split, count));
                clerk.tally.resumed_splits += 1;
                pace(read)?;
                continue;
            }
            let before = bytes.get();
            let count = reader.read(split, |entry| {
                self.note(entry, &mut *encoder, &mut batch)?;
                if self.is_full(&batch) {
                    self.flush(&mut batch, &mut checkpoint, &mut clerk)?;
                }
                Ok(true)
            })?;
            self.flush(&mut batch, &mut checkpoint, &mut clerk)?;
            checkpoint.seal([count, bytes.get() - before])?;
            lines.push((split, count));
        }
        let tally = Tally { bytes: bytes.get(), stale_splits: stale, ..clerk.tally };
        Ledger::close(self.input, [clerk.good.finish(), clerk.bad.finish()], tally, lines)
    }

    fn flush(
        &self,
        batch: &mut Batch,
        checkpoint: &mut Checkpoint,
        clerk: &mut Clerk<impl FnMut(Seen<'_>) -> Result<()>>,
    ) -> Result<()> {
        if let Yield::Keys | Yield::KeptKeys(_) = self.yields {
            self.hashing.sketcher.sketch(&batch.drafts, &mut batch.keys);
        }
        checkpoint.append(&batch.notes, &batch.keys)?;
        let items = matches!(self.yields, Yield::Item).then_some(&batch.drafts);
        clerk.absorb(&batch.notes, &batch.keys, items)?;
        batch.notes.clear();
        batch.keys.clear();
        batch.drafts.clear();
        Ok(())
    }

    #[inline]
    fn note(
        &self,
        Entry { number, place, record }: Entry,
        encoder: &mut dyn Encoder,
        batch: &mut Batch,
    ) -> Result<()> {
        let corpus = self.input.corpus;
        let fault = |reason: &str| corpus.fault(split_of(number), place.line, reason);
        batch.tail.clear();
        let (fate, [print, more_print], rank_bytes) = match record {
            Ok(record) => {
                self.check_size(record.content, encoder).map_err(|reason| fault(&reason))?;
                batch.tail.extend_from_slice(record.rank);
                batch.tail.extend_from_slice(record.id.as_bytes());
                let print = batch.drafts.draft(encoder, record.content).map(fingerprint);
                if let (Some(_), Yield::Item) = (print, self.yields) {
                    batch.drafts.finish_last(encoder);
                }
                let fate = if print.is_some() { DRAFTED } else { EMPTY };
                (fate, print.unwrap_or_default(), record.rank.len() as u64)
            }
            Err(reason) if corpus.reading.skip_bad => {
                batch.tail.extend_from_slice(reason.as_bytes());
                (REJECTED, [0; 2], 0)
            }
            Err(reason) => return Err(corpus.bad_record(split_of(number), place.line, &reason)),
        };
        let (offset, length, line) = (place.offset, place.length, place.line);
        let noted =
            Noted { record: number, offset, length, line, print, rank_bytes, more_print, fate };
        append(noted, &batch.tail, &mut batch.notes);
        Ok(())
    }

    #[inline]
    fn check_size(&self, content: Content<'_>, encoder: &dyn Encoder) -> Result<(), String> {
        let room = &self.input.corpus.reading.room;
        let bytes = match content {
            Content::Text(text) | Content::JsonText(text) if 8 * text.len() > room.item_bytes() => {
                8 * encoder.most_words(content)
            }
            Content::Set(elements) => size_of_val(elements),
            _ => 0,
        };
        match bytes > room.item_bytes() {
            true => {
                Err(format!("a record with {} of shingles {}", Size(bytes), room.remedy(bytes)))
            }
            false => Ok(()),
        }
    }

    /// Sets are sketched while they are in the cache. A matrix product needs many rows to be fast.
    #[inline]
    fn is_full(&self, batch: &Batch) -> bool {
        let (count, bands) = (batch.drafts.len(), self.hashing.plan.banding.bands);
        let bytes = batch.drafts.bytes() + 8 * (batch.notes.len() + bands * count);
        let is_set = || self.hashing.family.set_threshold().is_some();
        bytes >= 128 << 10
            && (count >= 512 || is_set() || bytes >= self.input.crew.space.slice() / 2)
    }
}
