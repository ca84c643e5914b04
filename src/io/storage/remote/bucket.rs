//! The requests that nearjoin makes of an S3 bucket, each with its retries.

use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use futures_util::future::BoxFuture;
use futures_util::{StreamExt, TryFutureExt, TryStreamExt, stream};
use object_store::aws::AmazonS3;
use object_store::list::{PaginatedListOptions, PaginatedListStore};
use object_store::path::Path as Key;
use object_store::{GetOptions, ObjectMeta, ObjectStore, PutMode};

use super::config;
use super::diagnose::diagnose;
use super::object::{Body, Object};
use super::read_ahead::Download;
use super::retry::{Failure, with_retries};

const SCHEME: &str = "s3://";
/// The most keys that one request may delete.
const DELETE_BATCH: usize = 1000;

/// Its client is made for the first request.
#[derive(Clone)]
pub struct Bucket {
    name: Arc<str>,
    client: Arc<OnceLock<Result<AmazonS3, String>>>,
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

    pub(super) fn client(&self) -> io::Result<&AmazonS3> {
        let is_allowed = |c: char| c.is_ascii_alphanumeric() || ".-_".contains(c);
        let make = || match !self.name.is_empty() && self.name.chars().all(is_allowed) {
            true => config::client(&self.name).map_err(|cause| cause.to_string()),
            false => Err("that is not the name of a bucket; write s3://BUCKET/KEY".into()),
        };
        self.client.get_or_init(make).as_ref().map_err(|cause| io::Error::other(cause.clone()))
    }

    /// Every object whose key starts with `prefix`, in the order of their keys.
    /// Unless `is_deep`, only those with no further `/` in it.
    pub async fn list(&self, prefix: &str, is_deep: bool) -> io::Result<Vec<ObjectInfo>> {
        let (client, mut objects) = (self.client()?, Vec::<ObjectInfo>::new());
        let delimiter = (!is_deep).then_some("/".into());
        let mut options = PaginatedListOptions { delimiter, ..Default::default() };
        loop {
            let list = || client.list_paginated(Some(prefix), options.clone()).map_err(diagnose);
            let page = with_retries(0, list).await?;
            objects.extend(page.result.objects.into_iter().map(ObjectInfo::from));
            options.page_token = page.page_token;
            if options.page_token.is_none() {
                objects.sort_by(|a, b| a.key.cmp(&b.key));
                return Ok(objects);
            }
        }
    }

    /// The object with this key, if there is one.
    pub async fn find(&self, key: &str) -> io::Result<Option<ObjectInfo>> {
        let (client, key) = (self.client()?, parse_key(key)?);
        let options = GetOptions { head: true, ..Default::default() };
        match with_retries(0, || client.get_opts(&key, options.clone()).map_err(diagnose)).await {
            Ok(found) => Ok(Some(found.meta.into())),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Err(error)
                if matches!(
                    error.kind(),
                    ErrorKind::PermissionDenied | ErrorKind::InvalidInput
                ) =>
            {
                // The answer to HEAD has no body to say what is wrong, and that to GET has.
                let options = GetOptions { range: Some((0..1).into()), ..Default::default() };
                with_retries(0, || client.get_opts(&key, options.clone()).map_err(diagnose))
                    .await?;
                Err(error)
            }
            Err(error) => Err(error),
        }
    }

    /// The version of the object that was listed.
    pub fn object(&self, info: &ObjectInfo) -> Arc<dyn Object> {
        Arc::new(Version { bucket: self.clone(), info: info.clone() })
    }

    pub fn download(&self, info: &ObjectInfo) -> io::Result<Download> {
        Download::new(self.object(info), info.size)
    }

    pub async fn put(&self, key: &str, bytes: Bytes, mode: PutMode) -> io::Result<()> {
        let (client, key) = (self.client()?, parse_key(key)?);
        let put = || client.put_opts(&key, bytes.clone().into(), mode.clone().into());
        with_retries(bytes.len(), || put().map_err(diagnose)).await.map(drop)
    }

    /// A key that is absent is no error.
    pub async fn delete(&self, keys: &[String]) -> io::Result<()> {
        let client = self.client()?;
        for batch in keys.chunks(DELETE_BATCH) {
            let batch = batch.iter().map(|key| parse_key(key)).collect::<io::Result<Vec<_>>>()?;
            let delete = || client.delete_stream(stream::iter(batch.clone()).map(Ok).boxed());
            with_retries(0, || delete().try_collect::<Vec<_>>().map_err(diagnose)).await?;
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
            let client = self.bucket.client().map_err(Failure::Permanent)?;
            let key = parse_key(key).map_err(Failure::Permanent)?;
            let options = GetOptions {
                range: Some(range.into()),
                if_match: etag.clone(),
                ..Default::default()
            };
            match client.get_opts(&key, options).await {
                Ok(answer) if answer.meta.size == *size => {
                    Ok(answer.into_stream().map_err(diagnose).boxed())
                }
                Ok(_) | Err(object_store::Error::NotFound { .. }) => Err(Failure::changed()),
                Err(error) => Err(diagnose(error)),
            }
        })
    }
}
