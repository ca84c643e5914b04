//! What a worker remembers of the records that it read: enough to name them and find them again.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use crate::input::{Corpus, Place, split_of};
use crate::spill::{Rows, row, text};

row! {
    /// A good record, with its rank and id as the tail, or a bad one, with the reason.
    /// `print` is part of the fingerprint of its draft.
    pub struct Line { record, offset, length, line, print, rank_bytes } + Payload;
}

impl Line {
    pub fn place(&self) -> Place {
        Place { offset: self.offset, length: self.length, line: self.line }
    }
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Tally {
    pub documents: u64,
    pub empty: u64,
    pub rejected: u64,
    pub bytes: u64,
    pub resumed_splits: u64,
    /// Checkpoints that were made for other inputs or settings.
    pub stale_splits: u64,
}

pub struct Ledger<'a> {
    pub(super) corpus: &'a Corpus,
    pub good: Rows<Line>,
    pub bad: Rows<Line>,
    /// Of every worker.
    pub tallies: Vec<Tally>,
    pub(super) lines_before: Vec<u64>,
}

impl Ledger<'_> {
    pub fn total(&self, count: impl Fn(&Tally) -> u64) -> u64 {
        self.tallies.iter().map(count).sum()
    }

    /// The record's id, or else its position.
    pub fn name<'t>(&self, line: Line, tail: &'t [u8]) -> Cow<'t, str> {
        match &tail[line.rank_bytes as usize..] {
            [] => self.corpus.position(line.record, self.line_in_file(line)).into(),
            id => text(id).into(),
        }
    }

    pub fn line_in_file(&self, line: Line) -> u64 {
        self.lines_before[split_of(line.record)] + line.line
    }
}
