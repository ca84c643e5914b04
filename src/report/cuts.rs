//! What workers gather for the page of a `trim`.

use std::cmp::Reverse;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::data::label;
use super::top_k::TopK;
use crate::text::mix;

const SAMPLES: usize = 12;
/// The most cuts of one record that are shown.
const SHOWN_CUTS: usize = 4;
/// The bytes shown at either end of a long stretch.
const END_BYTES: usize = 300;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct CutData {
    pub(super) samples: TopK<TrimmedRecord, SAMPLES>,
    /// Records, each with the characters that were cut because it has them first, and in how many cuts.
    pub(super) sources: TopK<(Reverse<u64>, String, u64), 10>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct TrimmedRecord {
    /// A hash of its number. The lowest are a fair draw.
    priority: u64,
    pub id: String,
    pub cuts: usize,
    /// Its text from the start: what stays and what goes, by turns.
    pub stretches: Vec<String>,
}

impl CutData {
    /// Notes a record that loses these bytes of its text.
    pub fn sample(
        &mut self,
        record: u64,
        id: impl FnOnce() -> String,
        text: &str,
        cuts: &[Range<usize>],
    ) {
        let priority = mix(record);
        if self.samples.get(SAMPLES - 1).is_some_and(|last| last.priority < priority) {
            return;
        }
        let bounds = cuts.iter().flat_map(|cut| [cut.start, cut.end]).chain([text.len()]);
        let stretch =
            |start: &mut usize, end| Some(abridged(&text[std::mem::replace(start, end)..end]));
        let stretches = bounds.take(2 * SHOWN_CUTS + 1).scan(0, stretch).collect();
        self.samples.offer(TrimmedRecord {
            priority,
            id: label(&id()),
            cuts: cuts.len(),
            stretches,
        });
    }

    /// Called once for each source.
    pub fn source(&mut self, id: &str, cuts: u64, characters: u64) {
        self.sources.offer((Reverse(characters), label(id), cuts));
    }

    pub(super) fn merge(&mut self, other: Self) {
        self.samples.merge(other.samples);
        self.sources.merge(other.sources);
    }
}

pub(super) fn abridged(text: &str) -> String {
    if text.len() <= 3 * END_BYTES {
        return text.into();
    }
    let (head, tail) =
        (text.floor_char_boundary(END_BYTES), text.ceil_char_boundary(text.len() - END_BYTES));
    format!("{} […] {}", &text[..head], &text[tail..])
}
