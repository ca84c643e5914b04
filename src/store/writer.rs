//! The one process that may change a store: its lock, and its commit.
//!
//! On a file system the lock alone keeps writers apart. In S3 it is a lease, which a writer that
//! stalls can lose unawares. There the commit is conditional on the manifest that the writer started
//! from, and its files have names of their own, so such a writer harms nothing.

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
/// Present from the start of the first update to its commit. Parts with neither this nor a manifest
/// beside them are a store that has lost its manifest.
pub(super) const CREATING: &str = "creating";

pub struct Writer {
    pub(super) store: Location,
    pub(super) owner: Owner,
    /// The manifest that it found, if there was one.
    base: Option<Base>,
    /// Whether it has sent a commit, which S3 may yet carry out even if the request failed.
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

/// A new store may hold nothing of anyone else's.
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

/// Makes the directory of a new store, and its name durable.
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

/// `None` if another process holds it. The lock lasts as long as this process does, and no longer.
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
    /// Makes the directory if need be. `waiting` is told of a wait for another's lease to end.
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

    /// Goes into the name of each part and list that this run writes.
    pub fn token(&self) -> String {
        if self.store.is_remote() { format!("{:016x}-", self.owner.run) } else { String::new() }
    }

    /// The parts that it names must be durable already.
    pub fn commit(&self, manifest: &Manifest) -> Result<()> {
        // This also shows that the hosts have written to one and the same place.
        let (store, mut names) = (&self.store, self.check_files(manifest)?);
        let mut manifest = manifest.clone();
        if let Some(history) = &mut manifest.history {
            (history.commit.time, history.commit.writer) =
                (jiff::Timestamp::now().as_second(), self.token());
            if let Some(Base { generation, bytes, .. }) = &self.base {
                // Writers that race put the same bytes there.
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
