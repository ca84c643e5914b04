//! What workers gather for the page of a `trim`.

use std::cmp::Reverse;
use std::ops::Range;

use serde::{Deserialize, Serialize};
use twox_hash::XxHash3_64;

use super::data::label;
use super::top_k::TopK;

const SAMPLES: usize = 12;
/// The most cuts of one record that are shown.
const SHOWN_CUTS: usize = 4;
/// The bytes shown at either end of a long cut, and of a long stretch that stays.
const END_BYTES: usize = 300;
const CONTEXT_BYTES: usize = 80;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct CutData {
    pub(super) samples: TopK<TrimmedRecord, SAMPLES>,
    /// Records, each with the characters that were cut because it has them first, and in how many cuts.
    pub(super) sources: TopK<(Reverse<u64>, String, u64), 10>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct TrimmedRecord {
    /// A hash of the text of its first cut. The lowest are a fair draw of the different cuts.
    priority: u64,
    pub id: String,
    pub cuts: usize,
    /// Its text from the start: what stays and what goes, by turns.
    pub stretches: Vec<String>,
}

impl CutData {
    /// Notes a record that loses these bytes of its text.
    pub fn sample(&mut self, id: impl FnOnce() -> String, text: &str, cuts: &[Range<usize>]) {
        let priority = XxHash3_64::oneshot(text[cuts[0].clone()].trim().as_bytes());
        if self.samples.get(SAMPLES - 1).is_some_and(|last| last.priority < priority) {
            return;
        }
        let bounds = cuts.iter().flat_map(|cut| [cut.start, cut.end]).chain([text.len()]);
        let stretch = |start: &mut usize, (place, end): (usize, usize)| {
            let shown = if place % 2 == 0 { CONTEXT_BYTES } else { END_BYTES };
            Some(with_ends(&text[std::mem::replace(start, end)..end], shown))
        };
        let stretches = bounds.take(2 * SHOWN_CUTS + 1).enumerate().scan(0, stretch).collect();
        self.offer(TrimmedRecord { priority, id: label(&id()), cuts: cuts.len(), stretches });
    }

    /// Of records whose first cuts are the same text, only one is shown.
    fn offer(&mut self, record: TrimmedRecord) {
        let same = self.samples.take_where(|other| other.priority == record.priority);
        self.samples.offer(same.into_iter().fold(record, Ord::min));
    }

    /// Called once for each source.
    pub fn source(&mut self, id: &str, cuts: u64, characters: u64) {
        self.sources.offer((Reverse(characters), label(id), cuts));
    }

    pub(super) fn merge(&mut self, other: Self) {
        other.samples.iter().for_each(|record| self.offer(record.clone()));
        self.sources.merge(other.sources);
    }
}

pub(super) fn abridged(text: &str) -> String {
    with_ends(text, END_BYTES)
}

fn with_ends(text: &str, bytes: usize) -> String {
    if text.len() <= 3 * bytes {
        return text.into();
    }
    let (head, tail) =
        (text.floor_char_boundary(bytes), text.ceil_char_boundary(text.len() - bytes));
    format!("{} […] {}", &text[..head], &text[tail..])
}
