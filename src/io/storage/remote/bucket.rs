//! The requests that nearjoin makes of an S3 bucket, each with its retries.

use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use futures_util::future::BoxFuture;
use futures_util::{StreamExt, TryStreamExt, stream};
use object_store::list::{PaginatedListOptions, PaginatedListStore};
use object_store::path::Path as Key;
use object_store::{GetOptions, ObjectMeta, ObjectStore, PutMode};

use super::config::Client;
use super::diagnose::{diagnose, right_region};
use super::lease::confirm;
use super::object::{Body, Object, part_of};
use super::read_ahead::Download;
use super::retry::{Failure, with_retries};
use crate::lock::lock;

const SCHEME: &str = "s3://";
/// The most keys that one request may delete.
const DELETE_BATCH: usize = 1000;

/// A handle to an S3 bucket. The S3 client is created on the first request.
#[derive(Clone)]
pub struct Bucket {
    name: Arc<str>,
    client: Arc<Mutex<Option<Arc<Client>>>>,
}

/// An object as a listing shows it.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize)]
pub struct ObjectInfo {
    pub key: String,
    pub size: u64,
    pub etag: Option<String>,
}

impl From<ObjectMeta> for ObjectInfo {
    fn from(meta: ObjectMeta) -> Self {
        Self { key: meta.location.into(), size: meta.size, etag: meta.e_tag }
    }
}

/// The bucket and the key of an `s3://` URL.
pub fn split_url(url: &Path) -> Option<(&str, &str)> {
    let rest = url.to_str()?.strip_prefix(SCHEME)?;
    Some(rest.split_once('/').unwrap_or((rest, "")))
}

pub(super) fn parse_key(key: &str) -> io::Result<Key> {
    Key::parse(key).map_err(|cause| io::Error::new(ErrorKind::InvalidInput, cause))
}

