//! The first pass's checkpoint under `--work-dir`: one worker's rows, sketches and totals for one
//! split (a unit of input).

use std::path::PathBuf;

use super::Input;
use crate::error::Result;
use crate::pipeline::resume::WorkDir;
use crate::pipeline::resume::file::{self, CheckpointWriter};

/// Saves and replays the first pass's results for one split (a unit of input). Does nothing without
/// `--work-dir`, or if the input is a pipe.
pub struct Checkpoint<'a>(Option<SplitFile<'a>>);

struct SplitFile<'a> {
    work: &'a WorkDir,
    name: PathBuf,
    identity: String,
    writer: Option<CheckpointWriter>,
}

impl<'a> Checkpoint<'a> {
    /// `work` is the work directory, and a description of the settings that affect the saved data.
    /// A checkpoint made with other settings is not reused.
    pub fn of(input: &Input, split: usize, work: Option<(&'a WorkDir, &str)>) -> Self {
        Self(work.and_then(|(work, settings)| {
            let readers = input.assignment.readers(split).len();
            let index = input.assignment.reader_index(split, input.flow.index)?;
            let name = format!("{:04}/{split}-{index}-of-{readers}.split", split / 1000).into();
            let identity = format!("{settings} {}", input.corpus.identity(split)?);
            Some(SplitFile { work, name, identity, writer: None })
        }))
    }

    /// If a valid checkpoint exists, calls `each` with the rows and sketches of every saved batch,
    /// and returns the counts of lines and bytes. Adds one to `stale` if it is damaged or out of
    /// date.
    pub fn replay(
        &self,
        stale: &mut u64,
        each: impl FnMut(&[u64], &[u64]) -> Result<()>,
    ) -> Result<Option<[u64; 2]>> {
        let Some(SplitFile { work, name, identity, .. }) = &self.0 else { return Ok(None) };
        let is_valid =
            if work.had(name)? { file::verify(&*work.folder, name, identity)? } else { None };
        *stale += u64::from(is_valid == Some(false));
        (is_valid == Some(true))
            .then(|| file::replay(&*work.folder, name, identity, each))
            .transpose()
    }

    pub fn append(&mut self, rows: &[u64], sketches: &[u64]) -> Result<()> {
        let Some(split) = &mut self.0 else { return Ok(()) };
        let writer = split.take_writer()?;
        split.writer.insert(writer).append(rows, sketches)
    }

    pub fn seal(self, totals: [u64; 2]) -> Result<()> {
        self.0.map_or(Ok(()), |mut split| split.take_writer()?.seal(totals))
    }
}

impl SplitFile<'_> {
    fn take_writer(&mut self) -> Result<CheckpointWriter> {
        let create = || CheckpointWriter::create(&*self.work.folder, &self.name, &self.identity);
        self.writer.take().map_or_else(create, Ok)
    }
}
