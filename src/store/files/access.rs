//! Opens and removes a store's files, on a file system that other hosts may be changing.
//!
//! A local file outlives its name while it is open, but NFS takes it from readers on other hosts.
//! So a reader holds a shared lock on each part, and the writer removes only parts that it can
//! lock.

use std::fs::{self, File, TryLockError};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::{MAGIC, Part, damaged};
use crate::error::{IoContext, Result};
use crate::io::output::disk::{self, DRAFT_PREFIX};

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
        let file =
            disk::if_present(disk::retry_stale(|| File::open(&path))).cannot("open", &path)?;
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

/// A part that is being read only becomes a draft, for a later update to remove. An NFS handle
/// outlasts that.
pub fn remove_unless_read(store: &Path, name: &str) -> Result<()> {
    let path = store.join(name);
    // NFS grants an exclusive lock only on a file that is open for writing.
    let file = File::options().write(true).open(&path);
    match file.as_ref().map(File::try_lock) {
        Ok(Err(TryLockError::WouldBlock)) if name.starts_with(DRAFT_PREFIX) => Ok(()),
        Ok(Err(TryLockError::WouldBlock)) => {
            fs::rename(&path, store.join(format!("{DRAFT_PREFIX}{name}"))).cannot("rename", &path)
        }
        _ => disk::remove(&path),
    }
}
