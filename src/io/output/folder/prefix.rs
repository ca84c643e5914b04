//! A [`Folder`] in an S3 bucket. It has no directories, and an unpublished file is a multipart
//! upload that has not been completed.

use std::collections::{BTreeSet, VecDeque};
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Component, Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::lock::{Holder, Lock, Watch};
use super::{Appears, Draft, Folder, IfTaken, NewFile};
use crate::error::{IoContext, Result};
use crate::io::storage::remote::{
    Bucket, Lease, Multipart, PartSize, Task, Upload, block_on, concurrently,
};
use crate::lock::lock;

/// Objects up to this size go up in the background, [`MAX_BACKGROUND`] at a time, so that a worker
/// with many small files does not wait for each.
const SMALL_BYTES: usize = 256 << 10;
const MAX_BACKGROUND: usize = 16;
/// To check whether more than this many names exist, one listing is cheaper than a request for
/// each.
const FEW_NAMES: usize = 8;

#[derive(Clone)]
pub struct Prefix {
    bucket: Bucket,
    /// The start of every key in the folder. Either empty or ending in `/`.
    prefix: String,
    background: Arc<Mutex<VecDeque<Task<()>>>>,
    part_size: Arc<Mutex<PartSize>>,
}

impl Prefix {
    pub fn new(bucket: &str, key: &str) -> Self {
        let prefix = key.split('/').filter(|part| !part.is_empty()).map(|part| format!("{part}/"));
        let part_size = Arc::new(Mutex::new(PartSize::for_files_of(0)));
        Self {
            bucket: Bucket::new(bucket),
            prefix: prefix.collect(),
            part_size,
            background: Arc::default(),
        }
    }

    fn key(&self, name: &Path) -> String {
        let parts = name.components().filter(|part| *part != Component::CurDir);
        self.prefix.clone() + &parts.collect::<PathBuf>().to_string_lossy()
    }

    fn run<T>(
        &self,
        action: &str,
        name: &Path,
        request: impl Future<Output = io::Result<T>>,
    ) -> Result<T> {
        block_on(request).cannot(action, &self.path(name))
    }

    /// Waits until at most `count` uploads remain in the background. Holds the lock meanwhile, so
    /// that no worker assumes an upload has finished while another is still waiting for it.
    fn wait_for_background(&self, count: usize) -> io::Result<()> {
        let mut background = lock(&self.background);
        let excess = background.len().saturating_sub(count);
        background.drain(..excess).try_for_each(Task::wait)
    }
}

/// The S3 upload behind an unpublished file, or `None` if the file is a local one.
fn upload_of(draft: &Draft) -> Option<&Multipart> {
    match draft {
        Draft::Upload(multipart) => Some(multipart),
        Draft::File(_) => None,
    }
}

impl Folder for Prefix {
    fn path(&self, name: &Path) -> PathBuf {
        self.bucket.url(&self.key(name)).trim_end_matches('/').into()
    }

    fn create(&self, name: &Path, appears: Appears) -> io::Result<Box<dyn NewFile>> {
        if name.to_str().is_none() {
            return Err(io::Error::other("a key must be UTF-8; rename the input file"));
        }
        let upload = Upload::new(self.bucket.clone(), self.key(name), *lock(&self.part_size));
        Ok(Box::new(NewObject { folder: self.clone(), name: name.into(), upload, appears }))
    }

    fn put(&self, name: &Path, bytes: &[u8], if_taken: IfTaken) -> Result<()> {
        let (key, bytes) = (&self.key(name), bytes.to_vec().into());
        match if_taken {
            IfTaken::Replace => self.run("write", name, self.bucket.put(key, bytes)),
            IfTaken::Leave => self.run("write", name, self.bucket.put_unless_taken(key, bytes)),
        }
    }

    fn open(&self, name: &Path) -> Result<Option<Box<dyn Read>>> {
        let found = self.run("read", name, self.bucket.find(&self.key(name)))?;
        let download = found.map(|object| self.bucket.download(&object)).transpose();
        Ok(download.cannot("read", &self.path(name))?.map(|download| Box::new(download) as _))
    }

    fn list(&self, directory: &Path, wanted: &dyn Fn(&str) -> bool) -> Result<Vec<(PathBuf, u64)>> {
        let prefix = Self::new("", &self.key(directory)).prefix;
        let objects = self.run("list", directory, self.bucket.list(&prefix, false))?;
        let files = objects.iter().filter_map(|object| {
            let name = object.key.strip_prefix(&prefix).filter(|name| wanted(name))?;
            Some((directory.join(name), object.size))
        });
        Ok(files.collect())
    }

