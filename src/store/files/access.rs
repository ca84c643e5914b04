//! Opens and removes a store's files, on a file system that other hosts may be changing.
//!
//! A local file outlives its name while it is open, but NFS takes it from readers on other hosts.
//! So a reader holds a shared lock on each part, and the writer removes only parts that it can lock.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::{MAGIC, Part, damaged};
use crate::error::{IoContext, Result};
use crate::io::output::disk;

/// How often a file that NFS calls stale is looked up again. Another host has just replaced it.
const STALE_RETRIES: usize = 3;

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Reader,
    /// It needs no lock, for nobody else removes anything.
    Writer,
}

pub struct OpenPart {
    pub(super) path: PathBuf,
    pub(super) file: File,
    pub(super) part: Part,
}

impl OpenPart {
    pub fn open(store: &Path, part: &Part, role: Role) -> Result<Self> {
        let path = store.join(&part.name);
        let file = look(&path, |path| File::open(path))?;
        // Where the file system has no locks, reading without one is the best that can be done.
        let is_being_removed = |file: &File| {
            role == Role::Reader && matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock))
        };
        let Some(file) = file.filter(|file| !is_being_removed(file)) else {
            return Err(damaged(&path, "it is missing"));
        };
        let (mut magic, bytes) = ([0; MAGIC.len()], file.metadata().cannot("read", &path)?.len());
        if bytes != part.bytes {
            let how = format!("it has {bytes} bytes, and should have {}", part.bytes);
            return Err(damaged(&path, &how));
        }
        file.read_exact_at(&mut magic, 0).cannot("read", &path)?;
        if magic != MAGIC {
            return Err(damaged(&path, "its first bytes are wrong"));
        }
        Ok(Self { path, file, part: part.clone() })
    }
}

pub fn remove_unless_read(path: &Path) -> Result<()> {
    // NFS grants an exclusive lock only on a file that is open for writing.
    let file = File::options().write(true).open(path);
    match file.as_ref().map(File::try_lock) {
        Ok(Err(TryLockError::WouldBlock)) => Ok(()),
        _ => disk::remove(path),
    }
}

pub fn read_if_present(path: &Path) -> Result<Option<Vec<u8>>> {
    look(path, |path| fs::read(path))
}

pub fn exists(path: &Path) -> Result<bool> {
    Ok(look(path, |path| fs::metadata(path))?.is_some())
}

/// Gives `None` only if the file system says that there is no such file.
fn look<T>(path: &Path, attempt: impl Fn(&Path) -> io::Result<T>) -> Result<Option<T>> {
    let mut retries = 0..STALE_RETRIES;
    loop {
        let outcome = attempt(path);
        match outcome.as_ref().map_err(io::Error::kind) {
            Err(ErrorKind::NotFound | ErrorKind::NotADirectory) => return Ok(None),
            Err(ErrorKind::StaleNetworkFileHandle) if retries.next().is_some() => {}
            _ => return outcome.map(Some).cannot("read", path),
        }
    }
}
