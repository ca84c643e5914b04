//! The one process that may change a store: its lock, its commit, and its tidying up.

use std::fs::{self, File, TryLockError};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use super::delivery::generation_of_note;
use super::files::{damaged, remove_unless_read};
use super::manifest::{self, Manifest};
use crate::error::{Error, IoContext, Result};
use crate::io::output::{FileLock, disk};

const LOCK: &str = "lock";
/// Present from the start of the first update to its commit. Parts with neither this nor a manifest
/// beside them are a store that has lost its manifest.
const CREATING: &str = "creating";

pub struct Writer {
    pub(super) store: PathBuf,
    _lock: FileLock,
}

/// Ends the process here, as a crash would, if `NEARJOIN_FAILPOINT` names this step.
pub fn failpoint(step: &str) {
    if std::env::var_os("NEARJOIN_FAILPOINT").is_some_and(|named| named == step) {
        std::process::exit(99);
    }
}

fn is_part(name: &str) -> bool {
    name.ends_with(".part")
        && name.split('-').next().is_some_and(|generation| generation.parse::<u64>().is_ok())
}

/// Makes the directory of a new store, and its name durable. It may hold nothing of anyone else's.
fn create_directory(store: &Path) -> Result<()> {
    let is_ours = |name: &str| {
        is_part(name)
            || name.starts_with('.')
            || generation_of_note(name).is_some()
            || [LOCK, CREATING, manifest::NAME, "lost+found"].contains(&name)
    };
    let is_file = disk::metadata(store)?.is_some_and(|found| !found.is_dir());
    if is_file || !disk::list(store, |name| !is_ours(name))?.is_empty() {
        return Err(Error::failed(format!(
            "{} is not a store, and is not empty; name a new directory as STORE",
            store.display()
        )));
    }
    fs::create_dir_all(store).cannot("create", store)?;
    let parent = store.join("..");
    match File::open(&parent) {
        // A directory that may be entered but not listed cannot be opened to sync it.
        Err(cause) if cause.kind() == ErrorKind::PermissionDenied => {
            disk::sync_file_system(store).map(drop)
        }
        _ => disk::sync(&parent),
    }
}

impl Writer {
    /// Makes the directory if need be. The lock lasts as long as the process does, and no longer.
    pub fn lock(store: &Path) -> Result<Self> {
        if !disk::exists(&store.join(manifest::NAME))? {
            create_directory(store)?;
        }
        let path = store.join(LOCK);
        let lock = FileLock::try_new(&path, File::options().create(true).append(true));
        let lock = match lock.cannot("open", &path)? {
            Err(TryLockError::WouldBlock) => {
                return Err(Error::failed(format!(
                    "{} is locked by another update; wait for that to finish",
                    store.display()
                )));
            }
            locked => locked.map_err(Into::into).cannot("lock", &path)?,
        };
        let writer = Self { store: store.into(), _lock: lock };
        match Manifest::load(store)? {
            Some(manifest) => writer.tidy(&manifest),
            None if disk::exists(&store.join(CREATING))? => {}
            None if disk::list(store, is_part)?.is_empty() => {
                disk::write_atomically(store, CREATING, b"")?
            }
            None => return Err(damaged(store, "its manifest is missing")),
        }
        Ok(writer)
    }

    /// The parts that it names must be durable already.
    pub fn commit(&self, manifest: &Manifest) -> Result<()> {
        disk::sync(&self.store)?;
        failpoint("synced");
        let bytes = manifest
            .encode()
            .map_err(|cause| Error::failed(format!("cannot write the manifest: {cause}")))?;
        disk::write_atomically(&self.store, manifest::NAME, &bytes)?;
        failpoint("committed");
        self.tidy(manifest);
        Ok(())
    }

    /// Gives back the room that a failed update took.
    pub fn abandon(&self) {
        match Manifest::load(&self.store) {
            Ok(Some(manifest)) => self.tidy(&manifest),
            Ok(None) if disk::exists(&self.store.join(CREATING)) == Ok(true) => {
                self.remove(is_part)
            }
            _ => {}
        }
    }

    /// Removes what the manifest has no use for.
    fn tidy(&self, manifest: &Manifest) {
        let is_named = |name: &str| {
            manifest.all_segments().flat_map(|segment| &segment.parts).any(|part| part.name == name)
        };
        self.remove(|name| {
            is_part(name) && !is_named(name)
                || generation_of_note(name).is_some_and(|noted| noted != manifest.generation)
                || name.starts_with(disk::DRAFT_PREFIX)
                || name == CREATING
        });
    }

    /// A stale file only takes room, so one that cannot be removed is left for the next update.
    fn remove(&self, is_stale: impl Fn(&str) -> bool) {
        let stale = disk::list(&self.store, is_stale).unwrap_or_default();
        // Until the manifest is durable, a power cut may bring back one that needs these files.
        if !stale.is_empty() && disk::sync(&self.store).is_ok() {
            let names = stale.iter().filter_map(|path| path.file_name()?.to_str());
            names.for_each(|name| drop(remove_unless_read(&self.store, name)));
        }
    }
}
