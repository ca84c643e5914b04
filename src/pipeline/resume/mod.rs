//! Keeps the finished work of a `join` or `dedup` under `--work-dir`, and takes it up again.
//!
//! | What is kept | Which spares | Where |
//! | --- | --- | --- |
//! | each split's keys | reading and hashing | [`super::read`] |
//! | the output of a [`Resume::stage`], such as the [`matches`] | that stage | [`saved`] |
//! | the finished tables, and which records go | all but the writing of `kept/` | [`tables`] |
//! | each finished file of `kept/` | writing it | [`files`] |
//!
//! Checkpoints serve both a later run and the next attempt of a run that has lost a process. Result
//! files stay unpublished until all are finished. So if a process that was presumed lost wakes up,
//! it can only add unpublished files that nobody uses, or publish one that the others publish too.

pub mod file;
mod files;
mod matches;
mod saved;
mod stage;
mod tables;
mod work_dir;

use std::hash::Hasher;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;

pub use matches::Matches;
use saved::Saved;
use stage::Stage;
use twox_hash::XxHash3_64;
pub use work_dir::{RunState, WorkDir};

use super::Observer;
use super::read::Input;
use super::results::Tables;
use crate::error::{Error, Result};
use crate::exec::WorkerContext;
use crate::io::output::ResultDir;
use crate::io::output::disk::DRAFT_PREFIX;
use crate::io::output::folder::{Folder, IfTaken};
use crate::setting::{MIN_PROCESSES, OUT, Setting, WORK_DIR};

/// The subdirectory of the work directory that holds the stages' checkpoints. The leading dot keeps
/// it from being read as input.
pub const STAGES: &str = ".stages";

/// Saves and loads one worker's checkpoints. Every worker must call each method. Without
/// `--work-dir` nothing is loaded or saved, and result files are written directly under their final
/// names.
pub struct Resume<'a> {
    input: &'a Input<'a>,
    work: Option<&'a WorkDir>,
    directory: Option<&'a ResultDir>,
    /// A hash of the input and the settings.
    identity: u64,
}

impl<'a> Resume<'a> {
    /// Prepares for resuming, and removes any earlier result from the output. `settings` describes
    /// whatever affects the stages besides the job's own settings.
    pub fn start(
        input: &'a Input<'a>,
        settings: &str,
        work: Option<&'a WorkDir>,
        tables: Tables<'a>,
    ) -> Result<Self> {
        let (ctx, directory) = (input.flow.ctx, tables.to.directory());
        let mut resume = Self { input, work, directory, identity: 0 };
        let Some(work) = work else { return tables.clear().map(|()| resume) };
        let proposal = ctx.of_first(&work.run.id.get().copied().unwrap_or_else(rand::random))?;
        let run = *work.run.id.get_or_init(|| proposal);
        resume.identity = identity(input, &format!("{} {settings}", work.settings), run)?;

        let carries_on = ctx.control.carries_on;
        directory.inspect(|directory| directory.hold_back(carries_on));
        match directory.filter(|_| carries_on) {
            Some(directory) if ctx.all(!work.run.is_cleared.load(Relaxed))? => {
                check_shared(ctx, [(OUT, directory.folder()), (WORK_DIR, &*work.folder)], run)?;
                clear_once(ctx, directory)?;
            }
            Some(_) => {}
            None => tables.clear()?,
        }
        work.run.is_cleared.store(true, Relaxed);
        Ok(resume)
    }

    /// Returns the output of stage `name` from its latest valid checkpoint. If there is none, calls
    /// `run` and saves its output.
    pub fn stage<T: Saved>(
        &self,
        name: &str,
        observer: &mut Observer,
        run: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let Some(work) = self.work else { return run() };
        let stage = self.checkpoints(work, name, &[]);
        for id in stage.ids()? {
            if let Some(output) = stage.load(id)? {
                observer.summary.resumed_stages.push(name.into());
                return Ok(output);
            }
        }
        let output = run()?;
        stage.save(&output)?;
        // This sync only waits for uploads. A crash may leave a local file incomplete, but its
        // checksum will reveal that.
        work.folder.sync(&[]).map(|()| output)
    }

    /// Returns the checkpoints of stage `name`. `also` is whatever the stage depends on besides the
    /// input and the settings.
    fn checkpoints(&self, work: &'a WorkDir, name: &str, also: &[u8]) -> Stage<'a> {
        let identity = XxHash3_64::oneshot_with_seed(self.identity, also);
        let directory = Path::new(STAGES).join(format!("{name}-{identity:016x}"));
        Stage { flow: self.input.flow, folder: &*work.folder, directory }
    }
}

/// Returns a hash of the input and the settings, the same on every worker. A pipe's contents cannot
/// be identified, so `run` is hashed instead, and no other run can reuse those checkpoints.
fn identity(Input { flow: ctx, corpus, .. }: &Input, settings: &str, run: u64) -> Result<u64> {
    let of_process = ctx.leads_process().then(|| {
        let mut hasher = XxHash3_64::new();
        hasher.write(
            format!("{settings} {:?} {:?}", corpus.own_files(), corpus.sources()).as_bytes(),
        );
        for split in 0..corpus.split_count() {
            hasher.write(corpus.identity(split).unwrap_or_else(|| run.to_string()).as_bytes());
        }
        hasher.finish()
    });
    // The hashes can differ, because hosts with their own copies of the input see different
    // modification times.
    let mut hashes: Vec<u64> = ctx.gather(&of_process)?.into_iter().flatten().collect();
    hashes.dedup();
    Ok(XxHash3_64::oneshot(bytemuck::cast_slice(&hashes)))
}

/// Checks that each folder is shared: every host must see a marker file that worker 0 writes there.
fn check_shared(ctx: &WorkerContext, places: [(Setting, &dyn Folder); 2], run: u64) -> Result<()> {
    let marker = [PathBuf::from(format!("{DRAFT_PREFIX}{run:x}"))];
    for (setting, folder) in places {
        if ctx.index == 0 {
            folder.create_directory("".as_ref())?;
            folder.put(&marker[0], b"", IfTaken::Replace)?;
        }
        ctx.barrier()?;
        let is_shared = ctx.all(!ctx.leads_process() || !folder.taken(&marker)?.is_empty())?;
        if ctx.index == 0 {
            folder.remove(&marker)?;
        }
        if !is_shared {
            return Err(Error::failed(format!(
                "not every host sees the same {}; {MIN_PROCESSES} needs {setting} on a shared \
                 file system, or in S3",
                folder.path("".as_ref()).display()
            )));
        }
    }
    Ok(())
}

/// Removes the earlier result. A process that stalled and resumed late could delete new files, so
/// only files listed beforehand are removed, and losing a process during the removal fails the run.
fn clear_once(ctx: &WorkerContext, directory: &ResultDir) -> Result<()> {
    let earlier = (ctx.index == 0).then(|| directory.earlier_result()).transpose()?;
    let is_empty = ctx.all(earlier.as_ref().is_none_or(|earlier| earlier.is_empty()))?;
    ctx.control.update(|state| state.needs_all = !is_empty);
    ctx.barrier()?;
    earlier.iter().try_for_each(|earlier| directory.remove(earlier))?;
    ctx.barrier()?;
    ctx.control.update(|state| state.needs_all = false);
    Ok(())
}
