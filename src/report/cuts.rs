//! The data that workers gather for the HTML report of a `trim`.

use std::cmp::Reverse;
use std::ops::Range;

use serde::{Deserialize, Serialize};
use twox_hash::XxHash3_64;

use super::data::label;
use super::top_k::TopK;

const SAMPLES: usize = 12;
/// The most cut passages that the report shows for one record.
const SHOWN_CUTS: usize = 4;
/// The bytes shown at each end of a long cut passage. `CONTEXT_BYTES` is the same for kept text.
const END_BYTES: usize = 300;
const CONTEXT_BYTES: usize = 80;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct CutData {
    pub(super) samples: TopK<TrimmedRecord, SAMPLES>,
    /// The records whose text was cut most from later records: (characters cut, id, number of
    /// cuts).
    pub(super) sources: TopK<(Reverse<u64>, String, u64), 10>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct TrimmedRecord {
    /// A hash of the record's first cut passage. Keeping the lowest hashes samples distinct
    /// passages fairly.
    priority: u64,
    pub id: String,
    pub cuts: usize,
    /// The record's text from its start, as alternating kept and cut pieces. Long pieces are
    /// abridged.
    pub stretches: Vec<String>,
}

impl CutData {
    /// Offers a trimmed record as an example for the report. `cuts` are the byte ranges cut from
    /// `text`.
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

    /// Offers a record to the sample, which keeps only one record for each text of a first cut.
    fn offer(&mut self, record: TrimmedRecord) {
        let same = self.samples.take_where(|other| other.priority == record.priority);
        self.samples.offer(same.into_iter().fold(record, Ord::min));
    }

    /// Notes how much of the text of record `id` was cut from later records. Call it once for each
    /// `id`.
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
