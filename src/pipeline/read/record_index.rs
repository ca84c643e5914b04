//! What a worker remembers of the records that it read: enough to name them and find them again.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::Input;
use crate::error::Result;
use crate::exec::rows::{Rows, row};
use crate::io::{Corpus, Place, RecordName, split_of};
use crate::pipeline::rows::{ExactDuplicate, Node, RankAndName, RecordId};

row! {
    /// A record's position in its file. `fingerprint` is the low half of the hash that identifies
    /// exact copies, or 0 if the record is empty. For a bad record, the id holds the reason why it
    /// is bad.
    pub struct RecordMeta { record: RecordId, offset: u64, length: u64, line: u64, fingerprint: u64 } with RankAndName;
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
    /// The number of texts so short that one word is in every shingle.
    pub short: u64,
    /// The number of texts that are only a missing-value mark such as `NA`.
    pub marks: u64,
    pub bytes: u64,
    pub resumed_splits: u64,
    /// The number of checkpoints that were not reused, because they were damaged or made for other
    /// inputs or settings.
    pub stale_splits: u64,
}

pub struct RecordIndex<'a> {
    pub corpus: &'a Corpus,
    pub good: Rows<RecordMeta>,
    pub bad: Rows<RecordMeta>,
    /// What each worker of the run read, by worker index.
    pub counts_by_worker: Vec<ReadCounts>,
    lines_before: Vec<u64>,
}

impl<'a> RecordIndex<'a> {
    /// Ends the first pass by sharing all workers' counts. `lines` lists each split (unit of input)
    /// that this worker read, with its number of lines.
    pub(super) fn close(
        input: &Input<'a>,
        [good, bad]: [Rows<RecordMeta>; 2],
        counts: ReadCounts,
        lines: Vec<(usize, u64)>,
    ) -> Result<Self> {
        let Input { flow, corpus, assignment, .. } = *input;
        let counts = ReadCounts { documents: good.count(), rejected: bad.count(), ..counts };
        let (counts_by_worker, lines): (_, Vec<_>) =
            flow.gather(&(counts, lines))?.into_iter().unzip();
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

    /// Returns this worker's nodes: one for each non-empty record that is not an exact copy of an
    /// earlier one.
    pub fn nodes(&self, duplicates: &Rows<ExactDuplicate>) -> Result<Rows<Node>> {
        let mut duplicates = duplicates.lookup();
        self.good.read().map(|RecordMeta { record, fingerprint, .. }, _, nodes| {
            let node = duplicates.head(record)?.map_or(record.node(), |copy| copy.node);
            if fingerprint != 0 && node == record.node() {
                nodes.push(Node { node }, ())
            } else {
                Ok(())
            }
        })
    }

    /// The record's id, or else its position.
    pub fn id<'t>(&self, meta: RecordMeta, as_read: RecordName<'t>) -> Cow<'t, str> {
        if as_read.id.is_empty() { self.position(meta).into() } else { as_read.id.into() }
    }

    pub fn position(&self, meta: RecordMeta) -> String {
        self.corpus.position(meta.record.0, self.line_in_file(meta))
    }

    pub fn line_in_file(&self, meta: RecordMeta) -> u64 {
        self.lines_before[split_of(meta.record.0)] + meta.line
    }
}
