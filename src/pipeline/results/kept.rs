//! Writes each input file again, less the records that went. One worker writes each file.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::removal::RemovedRecord;
use crate::error::{IoContext, Result};
use crate::exec::WorkerContext;
use crate::exec::spill::{Cursor, Rows, Sorted, row};
use crate::io::output::{Destination, ResultDir};
use crate::pipeline::read::{Input, RecordIndex, RecordMeta};

row! {
    pub struct Gap { file, start, end };
    /// The good records of a file that one worker read, and how many of those go.
    pub struct Count { file, worker, good, gone };
}

/// What is left out of the files that this worker writes.
pub struct Gaps {
    pub gaps: Rows<Gap>,
    pub counts: Rows<Count>,
}

pub fn writer_of(file: u64, ctx: &WorkerContext) -> usize {
    file as usize % ctx.peers
}

/// Collective. Writes all of `kept/` in one go, for a run that cannot be resumed.
pub fn write(
    input: &Input,
    record_index: &RecordIndex,
    gone: Sorted<RemovedRecord>,
    to: &Destination,
) -> Result<()> {
    let Some(directory) = to.directory() else { return Ok(()) };
    KeptWriter::new(input, Gaps::new(input, record_index, gone)?, directory)?.write_all()
}

impl Gaps {
    /// Collective. The gaps are the records that are `gone`, and the bad ones.
    pub fn new(
        input: &Input,
        record_index: &RecordIndex,
        mut gone: Sorted<RemovedRecord>,
    ) -> Result<Self> {
        let Input { ctx, corpus, .. } = *input;
        ctx.begin("write");
        let (mut gaps, mut counts) = (ctx.shuffle(), ctx.shuffle());
        let mut leave_gap = |file: usize, line: RecordMeta| {
            let (Range { start, end }, file) = (corpus.gap(file, line.place()), file as u64);
            gaps.send(writer_of(file, ctx), Gap { file, start, end }, &[])
        };
        let (mut good, mut bad) = (record_index.good.read(), record_index.bad.read());
        while let Some(file) = good.peek()?.map(|line| corpus.file_of(line.record)) {
            let mut count = Count { file: file as u64, worker: ctx.index as u64, good: 0, gone: 0 };
            while let Some((line, _)) = good.next_if(|line| corpus.file_of(line.record) == file)? {
                count.good += 1;
                if gone.next_if(|gone| gone.record == line.record)?.is_some() {
                    count.gone += 1;
                    leave_gap(file, line)?;
                }
            }
            counts.send(writer_of(count.file, ctx), count, &[])?;
        }
        while let Some((line, _)) = bad.next()? {
            leave_gap(corpus.file_of(line.record), line)?;
        }
        Ok(Self { gaps: gaps.finish()?.into_rows()?, counts: counts.finish()?.into_rows()? })
    }
}

/// One worker's share of `kept/`.
pub struct KeptWriter<'a> {
    input: &'a Input<'a>,
    directory: &'a ResultDir,
    root: PathBuf,
    names: BTreeMap<usize, PathBuf>,
    gaps: Cursor<Gap>,
    counts: Cursor<Count>,
}

impl<'a> KeptWriter<'a> {
    /// Claims the names of this worker's files.
    pub fn new(
        input: &'a Input<'a>,
        Gaps { gaps, counts }: Gaps,
        directory: &'a ResultDir,
    ) -> Result<Self> {
        let Input { ctx, corpus, .. } = *input;
        ctx.begin("write");
        let names = corpus.kept_names().into_iter().enumerate();
        let names: BTreeMap<_, _> =
            names.filter(|&(file, _)| writer_of(file as u64, ctx) == ctx.index).collect();
        ctx.control.check_awake()?;
        let root = directory.claim_kept(&Vec::from_iter(names.values().cloned()))?;
        Ok(Self { input, directory, root, names, gaps: gaps.read(), counts: counts.read() })
    }

    /// This worker's files in order, each with its name under `kept/`.
    pub fn files(&self) -> impl Iterator<Item = (usize, &Path)> {
        self.names.iter().map(|(&file, name)| (file, name.as_path()))
    }

    /// Writes one of those, which must come after any written before. Gives the size of its input.
    pub fn write(&mut self, file: usize) -> Result<u64> {
        let (Input { ctx, corpus, .. }, name) = (self.input, &self.names[&file]);
        let (mut good, mut gone, number) = (0, 0, file as u64);
        while let Some((count, _)) = self.counts.next_if(|count| count.file <= number)? {
            if count.file == number {
                (good, gone) = (good + count.good, gone + count.gone);
            }
        }
        while self.gaps.next_if(|gap| gap.file < number)?.is_some() {}
        let mut next_gap = || {
            let gap = self.gaps.next_if(|gap| gap.file == number).map_err(io::Error::other)?;
            Ok(gap.map(|(gap, _)| gap.start..gap.end))
        };
        corpus
            .write_kept(file, (good, gone), &mut next_gap, || Ok(self.directory.kept(name)))
            .and_then(|sink| sink.map_or(Ok(()), |mut sink| sink.finish()))
            .cannot(&format!("copy {} to", corpus.file_name(file)), &self.root.join(name))?;
        ctx.tick().map(|()| corpus.file_size(file))
    }

    pub fn write_all(mut self) -> Result<()> {
        for file in Vec::from_iter(self.names.keys().copied()) {
            self.write(file)?;
        }
        self.sync()
    }

    /// Collective. Once this returns, all of `kept/` is durable.
    pub fn sync(self) -> Result<()> {
        self.directory.sync_kept(self.files().map(|(_, name)| name))?;
        self.input.ctx.barrier()
    }
}
