//! Writes the files of `kept/` that no earlier attempt finished, and publishes the result.
//!
//! A small checkpoint records each finished but unpublished file. Every attempt writes the same
//! records to a given file, so it does not matter whose copy is published.

use std::collections::BTreeMap;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use twox_hash::XxHash3_64;

use super::Resume;
use super::stage::Stage;
use super::tables::Drafts;
use crate::error::{Error, Result};
use crate::exec::rows::{Bytes, row};
use crate::io::output::ResultDir;
use crate::io::output::folder::Draft;
use crate::pipeline::Observer;
use crate::pipeline::results::kept::{Gaps, KeptWriter};
use crate::pipeline::rows::FileId;

/// Saving a checkpoint costs a sync, so finished files are recorded in batches: after this long, or
/// after `SAVE_EVERY_BYTES` of input.
const SAVE_EVERY: Duration = Duration::from_secs(1);
const SAVE_EVERY_BYTES: u64 = 4 << 20;

row! {
    /// A finished file of `kept/`. The tail is JSON that identifies its unpublished copy.
    struct Finished { file: FileId } with Bytes;
}

impl Resume<'_> {
    /// Writes `kept/` if `gaps` (the ranges to omit from it) is given. With `--work-dir`, then
    /// publishes `kept/` and `parts`, the result tables' unpublished files.
    pub(super) fn finish(
        &self,
        parts: Drafts,
        gaps: Option<Gaps>,
        observer: &mut Observer,
    ) -> Result<()> {
        let (flow, Some(directory)) = (self.input.flow, self.directory) else { return Ok(()) };
        let mut writer =
            gaps.map(|gaps| KeptWriter::new(self.input, gaps, directory)).transpose()?;
        if self.work.is_none() {
            return writer.map_or(Ok(()), KeptWriter::write_all);
        }
        let kept =
            writer.as_mut().map(|writer| self.write_missing(writer, observer)).transpose()?;
        flow.begin("publish");
        flow.barrier()?;
        flow.control.check_awake()?;
        directory.publish(&[parts, kept.unwrap_or_default()].concat())?;
        writer.map_or(Ok(()), KeptWriter::sync)
    }

    /// Writes this worker's files of `kept/` that no earlier attempt finished. Returns the
    /// unpublished file for each of its inputs, old or new, except inputs that produce no file.
    fn write_missing(&self, writer: &mut KeptWriter, observer: &mut Observer) -> Result<Drafts> {
        let flow = self.input.flow;
        let names = self.input.corpus.kept_names().into_iter();
        let names = names
            .fold(0, |hash, name| XxHash3_64::oneshot_with_seed(hash, name.as_os_str().as_bytes()));
        let found = self.result_stage("files", &names.to_le_bytes());
        let (_, directory, stage) =
            found.ok_or_else(|| Error::internal("there is nothing to resume"))?;
        let own: BTreeMap<_, _> =
            writer.files().map(|(file, name)| (file, ResultDir::kept_name(name))).collect();
        let mut drafts = load_finished(&stage, &own, directory)?;
        observer.summary.resumed_files = flow.sum(drafts.len() as u64)?;

        let missing: Vec<_> =
            own.keys().copied().filter(|file| !drafts.contains_key(file)).collect();
        let (mut unnoted, mut bytes, mut since) = (Vec::new(), 0, Instant::now());
        for &file in &missing {
            bytes += writer.write(file)?;
            unnoted.push(file);
            if bytes >= SAVE_EVERY_BYTES
                || since.elapsed() >= SAVE_EVERY
                || Some(&file) == missing.last()
            {
                let mut taken: BTreeMap<_, _> = directory
                    .take_drafts(unnoted.iter().map(|file| own[file].clone()))?
                    .into_iter()
                    .collect();
                let finished: Vec<_> = unnoted
                    .drain(..)
                    .filter_map(|file| Some((file, taken.remove(&own[&file])?)))
                    .collect();
                save_finished(&stage, &finished)?;
                drafts.extend(finished);
                (bytes, since) = (0, Instant::now());
            }
        }
        stage.folder.sync(&[])?;
        Ok(drafts.into_iter().map(|(file, draft)| (own[&file].clone(), draft)).collect())
    }
}

fn save_finished(stage: &Stage, drafts: &[(usize, Draft)]) -> Result<()> {
    let mut part =
        stage.create(&stage.directory.join(format!("{:016x}", rand::random::<u64>())))?;
    part.rows(&stage.flow.rows(|rows| {
        drafts.iter().try_for_each(|(file, draft)| {
            rows.push(
                Finished { file: FileId(*file as u64) },
                &serde_json::to_vec(draft).map_err(Error::internal)?,
            )
        })
    })?)?;
    part.seal()
}

/// Returns, for each file in `own`, one unpublished copy that an earlier attempt finished, if any,
/// and discards the other copies. Every worker must call this.
fn load_finished(
    stage: &Stage,
    own: &BTreeMap<usize, PathBuf>,
    directory: &ResultDir,
) -> Result<BTreeMap<usize, Draft>> {
    let flow = stage.flow;
    let is_own =
        |name: &str| u64::from_str_radix(name, 16).is_ok_and(|hash| flow.owner(hash) == flow.index);
    let parts = stage
        .whole(stage.folder.list(&stage.directory, &is_own)?.into_iter().map(|(name, _)| name))?;
    let (mut drafts, mut spare) = (BTreeMap::new(), Vec::new());
    stage.read(&parts)?.rows()?.each(|Finished { file }, draft| {
        let (file, draft) =
            (file.0 as usize, serde_json::from_slice(draft).map_err(Error::internal)?);
        match own.get(&file) {
            Some(name) if !drafts.contains_key(&file) && directory.can_publish(name, &draft)? => {
                drop(drafts.insert(file, draft))
            }
            _ => spare.push(draft),
        }
        flow.tick()
    })?;
    directory.folder().discard(&spare).map(|()| drafts)
}
