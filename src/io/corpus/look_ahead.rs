//! Tells remote storage which bytes a reader is about to need, so that it need not wait for each
//! split, or for each record of the second pass. For local files all this does nothing.

use std::collections::VecDeque;
use std::ops::Range;

use super::{Assignment, Corpus, Reader, split_of};
use crate::io::Place;
use crate::io::storage::Announcement;

const MAX_SPLITS_AHEAD: usize = 32;
/// A reader outside the workers' passes often needs only the first few records, so it prefetches no
/// split larger than this.
const SMALL_SPLIT: u64 = 256 << 10;

/// The splits that a reader has asked storage to prefetch, in order, with their pending requests.
pub type Announced = VecDeque<(usize, Vec<Announcement>)>;

impl Corpus {
    /// Tells storage not to prefetch from the files that none of `workers` reads.
    pub fn pass_over_others(&self, assignment: &Assignment, workers: Range<usize>) {
        let mut is_read = vec![false; self.files.len()];
        for (index, split) in self.splits.iter().enumerate() {
            is_read[split.file] |=
                assignment.readers(index).any(|reader| workers.contains(&reader));
        }
        let others = self.files.iter().zip(is_read).filter(|(_, is_read)| !is_read);
        others.for_each(|(file, _)| file.blob.pass_over());
    }

    /// Starts prefetching a split's byte ranges. They are read independently, as a table's columns
    /// are, so the read-ahead budget is divided among them by size.
    fn announce_split(&self, split: usize) -> Vec<Announcement> {
        let file = self.file_at(split);
        let ranges = file.reader.stored_ranges(file, &self.splits[split].extent);
        let total = ranges.iter().map(|range| range.end - range.start).sum::<u64>().max(1);
        let share = file.blob.read_ahead_bytes() as f64 / total as f64;
        let window = |bytes: u64| (bytes as f64 * share) as u64;
        let announce = |range: &Range<u64>| {
            file.blob.announce(std::slice::from_ref(range), window(range.end - range.start))
        };
        ranges.iter().map(announce).collect()
    }

    /// Starts prefetching a few records that lie far apart and will be read one by one.
    pub fn announce_records(&self, records: &[(u64, Place)]) -> Vec<Announcement> {
        let seekable = records.iter().filter(|&&(record, _)| self.is_seekable(record));
        let announce = |&(record, place): &(u64, Place)| {
            let blob = &self.file_at(split_of(record)).blob;
            let range = place.offset..place.offset + place.length;
            blob.announce(
                std::slice::from_ref(&range),
                blob.read_ahead_bytes() / records.len() as u64,
            )
        };
        seekable.map(announce).collect()
    }
}

impl Reader<'_> {
    /// Starts prefetching a split that is about to be read whole, and this worker's next splits.
    pub(super) fn look_ahead(&mut self, split: usize) {
        if self.corpus.file_at(split).blob.read_ahead_bytes() > 0 {
            if !self.is_announced(split) && self.is_worth_announcing(split) {
                self.announced.push_front((split, self.corpus.announce_split(split)));
            }
            self.look_past(split);
        }
    }

    /// Starts prefetching the records at `places` in a split. If that costs over half as much as
    /// reading the whole split, also prefetches the worker's next splits.
    pub(super) fn announce_places(&mut self, split: usize, places: &[Place]) -> Announcement {
        const COST_OF_A_REQUEST: u64 = 256 << 10;
        let blob = &self.corpus.file_at(split).blob;
        let ranges: Vec<_> =
            places.iter().map(|place| place.offset..place.offset + place.length).collect();
        let own =
            (!self.is_announced(split)).then(|| blob.announce(&ranges, blob.read_ahead_bytes()));
        let cost: u64 = places.iter().map(|place| place.length + COST_OF_A_REQUEST).sum();
        if self.slot.is_some() && 2 * cost > self.corpus.splits[split].extent.bytes {
            self.look_past(split);
        }
        own.flatten()
    }

    /// Whether `split` is being prefetched. Also drops the prefetches of all earlier splits.
    fn is_announced(&mut self, split: usize) -> bool {
        self.announced.retain(|&(announced, _)| announced >= split);
        self.announced.front().is_some_and(|&(first, _)| first == split)
    }

    /// Whether to prefetch a split. One that several workers share is not prefetched, because their
    /// common decoder reads ahead by itself.
    fn is_worth_announcing(&self, split: usize) -> bool {
        match &self.slot {
            Some(slot) => slot.assignment.readers(split).len() == 1,
            None => self.corpus.splits[split].extent.bytes <= SMALL_SPLIT,
        }
    }

    fn look_past(&mut self, split: usize) {
        let corpus = self.corpus;
        let window = corpus.file_at(split).blob.read_ahead_bytes();
        let bytes = |split: usize| corpus.splits[split].extent.bytes.min(window);
        let later = self.announced.iter().map(|&(later, _)| later).filter(|&later| later > split);
        let (mut held, last) =
            (later.clone().map(bytes).sum::<u64>(), later.max().unwrap_or(split));
        for next in last + 1..corpus.splits.len() {
            if self
                .slot
                .as_ref()
                .is_some_and(|slot| slot.assignment.reader_index(next, slot.worker).is_none())
            {
                continue;
            }
            held += bytes(next);
            if held > window
                || self.announced.len() > MAX_SPLITS_AHEAD
                || !self.is_worth_announcing(next)
            {
                break;
            }
            self.announced.push_back((next, corpus.announce_split(next)));
        }
    }
}
