//! Finds every run of words that also occurs earlier, without a row for each run.
//!
//! A *run* is a fixed number of consecutive words, and a *segment* is consecutive runs with the
//! same minimizer. Equal runs have equal minimizers, so segments are grouped by minimizer. A
//! segment alone in its group has no repeated run, and one that equals an earlier segment has only
//! repeated runs. Only the rest are read again, and compared run by run.

use std::collections::hash_map::Entry;
use std::ops::Range;

use bytemuck::cast_slice;
use twox_hash::XxHash3_64;

use super::{FIRST, Position, Repeat, Span, Trim};
use crate::error::Result;
use crate::exec::WorkerContext;
use crate::exec::rows::{Bag, Exchange, Hash, Row, Rows, Sorter, Stream, Words, field, row};
use crate::pipeline::read::{Fetcher, RecordIndex, Scan, ScanOutput};
use crate::pipeline::rows::RecordId;
use crate::pipeline::search::Bloom;
use crate::text::Winnower;

/// The bytes per entry, including room to grow, of the hash table of word runs that share a
/// minimizer.
const ENTRY_BYTES: usize = 64;

field! {
    /// A record's number, shifted so that the `--against` records sort first.
    pub struct Precedence;
}

row! {
    /// Consecutive runs (windows of words) of a record that have the same minimizer. `words` is a
    /// hash of all the words that they cover.
    pub struct Segment { minimizer: Hash, words: u64, record: Precedence, runs: Span };
    struct Minimizer { minimizer: Hash };
    /// Runs of words that comparing whole segments did not settle, and that must be compared one by
    /// one.
    struct Undecided { record: RecordId, runs: Span };
    /// Consecutive runs of words with the same minimizer, from word `start` on. The tail has a hash
    /// of each run.
    struct Runs { minimizer: Hash, record: Precedence, start: Position } with Words;
    struct Run { minimizer: Hash, words: u64, record: Precedence, start: Position };
}

impl<'a> Trim<'a> {
    /// The first pass: divides each text into segments (consecutive runs of words with the same
    /// minimizer), and groups them by minimizer.
    pub(super) fn segments(&self) -> Result<(RecordIndex<'a>, Stream<Segment>)> {
        let (mut winnower, sought) = (Winnower::new(self.plan.width), self.other_side()?);
        let mut segments = Exchange::with_slices(self.input.flow, 3);
        let scan =
            Scan { input: self.input, hashing: self.plan.hashing, output: ScanOutput::Nothing };
        let index = scan.run(&mut |seen| {
            let record = self.precedence(seen.record);
            winnower.segments(seen.draft, |minimizer, runs| {
                if sought.as_ref().is_some_and(|sought| !sought.may_hold(minimizer)) {
                    return Ok(());
                }
                let (words, runs) = (hash(&seen.draft[self.words(&runs)]), Span::of(runs));
                segments.push(Segment { minimizer: Hash(minimizer), words, record, runs }, ())
            })
        })?;
        self.input.flow.begin("segments");
        Ok((index, segments.finish_repeated()?))
    }

    /// With `--against`, returns a Bloom filter of that side's minimizers. Text with any other
    /// minimizer cannot repeat that side, and is skipped.
    fn other_side(&self) -> Result<Option<Bloom>> {
        if !self.plan.is_across {
            return Ok(None);
        }
        let flow = self.input.flow;
        let (mut winnower, mut all) = (Winnower::new(self.plan.width), Bag::new(&flow.pool));
        self.input.preview(self.boundary, &*self.plan.hashing.family, |_, _, words| {
            winnower.segments(words, |hash, _| all.push(Minimizer { minimizer: Hash(hash) }, ()))
        })?;
        Bloom::new(flow, all.count(), |insert| all.for_each(|row, ()| insert(row.minimizer.0)))
            .map(Some)
    }

    /// Returns the runs of words in this worker's records that also occur earlier. No run is in two
    /// rows.
    pub(super) fn repeats(
        &self,
        fetcher: &Fetcher,
        segments: Stream<Segment>,
    ) -> Result<Rows<Repeat>> {
        let flow = self.input.flow;
        let repeats = flow.exchange(|repeats| {
            let undecided = self.compare_segments(segments, repeats)?;
            flow.begin("runs");
            self.compare_runs(self.hash_runs(fetcher, &undecided)?, repeats)
        })?;
        merged(flow.ctx, repeats, |last: Repeat, next| {
            let (runs, more) = (last.runs.range(), next.runs.range());
            let goes_on = (last.record, runs.end) == (next.record, more.start)
                && (last.holder, last.position_of(runs.end)) == (next.holder, next.at);
            goes_on.then(|| Repeat { runs: Span::of(runs.start..more.end), ..last })
        })
    }

    fn compare_segments(
        &self,
        mut segments: Stream<Segment>,
        repeats: &mut Exchange<Repeat>,
    ) -> Result<Rows<Undecided>> {
        let flow = self.input.flow;
        let undecided = flow.exchange(|undecided| {
            let mut ask = |Segment { record, runs, .. }| {
                undecided.push(Undecided { record: self.record(record), runs }, ())
            };
            segments.each_group(|first, group| {
                let (mut original, mut alone) = (first, group.next_head()?);
                group.each_head(|segment @ Segment { words, record, runs, .. }| {
                    if words == original.words && self.is_source(original.record) {
                        let (record, holder) = (self.record(record), self.record(original.record));
                        let at = Position(original.runs.range().start as u64);
                        return repeats.push(Repeat { record, runs, holder, at }, ());
                    }
                    original = segment;
                    alone.take().into_iter().chain([segment]).try_for_each(&mut ask)
                })
            })
        })?;
        drop(segments);
        merged(flow.ctx, undecided, |last: Undecided, next| {
            let (runs, more) = (last.runs.range(), next.runs.range());
            ((last.record, runs.end) == (next.record, more.start))
                .then(|| Undecided { runs: Span::of(runs.start..more.end), ..last })
        })
    }

