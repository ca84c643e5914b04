//! Where the bytes of the input lie. This is the first step on the way from a path to a record.
//!
//! A [`Storage`] turns an argument, such as a directory or a glob, into files. Each file is a
//! [`Blob`] of bytes, and nothing after this module knows what holds them.

mod archive;
mod blob;
mod local;
mod memory;
pub mod remote;
mod spool;
mod unpacked;

use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use archive::{Archive, open_zip};
pub use blob::{Announcement, Blob, BlobCursor, BlobReader, Stream};
pub use memory::MemoryBlob;
pub use spool::Spools;
pub use unpacked::{Scratch, Seekable};

use crate::error::{Error, Result};
use crate::net::{Broadcast, Control};

/// The kinds of storage. An input argument is listed by the first one that handles it.
const STORAGES: &[&dyn Storage] = &[&remote::Remote, &spool::Pipes, &local::Local];

pub trait Storage: Sync {
    fn handles(&self, argument: &Path, locations: &Locations) -> bool;

    /// Lists the files that an input argument names, in input order. A long listing checks
    /// `control` for cancellation.
    fn list(
        &self,
        argument: &Path,
        locations: &Locations,
        control: &Control,
    ) -> Result<Vec<Listed>>;
}

/// The context needed to turn a run's input arguments into files.
#[derive(Default)]
pub struct Locations {
    /// The directory that relative paths start from. Empty means the working directory.
    pub base: PathBuf,
    pub spools: Spools,
    pub remote: Option<remote::RemoteInputs>,
    /// The connection to the run's other processes, if there are any.
    pub peers: Option<Broadcast>,
    /// The store that the run writes. It is never read as input, wherever it lies.
    pub store: Option<PathBuf>,
}

pub enum Listed {
    File(StoredFile),
    /// All the files beneath a directory, whose formats are decided together.
    Directory(PathBuf, Vec<StoredFile>),
    /// A path that is skipped with a warning, and a description of it such as "a link to nothing".
    LeftOut(PathBuf, &'static str),
    /// A path that should be read but cannot be, and a message with the cause and a remedy.
    Unreadable(PathBuf, String),
}

impl Listed {
    pub fn files(&self) -> &[StoredFile] {
        match self {
            Self::File(file) => std::slice::from_ref(file),
            Self::Directory(_, files) => files,
            Self::LeftOut(..) | Self::Unreadable(..) => &[],
        }
    }
}

#[derive(Clone)]
pub struct StoredFile {
    /// The input argument as the user typed it, joined with the file's path beneath it.
    pub path: PathBuf,
    /// How many of the last components of `path` make up the file's name under `kept/`.
    pub depth: usize,
    pub blob: Arc<dyn Blob>,
}

pub fn list(argument: &Path, locations: &Locations, control: &Control) -> Result<Vec<Listed>> {
    let storage = STORAGES.iter().find(|storage| storage.handles(argument, locations));
    storage
        .ok_or_else(|| Error::internal("no storage handles a path"))?
        .list(argument, locations, control)
}

/// Whether a file or directory is never input unless it is named: it is hidden, a marker that
/// Spark or the like leaves beside its data, or a checkpoint of ours.
fn is_ignored(name: &std::ffi::OsStr) -> bool {
    const MARKERS: [&str; 5] =
        ["_SUCCESS", "_metadata", "_common_metadata", "_temporary", "__MACOSX"];
    let name = name.to_string_lossy();
    let is_marker = MARKERS.contains(&&*name)
        || name.starts_with("_committed_")
        || name.starts_with("_started_")
        || name.starts_with("~$");
    name.starts_with('.') || is_marker || is_checkpoint(&name)
}

/// Whether a name is like `12-0-of-1.split`, as the files in a work directory are.
pub fn is_checkpoint(name: &str) -> bool {
    let stem = name.strip_suffix(".split").or(name.strip_suffix(".draft"));
    stem.and_then(|stem| stem.split_once("-of-")).is_some_and(|(split, readers)| {
        split.split('-').chain([readers]).all(|number| number.parse::<u64>().is_ok())
    })
}
