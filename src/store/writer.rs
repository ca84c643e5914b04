//! The one process that may change a store: its lock, and its commit.
//!
//! On a file system the lock alone keeps writers apart. In S3 the lock is a lease, which a stalled
//! writer can lose without noticing. Such a writer does no harm there: its files have unique names,
//! and its commit succeeds only if the manifest is still the one that it started from.

use std::fs::{self, File, TryLockError};
use std::io::ErrorKind;
use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::files::{FileName, Location, damaged};
use super::manifest::{self, Manifest};
use crate::error::{Error, IoContext, Result};
use crate::io::output::folder::{Lock, Owner};
use crate::io::output::{FileLock, disk};
use crate::io::remote::{ETag, block_on};
use crate::net::Control;

const LOCK: &str = "lock";
/// A marker file that exists from the start of a store's first update until its commit. If part
/// files exist with neither this marker nor a manifest, the store has lost its manifest.
pub(super) const CREATING: &str = "creating";

pub struct Writer {
    pub(super) store: Location,
    pub(super) owner: Owner,
    /// The manifest that the store had when this writer locked it. `None` for a new store.
    base: Option<Base>,
    /// Whether this writer has sent a commit request, which S3 may apply even if it seemed to fail.
    pub(super) may_have_committed: AtomicBool,
    _lock: Lock,
}

struct Base {
    generation: u64,
    bytes: Vec<u8>,
    etag: Option<ETag>,
}

/// Ends the process here, as a crash would, if `NEARJOIN_FAILPOINT` names this step.
pub fn failpoint(step: &str) {
    if std::env::var_os("NEARJOIN_FAILPOINT").is_some_and(|named| named == step) {
        std::process::exit(99);
    }
}

/// Fails if the path for a new store is a file, or holds files that are not a store's.
fn check_vacant(store: &Location) -> Result<()> {
    let is_ours = |name: &String| {
        FileName::parse(name).is_some()
            || name.starts_with('.')
            || ["", LOCK, CREATING, manifest::NAME, "lost+found"].contains(&name.as_str())
    };
    let is_file = match store.is_remote() {
        true => false,
        false => disk::metadata(&store.path)?.is_some_and(|found| !found.is_dir()),
    };
    if is_file || !store.names()?.iter().all(is_ours) {
        return Err(Error::failed(format!(
            "{} is not a store, and is not empty; name a new directory as STORE",
            store.path.display()
        )));
    }
    Ok(())
}

/// Creates the directory of a new store, and syncs its parent so that it survives a power cut.
fn create_directory(store: &Path) -> Result<()> {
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

/// Takes the store's write lock, which is released if this process dies. Returns `None` if another
/// process holds the lock.
fn lock_directory(store: &Path) -> Result<Option<Lock>> {
    let path = store.join(LOCK);
    match FileLock::try_new(&path, File::options().create(true).append(true))
        .cannot("open", &path)?
    {
        Err(TryLockError::WouldBlock) => Ok(None),
        locked => Ok(Some(Box::new(locked.map_err(Into::into).cannot("lock", &path)?))),
    }
}

impl Writer {
    /// Locks the store for writing, creating its directory if necessary. Calls `waiting` if it must
    /// wait for another writer's lease in S3 to expire.
    pub fn lock(store: &Location, control: &Control, waiting: &dyn Fn(Duration)) -> Result<Self> {
        if !store.has(manifest::NAME)? {
            check_vacant(store)?;
            if !store.is_remote() {
                create_directory(&store.path)?;
            }
        }
        let owner = Owner { run: rand::random(), process: 0 };
        let lock = match store.is_remote() {
            true => owner.lock(&*store.folder, control, waiting)?,
            false => lock_directory(&store.path)?,
        };
        let lock = lock.ok_or_else(|| {
            let path = store.path.display();
            Error::failed(format!("{path} is locked by another update; wait for that to finish"))
        })?;
        let (base, manifest) = Base::read(store)?.unzip();
        let writer = Self {
            store: store.clone(),
            owner,
            base,
            may_have_committed: false.into(),
            _lock: lock,
        };
        let is_part =
            |name: &String| FileName::parse(name).is_some_and(|it| it.0 == FileName::Part);
        match manifest {
            Some(manifest) => {
                writer.check_files(&manifest).map(|names| writer.sweep(&manifest, names))?
            }
            None if store.has(CREATING)? => {}
            None if !store.names()?.iter().any(is_part) => store.write(CREATING, b"")?,
            None => return Err(damaged(&store.path, "its manifest is missing")),
        }
        Ok(writer)
    }

    /// Returns text for the names of this run's files: random in S3, so that rival writers' names
    /// differ, and otherwise empty.
    pub fn token(&self) -> String {
        if self.store.is_remote() { format!("{:016x}-", self.owner.run) } else { String::new() }
    }

    /// Makes `manifest` the store's current one. The files that it names must already be durable.
    pub fn commit(&self, manifest: &Manifest) -> Result<()> {
        // Checking the files also confirms that all hosts wrote to the same store.
        let (store, mut names) = (&self.store, self.check_files(manifest)?);
        let mut manifest = manifest.clone();
        if let Some(history) = &mut manifest.history {
            (history.commit.time, history.commit.writer) =
                (jiff::Timestamp::now().as_second(), self.token());
            if let Some(Base { generation, bytes, .. }) = &self.base {
                // Archives the previous manifest. Racing writers are safe: they write the same
                // bytes.
                let archive = FileName::Archive.of(*generation);
                store.write(&archive, bytes)?;
                names.insert(archive);
            }
            if !store.is_remote() {
                let path = store.path_of(&FileName::Readers.of(manifest.generation));
                File::create(&path).cannot("create", &path)?;
            }
        }
        store.sync()?;
        failpoint("synced");
        let bytes = manifest
            .encode()
            .map_err(|cause| Error::failed(format!("cannot write the manifest: {cause}")))?;
        self.replace_manifest(bytes)?;
        failpoint("committed");
        self.sweep(&manifest, names);
        Ok(())
    }

    fn replace_manifest(&self, bytes: Vec<u8>) -> Result<()> {
        let Some(objects) = &self.store.objects else {
            return self.store.write(manifest::NAME, &bytes);
        };
        self.may_have_committed.store(true, Relaxed);
        let seen = self.base.as_ref().and_then(|base| base.etag.clone());
        let has_won = block_on(objects.replace(manifest::NAME, bytes, seen));
        if has_won.cannot("write", &self.store.path_of(manifest::NAME))? {
            return Ok(());
        }
        Err(Error::failed(format!(
            "another update has changed {} meanwhile",
            self.store.path.display()
        )))
    }
}

impl Base {
    fn read(store: &Location) -> Result<Option<(Self, Manifest)>> {
        let found = match &store.objects {
            None => store.read(manifest::NAME)?.map(|bytes| (bytes, None)),
            Some(objects) => block_on(objects.get(manifest::NAME))
                .cannot("read", &store.path_of(manifest::NAME))?
                .map(|(bytes, etag)| (bytes, Some(etag))),
        };
        let Some((bytes, etag)) = found else { return Ok(None) };
        let manifest = Manifest::decode(store, manifest::NAME, &bytes)?;
        Ok(Some((Self { generation: manifest.generation, bytes, etag }, manifest)))
    }
}
