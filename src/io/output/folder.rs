//! Where files are written: a directory, or a prefix in an S3 bucket. Results and checkpoints go
//! through this, and name their files relative to it.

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

/// Makes no call to the file system, and no request.
pub fn folder_at(root: &Path) -> Arc<dyn Folder> {
    match remote::split_url(root) {
        Some((bucket, key)) => Arc::new(prefix::Prefix::new(bucket, key)),
        None => Arc::new(local::Directory::new(root)),
    }
}

/// Several hosts may do any of this at the same time. What is absent is no error.
pub trait Folder: Send + Sync {
    /// Where `name` is, for a message.
    fn path(&self, name: &Path) -> PathBuf;

    /// Makes the directories above the file, and starts it.
    fn create(&self, name: &Path, appears: Appears) -> io::Result<Box<dyn NewFile>>;

    /// Puts a whole and durable file in place in one step.
    fn put(&self, name: &Path, bytes: &[u8], if_taken: IfTaken) -> Result<()>;

    fn open(&self, name: &Path) -> Result<Option<Box<dyn Read>>>;

    /// Up to `most` bytes from the start of the file.
    fn read(&self, name: &Path, most: u64) -> Result<Option<Vec<u8>>> {
        let (Some(file), mut bytes) = (self.open(name)?, Vec::new()) else { return Ok(None) };
        match file.take(most).read_to_end(&mut bytes) {
            // Hosts clear an earlier result side by side, so another may just have removed it.
            Err(_) if self.taken(&[name.into()])?.is_empty() => Ok(None),
            read => read.map(|_| Some(bytes)).cannot("read", &self.path(name)),
        }
    }

    /// The files straight under `directory` whose names are `wanted`, with their sizes.
    fn list(&self, directory: &Path, wanted: &dyn Fn(&str) -> bool) -> Result<Vec<(PathBuf, u64)>>;

    /// Those of `names` that something has.
    fn taken(&self, names: &[PathBuf]) -> Result<Vec<PathBuf>>;

    fn remove(&self, names: &[PathBuf]) -> Result<()>;

    /// Makes these files and directories durable, or their removal.
    fn sync(&self, names: &[PathBuf]) -> Result<()>;

    fn has_directory(&self, name: &Path) -> Result<bool>;

    fn create_directory(&self, name: &Path) -> Result<()>;

    fn remove_if_empty(&self, directory: &Path) -> Result<()>;

    /// Makes drafts durable.
    fn sync_drafts(&self, drafts: &[Draft]) -> Result<()>;

    /// Whether the draft is still there to be published.
    fn has_draft(&self, draft: &Draft) -> Result<bool>;

    /// Gives each draft its name, in one step each, unless that has been done before.
    fn publish(&self, drafts: &[(PathBuf, Draft)]) -> Result<()>;

    fn discard(&self, drafts: &[Draft]) -> Result<()>;

    /// Prepares for files of up to this size. Gives the memory that writing one then takes.
    fn expect_files_of(&self, bytes: u64) -> usize;

    /// Puts a lock there. Where it cannot end with this process, it outlasts that by `term`.
    fn lock(&self, name: &str, term: Duration) -> Result<Lock>;

    /// `own` is a lock of this process, which is there during this call.
    fn watch_lock(&self, name: &Path, own: &str) -> Result<lock::Watch<'_>>;
}

/// A file that is being written. It is whole only if [`Self::finish`] succeeds.
pub trait NewFile: Write + Send {
    fn finish(self: Box<Self>) -> io::Result<()>;
}

/// When a new file takes its name.
#[derive(Clone)]
pub enum Appears {
    /// As soon as it can. It never replaces a local file, nor is written through a link.
    AtOnce,
    /// Once it is finished, in place of any other.
    WhenFinished,
    /// Once it is published. Finishing it puts its draft here.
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
    /// Its name under [`DRAFTS`].
    File(String),
    Upload(remote::Multipart),
}

/// By the names that they are to have.
pub type Drafts = Arc<Mutex<BTreeMap<PathBuf, Draft>>>;

/// The directory of local drafts. Writing a draft does not make it, so once it has been removed
/// a process that was left behind can neither write nor publish one.
pub const DRAFTS: &str = ".nearjoin-drafts";
