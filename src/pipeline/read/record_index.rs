//! What a worker remembers of the records that it read: enough to name them and find them again.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::Input;
use crate::error::Result;
use crate::exec::spill::{Rows, row, text};
use crate::io::{Corpus, Place, split_of};

row! {
    /// A good record, with its rank and id as the tail, or a bad one, with the reason.
    /// `fingerprint` is part of the fingerprint of its draft.
    pub struct RecordMeta { record, offset, length, line, fingerprint, rank_bytes } + Payload;
}

impl RecordMeta {
    pub fn place(&self) -> Place {
        Place { offset: self.offset, length: self.length, line: self.line }
    }
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct ReadCounts {
    pub documents: u64,
    pub empty: u64,
    pub rejected: u64,
    /// Texts that are only a mark such as `NA`.
    pub marks: u64,
    pub bytes: u64,
    pub resumed_splits: u64,
    /// Checkpoints that were made for other inputs or settings.
    pub stale_splits: u64,
}

pub struct RecordIndex<'a> {
    corpus: &'a Corpus,
    pub good: Rows<RecordMeta>,
    pub bad: Rows<RecordMeta>,
    /// Of every worker.
    pub counts_by_worker: Vec<ReadCounts>,
    lines_before: Vec<u64>,
}

impl<'a> RecordIndex<'a> {
    /// Ends the first pass. `lines` are the splits that this worker read, each with its lines.
    pub(super) fn close(
        input: &Input<'a>,
        [good, bad]: [Rows<RecordMeta>; 2],
        counts: ReadCounts,
        lines: Vec<(usize, u64)>,
    ) -> Result<Self> {
        let Input { ctx, corpus, assignment, .. } = *input;
        let counts = ReadCounts { documents: good.count(), rejected: bad.count(), ..counts };
        let (counts_by_worker, lines): (_, Vec<_>) =
            ctx.gather(&(counts, lines))?.into_iter().unzip();
        let mut by_split = vec![0; corpus.split_count()];
        for (worker, lines) in lines.into_iter().enumerate() {
            for (split, count) in lines {
                assignment.settle(split, worker);
                by_split[split] += count;
            }
        }
        Ok(Self {
            corpus,
            good,
            bad,
            counts_by_worker,
            lines_before: corpus.lines_before(&by_split),
        })
    }

    pub fn total(&self, count: impl Fn(&ReadCounts) -> u64) -> u64 {
        self.counts_by_worker.iter().map(count).sum()
    }

    /// The record's id, or else its position, followed by any values that it carries.
    pub fn name<'t>(&self, line: RecordMeta, tail: &'t [u8]) -> Cow<'t, str> {
        let name = text(&tail[line.rank_bytes as usize..]);
        let position = || self.corpus.position(line.record, self.line_in_file(line));
        match self.corpus.split_name(name) {
            ("", None) => position().into(),
            ("", Some(_)) => (position() + name).into(),
            _ => name.into(),
        }
    }

    /// The same without those values.
    pub fn id(&self, line: RecordMeta, tail: &[u8]) -> String {
        self.corpus.split_name(&self.name(line, tail)).0.into()
    }

    pub fn line_in_file(&self, line: RecordMeta) -> u64 {
        self.lines_before[split_of(line.record)] + line.line
    }
}
