//! How a reader stops updates from removing the files that it reads, and how a writer detects
//! readers.
//!
//! A deleted local file stays readable while it is open, but on NFS readers on other hosts lose it,
//! and a reader of format 3 opens a file only when it needs it. So a reader on a file system holds
//! a shared lock: on one file for its generation, or in formats 1 and 2 on each part file. In S3 it
//! holds a lease.

use std::any::Any;
use std::collections::BTreeSet;
use std::fs::{self, File, TryLockError};
use std::io::ErrorKind;
use std::path::Path;
use std::time::Duration;

use super::files::{FileName, Location};
use crate::error::{IoContext, Result};
use crate::io::output::disk::{self, DRAFT_PREFIX};
use crate::io::output::folder::Holder;
use crate::io::remote::LOCK_PREFIX;

/// The prefix of readers' leases, within the store.
const LEASES: &str = "readers/";
/// The duration of a reader's lease in S3, and so how long a killed reader's files stay protected.
const TERM: Duration = Duration::from_secs(300);

/// A reader's lock or lease. Updates do not remove its generation's files until it is dropped.
pub type Hold = Box<dyn Any + Send + Sync>;

/// Takes a lock or lease that stops updates from removing the files of `generation`. Returns `None`
/// if none can be taken, and the caller then reads unprotected.
pub fn hold(store: &Location, generation: u64) -> Result<Option<Hold>> {
    if let Some(objects) = &store.objects {
        let name = format!("{LOCK_PREFIX}{generation}.{:016x}", rand::random::<u64>());
        return match objects.lease(LEASES, &name, TERM) {
            Err(cause) if cause.kind() == ErrorKind::PermissionDenied => Ok(None),
            lease => Ok(Some(Box::new(lease.cannot("write to", &store.path)?))),
        };
    }
    let path = store.path_of(&FileName::Readers.of(generation));
    let file = disk::if_present(disk::retry_stale(|| File::open(&path))).cannot("open", &path)?;
    Ok(file.filter(|file| file.try_lock_shared().is_ok()).map(|file| Box::new(file) as _))
}

/// Takes a reader's shared lock on a part file of format 1 or 2. Returns false if the writer is
/// removing the file.
pub fn hold_part(file: &File) -> bool {
    !matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock))
}

/// Returns the `earlier` generations on which a reader has a lock or lease. `own_lease` is the name
/// of the calling writer's lease.
pub fn held(store: &Location, earlier: &[u64], own_lease: &str) -> Result<BTreeSet<u64>> {
    let mut held = BTreeSet::new();
    if store.is_remote() {
        for (lease, _) in
            store.folder.list(LEASES.as_ref(), &|name| name.starts_with(LOCK_PREFIX))?
        {
            let name = lease.file_name().unwrap_or_default().to_string_lossy();
            let generation =
                name[LOCK_PREFIX.len()..].split('.').next().and_then(|it| it.parse().ok());
            if store.folder.watch_lock(&lease, own_lease)?()? != Holder::Gone {
                held.extend(generation.filter(|generation| earlier.contains(generation)));
            }
        }
        return Ok(held);
    }
    for &generation in earlier {
        let path = store.path_of(&FileName::Readers.of(generation));
        let file = disk::if_present(open_to_lock(&path)).cannot("open", &path)?;
        held.extend(file.filter(is_locked).map(|_| generation));
    }
    Ok(held)
}

/// Opens the file for writing if possible, because NFS grants an exclusive lock only on such a
/// file.
fn open_to_lock(path: &Path) -> std::io::Result<File> {
    File::options().write(true).open(path).or_else(|_| File::open(path))
}

/// Whether `file` is already locked. If not, takes an exclusive lock until the file is closed.
fn is_locked(file: &File) -> bool {
    matches!(file.try_lock(), Err(TryLockError::WouldBlock))
}

/// Removes the file `name`. If a reader has locked it (formats 1 and 2), only renames it as an
/// unpublished file, for a later update to remove. The reader's NFS handle survives a rename.
pub fn remove_unless_read(store: &Path, name: &str) -> Result<()> {
    let path = store.join(name);
    let file = open_to_lock(&path);
    match file.as_ref().is_ok_and(is_locked) {
        true if name.starts_with(DRAFT_PREFIX) => Ok(()),
        true => {
            fs::rename(&path, store.join(format!("{DRAFT_PREFIX}{name}"))).cannot("rename", &path)
        }
        false => disk::remove(&path),
    }
}
