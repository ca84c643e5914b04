//! The first pass: every record becomes a fingerprint and band keys, and its text is let go.

use std::cell::Cell;
use std::convert::Infallible;
use std::path::Path;

use bytemuck::cast_slice;
use twox_hash::XxHash3_128;

use super::checkpoint::Checkpoint;
use super::ledger::Tally;
use super::{Input, Ledger, Line};
use crate::content::Content;
use crate::error::Result;
use crate::input::{Entry, split_of};
use crate::lsh::{Encoder, Family, Items, Sketcher};
use crate::runtime::Size;
use crate::spill::{Recorder, decode, encode, row};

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
    pub keys: &'a [u64],
}

pub struct Scan<'a, 'w> {
    pub input: &'a Input<'a>,
    pub family: &'a dyn Family,
    /// With its number of bands. Without one, records have no keys.
    pub sketcher: Option<(&'a dyn Sketcher, usize)>,
    /// Where finished splits are kept, and the settings that they hold for.
    pub work: Option<(&'w Path, &'w str)>,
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

impl<'a> Scan<'a, '_> {
    /// Shows each good record of this worker, in order.
    pub fn run(&self, mut each: impl FnMut(Seen<'_>) -> Result<()>) -> Result<Ledger<'a>> {
        let Input { crew, corpus, .. } = *self.input;
        crew.begin_reading("read", Some(corpus.bytes()));
        let (mut good, mut bad) = (Recorder::new(&crew.space), Recorder::new(&crew.space));
        let (mut tally, bytes) = (Tally::default(), Cell::new(0));
        let pace = |read| {
            bytes.update(|bytes| bytes + read);
            crew.control.note_read(read);
            crew.tick()
        };
        let bands = self.sketcher.map_or(0, |(_, bands)| bands);
        let mut absorb = |mut notes: &[u64], keys: &[u64]| -> Result<()> {
            let mut keys = keys.chunks(bands.max(1));
            while let Some((noted, tail)) = decode::<Noted>(&mut notes) {
                let Noted { record, offset, length, line, print, rank_bytes, more_print, fate } =
                    noted;
                let line = Line { record, offset, length, line, print, rank_bytes };
                if fate == REJECTED {
                    bad.push(line, tail)?;
                    continue;
                }
                good.push(line, tail)?;
                tally.empty += u64::from(fate == EMPTY);
                let print = (fate == DRAFTED).then_some([print, more_print]);
                let keys = print.and_then(|_| keys.next()).unwrap_or_default();
                each(Seen { record, id: &tail[rank_bytes as usize..], print, keys })?;
            }
            Ok(())
        };

        let (mut reader, mut encoder) = (self.input.reader(&pace), self.family.encoder());
        let (mut batch, mut lines) = (Batch::default(), Vec::new());
        let (mut resumed, mut stale) = (0, 0);
        for split in self.input.splits() {
            let mut checkpoint = Checkpoint::of(self.input, split, self.work);
            if let Some([count, read]) = checkpoint.replay(&mut stale, &mut absorb)? {
                reader.skip(split);
                lines.push((split, count));
                resumed += 1;
                pace(read)?;
                continue;
            }
            let mut flush = |batch: &mut Batch| {
                self.sketcher
                    .inspect(|(sketcher, _)| sketcher.sketch(&batch.drafts, &mut batch.keys));
                checkpoint.append(&batch.notes, &batch.keys)?;
                absorb(&batch.notes, &batch.keys)?;
                batch.notes.clear();
                batch.keys.clear();
                batch.drafts.clear();
                Ok(())
            };
            let before = bytes.get();
            let count = reader.read(split, |entry| {
                self.note(entry, &mut *encoder, &mut batch)?;
                if self.is_full(&batch, bands) { flush(&mut batch) } else { Ok(()) }.map(|()| true)
            })?;
            flush(&mut batch)?;
            checkpoint.seal([count, bytes.get() - before])?;
            lines.push((split, count));
        }

        let (good, bad) = (good.finish(), bad.finish());
        (tally.documents, tally.rejected, tally.bytes) = (good.count(), bad.count(), bytes.get());
        (tally.resumed_splits, tally.stale_splits) = (resumed, stale);
        let (tallies, lines): (_, Vec<_>) = crew.gather(&(tally, lines))?.into_iter().unzip();
        let mut by_split = vec![0; corpus.split_count()];
        lines.into_iter().flatten().for_each(|(split, count)| by_split[split] += count);
        Ok(Ledger { corpus, good, bad, tallies, lines_before: corpus.lines_before(&by_split) })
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
                (
                    if print.is_some() { DRAFTED } else { EMPTY },
                    print.unwrap_or_default(),
                    record.rank.len() as u64,
                )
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
        let Ok(()) = encode(noted, &batch.tail, |words| {
            batch.notes.extend_from_slice(words);
            Ok::<_, Infallible>(())
        });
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
    fn is_full(&self, batch: &Batch, bands: usize) -> bool {
        let (bytes, count) = (batch.drafts.bytes() + 8 * batch.notes.len(), batch.drafts.len());
        bytes + 8 * bands * count >= 128 << 10
            && (count >= 512
                || self.family.set_threshold().is_some()
                || bytes + 8 * bands * count >= self.input.crew.space.slice() / 2)
    }
}
