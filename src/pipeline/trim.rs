//! `trim`: the plan that a job resolves to, and the stages that cut repeated passages out of records.

mod cuts;
mod repeats;
mod sources;

use std::ops::Range;

use super::read::{Fetcher, Input};
use super::results::Tables;
use super::results::kept::{Gaps, note_dropped_rows};
use super::resume::{Resume, WorkDir};
use super::rows::{FileId, RecordId};
use super::{Observer, Outcome};
use crate::error::Result;
use crate::exec::rows::{Key, field, row};
use crate::exec::{Runtime, execute};
use crate::io::Corpus;
use crate::io::output::{Destination, MemoryResult};
use crate::plan::Hashing;
use crate::text::Unit;

/// All that the stages need to know of a job.
pub struct TrimPlan<'a> {
    pub corpus: &'a Corpus,
    /// The encoder, which turns a text into the hashes of its words, in order.
    pub hashing: &'a Hashing,
    /// The length of a run: how many consecutive words must repeat to count.
    pub width: usize,
    pub unit: Unit,
    /// Whether a run of words counts as repeated only if an `--against` record has it.
    pub is_across: bool,
    pub to: &'a Destination,
    /// Receives the cuts, if the calling program holds the records in memory.
    pub caller: Option<&'a MemoryResult>,
    /// Whether the report quotes texts.
    pub excerpts: bool,
    pub work_dir: Option<WorkDir>,
}

field! {
    /// A range of consecutive runs (fixed-length windows of words) in a record, as the indexes of
    /// their first words.
    pub struct Span;
    /// The index of the word at which a run of words starts in its record, or [`FIRST`].
    pub struct Position;
}

/// Replaces a position when the record concerned is known to be the first with the run of words, so
/// that no earlier source need be looked up.
const FIRST: Position = Position(u64::MAX);

row! {
    /// Says that the `runs` (windows of words) of `record` occur earlier in the record `holder`,
    /// starting at its word `at`.
    pub struct Repeat { record: RecordId, runs: Span, holder: RecordId, at: Position };
}

impl Span {
    fn of(runs: Range<usize>) -> Self {
        Self((runs.start as u64) << 32 | runs.end as u64)
    }

    fn range(self) -> Range<usize> {
        (self.0 >> 32) as usize..self.0 as u32 as usize
    }
}

impl Repeat {
    /// Returns the word index in `holder` of the run that starts at word `run` in `record`.
    fn position_of(self, run: usize) -> Position {
        Position(self.at.0.saturating_add((run - self.runs.range().start) as u64))
    }
}

/// One worker's state during a `trim`. Its methods are the stages.
struct Trim<'a> {
    plan: &'a TrimPlan<'a>,
    input: &'a Input<'a>,
    tables: Tables<'a>,
    /// The record number at which the `--against` records start.
    boundary: RecordId,
}

impl TrimPlan<'_> {
    pub fn run(&self, runtime: &mut Runtime) -> Result<Outcome> {
        let assignment = self.corpus.assign(runtime.peers());
        execute(runtime, |ctx| {
            let input = &Input::agreed(ctx, self.corpus, &assignment, self.hashing)?;
            let (tables, boundary) = (Tables { ctx, to: self.to }, self.corpus.boundary());
            let trim = Trim { plan: self, input, tables, boundary: RecordId(boundary) };
            trim.check_formats()?;
            let mut observer = Observer::new(input.flow, &self.hashing.criterion);
            let resume = Resume::start(input, "", self.work_dir.as_ref(), trim.tables)?;
            resume.result("", &mut observer, |observer| trim.graph(observer))?;
            observer.finish(trim.tables)
        })
    }
}

impl Trim<'_> {
    /// Writes the result tables, and returns the records and passages to omit from `kept/`.
    fn graph(&self, observer: &mut Observer) -> Result<Option<Gaps>> {
        let (index, segments) = self.segments()?;
        observer.input(&index);
        let family = &*self.plan.hashing.family;
        let fetcher = Fetcher { input: self.input, index: &index, family };

        let repeats = self.repeats(&fetcher, segments)?;
        let cuts = self.cuts(&fetcher, &repeats, observer)?;
        self.write_cuts(&index, self.sources(&index, cuts.all, &repeats, observer)?)?;
        self.write_removed(&index, &cuts.emptied)?;
        self.tables.rejected(&index, observer)?;
        observer.describe_records(|_| Ok(Vec::new()))?;

        let dropped = |caller| note_dropped_rows(&index, &cuts.emptied, caller);
        self.plan.caller.map_or(Ok(()), dropped)?;
        let gaps = || Gaps::new(self.input, &index, &cuts.emptied);
        let gaps = self.plan.to.directory().map(|_| gaps()).transpose()?;
        Ok(gaps.map(|gaps| Gaps { edits: cuts.edits, ..gaps }))
    }

    /// Fails if an input file cannot be written back with cuts. Call it before an earlier result is
    /// removed.
    fn check_formats(&self) -> Result<()> {
        let Input { flow, corpus, .. } = *self.input;
        let files = corpus.own_files().filter(|_| self.plan.to.directory().is_some());
        let mut own = files.filter(|&file| FileId(file as u64).owner(flow) == flow.index);
        own.try_for_each(|file| corpus.check_trimmable(file))?;
        flow.barrier()
    }
}
