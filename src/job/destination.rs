//! Chooses where a run writes, and checks that it overwrites neither its inputs nor the output of
//! another run.

use std::path::{Path, PathBuf};

use super::Command;
use super::session::Session;
use crate::error::{Error, Result};
use crate::io::output::folder::folder_at;
use crate::io::output::{Destination, ResultDir, overlap};
use crate::io::{Corpus, is_checkpoint, remote};
use crate::metric::Metric;
use crate::pipeline::resume::STAGES;
use crate::setting::{self, OUT, WORK_DIR};

impl Session<'_> {
    /// Returns where the result tables go, or fails if writing there is not allowed. Every process
    /// calls this once in each attempt, before it writes. It locks the run's directories, and
    /// changes nothing else.
    pub fn destination(&self, metric: Metric) -> Result<Destination> {
        let schema = self.job.schema(metric);
        let (job, format) = (self.job, self.job.format.unwrap_or_default());
        let Some(out) = job.out.as_ref().map(|out| job.resolve(out)) else {
            self.lock_directories()?;
            return Ok(match &self.context.memory {
                Some(result) => Destination::Memory(result.clone(), schema),
                None => Destination::Stream(self.context.output.clone(), format, schema),
            });
        };
        let arguments =
            self.arguments().filter(|path| *path != Path::new("-")).map(|path| job.resolve(path));
        let directory = ResultDir::new(&out, format, schema);
        let inputs = Vec::from_iter(arguments.chain(self.locations.store.clone()));
        self.out.get_or_init(|| directory.clone());
        let check = || directory.check(job.overwrite || self.is_retry, &inputs);
        // Check before locking, so that a refused directory gets no lock file. Check again after,
        // because another run may have finished there in between.
        let checked = check().and_then(|()| self.lock_directories()).and_then(|()| check());
        checked.map(|()| Destination::Directory(directory)).map_err(|error| {
            match error.setting() == Some(setting::OVERWRITE.keyword())
                && folder_at(&out).has_directory("cluster-changes".as_ref()) == Ok(true)
            {
                true => error.and(
                    "it holds a change feed, and overwriting loses those changes for good, \
                     since no later feed repeats them",
                ),
                false => error,
            }
        })
    }

    fn lock_directories(&self) -> Result<()> {
        let Some((peers, takes_locks)) = &self.attempt else { return Ok(()) };
        let job = self.job;
        // A run on a store saves no checkpoints, so its `--work-dir` needs no lock.
        let work_dir = job.work_dir.as_ref().filter(|_| job.store.is_none());
        let work_dir = work_dir.map(|path| folder_at(&job.resolve(path)));
        let places =
            [(OUT, self.out.get().map(ResultDir::folder)), (WORK_DIR, work_dir.as_deref())];
        let places = places.into_iter().filter_map(|(setting, folder)| Some((setting, folder?)));
        self.locks.take(places.filter(|_| *takes_locks), peers, self.context)
    }

    /// Prepares `--out` for the copies of input files that `dedup` and `trim` write. Returns the
    /// bytes of memory that writing the largest copy takes beyond those for a small file.
    pub(super) fn prepare_for_copies(&self, corpus: &Corpus) -> usize {
        let writes_copies = matches!(self.job.command, Command::Dedup | Command::Trim);
        let Some(out) = self.out.get().filter(|_| writes_copies) else { return 0 };
        let largest = corpus.listing().into_iter().map(|(_, size)| size).max().unwrap_or(0);
        let usual = out.folder().expect_files_of(0);
        out.folder().expect_files_of(largest) - usual
    }

    /// Fails if the run would overwrite or delete one of its own input files.
    pub fn guard_inputs(&self, corpus: &Corpus, to: &Destination) -> Result<()> {
        let refuse = |place: String, input: &Path| {
            let input = input.display();
            Err(Error::usage(format!(
                "{place} overlaps the input {input}; choose a directory apart from the inputs"
            )))
        };
        if let (Some(directory), Some(out)) = (to.directory(), &self.job.out)
            && let Some(input) = overlap::first_inside(&directory.places(), corpus.local_paths())?
        {
            return refuse(format!("{OUT}={}", out.display()), input);
        }
        if let Some(directory) = to.directory().filter(|to| remote::is_remote(&to.absolute())) {
            let inside = corpus.listing().into_iter().map(|(path, _)| PathBuf::from(path));
            let root = directory.absolute();
            directory.check_apart_from(inside.filter(|path| path.starts_with(&root)))?;
        }
        if let Some(store) = &self.locations.store
            && let Some(input) =
                overlap::first_inside(std::slice::from_ref(store), corpus.local_paths())?
        {
            return refuse(format!("the store {}", store.display()), input);
        }
        if let Some(store) = self.locations.store.as_ref().filter(|store| remote::is_remote(store))
        {
            let mut inputs = corpus.listing().into_iter().map(|(path, _)| PathBuf::from(path));
            if let Some(input) = inputs.find(|input| input.starts_with(store)) {
                return refuse(format!("the store {}", store.display()), &input);
            }
        }
        // A work directory may hold inputs, since only checkpoints are ever replaced there.
        let checkpoints = corpus.local_paths().filter(|path| {
            path.canonicalize().is_ok_and(|real| {
                real.iter().any(|name| name == STAGES)
                    || real.file_name().is_some_and(|name| is_checkpoint(&name.to_string_lossy()))
            })
        });
        if let Some(work) = &self.job.work_dir
            && let Some(input) = overlap::first_inside(&[self.job.resolve(work)], checkpoints)?
        {
            return refuse(format!("{WORK_DIR}={}", work.display()), input);
        }
        Ok(())
    }
}
