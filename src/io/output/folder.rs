//! An output folder: a local directory, or a prefix in an S3 bucket. Results and checkpoints are
//! written through [`Folder`], with file names relative to the folder.

mod local;
mod lock;
mod prefix;

use std::collections::BTreeMap;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;

pub use lock::{Holder, Lock, Owner};
use serde::{Deserialize, Serialize};

use crate::error::{IoContext, Result};
use crate::io::storage::remote;

/// Returns the folder at `root`, a local path or an `s3://` URL, without doing any I/O.
pub fn folder_at(root: &Path) -> Arc<dyn Folder> {
    match remote::split_url(root) {
        Some((bucket, key)) => Arc::new(prefix::Prefix::new(bucket, key)),
        None => Arc::new(local::Directory::new(root)),
    }
}

/// A local directory or S3 prefix that files are written to. Several hosts may call any method at
/// the same time. A missing file is not an error.
pub trait Folder: Send + Sync {
    /// The full path or URL of `name`, for use in messages.
    fn path(&self, name: &Path) -> PathBuf;

    /// Starts writing a new file, creating its parent directories as needed.
    fn create(&self, name: &Path, appears: Appears) -> io::Result<Box<dyn NewFile>>;

    /// Writes a whole file atomically and durably. `if_taken` says what to do if `name` exists.
    fn put(&self, name: &Path, bytes: &[u8], if_taken: IfTaken) -> Result<()>;

    fn open(&self, name: &Path) -> Result<Option<Box<dyn Read>>>;

    /// Reads up to `most` bytes from the start of the file. Returns `None` if it does not exist.
    fn read(&self, name: &Path, most: u64) -> Result<Option<Vec<u8>>> {
        let (Some(file), mut bytes) = (self.open(name)?, Vec::new()) else { return Ok(None) };
        match file.take(most).read_to_end(&mut bytes) {
            // Another host may have just removed the file while clearing an earlier result.
            Err(_) if self.taken(&[name.into()])?.is_empty() => Ok(None),
            read => read.map(|_| Some(bytes)).cannot("read", &self.path(name)),
        }
    }

    /// Lists the files directly in `directory` whose names pass `wanted`, with their sizes.
    fn list(&self, directory: &Path, wanted: &dyn Fn(&str) -> bool) -> Result<Vec<(PathBuf, u64)>>;

    /// Returns the subset of `names` that already exist in the folder.
    fn taken(&self, names: &[PathBuf]) -> Result<Vec<PathBuf>>;

    fn remove(&self, names: &[PathBuf]) -> Result<()>;

    /// Makes the writing or removal of these files and directories durable.
    fn sync(&self, names: &[PathBuf]) -> Result<()>;

    fn has_directory(&self, name: &Path) -> Result<bool>;

    fn create_directory(&self, name: &Path) -> Result<()>;

    fn remove_if_empty(&self, directory: &Path) -> Result<()>;

    /// Makes these unpublished files durable.
    fn sync_drafts(&self, drafts: &[Draft]) -> Result<()>;

    /// Whether the unpublished file still exists, so that it can be published.
    fn has_draft(&self, draft: &Draft) -> Result<bool>;

    /// Atomically moves each unpublished file to its final name, unless it is already there.
    fn publish(&self, drafts: &[(PathBuf, Draft)]) -> Result<()>;

    fn discard(&self, drafts: &[Draft]) -> Result<()>;

    /// Prepares to write files of up to `bytes`. Returns the memory needed to write one such file.
    fn expect_files_of(&self, bytes: u64) -> usize;

    /// Creates a lock called `name` in the folder. A local lock ends when this process dies, and an
    /// S3 lock expires up to `term` later.
    fn lock(&self, name: &str, term: Duration) -> Result<Lock>;

    /// Returns a function that checks whether another run still holds the lock `name`. `own` names
    /// this process's lock, which must exist during the call: its timestamp gives S3's clock.
    fn watch_lock(&self, name: &Path, own: &str) -> Result<lock::Watch<'_>>;
}

/// A file that is being written. It is whole only if [`Self::finish`] succeeds.
pub trait NewFile: Write + Send {
    fn finish(self: Box<Self>) -> io::Result<()>;
}

/// When a new file becomes visible under its final name.
#[derive(Clone)]
pub enum Appears {
    /// As early as possible. A local file is never overwritten, nor written through a link.
    AtOnce,
    /// When the file is finished. It replaces any file of the same name.
    WhenFinished,
    /// When [`Folder::publish`] is called. Finishing the file only records it in this map.
    WhenPublished(Drafts),
}

#[derive(Clone, Copy, PartialEq)]
pub enum IfTaken {
    Replace,
    Leave,
}

/// A finished file that no reader can see yet. It outlasts the process that wrote it.
#[derive(Clone, Serialize, Deserialize)]
pub enum Draft {
    /// A local file, by its temporary name in the [`DRAFTS`] directory.
    File(String),
    Upload(remote::Multipart),
}

/// Finished but unpublished files, keyed by their final names.
pub type Drafts = Arc<Mutex<BTreeMap<PathBuf, Draft>>>;

/// The directory of unpublished local files. Writing a file does not create this directory, so
/// removing it stops a leftover process of an earlier run from writing or publishing files.
pub const DRAFTS: &str = ".nearjoin-drafts";