    /// The second pass: reads the `undecided` runs of words again, and sends a hash of each to the
    /// worker that owns its minimizer.
    fn hash_runs(&self, fetcher: &Fetcher, undecided: &Rows<Undecided>) -> Result<Stream<Runs>> {
        let (mut winnower, mut hashes) = (Winnower::new(self.plan.width), Vec::new());
        let (records, mut spans) = (undecided.read().top_per_key(1)?, undecided.lookup());
        let mut hashed = Exchange::with_slices(self.input.flow, 3);
        fetcher.each_draft(records.read(), |Undecided { record, .. }, _, words| {
            spans.group(record)?.each_head(|Undecided { runs: span, .. }| {
                let (words, record) = (&words[self.words(&span.range())], self.precedence(record));
                winnower.segments(words, |minimizer, runs| {
                    hashes.clear();
                    hashes.extend(words[self.words(&runs)].windows(self.plan.width).map(hash));
                    let start = Position((span.range().start + runs.start) as u64);
                    hashed.push(Runs { minimizer: Hash(minimizer), record, start }, &hashes)
                })
            })
        })?;
        hashed.finish()
    }

    /// Adds to `repeats` each run of words that occurs earlier. For each minimizer, a hash table
    /// maps runs to the first record that has them. Runs that do not fit in it are sorted instead.
    fn compare_runs(&self, mut hashed: Stream<Runs>, repeats: &mut Exchange<Repeat>) -> Result<()> {
        let pool = &self.input.flow.pool;
        let (mut firsts, _memory) = (foldhash::HashMap::default(), pool.reserve(pool.slice()));
        let (room, mut overflow, mut holders) =
            (pool.slice() / ENTRY_BYTES, Sorter::new(pool), Vec::new());
        let mut repeat = |record, runs, holder: Option<Precedence>| {
            let Some(holder) = holder.filter(|&holder| self.is_source(holder)) else {
                return Ok(());
            };
            let (record, holder) = (self.record(record), self.record(holder));
            repeats.push(Repeat { record, runs: Span::of(runs), holder, at: FIRST }, ())
        };
        hashed.each_group(|_, group| {
            firsts.clear();
            // Shrink the table, because clearing takes time in proportion to its capacity.
            firsts.shrink_to(256);
            group.each(|Runs { minimizer, record, start: Position(start) }, hashes| {
                holders.clear();
                for (start, &words) in (start..).map(Position).zip(hashes) {
                    let mut holder = None;
                    if firsts.len() < room {
                        match firsts.entry(words) {
                            Entry::Occupied(first) => holder = Some(*first.get()),
                            Entry::Vacant(place) => drop(place.insert(record)),
                        }
                    } else if let Some(&first) = firsts.get(&words) {
                        holder = Some(first);
                    } else {
                        overflow.push(Run { minimizer, words, record, start }, ())?;
                    }
                    holders.push(holder);
                }
                let mut end = start as usize;
                holders.chunk_by(PartialEq::eq).try_for_each(|same| {
                    end += same.len();
                    repeat(record, end - same.len()..end, same[0])
                })
            })
        })?;
        drop(hashed);
        let mut first = None::<Run>;
        overflow.finish()?.each_head(|run| {
            first.take_if(|first| (first.minimizer, first.words) != (run.minimizer, run.words));
            let (start, holder) = (run.start.0 as usize, first.map(|first| first.record));
            first.get_or_insert(run);
            repeat(run.record, start..start + 1, holder)
        })
    }

    /// Returns the range of words covered by the runs that start at the word indexes `runs`.
    pub(super) fn words(&self, runs: &Range<usize>) -> Range<usize> {
        runs.start..runs.end + self.plan.width - 1
    }

    fn precedence(&self, record: RecordId) -> Precedence {
        Precedence(record.0.wrapping_sub(self.boundary.0))
    }

    fn record(&self, precedence: Precedence) -> RecordId {
        RecordId(precedence.0.wrapping_add(self.boundary.0))
    }

    /// Whether text that `record` has first makes later occurrences repeats. With `--against`, that
    /// holds only for that side's records.
    fn is_source(&self, record: Precedence) -> bool {
        !self.plan.is_across || self.record(record) >= self.boundary
    }
}

fn hash(words: &[u64]) -> u64 {
    XxHash3_64::oneshot(cast_slice(words))
}

/// Stores `rows`, replacing two adjacent rows by one wherever `merge` returns `Some`.
fn merged<R: Row<Tail = ()>>(
    ctx: &WorkerContext,
    mut rows: Stream<R>,
    merge: impl Fn(R, R) -> Option<R>,
) -> Result<Rows<R>> {
    ctx.rows(|out| {
        while let Some(mut last) = rows.next_head()? {
            while let Some(both) = rows.peek()?.and_then(|next| merge(last, next)) {
                last = both;
                rows.next_head()?;
            }
            out.push(last, ())?;
        }
        Ok(())
    })
}
