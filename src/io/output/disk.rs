//! File operations that stay correct after a crash, or when several hosts run them at once.

use std::fs::{self, File, Metadata, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::fd::{AsRawFd, IntoRawFd};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use crate::error::{IoContext, Result};

/// The name prefix of an unpublished file: one that has yet to be renamed to its final name.
pub const DRAFT_PREFIX: &str = ".nearjoin-draft-";

/// Turns a "file not found" error into `None`. A stale NFS handle stays an error, because the file
/// may still exist.
pub fn if_present<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(e) if matches!(e.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => Ok(None),
        other => other.map(Some),
    }
}

/// Runs `operation`, and retries once if NFS reports a stale handle. That happens when another host
/// has just replaced or removed the file, and the retry looks the path up again.
pub fn retry_stale<T>(mut operation: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    match operation() {
        Err(error) if error.kind() == ErrorKind::StaleNetworkFileHandle => operation(),
        other => other,
    }
}

/// Reads the whole file. Returns `None` if it does not exist.
pub fn read(path: &Path) -> Result<Option<Vec<u8>>> {
    if_present(retry_stale(|| fs::read(path))).cannot("read", path)
}

/// Returns the metadata of `path`, following links, or `None` if there is no such file. Unlike
/// [`Path::exists`], this reports other errors.
pub fn metadata(path: &Path) -> Result<Option<Metadata>> {
    if_present(retry_stale(|| path.metadata())).cannot("look up", path)
}

/// Whether anything exists at `path`. A dangling symbolic link counts.
pub fn exists(path: &Path) -> Result<bool> {
    Ok(if_present(retry_stale(|| path.symlink_metadata())).cannot("look up", path)?.is_some())
}

