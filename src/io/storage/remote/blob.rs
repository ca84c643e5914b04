//! A remote object as a [`Blob`].
//!
//! A request costs tens of milliseconds, so reads must rarely wait for one. Ranges passed to
//! [`Blob::announce`] are prefetched. Any other read starts with a small block from the [`Cache`],
//! and reads further and further ahead as the reader continues.

use std::collections::VecDeque;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, Weak};

use bytes::Bytes;

use super::cache::{Cache, RemoteFile};
use super::read_ahead::{MIN_BLOCK, ReadAhead};
use crate::error::Error;
use crate::io::storage::local::OpenFile;
use crate::io::storage::{Announcement, Blob, BlobReader};
use crate::lock::lock;

/// Byte ranges separated by at most this many bytes are fetched as one range.
const NEAR: u64 = 256 << 10;

#[derive(Clone)]
pub struct RemoteBlob {
    listing: Arc<[Arc<RemoteFile>]>,
    index: usize,
    cache: Arc<Cache>,
}

impl RemoteBlob {
    pub fn of_listing(files: Vec<Arc<RemoteFile>>, cache: &Arc<Cache>) -> Vec<Arc<dyn Blob>> {
        let listing: Arc<[_]> = files.into();
        let blob =
            |index| Arc::new(Self { listing: listing.clone(), index, cache: cache.clone() }) as _;
        (0..listing.len()).map(blob).collect()
    }

    fn file(&self) -> &Arc<RemoteFile> {
        &self.listing[self.index]
    }

    fn stream_at(&self, offset: u64, wanted: u64) -> io::Result<ReadAhead> {
        let RemoteFile { object, size, announced, .. } = &**self.file();
        let take = |ahead: Arc<Mutex<Option<ReadAhead>>>| {
            lock(&ahead).take_if(|ahead| ahead.leads_to(offset))
        };
        if let Some(ahead) = lock(announced).iter().filter_map(Weak::upgrade).find_map(take) {
            return Ok(ahead);
        }
        let (start, first) =
            self.cache.get(self.file(), &self.listing[self.index + 1..], offset, wanted)?;
        Ok(ReadAhead::after(object.clone(), start, first, *size, self.cache.window))
    }
}

impl Blob for RemoteBlob {
    fn size(&self) -> u64 {
        self.file().size
    }

    /// Opens the object without a request. Each later read is pinned to the version that was
    /// listed.
    fn open(&self) -> io::Result<Arc<dyn BlobReader>> {
        Ok(Arc::new(Reader { blob: self.clone(), streams: Mutex::default() }))
    }

    fn version(&self) -> Option<String> {
        self.file().version.as_ref().map(|version| format!("{} {version}", self.size()))
    }

    fn read_ahead_bytes(&self) -> u64 {
        self.cache.window
    }

    fn pass_over(&self) {
        self.file().is_passed_over.store(true, Relaxed);
    }

    fn announce(&self, ranges: &[Range<u64>], window: u64) -> Announcement {
        let (file, mut merged) = (self.file(), Vec::<Range<u64>>::new());
        for range in ranges.iter().map(|range| range.start..range.end.min(file.size)) {
            match merged.last_mut().filter(|last| range.start <= last.end + NEAR) {
                Some(last) => last.end = last.end.max(range.end),
                None => merged.push(range),
            }
        }
        if let Some(first) = merged.first()
            && let Some((start, cached)) = self.cache.find(file, first.start)
            && merged.iter().all(|range| range.end <= start + cached.len() as u64)
        {
            return Announcement::default();
        }
        // Reuse a prefetch of the same ranges, as when one worker takes over another's split.
        let is_same = |earlier: &Arc<Mutex<Option<ReadAhead>>>| {
            lock(earlier).as_ref().is_some_and(|earlier| earlier.spans(&merged))
        };
        if let Some(same) = lock(&file.announced).iter().filter_map(Weak::upgrade).find(is_same) {
            return Some(same);
        }
        // If the prefetch cannot start, ignore the error: the read itself will report it.
        let ahead = ReadAhead::of(file.object.clone(), merged, window.max(MIN_BLOCK)).ok();
        let (ahead, mut announced) = (Arc::new(Mutex::new(ahead)), lock(&file.announced));
        announced.retain(|earlier| earlier.strong_count() > 0);
        announced.push(Arc::downgrade(&ahead));
        Some(ahead)
    }
}

struct Reader {
    blob: RemoteBlob,
    /// One read-ahead stream for each region being read, such as each column of a table. The most
    /// recently used is last.
    streams: Mutex<VecDeque<ReadAhead>>,
}

impl Reader {
    fn bytes_at(&self, offset: u64, wanted: u64) -> io::Result<Bytes> {
        let mut streams = lock(&self.streams);
        let known = streams.iter().rposition(|stream| stream.leads_to(offset));
        let mut stream = match known.and_then(|index| streams.remove(index)) {
            Some(stream) => stream,
            None => self.blob.stream_at(offset, wanted)?,
        };
        let bytes = stream.bytes_at(offset, wanted)?;
        let mut held = stream.held_bytes() + streams.iter().map(ReadAhead::held_bytes).sum::<u64>();
        while 2 * held > 3 * self.blob.cache.window.max(16 * MIN_BLOCK)
            && let Some(oldest) = streams.pop_front()
        {
            held -= oldest.held_bytes();
        }
        streams.push_back(stream);
        Ok(bytes)
    }
}

