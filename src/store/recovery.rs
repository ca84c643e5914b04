//! Finishes the output of a `dedup` that died after committing to the store, but before writing
//! `summary.json`.
//!
//! That output is the only copy of the records that the run kept, so no other commit may follow
//! until it is finished. The output is intact if it has `report.html`, which is written after
//! `kept/` and the tables, and is the first file that any run removes.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::delivery::{Address, summary_in};
use super::files::{FileName, damaged};
use super::{Manifest, Writer};
use crate::error::{Error, Result};
use crate::io::output::folder::folder_at;
use crate::io::output::{ResultDir, Schema};
use crate::setting::OUT;

#[derive(PartialEq, Serialize, Deserialize)]
pub enum Recovery {
    /// Nothing to recover: the last run's output is finished or no longer needed, or this run
    /// writes it again in full.
    Needless,
    Finished(PathBuf),
    /// This run repeats the crashed run in the same directory, and need only write the summary.
    LeftToThisRun,
}

/// Fails if `out` holds an earlier run's kept records that are also in the store. A new run would
/// remove those as already seen, so replacing `out` would lose them. Only a repeat of the last run
/// may do so, since it keeps them again. Returns whether this run is such a replacement.
fn check_replaceable(manifest: &Manifest, out: &ResultDir, is_repeat: bool) -> Result<bool> {
    let directory = out.absolute();
    let summary = summary_in(&directory)?.unwrap_or_default();
    let count = |key: &str| summary[key].as_u64().unwrap_or(0);
    let generation = count("generation");
    let files = summary["against"].as_array().into_iter().flatten();
    let against: u64 = files.filter_map(|file| file["documents"].as_u64()).sum();
    let is_stored = summary["settings"]["store"] == true
        && manifest.includes(generation)
        && count("documents") > count("removed") + against;
    if !is_stored || !out.has_kept_files()? {
        return Ok(false);
    } else if is_repeat && generation == manifest.generation {
        return Ok(true);
    }
    Err(Error::failed(format!(
        "{} holds the records that generation {generation} of the store kept, and this run would \
         replace them with a result that lacks them; choose another {OUT}, or move its kept/ away",
        directory.display()
    )))
}

impl Writer {
    /// Finishes the output of a `dedup` that died after its commit. Call it before clearing `out`.
    /// `repeat` holds this run's settings if its records are the same as the last run's. `undoes`
    /// means that this run rolls the last one back, and so does not need that run's output.
    pub fn recover(
        &self,
        manifest: &Manifest,
        out: Option<&ResultDir>,
        repeat: Option<&Map<String, Value>>,
        undoes: bool,
    ) -> Result<Recovery> {
        let is_rewritten =
            out.map_or(Ok(false), |out| check_replaceable(manifest, out, repeat.is_some()))?;
        let out = out.map(ResultDir::absolute);
        let lost = || if undoes { Ok(Recovery::Needless) } else { Err(self.lost(manifest)) };
        if manifest.last_run.is_none() || self.is_delivered(manifest)? {
            if is_rewritten && self.address(manifest)?.is_some_and(|to| Some(to.directory) == out) {
                // If this run dies while rewriting the output, the next must see it as incomplete.
                self.remove_receipt(manifest)?;
            }
            return Ok(Recovery::Needless);
        }
        let Some(Address { directory, summary: Some(summary), .. }) = self.address(manifest)?
        else {
            return if repeat.is_some() { Ok(Recovery::Needless) } else { lost() };
        };
        let is_intact = !folder_at(&directory).taken(&["report.html".into()])?.is_empty()
            && summary_in(&directory)?.is_none();
        let is_here = out.as_ref() == Some(&directory);
        let settings = &summary["settings"];
        if let Some(repeat) = repeat {
            let has_same_tables =
                ["format", "carry"].iter().all(|&key| repeat.get(key) == settings.get(key));
            let is_written = is_intact && is_here && has_same_tables;
            return Ok(if is_written { Recovery::LeftToThisRun } else { Recovery::Needless });
        } else if !is_intact {
            return lost();
        }
        let format = settings["format"].as_str().and_then(|name| name.parse().ok());
        let format =
            format.ok_or_else(|| damaged(&self.store.path, "its last run has no format"))?;
        let score = manifest.settings.criterion()?.metric.column();
        let carry = Vec::deserialize(&settings["carry"]).unwrap_or_default();
        ResultDir::new(&directory, format, Schema { carry, ..score.into() })
            .write_summary(&summary)?;
        self.write_receipt(manifest.generation)?;
        if is_here {
            return Err(Error::failed(format!(
                "{} held the result of a run that died after its commit, which is now finished; \
                 its records are kept nowhere else, so read it first, or choose another {OUT}",
                directory.display()
            )));
        }
        Ok(Recovery::Finished(directory))
    }

    fn lost(&self, manifest: &Manifest) -> Error {
        Error::failed(format!(
            "the run that made generation {} died after its commit, and its result has since been \
             moved or replaced; run it again on the same input to have that result, \
             or create the empty file {} to go on without it",
            manifest.generation,
            self.store.path_of(&FileName::Receipt.of(manifest.generation)).display()
        ))
    }
}
