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
    /// All the job's settings that bear on its result.
    pub settings: String,
    pub run: Arc<RunState>,
    /// The names in each directory, when it was first looked into.
    listings: Mutex<BTreeMap<PathBuf, BTreeSet<PathBuf>>>,
}

/// What a process remembers from one attempt at a run to the next.
#[derive(Default)]
pub struct RunState {
    /// Tells this run from every other. All its processes have the same.
    pub(super) id: OnceLock<u64>,
    /// Whether the earlier result has been removed, so that all in the directory is this run's.
    pub(super) is_cleared: AtomicBool,
    /// The checkpoint of the tables that some process may have begun to publish.
    pub(super) tables: Mutex<Option<super::stage::StageId>>,
}

impl WorkDir {
    pub fn new(path: &Path, settings: String, run: Arc<RunState>) -> Self {
        Self { folder: folder_at(path), settings, run, listings: Mutex::default() }
    }

    /// Whether an earlier run or attempt left this file. One listing answers for many.
    pub fn had(&self, name: &Path) -> Result<bool> {
        let (mut listings, directory) = (lock(&self.listings), name.parent().unwrap_or(name));
        if !listings.contains_key(directory) {
            let files = self.folder.list(directory, &|_| true)?;
            listings.insert(directory.into(), files.into_iter().map(|(name, _)| name).collect());
        }
        Ok(listings[directory].contains(name))
    }
}
