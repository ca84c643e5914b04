//! Writes `kept/`: a copy of each input file without its removed records. One worker writes each
//! file.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};

use crate::error::{IoContext, Result};
use crate::exec::rows::{Exchange, Key, Lookup, Row, Rows, Words, row};
use crate::io::output::{MemoryResult, ResultDir};
use crate::lock::lock;
use crate::pipeline::read::{Input, RecordIndex, RecordMeta};
use crate::pipeline::rows::{FileId, RecordId};

row! {
    /// A range of an input file that its copy leaves out.
    pub struct Gap { file: FileId, start: u64, end: u64 } as Set;
    /// A record that `trim` shortens, identified by its range in the file. The tail lists the start
    /// and end, in bytes, of each cut in its text.
    pub struct Edit { file: FileId, start: u64, end: u64 } with Words;
    /// One worker's count of a file's valid records (`good`), and of how many of them are removed
    /// (`gone`).
    pub struct Count { file: FileId, good: u64, gone: u64 };
}

/// The records and passages to omit from the files of `kept/` that this worker writes.
pub struct Gaps {
    pub gaps: Rows<Gap>,
    pub counts: Rows<Count>,
    pub edits: Rows<Edit>,
}

impl Gaps {
    /// Sends the file ranges of the removed and the bad records to the workers that write those
    /// files. Every worker must call this.
    pub fn new(
        Input { flow, corpus, .. }: &Input,
        index: &RecordIndex,
        removed: &Rows<impl Row<Key = RecordId>>,
    ) -> Result<Self> {
        flow.begin("write");
        let (mut gaps, mut counts) = (Exchange::new(*flow), Exchange::new(*flow));
        let file_of = |meta: RecordMeta| FileId(corpus.file_of(meta.record.0) as u64);
        let mut leave_gap = |meta: RecordMeta| {
            let Range { start, end } = corpus.gap(file_of(meta).0 as usize, meta.place());
            gaps.push(Gap { file: file_of(meta), start, end }, ())
        };
        let (mut removed, mut count) = (removed.lookup(), None::<Count>);
        index.good.read().each_head(|meta| {
            let (file, is_gone) = (file_of(meta), removed.has(meta.record)?);
            if let Some(finished) = count.take_if(|count| count.file != file) {
                counts.push(finished, ())?;
            }
            let count = count.get_or_insert(Count { file, good: 0, gone: 0 });
            (count.good, count.gone) = (count.good + 1, count.gone + u64::from(is_gone));
            if is_gone { leave_gap(meta) } else { Ok(()) }
        })?;
        count.map_or(Ok(()), |last| counts.push(last, ()))?;
        index.bad.read().each_head(leave_gap)?;
        Ok(Self {
            gaps: gaps.finish()?.into_rows()?,
            counts: counts.finish()?.into_rows()?,
            edits: flow.no_rows(),
        })
    }
}

/// Adds the row numbers of the removed and the bad records to `result`. A program that holds the
/// records in memory needs those instead of `kept/`.
pub fn note_dropped_rows(
    index: &RecordIndex,
    removed: &Rows<impl Row<Key = RecordId>>,
    result: &MemoryResult,
) -> Result<()> {
    let mut rows =
        index.good.read().semi_join(removed)?.read().collect(|meta, _| Some(meta.line))?;
    let boundary = index.corpus.boundary();
    index.bad.for_each(|meta, _| rows.extend((meta.record.0 < boundary).then_some(meta.line)))?;
    lock(&result.dropped_rows).append(&mut rows);
    Ok(())
}

/// Writes the files of `kept/` that belong to one worker.
pub struct KeptWriter<'a> {
    input: &'a Input<'a>,
    directory: &'a ResultDir,
    root: PathBuf,
    names: BTreeMap<usize, PathBuf>,
    gaps: Lookup<Gap>,
    counts: Lookup<Count>,
    edits: Lookup<Edit>,
}

impl<'a> KeptWriter<'a> {
    /// Chooses the files that this worker will write, and claims their names under `kept/`.
    pub fn new(
        input: &'a Input<'a>,
        Gaps { gaps, counts, edits }: Gaps,
        directory: &'a ResultDir,
    ) -> Result<Self> {
        let Input { flow, corpus, .. } = *input;
        flow.begin("write");
        let names = corpus.kept_names().into_iter().enumerate();
        let names: BTreeMap<_, _> =
            names.filter(|&(file, _)| FileId(file as u64).owner(flow) == flow.index).collect();
        flow.control.check_awake()?;
        let root = directory.claim_kept(&Vec::from_iter(names.values().cloned()))?;
        let (gaps, counts, edits) = (gaps.lookup(), counts.lookup(), edits.lookup());
        Ok(Self { input, directory, root, names, gaps, counts, edits })
    }

    /// This worker's files in order, each with its name under `kept/`.
    pub fn files(&self) -> impl Iterator<Item = (usize, &Path)> {
        self.names.iter().map(|(&file, name)| (file, name.as_path()))
    }

    /// Writes the copy of input `file`, and returns the input's size. Files must be written in the
    /// order of [`Self::files`].
    pub fn write(&mut self, file: usize) -> Result<u64> {
        let (Input { flow, corpus, .. }, name) = (self.input, &self.names[&file]);
        let (mut good, mut gone, id) = (0, 0, FileId(file as u64));
        self.counts
            .group(id)?
            .for_each(|it, ()| (good, gone) = (good + it.good, gone + it.gone))?;
        let gaps = self.gaps.group(id)?;
        let mut next_gap = || {
            let gap = gaps.next().map_err(io::Error::other)?;
            Ok(gap.map(|(gap, _)| gap.start..gap.end))
        };
        let edits = self.edits.group(id)?;
        let mut next_edit = || {
            Ok(edits.next().map_err(io::Error::other)?.map(|(edit, bounds)| crate::io::Edit {
                record: edit.start..edit.end,
                cuts: bounds.chunks(2).map(|cut| cut[0] as usize..cut[1] as usize).collect(),
            }))
        };
        corpus
            .write_kept(file, (good, gone), (&mut next_gap, &mut next_edit), || {
                Ok(self.directory.kept(name))
            })
            .and_then(|sink| sink.map_or(Ok(()), |mut sink| sink.finish()))
            .cannot(&format!("copy {} to", corpus.file_name(file)), &self.root.join(name))?;
        flow.tick().map(|()| corpus.file_size(file))
    }

    pub fn write_all(mut self) -> Result<()> {
        for file in Vec::from_iter(self.names.keys().copied()) {
            self.write(file)?;
        }
        self.sync()
    }

    /// Syncs this worker's files and waits for the other workers, after which all of `kept/` is
    /// durable. Every worker must call this.
    pub fn sync(self) -> Result<()> {
        self.directory.sync_kept(self.files().map(|(_, name)| name))?;
        self.input.flow.barrier()
    }
}
