//! The stages that touch the input: reading all of it, and then some of it again.

mod checkpoint;
mod collapse;
mod common;
mod fetch;
mod holders;
mod passages;
mod preview;
mod record_index;
mod scan;
mod shared_text;
mod sought;
mod survey;

use std::cell::{Cell, OnceCell, RefCell};

pub use collapse::{Collapsed, Collapser};
pub use fetch::{Excerpt, Fetcher};
pub use holders::{HolderCounter, ShingleHolders};
pub use passages::passages;
pub use record_index::{RecordIndex, RecordMeta};
pub use scan::{Scan, ScanOutput, ScannedRecord};
pub use shared_text::SharedText;
pub use sought::SoughtElements;
pub use survey::{Survey, Surveyor};

use crate::error::{Error, Result};
use crate::exec::WorkerContext;
use crate::exec::rows::Dataflow;
use crate::io::{Assignment, Corpus, Reader, ReaderSlot};
use crate::plan::Hashing;

/// The input, as one worker sees it.
pub struct Input<'a> {
    /// The worker's dataflow, in which a record and its node belong to the worker that reads the
    /// record.
    pub flow: Dataflow<'a>,
    pub corpus: &'a Corpus,
    pub assignment: &'a Assignment,
    passes: Cell<usize>,
    /// The shingles that `--ignore-common` leaves out, once they have been counted.
    common: OnceCell<common::CommonShingles>,
    /// A sample of texts that the first pass draws, for detecting widely shared passages.
    sample: RefCell<shared_text::TextSample>,
}

impl<'a> Input<'a> {
    /// Checks that every host sees the same files, and has made the same plan from them.
    pub fn agreed(
        ctx: &'a WorkerContext<'a>,
        corpus: &'a Corpus,
        assignment: &'a Assignment,
        hashing: &Hashing,
    ) -> Result<Self> {
        let input = Self {
            flow: Dataflow { ctx, partition: assignment },
            corpus,
            assignment,
            passes: Cell::new(0),
            common: OnceCell::new(),
            sample: RefCell::default(),
        };
        if ctx.peers == ctx.layout.workers {
            return Ok(input);
        }
        if ctx.leads_process() {
            corpus.pass_over_others(assignment, ctx.neighbours());
        }
        let listing = ctx.leads_process().then(|| corpus.listing());
        let digest = |listing: &Vec<_>| {
            twox_hash::XxHash3_64::oneshot(
                format!("{listing:?} {}", corpus.split_count()).as_bytes(),
            )
        };
        let digests: Vec<_> =
            ctx.gather(&listing.as_ref().map(digest))?.into_iter().flatten().collect();
        let Some(other) = digests.iter().position(|&digest| digest != digests[0]) else {
            let plans = ctx.gather(&hashing.identity())?;
            if plans.iter().any(|plan| *plan != plans[0]) {
                return Err(Error::failed(
                    "the hosts made different plans, so the contents of their inputs differ; \
                     give every host the same files",
                ));
            }
            return Ok(input);
        };
        let shown = [0, other].map(|process| process * ctx.layout.workers).contains(&ctx.index);
        let listings: Vec<_> =
            ctx.gather(&listing.filter(|_| shown))?.into_iter().flatten().collect();
        let at = listings[0]
            .iter()
            .zip(&listings[1])
            .take_while(|(ours, theirs)| ours == theirs)
            .count();
        let describe = |side: usize| {
            listings[side]
                .get(at)
                .map_or("no more files".into(), |(path, size)| format!("{path} of {size} bytes"))
        };
        let (first, second) = (ctx.control.name(0), ctx.control.name(other));
        Err(Error::failed(format!(
            "the inputs differ: {first} has {}, and {second} has {}; \
             give every host the same files",
            describe(0),
            describe(1)
        )))
    }

    /// Starts a pass over this worker's share of the input. All workers must start the same
    /// sequence of passes.
    fn reader<'p>(&self, pace: &'p dyn Fn(u64) -> Result<()>) -> Reader<'p>
    where
        'a: 'p,
    {
        let (worker, neighbours) = (self.flow.index, self.flow.neighbours());
        let pass = self.passes.replace(self.passes.get() + 1);
        Reader::for_worker(
            self.corpus,
            ReaderSlot { assignment: self.assignment, worker, neighbours, pass, pace },
        )
    }
}