    fn taken(&self, names: &[PathBuf]) -> Result<Vec<PathBuf>> {
        let keys: Vec<_> = names.iter().map(|name| self.key(name)).collect();
        let objects = self.run("list", Path::new(""), async {
            if names.len() > FEW_NAMES {
                return self.bucket.list(&self.prefix, true).await;
            }
            let found = concurrently(keys.iter().map(|key| self.bucket.find(key))).await?;
            Ok(found.into_iter().flatten().collect())
        })?;
        let present: BTreeSet<_> = objects.into_iter().map(|object| object.key).collect();
        Ok(names.iter().filter(|name| present.contains(&self.key(name))).cloned().collect())
    }

    fn remove(&self, names: &[PathBuf]) -> Result<()> {
        let keys: Vec<_> = names.iter().map(|name| self.key(name)).collect();
        self.run("remove files under", Path::new(""), self.bucket.delete(&keys))
    }

    fn sync(&self, _: &[PathBuf]) -> Result<()> {
        self.wait_for_background(0).cannot("write to", &self.path(Path::new("")))
    }

    fn has_directory(&self, name: &Path) -> Result<bool> {
        Ok(!self.list(name, &|_| true)?.is_empty())
    }

    fn create_directory(&self, _: &Path) -> Result<()> {
        Ok(())
    }

    fn remove_if_empty(&self, _: &Path) -> Result<()> {
        Ok(())
    }

    fn sync_drafts(&self, _: &[Draft]) -> Result<()> {
        Ok(())
    }

    fn has_draft(&self, draft: &Draft) -> Result<bool> {
        let Some(upload) = upload_of(draft) else { return Ok(false) };
        self.run("look for uploads to", Path::new(""), upload.is_open(&self.bucket))
    }

    fn publish(&self, drafts: &[(PathBuf, Draft)]) -> Result<()> {
        let complete = drafts.iter().map(|(_, draft)| async {
            upload_of(draft).ok_or(ErrorKind::NotFound)?.complete(&self.bucket).await
        });
        self.run("write to", Path::new(""), concurrently(complete)).map(drop)
    }

    fn discard(&self, drafts: &[Draft]) -> Result<()> {
        let abort = drafts.iter().filter_map(upload_of).map(|upload| upload.abort(&self.bucket));
        self.run("abort uploads to", Path::new(""), concurrently(abort)).map(drop)
    }

    fn expect_files_of(&self, bytes: u64) -> usize {
        let part_size = PartSize::for_files_of(bytes);
        *lock(&self.part_size) = part_size;
        part_size.footprint()
    }

    fn lock(&self, name: &str, term: Duration) -> Result<Lock> {
        let lease = Lease::take(&self.bucket, &self.prefix, name, term);
        Ok(Box::new(lease.cannot("write to", &self.path(Path::new("")))?))
    }

    fn watch_lock(&self, name: &Path, own: &str) -> Result<Watch<'_>> {
        let read = |name: &Path| {
            Lease::read(&self.bucket, &self.key(name)).cannot("read", &self.path(name))
        };
        let now = read(own.as_ref())?.map(|(_, written)| written);
        let (name, mut first) = (name.to_owned(), None);
        Ok(Box::new(move || {
            let Some((terms, written)) = read(&name)? else { return Ok(Holder::Gone) };
            let is_first_look = first.is_none();
            let (renewals, since) = *first.get_or_insert((terms.renewals, Instant::now()));
            let age = now.and_then(|now| now.duration_since(written).ok()).unwrap_or_default();
            match (terms.holder.is_alive(), terms.term.checked_sub(age + since.elapsed())) {
                (Some(true), _) => Ok(Holder::Alive),
                (None, _) if terms.renewals != renewals => Ok(Holder::Alive),
                (None, Some(left)) => Ok(Holder::Unknown(left)),
                // Remove the dead run's lease only on the first call: only then is this run's own
                // lease in place, for the old holder to see if it wakes.
                _ if is_first_look => {
                    self.remove(std::slice::from_ref(&name)).map(|()| Holder::Gone)
                }
                _ => Ok(Holder::Gone),
            }
        }))
    }
}

struct NewObject {
    folder: Prefix,
    name: PathBuf,
    upload: Upload,
    appears: Appears,
}

impl NewFile for NewObject {
    fn finish(self: Box<Self>) -> io::Result<()> {
        let Self { folder, name, mut upload, appears } = *self;
        if let Appears::WhenPublished(drafts) = appears {
            let draft = Draft::Upload(upload.finish()?);
            lock(&drafts).insert(name, draft);
            return Ok(());
        }
        let (bucket, key) = (folder.bucket.clone(), folder.key(&name));
        let Some(bytes) = upload.take_if_small() else {
            return block_on(upload.finish()?.complete(&bucket));
        };
        let is_small = bytes.len() <= SMALL_BYTES;
        let put = Task::spawn(async move { bucket.put(&key, bytes).await })?;
        if !is_small {
            return put.wait();
        }
        lock(&folder.background).push_back(put);
        folder.wait_for_background(MAX_BACKGROUND)
    }
}

impl Write for NewObject {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.upload.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
