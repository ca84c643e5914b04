//! A [`Folder`] on a file system.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tempfile::TempPath;

use super::lock::{Holder, Lock, Watch};
use super::{Appears, DRAFTS, Draft, Drafts, Folder, IfTaken, NewFile};
use crate::error::{IoContext, Result};
use crate::io::output::{FileLock, disk};
use crate::lock::lock;

/// The bytes written between requests that the kernel start flushing the file to disk.
const WRITE_BACK_BYTES: usize = 4 << 20;
/// Up to this many files, syncing each file is faster than syncing the whole file system.
const FEW_FILES: usize = 64;

pub struct Directory {
    root: PathBuf,
    /// Set once the run calls `create_directory`. Until then, directories that were created only to
    /// hold the lock are removed with the lock.
    is_wanted: Arc<AtomicBool>,
}

impl Directory {
    pub fn new(root: &Path) -> Self {
        Self { root: root.into(), is_wanted: Arc::default() }
    }

    /// The path of an unpublished file, relative to the root. `None` for an S3 upload, or for a
    /// name that is not a temporary file's or could lead outside [`DRAFTS`].
    fn draft_name(draft: &Draft) -> Option<PathBuf> {
        match draft {
            Draft::File(name) if name.starts_with(disk::DRAFT_PREFIX) && !name.contains('/') => {
                Some(Path::new(DRAFTS).join(name))
            }
            _ => None,
        }
    }

    fn draft_names(drafts: &[Draft]) -> Vec<PathBuf> {
        drafts.iter().filter_map(Self::draft_name).collect()
    }
}

impl Folder for Directory {
    fn path(&self, name: &Path) -> PathBuf {
        if name.as_os_str().is_empty() { self.root.clone() } else { self.root.join(name) }
    }

    fn create(&self, name: &Path, appears: Appears) -> io::Result<Box<dyn NewFile>> {
        let path = self.path(name);
        let parent = path.parent().unwrap_or(&self.root);
        let (file, last_step) = match appears {
            Appears::AtOnce => {
                fs::create_dir_all(parent)?;
                (File::create_new(&path)?, LastStep::None)
            }
            Appears::WhenFinished => {
                fs::create_dir_all(parent)?;
                let (file, draft) = disk::draft_in(parent)?.into_parts();
                (file, LastStep::Rename(draft, path))
            }
            Appears::WhenPublished(drafts) => {
                let (file, draft) = disk::draft_in(&self.root.join(DRAFTS))?.into_parts();
                (file, LastStep::Keep(draft, name.into(), drafts))
            }
        };
        Ok(Box::new(LocalFile { file, unsent: 0, last_step }))
    }

    fn put(&self, name: &Path, bytes: &[u8], if_taken: IfTaken) -> Result<()> {
        match if_taken {
            IfTaken::Replace => disk::write_atomically(&self.root, name, bytes),
            IfTaken::Leave => disk::write_unless_taken(&self.root, name, bytes),
        }
    }

    fn open(&self, name: &Path) -> Result<Option<Box<dyn Read>>> {
        let path = self.path(name);
        let open = || -> io::Result<Box<dyn Read>> {
            // Check existence only once, because another host may create or remove the file.
            let named = path.symlink_metadata()?;
            let found =
                if named.is_symlink() { disk::if_present(path.metadata())? } else { Some(named) };
            // Anything but a regular file reads as empty: a dangling link still occupies the name,
            // and opening a named pipe would block.
            match found.is_some_and(|found| found.is_file()) {
                true => Ok(Box::new(File::open(&path)?)),
                false => Ok(Box::new(io::empty())),
            }
        };
        disk::if_present(disk::retry_stale(open)).cannot("read", &path)
    }

    fn list(&self, directory: &Path, wanted: &dyn Fn(&str) -> bool) -> Result<Vec<(PathBuf, u64)>> {
        let mut files = Vec::new();
        for path in disk::list(&self.path(directory), wanted)? {
            let found = disk::if_present(disk::retry_stale(|| path.symlink_metadata()));
            let name = directory.join(path.file_name().unwrap_or_default());
            files.extend(found.cannot("look up", &path)?.map(|found| (name, found.len())));
        }
        Ok(files)
    }

    fn taken(&self, names: &[PathBuf]) -> Result<Vec<PathBuf>> {
        let mut taken = Vec::new();
        for name in names {
            taken.extend(disk::exists(&self.path(name))?.then(|| name.clone()));
        }
        Ok(taken)
    }

    fn remove(&self, names: &[PathBuf]) -> Result<()> {
        names.iter().try_for_each(|name| disk::remove(&self.path(name)))
    }

    fn sync(&self, names: &[PathBuf]) -> Result<()> {
        let parent = || self.path(names[0].parent().unwrap_or(Path::new("")));
        if names.len() > FEW_FILES && disk::sync_file_system(&parent())? {
            return Ok(());
        }
        names.iter().try_for_each(|name| disk::sync(&self.path(name)))
    }

    fn has_directory(&self, name: &Path) -> Result<bool> {
        disk::exists(&self.path(name))
    }

    fn create_directory(&self, name: &Path) -> Result<()> {
        self.is_wanted.store(true, Relaxed);
        fs::create_dir_all(self.path(name)).cannot("create", &self.path(name))
    }

