//! The one process that may change a store: its lock, its commit, and its memory of deliveries.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};

use super::files::damaged;
use super::manifest::{self, Manifest};
use crate::error::{Error, IoContext, Result};
use crate::io::output::{ResultDir, disk};

const LOCK: &str = "lock";
/// Present from the start of the first update to its commit. Parts with neither this nor a manifest
/// beside them are a store that has lost its manifest.
const CREATING: &str = "creating";
/// Ends the name of an empty file, which says that a generation's feed was delivered.
const DELIVERED: &str = ".delivered";

pub struct Writer {
    store: PathBuf,
    _lock: File,
}

/// How far the last generation's feed has come.
#[derive(Clone, Copy, PartialEq, serde::Serialize, serde::Deserialize)]
pub enum Delivery {
    Done,
    /// It was never delivered, so it is part of the next feed.
    Owed,
    /// It was delivered, but that result has lost its summary and is now asked for again.
    Repeat,
}

/// Ends the process here, as a crash would, if `NEARJOIN_FAILPOINT` names this step.
pub fn failpoint(step: &str) {
    if std::env::var_os("NEARJOIN_FAILPOINT").is_some_and(|named| named == step) {
        std::process::exit(99);
    }
}

fn receipt(generation: u64) -> String {
    format!("{generation:06}{DELIVERED}")
}

fn is_part(name: &str) -> bool {
    name.ends_with(".part")
        && name.split('-').next().is_some_and(|generation| generation.parse::<u64>().is_ok())
}

impl Writer {
    /// Makes the directory if need be. The lock lasts as long as the process does, and no longer.
    pub fn lock(store: &Path) -> Result<Self> {
        if !store.join(manifest::NAME).exists() {
            let is_ours = |name: &str| {
                is_part(name)
                    || name.starts_with('.')
                    || name.ends_with(DELIVERED)
                    || [LOCK, CREATING, manifest::NAME, "lost+found"].contains(&name)
            };
            if store.is_file() || !disk::list(store, |name| !is_ours(name))?.is_empty() {
                return Err(Error::failed(format!(
                    "{} is not a store, and is not empty; name a new directory as STORE",
                    store.display()
                )));
            }
            fs::create_dir_all(store).cannot("create", store)?;
        }
        let path = store.join(LOCK);
        let lock = File::options().create(true).append(true).open(&path).cannot("open", &path)?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => {
                return Err(Error::failed(format!(
                    "{} is locked by another update; wait for that to finish",
                    store.display()
                )));
            }
            locked => locked.map_err(Into::into).cannot("lock", &path)?,
        }
        let writer = Self { store: store.into(), _lock: lock };
        match Manifest::load(store)? {
            Some(manifest) => writer.tidy(&manifest)?,
            None if store.join(CREATING).exists() => {}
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
        if manifest.generation == 1 {
            disk::sync(&self.store.join(".."))?;
        }
        failpoint("committed");
        self.tidy(manifest)
    }

    /// Removes what the manifest does not name. Readers that have it open keep it.
    pub fn tidy(&self, manifest: &Manifest) -> Result<()> {
        let is_named = |name: &str| {
            manifest.all_segments().flat_map(|segment| &segment.parts).any(|part| part.name == name)
        };
        let is_stale = |name: &str| {
            is_part(name) && !is_named(name)
                || name.ends_with(DELIVERED) && name != receipt(manifest.generation)
                || name.starts_with(disk::DRAFT_PREFIX)
                || name == CREATING && manifest.generation > 0
        };
        disk::list(&self.store, is_stale)?.iter().try_for_each(|path| disk::remove(path))
    }

    /// Gives back the room that a failed update took.
    pub fn abandon(&self) {
        match Manifest::load(&self.store) {
            Ok(Some(manifest)) => drop(self.tidy(&manifest)),
            Ok(None) => disk::list(&self.store, is_part)
                .into_iter()
                .flatten()
                .for_each(|path| drop(disk::remove(&path))),
            Err(_) => {}
        }
    }

    pub fn delivery(&self, manifest: &Manifest, out: Option<&ResultDir>) -> Result<Delivery> {
        let Some(feed) = &manifest.feed else { return Ok(Delivery::Done) };
        let noted = self.store.join(receipt(manifest.generation)).exists();
        let summary = fs::read(feed.directory.join("summary.json")).ok();
        let summary =
            summary.and_then(|bytes| serde_json::from_slice::<serde_json::Value>(&bytes).ok());
        if !noted && summary.is_some_and(|summary| summary["generation"] == manifest.generation) {
            return self.note_delivery(manifest.generation).map(|()| Delivery::Done);
        }
        let is_torn = |out: &ResultDir| {
            out.absolute() == feed.directory
                && !out.is_finished()
                && feed.directory.join("pair-changes").exists()
        };
        Ok(match noted {
            false => Delivery::Owed,
            true if out.is_some_and(is_torn) => Delivery::Repeat,
            true => Delivery::Done,
        })
    }

    pub fn note_delivery(&self, generation: u64) -> Result<()> {
        failpoint("summarised");
        disk::write_atomically(&self.store, &receipt(generation), b"")
    }
}
