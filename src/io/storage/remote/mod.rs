//! Objects in S3 and files on the web, as a [`Storage`]. Results reach S3 through the same client.
//!
//! [`listing`] finds the objects that an argument names. Each becomes a [`blob`], which is read by
//! ranges that are pinned to the version that was listed, and that [`read_ahead`] asks for early.

mod blob;
mod bucket;
mod cache;
mod config;
mod credentials;
mod diagnose;
mod http;
mod lease;
mod listing;
mod object;
mod profile;
mod read_ahead;
mod retry;
mod runtime;
mod transport;
mod upload;

use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock};

use blob::RemoteBlob;
use bucket::ObjectInfo;
pub use bucket::{Bucket, split_url};
use cache::{Cache, RemoteFile};
use http::WebFile;
pub use lease::{LOCK_PREFIX, Lease};
use listing::Named;
pub use runtime::{Task, block_on, concurrently};
pub use upload::{Multipart, PartSize, Upload};

use super::{Blob, Listed, Locations, Storage, StoredFile};
use crate::error::{Error, IoContext, Result};
use crate::lock::lock;
use crate::net::{Broadcast, Control};

/// The part of a worker's memory that one of its readers may have in flight, and the bounds on
/// that.
const WINDOW_PER_SHARE: usize = 10;
const MIN_WINDOW: usize = 256 << 10;
const MAX_WINDOW: usize = 16 << 20;

/// A variable of the environment, unless it is empty.
fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

pub fn is_web(path: &Path) -> bool {
    path.to_str().is_some_and(|url| url.starts_with("http://") || url.starts_with("https://"))
}

pub fn is_remote(path: &Path) -> bool {
    is_web(path) || split_url(path).is_some()
}

/// An argument as results and messages may show it.
pub fn shown(argument: &Path) -> String {
    let text = argument.display().to_string();
    if is_web(argument) { http::without_secrets(&text) } else { text }
}

/// What the remote inputs of one run share.
pub struct RemoteInputs {
    broadcast: Broadcast,
    cache: Arc<Cache>,
    temp_dir: PathBuf,
    web: OnceLock<io::Result<reqwest::Client>>,
    buckets: Mutex<Vec<Bucket>>,
    /// Each argument, with the name, size and version of all that it named.
    listed: Mutex<Vec<(PathBuf, Versions)>>,
}

type Versions = Vec<ObjectInfo>;

impl RemoteInputs {
    /// `share` is the memory of one worker.
    pub fn new(broadcast: Broadcast, share: usize, temp_dir: &Path) -> Self {
        let window = (share / WINDOW_PER_SHARE).clamp(MIN_WINDOW, MAX_WINDOW);
        let (cache, temp_dir) =
            (Arc::new(Cache::new(window as u64, broadcast.control.clone())), temp_dir.into());
        Self {
            broadcast,
            cache,
            temp_dir,
            web: OnceLock::new(),
            buckets: Mutex::default(),
            listed: Mutex::default(),
        }
    }

    /// The memory that reading takes: for each worker a window for the split that it reads, one for
    /// those that come next, and one more for the blocks that it is done with and for the cache.
    pub fn footprint(&self, workers: usize) -> usize {
        if lock(&self.listed).is_empty() { 0 } else { 3 * workers * self.cache.window as usize }
    }

    /// Fails if an object has changed or gone since it was listed. A read notices that by itself,
    /// but not every object is read until the end.
    pub fn check_unchanged(&self) -> Result<()> {
        let listed = lock(&self.listed);
        let again =
            listed.iter().map(|(argument, _)| async move { Ok(self.versions(argument).await) });
        let again = block_on(concurrently(again)).cannot("list", "the input".as_ref())?;
        for ((argument, before), now) in listed.iter().zip(again) {
            let mut now = now.cannot("list", shown(argument).as_ref())?;
            now.sort();
            if let Some(object) = before.iter().find(|object| now.binary_search(object).is_err()) {
                let name = split_url(argument)
                    .map_or(shown(argument), |(name, _)| self.bucket(name).url(&object.key));
                return Err(Error::input(format!(
                    "{name} changed during the run; run again when it is still"
                )));
            }
        }
        Ok(())
    }

