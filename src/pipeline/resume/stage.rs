//! The checkpoint of a stage: a part from each worker that ran it, each with rows of a few kinds.
//!
//! Rows are not tied to the worker that wrote them. Whoever loads a stage deals its parts out to
//! the workers that there are then, and those send each row to its present owner. Every writing of
//! a stage has its own [`StageId`], so the parts of two are never mixed.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::file::{self, CheckpointWriter};
use crate::error::{Error, Result};
use crate::exec::WorkerContext;
use crate::exec::spill::{Row, append, decode, row};
use crate::io::output::folder::Folder;

const BATCH_WORDS: usize = 8 << 10;

row! {
    /// Any value, as JSON.
    struct Json { unused } + Payload;
}

/// A later one is greater.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct StageId {
    sequence: u64,
    random: u64,
    parts: u64,
}

pub struct Stage<'a> {
    pub ctx: &'a WorkerContext<'a>,
    pub folder: &'a dyn Folder,
    /// Named after all that the stage's rows depend on.
    pub directory: PathBuf,
}

impl Stage<'_> {
    /// Collective. Every writing of the stage of which any worker sees a part, the latest first.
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
        let files = self.ctx.leads_process().then(|| self.folder.list(&self.directory, &|_| true));
        let seen: BTreeSet<_> =
            files.transpose()?.into_iter().flatten().filter_map(parse).collect();
        let all: BTreeSet<_> = self.ctx.gather(&seen)?.into_iter().flatten().collect();
        Ok(all.into_iter().rev().collect())
    }

    /// Collective. For a writing by the present workers.
    pub fn new_id(&self) -> Result<StageId> {
        let sequence = self.ids()?.first().map_or(0, |latest| latest.sequence.saturating_add(1));
        let random = self.ctx.gather(&rand::random::<u32>())?[0].into();
        Ok(StageId { sequence, random, parts: self.ctx.peers as u64 })
    }

    pub fn part_name(&self, StageId { sequence, random, parts }: StageId, part: u64) -> PathBuf {
        self.directory.join(format!("{sequence}-{random}-{parts}-{part}"))
    }

    pub fn create(&self, name: &Path) -> Result<PartWriter> {
        let file = CheckpointWriter::create(self.folder, name, &identity(name))?;
        Ok(PartWriter { file, kind: 0, words: Vec::new() })
    }

    /// The parts that this worker loads.
    pub fn own_parts(&self, id: StageId) -> impl Iterator<Item = PathBuf> {
        (self.ctx.index as u64..id.parts)
            .step_by(self.ctx.peers)
            .map(move |part| self.part_name(id, part))
    }

    pub fn is_whole(&self, part: &Path) -> Result<bool> {
        Ok(file::verify(self.folder, part, &identity(part))? == Some(true))
    }

    /// Collective. Whether every part is there and whole.
    pub fn is_finished(&self, id: StageId) -> Result<bool> {
        let mut is_whole = true;
        for part in self.own_parts(id) {
            is_whole = is_whole && self.is_whole(&part)?;
        }
        all(self.ctx, is_whole)
    }

    /// Shows each batch of a part, with the kind of its rows.
    pub fn read(&self, part: &Path, mut each: impl FnMut(u64, Batch) -> Result<()>) -> Result<()> {
        let batch = |kind: &[u64], words: &[u64]| {
            self.ctx.tick()?;
            kind.iter().try_for_each(|&kind| each(kind, Batch(words)))
        };
        file::replay(self.folder, part, &identity(part), batch).map(drop)
    }
}

/// Collective. Whether `holds` is true for every worker.
pub fn all(ctx: &WorkerContext, holds: bool) -> Result<bool> {
    Ok(ctx.sum((!holds).into())? == 0)
}

/// A part is good only under its own name.
fn identity(name: &Path) -> String {
    name.display().to_string()
}

pub struct PartWriter {
    file: CheckpointWriter,
    kind: u64,
    words: Vec<u64>,
}

impl PartWriter {
    pub fn push<R: Row>(&mut self, kind: u64, row: R, tail: &[u8]) -> Result<()> {
        if kind != self.kind || self.words.len() >= BATCH_WORDS {
            self.flush()?;
            self.kind = kind;
        }
        append(row, tail, &mut self.words);
        Ok(())
    }

    pub fn push_value(&mut self, kind: u64, value: &impl Serialize) -> Result<()> {
        self.push(kind, Json { unused: 0 }, &serde_json::to_vec(value).map_err(Error::internal)?)
    }

    pub fn seal(mut self) -> Result<()> {
        self.flush()?;
        self.file.seal([0; 2])
    }

    fn flush(&mut self) -> Result<()> {
        self.file.append(&[self.kind], &self.words)?;
        self.words.clear();
        Ok(())
    }
}

/// Rows of one kind.
pub struct Batch<'a>(&'a [u64]);

impl Batch<'_> {
    pub fn rows<R: Row>(mut self, mut each: impl FnMut(R, &[u8]) -> Result<()>) -> Result<()> {
        while let Some((row, tail)) = decode(&mut self.0) {
            each(row, tail)?;
        }
        Ok(())
    }

    pub fn values<T: DeserializeOwned>(self, mut each: impl FnMut(T)) -> Result<()> {
        self.rows(|_: Json, json| {
            serde_json::from_slice(json).map(&mut each).map_err(Error::internal)
        })
    }
}