/// Closes a written file and returns any error, which dropping a [`File`] would discard. NFS and
/// Lustre may report a full quota only on close.
pub fn close(file: File) -> io::Result<()> {
    // SAFETY: the descriptor is open, and taking it from `file` leaves it no other owner.
    match unsafe { libc::close(file.into_raw_fd()) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

pub fn remove(path: &Path) -> Result<()> {
    if_present(retry_stale(|| fs::remove_file(path))).map(drop).cannot("remove", path)
}

/// Removes `directory` if it is empty. A non-empty directory or a link is left, with no error.
pub fn remove_if_empty(directory: &Path) -> Result<()> {
    use ErrorKind::{AlreadyExists, DirectoryNotEmpty, ResourceBusy};
    match if_present(retry_stale(|| fs::remove_dir(directory))) {
        // POSIX allows either of the first two errors for a non-empty directory. `ResourceBusy`
        // means a mount point.
        Err(e) if matches!(e.kind(), DirectoryNotEmpty | AlreadyExists | ResourceBusy) => Ok(()),
        other => other.map(drop).cannot("remove", directory),
    }
}

/// Lists the entries of `directory` whose names pass `wanted`. A missing directory has none.
pub fn list(directory: &Path, wanted: impl Fn(&str) -> bool) -> Result<Vec<PathBuf>> {
    let entries = retry_stale(|| fs::read_dir(directory)?.collect::<io::Result<Vec<_>>>());
    let entries = if_present(entries).cannot("list", directory)?.into_iter().flatten();
    let entries = entries.filter(|entry| entry.file_name().to_str().is_some_and(&wanted));
    Ok(entries.map(|entry| entry.path()).collect())
}

/// Whether `error` means that the file system does not support the operation. macOS also reports
/// this as `ENOTSUP`.
pub fn is_unsupported(error: &io::Error) -> bool {
    error.kind() == ErrorKind::Unsupported || error.raw_os_error() == Some(libc::ENOTSUP)
}

/// Flushes `file` to disk. On macOS `sync_all` also flushes the drive's cache, so volumes that
/// refuse this, such as network ones, fall back to a plain `fsync`.
fn sync_file(file: &File) -> io::Result<()> {
    let is_refusal = |error: &io::Error| {
        is_unsupported(error) || matches!(error.raw_os_error(), Some(libc::ENOTTY | libc::EINVAL))
    };
    match file.sync_all() {
        Err(error) if cfg!(target_os = "macos") && is_refusal(&error) => {
            // SAFETY: the descriptor is open and no memory is passed.
            match unsafe { libc::fsync(file.as_raw_fd()) } {
                0 => Ok(()),
                _ => Err(io::Error::last_os_error()),
            }
        }
        outcome => outcome,
    }
}

/// Makes a file or a directory durable, if it exists.
pub fn sync(path: &Path) -> Result<()> {
    // Retry the open but never the sync: a second sync may succeed although the data was lost.
    match if_present(retry_stale(|| File::open(path)).and_then(|file| sync_file(&file))) {
        // Some network and FUSE file systems cannot sync a directory.
        Err(e) if e.kind() == ErrorKind::InvalidInput || is_unsupported(&e) => Ok(()),
        other => other.map(drop).cannot("sync", path),
    }
}

/// Creates a temporary file with a unique name in `directory`, so that writing it cannot truncate
/// an existing file or follow a link.
pub fn draft_in(directory: &Path) -> io::Result<tempfile::NamedTempFile> {
    tempfile::Builder::new()
        .prefix(DRAFT_PREFIX)
        .suffix(".draft")
        .permissions(Permissions::from_mode(0o666))
        .tempfile_in(directory)
}

/// Writes `bytes` to a temporary file, syncs it, and renames it to `name`, replacing any old file.
pub fn write_atomically(directory: &Path, name: impl AsRef<Path>, bytes: &[u8]) -> Result<()> {
    let path = directory.join(name);
    durable_draft(directory, bytes)
        .and_then(|draft| Ok(draft.persist(&path)?))
        .cannot("write", &path)?;
    sync(directory)
}

/// Like [`write_atomically`], but keeps any existing file called `name`.
pub fn write_unless_taken(directory: &Path, name: &Path, bytes: &[u8]) -> Result<()> {
    let path = directory.join(name);
    match durable_draft(directory, bytes).and_then(|draft| Ok(draft.persist_noclobber(&path)?)) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
        outcome => outcome.cannot("write", &path)?,
    }
    sync(directory)
}

fn durable_draft(directory: &Path, bytes: &[u8]) -> io::Result<tempfile::TempPath> {
    let (mut file, draft) = draft_in(directory)?.into_parts();
    file.write_all(bytes)?;
    sync_file(&file)?;
    close(file).map(|()| draft)
}

/// Renames a file. If `to` is on another file system (through a link), copies the file there, syncs
/// the copy and removes the original.
pub fn move_file(from: &Path, to: &Path) -> io::Result<()> {
    match (fs::rename(from, to), to.parent()) {
        (Err(error), Some(directory)) if error.kind() == ErrorKind::CrossesDevices => {
            let (mut file, draft) = draft_in(directory)?.into_parts();
            io::copy(&mut File::open(from)?, &mut file)?;
            sync_file(&file).and_then(|()| close(file))?;
            draft.persist(to)?;
            fs::remove_file(from)
        }
        (outcome, _) => outcome,
    }
}

/// Has the kernel start writing `file` out, without waiting, so that a later sync is short.
#[cfg(target_os = "linux")]
pub fn start_write_back(file: &File) {
    // SAFETY: the descriptor is open and no memory is passed. A failure shows at the sync.
    unsafe { libc::sync_file_range(file.as_raw_fd(), 0, 0, libc::SYNC_FILE_RANGE_WRITE) };
}

#[cfg(not(target_os = "linux"))]
pub fn start_write_back(_: &File) {}

/// Syncs the whole file system that holds `directory`. Returns false if the system cannot do that,
/// or if `directory` does not exist.
#[cfg(target_os = "linux")]
pub fn sync_file_system(directory: &Path) -> Result<bool> {
    let Some(file) = if_present(retry_stale(|| File::open(directory))).cannot("open", directory)?
    else {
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
