//! Reads byte ranges of a store's part files. All the threads of a process share one [`Source`].

use std::fs::File;
use std::io::ErrorKind;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::{Arc, Mutex};

use foldhash::HashMap;
use futures_util::{StreamExt, TryStreamExt, stream};
use tokio::sync::Semaphore;
use twox_hash::XxHash3_64;

use super::block::Pointer;
use super::branch::BranchCache;
use super::{Location, MAGIC, Part, damaged};
use crate::error::{Error, IoContext, Result};
use crate::io::output::disk;
use crate::io::remote::{Objects, block_on};
use crate::lock::lock;

/// Blocks at most this many bytes apart are fetched in one request, since an extra request costs
/// about as much as reading the bytes between them.
const MAX_GAP: u64 = 256 << 10;
const MAX_REQUEST_BYTES: u64 = 2 << 20;
/// Permits limit the requests in flight. A request takes one, plus one per this many bytes.
const BYTES_PER_PERMIT: u64 = 128 << 10;
const MAX_PERMITS: usize = 256;

/// The memory for reading a store.
#[derive(Clone, Copy)]
pub struct ReadBudget {
    /// Bytes for the cache of index blocks, which all threads share.
    pub(super) cache: usize,
    /// Bytes that one table's reader may prefetch from object storage.
    pub(super) reader: usize,
    /// Bytes for responses in flight from object storage.
    in_flight: usize,
}

impl ReadBudget {
    /// Divides a budget of `bytes` among `threads` threads, each reading up to four tables at once.
    pub fn new(bytes: usize, threads: usize) -> Self {
        Self { cache: bytes / 2, reader: 3 * bytes / 8 / threads / 4, in_flight: bytes / 8 }
    }
}

pub struct Source {
    pub store: Location,
    pub budget: ReadBudget,
    pub cache: BranchCache,
    /// Recently opened part files, by name. Unused in object storage.
    open: Mutex<HashMap<String, Arc<File>>>,
    most_open: usize,
    /// In formats 1 and 2, the part files that a reader keeps open and locked so no update removes
    /// them.
    pub held: HashMap<String, Arc<File>>,
    permits: Semaphore,
    most_permits: usize,
}

/// The most files or sockets that a store may have open: a quarter of the process's limit, which
/// leaves the rest for other work.
fn most_descriptors() -> usize {
    let mut limit = libc::rlimit { rlim_cur: 256, rlim_max: 256 };
    // SAFETY: the pointer is to a live value of the type that the call fills.
    unsafe { libc::getrlimit(libc::RLIMIT_NOFILE, &mut limit) };
    (limit.rlim_cur / 4).clamp(1, 4096) as usize
}

impl Source {
    pub fn new(store: Location, budget: ReadBudget) -> Self {
        let (most_open, (open, held)) = (most_descriptors(), Default::default());
        let fitting = (budget.in_flight / BYTES_PER_PERMIT as usize).max(16);
        let most_permits = fitting.min(MAX_PERMITS).min(most_open);
        let (cache, permits) = (BranchCache::new(budget.cache), Semaphore::new(most_permits));
        Self { store, budget, cache, open, most_open, held, permits, most_permits }
    }

    pub fn damaged(&self, part: &Part, how: &str) -> Error {
        damaged(&self.store.path_of(&part.name), how)
    }

    /// Returns the open file of a part on a file system, opening and checking it if necessary.
    pub fn file(&self, part: &Part) -> Result<Arc<File>> {
        let known = self.held.get(&part.name).cloned();
        if let Some(file) = known.or_else(|| lock(&self.open).get(&part.name).cloned()) {
            return Ok(file);
        }
        let path = self.store.path_of(&part.name);
        let file = disk::if_present(disk::retry_stale(|| File::open(&path)));
        let file = file.cannot("open", &path)?.ok_or_else(|| self.store.missing(&part.name))?;
        self.check_size(part, file.metadata().cannot("read", &path)?.len())?;
        let mut magic = [0; MAGIC.len()];
        file.read_exact_at(&mut magic, 0).cannot("read", &path)?;
        self.check_magic(part, &magic)?;
        let (file, mut open) = (Arc::new(file), lock(&self.open));
        if open.len() >= self.most_open {
            open.clear();
        }
        open.insert(part.name.clone(), file.clone());
        Ok(file)
    }

    fn check_size(&self, part: &Part, bytes: u64) -> Result<()> {
        let how = || format!("it has {bytes} bytes, and should have {}", part.bytes);
        if bytes == part.bytes { Ok(()) } else { Err(self.damaged(part, &how())) }
    }

    fn check_magic(&self, part: &Part, start: &[u8]) -> Result<()> {
        if start == MAGIC { Ok(()) } else { Err(self.damaged(part, "its first bytes are wrong")) }
    }

    /// Checks a part file's size and its leading magic bytes, which no block's checksum covers.
    pub fn check_start(&self, part: &Part) -> Result<()> {
        let mut start = Vec::new();
        self.read(part, &mut None, 0..MAGIC.len() as u64, &mut start)?;
        self.check_magic(part, &start)
    }

