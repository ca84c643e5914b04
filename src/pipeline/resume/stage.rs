//! The files of a stage's checkpoint: a part from each worker that ran the stage.
//!
//! Each checkpoint of a stage has its own [`StageId`], so the files of two are never mixed.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::file::{self, CheckpointWriter};
use super::saved::{PartWriter, Saved, Sections};
use crate::error::Result;
use crate::exec::rows::Dataflow;
use crate::io::output::folder::Folder;

/// Identifies one checkpoint of a stage. Later checkpoints have greater ids.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct StageId {
    sequence: u64,
    random: u64,
    parts: u64,
}

pub struct Stage<'a> {
    pub flow: Dataflow<'a>,
    pub folder: &'a dyn Folder,
    /// The directory of the stage's checkpoints. Its name includes a hash of everything that the
    /// stage's output depends on.
    pub directory: PathBuf,
}

impl<'a> Stage<'a> {
    /// Returns the ids of the stage's checkpoints of which any worker sees a file, the latest
    /// first. Every worker must call this.
    pub fn ids(&self) -> Result<Vec<StageId>> {
        let parse = |(name, _): (PathBuf, u64)| {
            let mut numbers =
                name.file_name()?.to_str()?.split('-').map(|number| number.parse().ok());
            Some(StageId {
                sequence: numbers.next()??,
                random: numbers.next()??,
                parts: numbers.next()??,
            })
        };
        let files = self.flow.leads_process().then(|| self.folder.list(&self.directory, &|_| true));
        let seen: BTreeSet<_> =
            files.transpose()?.into_iter().flatten().filter_map(parse).collect();
        let all = self.flow.reduce(&seen, BTreeSet::extend)?;
        Ok(all.into_iter().rev().collect())
    }

    /// Writes a new checkpoint, and returns its id and the name of this worker's file. Every worker
    /// must call this.
    pub fn save(&self, output: &impl Saved) -> Result<(StageId, PathBuf)> {
        self.flow.begin("checkpoint");
        let sequence = self.ids()?.first().map_or(0, |latest| latest.sequence.saturating_add(1));
        let random = self.flow.of_first(&rand::random::<u32>())?.into();
        let id = StageId { sequence, random, parts: self.flow.peers as u64 };
        let name = self.part_name(id, self.flow.index as u64);
        let mut part = self.create(&name)?;
        output.save(self.flow, &mut part)?;
        part.seal().map(|()| (id, name))
    }

    /// Loads checkpoint `id`, or returns `None` if any of its files is missing or damaged. Every
    /// worker must call this.
    pub fn load<T: Saved>(&self, id: StageId) -> Result<Option<T>> {
        self.flow.begin("resume");
        let parts = (self.flow.index as u64..id.parts).step_by(self.flow.peers);
        let parts = Vec::from_iter(parts.map(|part| self.part_name(id, part)));
        let whole = self.whole(parts.iter().cloned())?;
        self.flow
            .all(whole.len() == parts.len())?
            .then(|| T::load(&mut self.read(&whole)?))
            .transpose()
    }

    pub fn create(&self, name: &Path) -> Result<PartWriter> {
        CheckpointWriter::create(self.folder, name, &identity(name)).map(PartWriter::new)
    }

    /// Returns those of the checkpoint files `parts` that exist and pass their checksums.
    pub fn whole(&self, parts: impl Iterator<Item = PathBuf>) -> Result<Vec<PathBuf>> {
        let verify = |part: PathBuf| {
            Ok((file::verify(self.folder, &part, &identity(&part))? == Some(true)).then_some(part))
        };
        parts.map(verify).filter_map(Result::transpose).collect()
    }

    pub fn read(&self, parts: &[PathBuf]) -> Result<Sections<'a>> {
        let mut sections = Sections::new(self.flow);
        for part in parts {
            file::replay(self.folder, part, &identity(part), |section, rows| {
                self.flow.tick()?;
                section.iter().try_for_each(|&section| sections.add(section, rows))
            })?;
        }
        Ok(sections)
    }

    fn part_name(&self, StageId { sequence, random, parts }: StageId, part: u64) -> PathBuf {
        self.directory.join(format!("{sequence}-{random}-{parts}-{part}"))
    }
}

/// Returns the text that a checkpoint file's checksum also covers: its name, so that a renamed file
/// is rejected.
fn identity(name: &Path) -> String {
    name.display().to_string()
}