impl Bucket {
    pub fn new(name: &str) -> Self {
        Self { name: name.into(), client: Arc::default() }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn url(&self, key: &str) -> String {
        format!("{SCHEME}{}/{key}", self.name)
    }

    /// Returns the cached S3 client, creating one if there is none or if `region` differs from its
    /// own. `region` is the bucket's region as reported by the server.
    fn client(&self, region: Option<&str>) -> io::Result<Arc<Client>> {
        let is_allowed = |c: char| c.is_ascii_alphanumeric() || ".-_".contains(c);
        if self.name.is_empty() || !self.name.chars().all(is_allowed) {
            return Err(io::Error::other(
                "that is not the name of a bucket; write s3://BUCKET/KEY",
            ));
        }
        let mut made = lock(&self.client);
        match made.as_ref().filter(|client| region.is_none_or(|region| region == client.region)) {
            Some(client) => Ok(client.clone()),
            None => Ok(made.insert(Client::new(&self.name, region)?).clone()),
        }
    }

    /// Makes a request once, and once more if the server names another region for the bucket.
    pub(super) async fn attempt<T, F: Future<Output = object_store::Result<T>>>(
        &self,
        request: impl Fn(Arc<Client>) -> F,
    ) -> Result<T, Failure> {
        let client = self.client(None)?;
        let error = match request(client.clone()).await {
            Ok(answer) => return Ok(answer),
            Err(error) => error,
        };
        match right_region(&error).filter(|&region| region != client.region) {
            Some(region) => request(self.client(Some(region))?).await.map_err(diagnose),
            None => Err(diagnose(error)),
        }
    }

    /// Makes a request, retrying transient failures. `bytes`, the size sent, extends the timeout.
    pub(super) async fn request<T, F: Future<Output = object_store::Result<T>>>(
        &self,
        bytes: usize,
        request: impl Fn(Arc<Client>) -> F,
    ) -> io::Result<T> {
        with_retries(bytes, || self.attempt(&request)).await
    }

    /// Like `request`, for a request that writes or deletes `key`. Fails if this process has lost
    /// its lease (expiring lock) on a prefix of `key`.
    pub(super) async fn change<T, F: Future<Output = object_store::Result<T>>>(
        &self,
        (key, bytes): (&str, usize),
        request: impl Fn(Arc<Client>) -> F,
    ) -> io::Result<T> {
        with_retries(bytes, || async {
            confirm(self, key).await?;
            self.attempt(&request).await
        })
        .await
    }

    /// Lists the objects whose keys start with `prefix`, sorted by key. Unless `is_deep`, omits
    /// keys that have a `/` after the prefix.
    pub async fn list(&self, prefix: &str, is_deep: bool) -> io::Result<Vec<ObjectInfo>> {
        let delimiter = (!is_deep).then_some("/".into());
        let mut options = PaginatedListOptions { delimiter, ..Default::default() };
        let mut objects = Vec::<ObjectInfo>::new();
        loop {
            let asked = &options;
            let list = |client: Arc<Client>| async move {
                client.s3.list_paginated(Some(prefix), asked.clone()).await
            };
            let (page, had) = (self.request(0, list).await?, objects.len());
            let listed = page.result.objects.into_iter().map(ObjectInfo::from);
            objects.extend(listed.filter(|object| Some(&object.key) > options.offset.as_ref()));
            let last = objects[had..].iter().map(|object| &object.key).max();
            match page.page_token {
                // Some servers end a listing with an empty token. To be sure that it has ended, ask
                // for the keys after the last one.
                Some(token) if token.is_empty() => match last {
                    Some(last) => (options.offset, options.page_token) = (Some(last.clone()), None),
                    None => break,
                },
                Some(token) if options.page_token.as_ref() == Some(&token) => {
                    let fault =
                        "the server repeats one page of the listing; check AWS_ENDPOINT_URL";
                    return Err(io::Error::other(fault));
                }
                Some(token) => options.page_token = Some(token),
                None => break,
            }
        }
        objects.sort_by(|a, b| a.key.cmp(&b.key));
        Ok(objects)
    }

    /// The object with this key, if there is one.
    pub async fn find(&self, key: &str) -> io::Result<Option<ObjectInfo>> {
        let key = &parse_key(key)?;
        let get = |head: bool| {
            self.request(0, move |client| async move {
                let range = (!head).then(|| (0..1).into());
                client.s3.get_opts(key, GetOptions { head, range, ..Default::default() }).await
            })
        };
        let found = match get(true).await {
            // Retry with GET: unlike HEAD, its response has a body that names the error or region.
            Err(e) if matches!(e.kind(), ErrorKind::PermissionDenied | ErrorKind::InvalidInput) => {
                get(false).await
            }
            found => found,
        };
        match found {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            found => Ok(Some(found?.meta.into())),
        }
    }

    /// Returns a handle that reads the object as `info` lists it, and fails if the object changes.
    pub fn object(&self, info: &ObjectInfo) -> Arc<dyn Object> {
        Arc::new(Version { bucket: self.clone(), info: info.clone() })
    }

    pub fn download(&self, info: &ObjectInfo) -> io::Result<Download> {
        Download::new(self.object(info), info.size)
    }

    pub async fn put(&self, key: &str, bytes: Bytes) -> io::Result<()> {
        self.put_as(PutMode::Overwrite, key, &bytes).await
    }

    /// Writes the object unless `key` already exists. On a server without conditional PUT, checks
    /// first and then writes, so the later of two racing writers may win.
    pub async fn put_unless_taken(&self, key: &str, bytes: Bytes) -> io::Result<()> {
        match self.put_as(PutMode::Create, key, &bytes).await {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(()),
            Err(e) if matches!(e.kind(), ErrorKind::Unsupported | ErrorKind::InvalidInput) => {
                if self.find(key).await?.is_some() {
                    Ok(())
                } else {
                    self.put(key, bytes).await
                }
            }
            outcome => outcome,
        }
    }

    pub(super) async fn put_as(&self, mode: PutMode, key: &str, bytes: &Bytes) -> io::Result<()> {
        let (path, mode) = (&parse_key(key)?, &mode);
        let put = |client: Arc<Client>| async move {
            client.s3.put_opts(path, bytes.clone().into(), mode.clone().into()).await
        };
        self.change((key, bytes.len()), put).await.map(drop)
    }

    /// Deletes the objects, ignoring missing ones. All keys must be covered by the same lease
    /// (expiring lock), or by none, because only the first key of each batch is checked.
    pub async fn delete(&self, keys: &[String]) -> io::Result<()> {
        for batch in keys.chunks(DELETE_BATCH) {
            let paths = &batch.iter().map(|key| parse_key(key)).collect::<io::Result<Vec<_>>>()?;
            let delete = |client: Arc<Client>| {
                let paths = stream::iter(paths.clone()).map(Ok).boxed();
                client.s3.delete_stream(paths).try_collect::<Vec<_>>()
            };
            self.change((&batch[0], 0), delete).await?;
        }
        Ok(())
    }
}

struct Version {
    bucket: Bucket,
    info: ObjectInfo,
}

impl Object for Version {
    fn get(&self, range: Range<u64>) -> BoxFuture<'_, Result<Body, Failure>> {
        Box::pin(async move {
            let ObjectInfo { key, size, etag } = &self.info;
            let key = &parse_key(key)?;
            let get = |range: Option<Range<u64>>| {
                let (range, if_match) = (range.map(Into::into), etag.clone());
                let options = GetOptions { range, if_match, ..Default::default() };
                self.bucket.attempt(move |client| {
                    let options = options.clone();
                    async move { client.s3.get_opts(key, options).await }
                })
            };
            let (answer, is_whole) = match get(Some(range.clone())).await {
                // The server ignored the range, so fetch the whole object. This needs an ETag, to
                // tell the object from a proxy's error page.
                Err(Failure::Permanent(ErrorKind::Unsupported, _)) if etag.is_some() => {
                    (get(None).await, true)
                }
                answer => (answer, false),
            };
            match answer {
                Ok(answer) if answer.meta.size == *size => {
                    let body = answer.into_stream().map_err(diagnose).boxed();
                    Ok(if is_whole { part_of(body, range) } else { body })
                }
                Ok(_)
                | Err(Failure::Permanent(ErrorKind::NotFound | ErrorKind::AlreadyExists, _)) => {
                    Err(Failure::changed())
                }
                Err(failure) => Err(failure),
            }
        })
    }
}