    async fn versions(&self, argument: &Path) -> io::Result<Versions> {
        Ok(match split_url(argument) {
            Some((bucket, key)) => versions_of(&listing::resolve(&self.bucket(bucket), key).await?),
            None => self.web_file(argument).await?.versions(),
        })
    }

    fn bucket(&self, name: &str) -> Bucket {
        let mut buckets = lock(&self.buckets);
        let known = buckets.iter().find(|bucket| bucket.name() == name).cloned();
        known.unwrap_or_else(|| buckets.push_mut(Bucket::new(name)).clone())
    }

    async fn web_file(&self, url: &Path) -> io::Result<WebFile> {
        let client = self.web.get_or_init(http::client).as_ref();
        let client = client.map_err(|cause| io::Error::other(cause.to_string()))?;
        WebFile::open(client.clone(), &url.to_string_lossy()).await
    }

    fn list_objects(&self, argument: &Path, bucket: &str, key: &str) -> Result<Vec<Listed>> {
        let bucket = self.bucket(bucket);
        let list = || block_on(listing::resolve(&bucket, key)).cannot("list", argument);
        let named = self.broadcast.once(list)?;
        if named.is_empty() {
            let fault = "no object has that key, lies under it or matches it; check the key";
            return Ok(vec![Listed::Unreadable(argument.into(), fault.into())]);
        }
        let versions = versions_of(&named);
        let remote = |info: &ObjectInfo| {
            RemoteFile::new(
                bucket.url(&info.key),
                bucket.object(info),
                info.size,
                info.etag.clone(),
            )
        };
        let mut blobs =
            RemoteBlob::of_listing(versions.iter().map(remote).collect(), &self.cache).into_iter();
        lock(&self.listed).push((argument.into(), versions));
        let mut file = |(info, depth): (ObjectInfo, usize)| {
            Some(StoredFile { path: bucket.url(&info.key).into(), depth, blob: blobs.next()? })
        };
        let listed = named.into_iter().filter_map(|named| match named {
            Named::Object(info, depth) => file((info, depth)).map(Listed::File),
            Named::Directory(prefix, objects) => Some(Listed::Directory(
                bucket.url(&prefix).into(),
                objects.into_iter().filter_map(&mut file).collect(),
            )),
        });
        Ok(listed.collect())
    }

    fn list_web_file(&self, url: &Path) -> io::Result<Option<Arc<dyn Blob>>> {
        let file = block_on(self.web_file(url))?;
        lock(&self.listed).push((url.into(), file.versions()));
        let Some(size) = file.size else {
            // A run reads its input more than once, and this server cannot send a part of it.
            let mut copy = tempfile::tempfile_in(&self.temp_dir)?;
            block_on(file.download(&mut copy))?;
            return blob::Downloaded::new(copy).map(|copy| Some(Arc::new(copy) as _));
        };
        let version = Some(file.version.clone()).filter(|version| !version.is_empty());
        let file = RemoteFile::new(shown(url), Arc::new(file), size, version);
        Ok(RemoteBlob::of_listing(vec![file], &self.cache).pop())
    }
}

fn versions_of(named: &[Named]) -> Versions {
    named.iter().flat_map(Named::objects).cloned().collect()
}

pub struct Remote;

impl Storage for Remote {
    fn handles(&self, argument: &Path, _: &Locations) -> bool {
        is_remote(argument)
    }

    fn list(&self, argument: &Path, locations: &Locations, _: &Control) -> Result<Vec<Listed>> {
        let inputs = locations
            .remote
            .as_ref()
            .ok_or_else(|| Error::internal("a URL is read outside a run"))?;
        if let Some((bucket, key)) = split_url(argument) {
            return inputs.list_objects(argument, bucket, key);
        }
        let path = PathBuf::from(shown(argument));
        let blob = inputs.list_web_file(argument).cannot("read", &path)?;
        Ok(Vec::from_iter(blob.map(|blob| Listed::File(StoredFile { path, depth: 1, blob }))))
    }
}
