//! Access to the S3 objects under a store's prefix: range reads, and replacing an object only if no
//! other writer has changed it.

use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::Path;
use std::time::Duration;

use bytes::Bytes;
use object_store::{ObjectStoreExt, PutMode, UpdateVersion};

use super::bucket::{Bucket, ObjectInfo, parse_key, split_url};
use super::lease::Lease;
use super::object::fetch;

#[derive(Clone)]
pub struct Objects {
    bucket: Bucket,
    /// Empty, or ending in `/`.
    prefix: String,
}

/// Identifies one version of an S3 object's contents. `None` if the server sent no ETag.
#[derive(Clone)]
pub struct ETag(Option<String>);

impl Objects {
    /// Returns the objects under an `s3://` URL, or `None` for any other path. Makes no request.
    pub fn at(url: &Path) -> Option<Self> {
        let (bucket, key) = split_url(url)?;
        let prefix = key.split('/').filter(|part| !part.is_empty()).map(|part| format!("{part}/"));
        Some(Self { bucket: Bucket::new(bucket), prefix: prefix.collect() })
    }

    fn key(&self, name: &str) -> String {
        self.prefix.clone() + name
    }

    /// Fetches the whole object and its ETag in one request. Returns `None` if it does not exist.
    pub async fn get(&self, name: &str) -> io::Result<Option<(Vec<u8>, ETag)>> {
        let key = &parse_key(&self.key(name))?;
        let get = self.bucket.request(0, |client| async move {
            let answer = client.s3.get(key).await?;
            let etag = ETag(answer.meta.e_tag.clone());
            Ok((answer.bytes().await?.into(), etag))
        });
        match get.await {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            found => found.map(Some),
        }
    }

    pub async fn size(&self, name: &str) -> io::Result<Option<u64>> {
        Ok(self.bucket.find(&self.key(name)).await?.map(|object| object.size))
    }

    /// Fetches `range` of an immutable object whose total length is `size`.
    pub async fn range(&self, name: &str, size: u64, range: Range<u64>) -> io::Result<Bytes> {
        fetch(&*self.bucket.object(&ObjectInfo { key: self.key(name), size, etag: None }), range)
            .await
    }

    /// Writes the object only if its ETag is still `seen`, or, for `None`, if it is still absent.
    /// Returns whether it now holds `bytes`, so no other writer may write identical bytes.
    pub async fn replace(
        &self,
        name: &str,
        bytes: Vec<u8>,
        seen: Option<ETag>,
    ) -> io::Result<bool> {
        let mode = match seen {
            None => PutMode::Create,
            Some(ETag(e_tag @ Some(_))) => PutMode::Update(UpdateVersion { e_tag, version: None }),
            Some(ETag(None)) => return Err(lacks_conditions()),
        };
        let bytes = Bytes::from(bytes);
        match self.bucket.put_as(mode, &self.key(name), &bytes).await {
            // Check the contents: an earlier attempt may have succeeded but lost its response.
            Err(e) if matches!(e.kind(), ErrorKind::AlreadyExists | ErrorKind::NotFound) => {
                Ok(self.get(name).await?.is_some_and(|(found, _)| found == bytes))
            }
            Err(error) if error.kind() == ErrorKind::Unsupported => Err(lacks_conditions()),
            outcome => outcome.map(|()| true),
        }
    }

    /// Takes a lease (an expiring lock) called `name` on `directory`, which must end in `/`.
    pub fn lease(&self, directory: &str, name: &str, term: Duration) -> io::Result<Lease> {
        Lease::take(&self.bucket, &self.key(directory), name, term)
    }
}

fn lacks_conditions() -> io::Error {
    io::Error::new(
        ErrorKind::Unsupported,
        "a store needs conditional writes (If-Match and If-None-Match), which this server lacks; \
         upgrade it, or keep the store on a file system",
    )
}
