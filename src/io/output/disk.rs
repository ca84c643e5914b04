//! File operations that survive a crash, and another host doing the same at the same time.

use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use crate::error::{IoContext, Result};

/// Starts the name of a file that has yet to be renamed into place.
pub const DRAFT_PREFIX: &str = ".nearjoin-draft-";

/// Turns "it is not there" into `None`. On NFS, what another host has just removed is "stale".
pub fn if_present<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    use ErrorKind::{NotADirectory, NotFound, StaleNetworkFileHandle};
    match outcome {
        Err(e) if matches!(e.kind(), NotFound | NotADirectory | StaleNetworkFileHandle) => Ok(None),
        other => other.map(Some),
    }
}

pub fn remove(path: &Path) -> Result<()> {
    if_present(fs::remove_file(path)).map(drop).cannot("remove", path)
}

/// Leaves alone a directory that holds anything, and a link to one.
pub fn remove_if_empty(directory: &Path) {
    fs::remove_dir(directory).ok();
}

/// The entries of `directory` whose names are `wanted`; none if it is absent.
pub fn list(directory: &Path, wanted: impl Fn(&str) -> bool) -> Result<Vec<PathBuf>> {
    let entries = fs::read_dir(directory).and_then(Iterator::collect::<io::Result<Vec<_>>>);
    let entries = if_present(entries).cannot("list", directory)?.into_iter().flatten();
    let entries = entries.filter(|entry| entry.file_name().to_str().is_some_and(&wanted));
    Ok(entries.map(|entry| entry.path()).collect())
}

/// Makes a file or a directory durable, if it exists.
pub fn sync(path: &Path) -> Result<()> {
    match if_present(File::open(path).and_then(|file| file.sync_all())) {
        // Some network and FUSE file systems cannot sync a directory.
        Err(e) if matches!(e.kind(), ErrorKind::InvalidInput | ErrorKind::Unsupported) => Ok(()),
        other => other.map(drop).cannot("sync", path),
    }
}

/// Puts a whole and durable file in place in one step.
pub fn write_atomically(directory: &Path, name: &str, bytes: &[u8]) -> Result<()> {
    let path = directory.join(name);
    let write = || {
        let mut draft = tempfile::Builder::new()
            .prefix(DRAFT_PREFIX)
            .permissions(Permissions::from_mode(0o666))
            .tempfile_in(directory)?;
        draft.as_file_mut().write_all(bytes)?;
        draft.as_file().sync_all()?;
        draft.persist(&path)?;
        io::Result::Ok(())
    };
    write().cannot("write", &path)?;
    sync(directory)
}

/// Has the kernel start writing `file` out, without waiting, so that a later sync is short.
#[cfg(target_os = "linux")]
pub fn start_write_back(file: &File) {
    use std::os::fd::AsRawFd;
    // SAFETY: the descriptor is open and no memory is passed. A failure shows at the sync.
    unsafe { libc::sync_file_range(file.as_raw_fd(), 0, 0, libc::SYNC_FILE_RANGE_WRITE) };
}

#[cfg(not(target_os = "linux"))]
pub fn start_write_back(_: &File) {}

/// Makes everything on the file system of `directory` durable. Returns whether the system can.
#[cfg(target_os = "linux")]
pub fn sync_file_system(directory: &Path) -> Result<bool> {
    use std::os::fd::AsRawFd;
    let Some(file) = if_present(File::open(directory)).cannot("open", directory)? else {
        return Ok(false);
    };
    // SAFETY: the descriptor is open and no memory is passed.
    if unsafe { libc::syncfs(file.as_raw_fd()) } == 0 {
        return Ok(true);
    }
    match io::Error::last_os_error() {
        error if error.kind() == ErrorKind::Unsupported => Ok(false),
        error => Err(error).cannot("sync", directory),
    }
}

#[cfg(not(target_os = "linux"))]
pub fn sync_file_system(_: &Path) -> Result<bool> {
    Ok(false)
}