    fn remove_if_empty(&self, directory: &Path) -> Result<()> {
        disk::remove_if_empty(&self.path(directory))
    }

    fn sync_drafts(&self, drafts: &[Draft]) -> Result<()> {
        self.sync(&[Self::draft_names(drafts), vec![DRAFTS.into()]].concat())
    }

    fn has_draft(&self, draft: &Draft) -> Result<bool> {
        Self::draft_name(draft).map_or(Ok(false), |name| disk::exists(&self.path(&name)))
    }

    fn publish(&self, drafts: &[(PathBuf, Draft)]) -> Result<()> {
        for (name, draft) in drafts {
            let path = self.path(name);
            let rename = || {
                let draft = self.path(&Self::draft_name(draft).ok_or(ErrorKind::NotFound)?);
                draft.symlink_metadata()?;
                path.parent().map_or(Ok(()), fs::create_dir_all)?;
                disk::move_file(&draft, &path)
            };
            match disk::retry_stale(rename) {
                Err(error) if error.kind() == ErrorKind::NotFound && disk::exists(&path)? => {}
                outcome => outcome.cannot("write", &path)?,
            }
        }
        Ok(())
    }

    fn discard(&self, drafts: &[Draft]) -> Result<()> {
        self.remove(&Self::draft_names(drafts))
    }

    fn expect_files_of(&self, _: u64) -> usize {
        0
    }

    fn lock(&self, name: &str, _: Duration) -> Result<Lock> {
        let is_absent = |path: &&Path| !path.as_os_str().is_empty() && !path.exists();
        let made = self.root.ancestors().take_while(is_absent).map(PathBuf::from).collect();
        let mut own = LockFile {
            path: self.root.join(name),
            made,
            is_wanted: self.is_wanted.clone(),
            lock: None,
        };
        // Retry, because until the lock file is locked, another run may mistake it for a dead run's
        // and remove both the file and the directory.
        for tries_left in (0..100).rev() {
            fs::create_dir_all(&self.root).cannot("create", &self.root)?;
            match FileLock::try_new(&own.path, File::options().create(true).append(true)) {
                Ok(Ok(lock)) if disk::exists(&own.path)? => {
                    own.lock = Some(lock);
                    break;
                }
                // If the file system does not support locks, carry on without one.
                Ok(Err(TryLockError::Error(cause)))
                    if disk::is_unsupported(&cause)
                        || cause.raw_os_error() == Some(libc::ENOLCK) =>
                {
                    break;
                }
                Err(cause) | Ok(Err(TryLockError::Error(cause)))
                    if cause.kind() != ErrorKind::NotFound || tries_left == 0 =>
                {
                    return Err(cause).cannot("write to", &self.root);
                }
                _ => std::thread::sleep(Duration::from_millis(10)),
            }
        }
        Ok(Box::new(own))
    }

    fn watch_lock(&self, name: &Path, _: &str) -> Result<Watch<'_>> {
        let path = self.path(name);
        Ok(Box::new(move || {
            let file = disk::if_present(disk::retry_stale(|| File::open(&path)));
            let Some(file) = file.cannot("open", &path)? else { return Ok(Holder::Gone) };
            if let Err(TryLockError::WouldBlock) = file.try_lock_shared() {
                return Ok(Holder::Alive);
            }
            // Remove the file while holding its lock, so that a run that has just created it
            // notices. Failure, as with another user's file, is harmless: an unlocked file blocks
            // nobody.
            fs::remove_file(&path).ok();
            Ok(Holder::Gone)
        }))
    }
}

struct LockFile {
    path: PathBuf,
    /// The directories created to hold the lock file, innermost first. They are removed again if
    /// the run stops before creating its output.
    made: Vec<PathBuf>,
    is_wanted: Arc<AtomicBool>,
    lock: Option<FileLock>,
}

impl Drop for LockFile {
    fn drop(&mut self) {
        // Close the file first: NFS only renames a file that is removed while open.
        self.lock = None;
        fs::remove_file(&self.path).ok();
        if !self.is_wanted.load(Relaxed) {
            self.made.iter().try_for_each(fs::remove_dir).ok();
        }
    }
}

struct LocalFile {
    file: File,
    unsent: usize,
    last_step: LastStep,
}

/// What `finish` does after closing the file. An unfinished temporary file is removed on drop.
enum LastStep {
    None,
    Rename(TempPath, PathBuf),
    Keep(TempPath, PathBuf, Drafts),
}

impl NewFile for LocalFile {
    fn finish(self: Box<Self>) -> io::Result<()> {
        // Skip early write-back for small files: one sync at the end writes them faster.
        if self.unsent >= 64 << 10 && !matches!(self.last_step, LastStep::Rename(..)) {
            disk::start_write_back(&self.file);
        }
        disk::close(self.file)?;
        match self.last_step {
            LastStep::None => {}
            LastStep::Rename(draft, path) => draft.persist(path)?,
            LastStep::Keep(draft, name, drafts) => {
                let kept = draft.keep()?.file_name().unwrap_or_default().display().to_string();
                lock(&drafts).insert(name, Draft::File(kept));
            }
        }
        Ok(())
    }
}

impl Write for LocalFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write_all(bytes)?;
        self.unsent += bytes.len();
        if self.unsent >= WRITE_BACK_BYTES {
            disk::start_write_back(&self.file);
            self.unsent = 0;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
