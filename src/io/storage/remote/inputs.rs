//! Resolves a run's S3, web and Hugging Face inputs into files that share clients and a cache.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock};

use super::blob::{self, RemoteBlob};
use super::bucket::{Bucket, ObjectInfo, split_url};
use super::cache::{Cache, RemoteFile};
use super::http::{self, WebFile};
use super::hub::{Address, Commit, Hub};
use super::listing::{self, Named};
use super::object::Object;
use super::runtime::{block_on, concurrently};
use super::shown;
use crate::error::{Error, IoContext, Result};
use crate::io::storage::{Blob, Listed, StoredFile};
use crate::lock::lock;
use crate::net::Broadcast;

/// A reader's window, the bytes that it may be downloading at once, is a worker's memory divided by
/// this number, clamped between `MIN_WINDOW` and `MAX_WINDOW`.
const WINDOW_PER_SHARE: usize = 10;
const MIN_WINDOW: usize = 256 << 10;
const MAX_WINDOW: usize = 16 << 20;

/// The clients, cache and listings that all remote inputs of one run share.
pub struct RemoteInputs {
    broadcast: Broadcast,
    cache: Arc<Cache>,
    temp_dir: PathBuf,
    web: OnceLock<io::Result<reqwest::Client>>,
    buckets: Mutex<Vec<Bucket>>,
    /// The Hugging Face commits resolved so far, so that all inputs with the same repository and
    /// revision read the same commit.
    commits: Mutex<Vec<Arc<Commit>>>,
    /// Each input URL, with the key, size and version of every object that it matched.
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
            commits: Mutex::default(),
            listed: Mutex::default(),
        }
    }

    /// The bytes of memory needed to read the remote inputs. Each worker needs three download
    /// windows: for the range being read, for read-ahead, and for finished blocks and the cache.
    pub fn footprint(&self, workers: usize) -> usize {
        let is_unused = lock(&self.listed).is_empty() && lock(&self.commits).is_empty();
        if is_unused { 0 } else { 3 * workers * self.cache.window as usize }
    }

    /// Fails if an object has changed or been deleted since it was listed. Reads detect this too,
    /// but an object may change after its last read.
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

    /// Returns the shared HTTP client. Call it only on the async runtime, whose start-up installs
    /// the TLS provider that the client needs.
    fn web_client(&self) -> io::Result<reqwest::Client> {
        let client = self.web.get_or_init(http::client).as_ref();
        client.cloned().map_err(|cause| io::Error::other(cause.to_string()))
    }

    async fn web_file(&self, url: &Path) -> io::Result<WebFile> {
        WebFile::open(self.web_client()?, &url.to_string_lossy()).await
    }

    pub(super) fn list_objects(
        &self,
        argument: &Path,
        bucket: &str,
        key: &str,
    ) -> Result<Vec<Listed>> {
        let bucket = self.bucket(bucket);
        let list = || block_on(listing::resolve(&bucket, key)).cannot("list", argument);
        let named = self.broadcast.once(list)?;
        if named.is_empty() {
            let fault = "no object has that key, lies under it or matches it; check the key";
            return Ok(vec![Listed::Unreadable(argument.into(), fault.into())]);
        }
        lock(&self.listed).push((argument.into(), versions_of(&named)));
        Ok(self.files(named, |key| bucket.url(key), |info| bucket.object(info)))
    }

    pub(super) fn list_on_hub(&self, argument: &Path) -> Result<Vec<Listed>> {
        let url = argument.to_string_lossy();
        let (address, root, path) = Address::parse(&url)?;
        let known = lock(&self.commits).iter().find(|known| known.repository == address).cloned();
        let commit = match known {
            Some(commit) => commit,
            None => {
                let hub = block_on(async { Hub::new(self.web_client()?).map(Arc::new) });
                let hub = hub.cannot("list", argument)?;
                let find = || block_on(hub.commit_of(&address)).cannot("list", argument);
                let id = self.broadcast.once(find)?;
                lock(&self.commits).push_mut(Commit::new(hub, address, id).into()).clone()
            }
        };
        let list = || block_on(listing::resolve(&*commit, path)).cannot("list", argument);
        let named = self.broadcast.once(list)?;
        if named.is_empty() {
            let fault = "no file of the repository has that path, lies under it or matches it";
            return Ok(vec![Listed::Unreadable(
                argument.into(),
                format!("{fault}; check the path"),
            )]);
        }
        let root = root.trim_end_matches('/');
        Ok(self.files(named, |path| format!("{root}/{path}"), |info| Arc::new(commit.file(info))))
    }

    fn files(
        &self,
        named: Vec<Named>,
        url: impl Fn(&str) -> String,
        object: impl Fn(&ObjectInfo) -> Arc<dyn Object>,
    ) -> Vec<Listed> {
        let versions = versions_of(&named);
        let remote = |info: &ObjectInfo| {
            RemoteFile::new(url(&info.key), object(info), info.size, info.etag.clone())
        };
        let mut blobs =
            RemoteBlob::of_listing(versions.iter().map(remote).collect(), &self.cache).into_iter();
        let mut file = |(info, depth): (ObjectInfo, usize)| {
            Some(StoredFile { path: url(&info.key).into(), depth, blob: blobs.next()? })
        };
        let listed = named.into_iter().filter_map(|named| match named {
            Named::Object(info, depth) => file((info, depth)).map(Listed::File),
            Named::Directory(prefix, objects) => Some(Listed::Directory(
                url(&prefix).into(),
                objects.into_iter().filter_map(&mut file).collect(),
            )),
        });
        listed.collect()
    }

    pub(super) fn list_web_file(&self, url: &Path) -> io::Result<Option<Arc<dyn Blob>>> {
        let file = block_on(self.web_file(url))?;
        lock(&self.listed).push((url.into(), file.versions()));
        let Some(size) = file.size else {
            // This server has no range requests and a run rereads its input, so keep a local copy.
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