    /// Returns a block's byte range in its part file. Fails if the block extends past the file's
    /// end.
    pub fn range(&self, part: &Part, Pointer(offset, length, _): Pointer) -> Result<Range<u64>> {
        let end = offset.checked_add(length).filter(|&end| end <= part.bytes);
        Ok(offset..end.ok_or_else(|| self.damaged(part, "a block lies past its end"))?)
    }

    /// Returns the block that the pointer names, after verifying its checksum. `bytes` holds the
    /// part file's contents from offset `start`.
    pub fn block<'b>(
        &self,
        part: &Part,
        Pointer(offset, length, checksum): Pointer,
        (start, bytes): (u64, &'b [u8]),
    ) -> Result<&'b [u8]> {
        let block = &bytes[(offset - start) as usize..][..length as usize];
        if XxHash3_64::oneshot(block) == checksum {
            return Ok(block);
        }
        Err(self.damaged(part, &format!("the block at byte {offset} fails its checksum")))
    }

    /// Replaces `bytes` with `range` of a part file. `file` keeps the file open between calls.
    pub fn read(
        &self,
        part: &Part,
        file: &mut Option<Arc<File>>,
        range: Range<u64>,
        bytes: &mut Vec<u8>,
    ) -> Result<()> {
        let read = if let Some(objects) = &self.store.objects {
            block_on(objects.range(&part.name, part.bytes, range.clone()))
                .map(|got| *bytes = got.into())
        } else {
            let file = match file {
                Some(file) => file,
                none => none.insert(self.file(part)?),
            };
            bytes.resize((range.end - range.start) as usize, 0);
            file.read_exact_at(bytes, range.start)
        };
        read.map_err(|cause| self.unreadable(part, cause))
    }

    /// Builds the error for a failed read. In object storage, checks whether the file is missing or
    /// has the wrong size, to distinguish that from a failure to reach it.
    fn unreadable(&self, part: &Part, cause: std::io::Error) -> Error {
        let has_changed = |_: &&Objects| cause.kind() == ErrorKind::Other;
        let objects = self.store.objects.as_ref().filter(has_changed);
        let found = match objects.map(|objects| block_on(objects.size(&part.name))) {
            Some(Ok(None)) => Err(self.store.missing(&part.name)),
            Some(Ok(Some(bytes))) => self.check_size(part, bytes),
            _ => Ok(()),
        };
        let failed = Err::<(), _>(cause).cannot("read", &self.store.path_of(&part.name));
        found.and(failed).err().unwrap_or_else(|| Error::internal("a failed read succeeded"))
    }

    /// Fetches `blocks` from object storage concurrently, verifies their checksums, and calls
    /// `each` with every block.
    pub fn fetch(
        &self,
        objects: &Objects,
        mut blocks: Vec<(&Part, Pointer)>,
        mut each: impl FnMut(&Part, Pointer, &[u8]) -> Result<()>,
    ) -> Result<()> {
        blocks.sort_unstable_by_key(|&(part, pointer)| (std::ptr::from_ref(part), pointer.0));
        blocks.dedup_by_key(|&mut (part, pointer)| (std::ptr::from_ref(part), pointer));
        // Each request is a file, a byte range in it, and the indexes in `blocks` that it covers.
        let mut requests = Vec::<(&Part, Range<u64>, Range<usize>)>::new();
        for (at, &(part, pointer)) in blocks.iter().enumerate() {
            let Range { start, end } = self.range(part, pointer)?;
            match requests.last_mut() {
                Some((last, bytes, places))
                    if std::ptr::eq(*last, part)
                        && start <= bytes.end + MAX_GAP
                        && end - bytes.start <= MAX_REQUEST_BYTES =>
                {
                    (bytes.end, places.end) = (bytes.end.max(end), at + 1)
                }
                _ => requests.push((part, start..end, at..at + 1)),
            }
        }
        let answers = stream::iter(requests).map(async |(part, bytes, places)| {
            let weight = 1 + (bytes.end - bytes.start) / BYTES_PER_PERMIT;
            let permits =
                self.permits.acquire_many(weight.min(self.most_permits as u64) as u32).await;
            match objects.range(&part.name, part.bytes, bytes.clone()).await {
                Ok(answer) => Ok((bytes.start, answer, places, permits)),
                Err(cause) => Err((part, cause)),
            }
        });
        let mut answers = std::pin::pin!(answers.buffer_unordered(self.most_permits));
        let mut next = || block_on(async { Ok(answers.try_next().await) });
        loop {
            let (start, answer, places, _permits) = match next().cannot("read", &self.store.path)? {
                Ok(Some(answer)) => answer,
                Ok(None) => return Ok(()),
                Err((part, cause)) => return Err(self.unreadable(part, cause)),
            };
            for &(part, pointer) in &blocks[places] {
                each(part, pointer, self.block(part, pointer, (start, &answer))?)?;
            }
        }
    }
}