impl BlobReader for Reader {
    fn size(&self) -> u64 {
        self.blob.size()
    }

    /// A failed read also fails the whole run directly. Otherwise a decoder would mistake it for a
    /// damaged file, which may be skipped as a bad record.
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        if offset >= self.size() || buffer.is_empty() {
            return Ok(0);
        }
        let control = &self.blob.cache.control;
        control.check().map_err(io::Error::other)?;
        let bytes = self.bytes_at(offset, buffer.len() as u64).inspect_err(|cause| {
            control.fail(Error::io(format!("cannot read {}: {cause}", self.blob.file().url)));
        })?;
        let count = bytes.len().min(buffer.len());
        buffer[..count].copy_from_slice(&bytes[..count]);
        Ok(count)
    }
}

/// A local copy of a remote file whose server does not support range requests.
pub struct Downloaded(Arc<OpenFile>);

impl Downloaded {
    pub fn new(file: File) -> io::Result<Self> {
        Ok(Self(Arc::new(OpenFile { size: file.metadata()?.len(), file })))
    }
}

impl Blob for Downloaded {
    fn size(&self) -> u64 {
        self.0.size
    }

    fn open(&self) -> io::Result<Arc<dyn BlobReader>> {
        Ok(self.0.clone())
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicU64;
    use std::sync::atomic::Ordering::Relaxed;

    use futures_util::future::BoxFuture;
    use futures_util::{StreamExt, stream};
    use rand::rngs::Xoshiro256PlusPlus;
    use rand::{RngExt, SeedableRng};

    use super::super::object::{Body, Object};
    use super::super::retry::Failure;
    use super::*;
    use crate::net::Control;

    /// An object in memory that counts the bytes requested from it.
    struct Counted(Bytes, AtomicU64);

    impl Object for Counted {
        fn get(&self, range: Range<u64>) -> BoxFuture<'_, Result<Body, Failure>> {
            self.1.fetch_add(range.end - range.start, Relaxed);
            let bytes = self.0.slice(range.start as usize..range.end as usize);
            Box::pin(async { Ok(stream::iter([Ok(bytes)]).boxed()) })
        }
    }

    fn blob(size: u32, window: u64) -> (Arc<Counted>, Arc<dyn Blob>) {
        let bytes = (0..size / 4).flat_map(u32::to_le_bytes).collect();
        let object = Arc::new(Counted(bytes, AtomicU64::new(0)));
        let file = RemoteFile::new("test".into(), object.clone(), size.into(), None);
        let cache = Arc::new(Cache::new(window, Arc::new(Control::new(0, &[]))));
        (object, RemoteBlob::of_listing(vec![file], &cache).remove(0))
    }

    #[test]
    fn any_pattern_of_reads_and_announcements_gives_the_objects_bytes() {
        let (rng, size) = (&mut Xoshiro256PlusPlus::seed_from_u64(1), 4 << 20);
        for window in [MIN_BLOCK, 300 << 10, 1 << 20] {
            let (object, blob) = blob(size as u32, window);
            let (reader, mut announcements) = (blob.open().unwrap(), Vec::new());
            let mut places = [0u64; 3];
            for _ in 0..2000 {
                let place = &mut places[rng.random_range(0..3)];
                match rng.random_range(0..20) {
                    0 => *place = rng.random_range(0..size),
                    1 => *place = place.saturating_sub(rng.random_range(0..100_000)),
                    2 => *place += rng.random_range(0..300_000),
                    3 => {
                        let ranges = [*place..*place + 90_000, *place + 500_000..size + 5];
                        announcements.push(blob.announce(&ranges, window));
                    }
                    _ => {}
                }
                *place %= size;
                let (start, length) =
                    (*place as usize, rng.random_range(1..=(size - *place).min(150_000)));
                assert!(
                    reader.read_vec(*place, length as usize).unwrap()
                        == object.0[start..][..length as usize]
                );
                *place += length;
            }
        }
    }

    #[test]
    fn little_is_fetched_in_vain() {
        let (object, blob) = blob(16 << 20, 2 << 20);
        for _probe in 0..3 {
            blob.open().unwrap().read_vec(0, 4096).unwrap();
        }
        assert_eq!(object.1.swap(0, Relaxed), MIN_BLOCK);

        let ranges = [1 << 20..6 << 20, 9 << 20..10 << 20];
        let (_announcement, reader) = (blob.announce(&ranges, 2 << 20), blob.open().unwrap());
        for offset in ranges.into_iter().flat_map(|range| range.step_by(1 << 17)) {
            reader.read_vec(offset, 1 << 17).unwrap();
        }
        assert_eq!(object.1.load(Relaxed), 6 << 20);
    }

    #[test]
    fn what_two_workers_announce_is_fetched_once() {
        let ((object, blob), range) = (blob(4 << 20, 2 << 20), 1 << 20..3 << 20);
        let [first, second] =
            [(); 2].map(|()| blob.announce(std::slice::from_ref(&range), 2 << 20));
        assert!(Arc::ptr_eq(&first.unwrap(), second.as_ref().unwrap()));
        blob.open().unwrap().read_vec(range.start, 2 << 20).unwrap();
        assert_eq!(object.1.load(Relaxed), 2 << 20);
    }
}
