//! The directory named by `--work-dir`, or the prefix in S3, as one attempt at a run sees it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, OnceLock};

use crate::error::Result;
use crate::io::output::folder::{Folder, folder_at};
use crate::lock::lock;

pub struct WorkDir {
    pub folder: Arc<dyn Folder>,
    /// A description of all the job's settings that affect its result.
    pub settings: String,
    pub run: Arc<RunState>,
    /// A cache of the file names in each subdirectory, as they were when it was first listed.
    listings: Mutex<BTreeMap<PathBuf, BTreeSet<PathBuf>>>,
}

/// What a process remembers from one attempt at a run to the next.
#[derive(Default)]
pub struct RunState {
    /// A random id for this run, the same in all its processes.
    pub(super) id: OnceLock<u64>,
    /// Whether the earlier result has been removed, so that everything in the output directory
    /// belongs to this run.
    pub(super) is_cleared: AtomicBool,
    /// The checkpoint of the tables that some process may have begun to publish.
    pub(super) tables: Mutex<Option<super::stage::StageId>>,
}

impl WorkDir {
    pub fn new(path: &Path, settings: String, run: Arc<RunState>) -> Self {
        Self { folder: folder_at(path), settings, run, listings: Mutex::default() }
    }

    /// Whether an earlier run or attempt left the file `name`. Each directory is listed only once.
    pub fn had(&self, name: &Path) -> Result<bool> {
        let (mut listings, directory) = (lock(&self.listings), name.parent().unwrap_or(name));
        if !listings.contains_key(directory) {
            let files = self.folder.list(directory, &|_| true)?;
            listings.insert(directory.into(), files.into_iter().map(|(name, _)| name).collect());
        }
        Ok(listings[directory].contains(name))
    }
}
