//! Writes an object in parts. Nothing shows under its key until the upload is completed.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Write};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use object_store::client::{HttpRequest, HttpRequestBody};
use object_store::multipart::{MultipartStore, PartId};
use object_store::signer::{Method, SignedUrlOptions, Signer};
use serde::{Deserialize, Serialize};

use super::bucket::{Bucket, parse_key};
use super::config::Client;
use super::runtime::{Task, block_on};
use super::variable;
use crate::size::Size;

/// The smallest part of a multipart upload that S3 allows.
const LEAST_PART_BYTES: usize = 5 << 20;
/// The first this many parts of an upload have equal size, because Cloudflare R2 requires equal
/// parts. The rest of the 10,000 allowed grow, so that other stores accept a far larger file than
/// expected.
const EQUAL_PARTS: usize = 9000;
const PARTS_PER_DOUBLING: usize = 100;
const PARTS_IN_FLIGHT: usize = 2;

/// The size of the parts of an upload.
#[derive(Clone, Copy)]
pub struct PartSize(usize);

impl PartSize {
    /// Chooses a part size for files of about `bytes` bytes. Allows half as much again, because a
    /// copy may compress less well than its original.
    pub fn for_files_of(bytes: u64) -> Self {
        let asked = variable("NEARJOIN_PART_SIZE").and_then(|text| text.parse::<Size>().ok());
        let needed = ((bytes + bytes / 2) / EQUAL_PARTS as u64) as usize;
        Self(asked.map_or(needed.max(LEAST_PART_BYTES), |size| size.0.clamp(1, 5 << 30)))
    }

    /// The memory that one upload holds.
    pub fn footprint(self) -> usize {
        (PARTS_IN_FLIGHT + 1) * self.0
    }

    fn of_part(self, index: usize) -> usize {
        let doublings = (index + 1).saturating_sub(EQUAL_PARTS).div_ceil(PARTS_PER_DOUBLING);
        (self.0 << doublings.min(10)).min(5 << 30)
    }
}

/// An upload that has been begun and not completed. Any process may complete or abort it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Multipart {
    key: String,
    id: String,
    parts: Vec<String>,
}

/// A writer that uploads one S3 object in parts. Dropping it unfinished aborts the upload.
pub struct Upload {
    bucket: Bucket,
    key: String,
    part_size: PartSize,
    buffer: Vec<u8>,
    begun: Option<Multipart>,
    in_flight: VecDeque<Task<String>>,
}

impl Upload {
    pub fn new(bucket: Bucket, key: String, part_size: PartSize) -> Self {
        Self { bucket, key, part_size, buffer: Vec::new(), begun: None, in_flight: VecDeque::new() }
    }

    /// Takes all the bytes written so far, if they are so few that no part has been sent yet.
    pub fn take_if_small(&mut self) -> Option<Bytes> {
        self.begun.is_none().then(|| std::mem::take(&mut self.buffer).into())
    }

    /// Sends the remaining bytes, and returns the upload for [`Multipart::complete`] to publish.
    pub fn finish(mut self) -> io::Result<Multipart> {
        let mut multipart = self.send_part()?.clone();
        for part in self.in_flight.drain(..) {
            multipart.parts.push(part.wait()?);
        }
        self.begun = None;
        Ok(multipart)
    }

    fn parts_begun(&self) -> usize {
        self.begun.as_ref().map_or(0, |begun| begun.parts.len()) + self.in_flight.len()
    }

    fn send_part(&mut self) -> io::Result<&Multipart> {
        let index = self.parts_begun();
        let multipart = match &mut self.begun {
            Some(multipart) => multipart,
            none => none.insert(block_on(Multipart::begin(&self.bucket, &self.key))?),
        };
        if self.in_flight.len() == PARTS_IN_FLIGHT {
            multipart.parts.extend(self.in_flight.pop_front().map(Task::wait).transpose()?);
        }
        let (bucket, bytes) = (self.bucket.clone(), std::mem::take(&mut self.buffer).into());
        let upload =
            Multipart { key: self.key.clone(), id: multipart.id.clone(), parts: Vec::new() };
        self.in_flight
            .push_back(Task::spawn(async move { upload.put(&bucket, index, bytes).await })?);
        Ok(multipart)
    }
}

impl Write for Upload {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let part_bytes = self.part_size.of_part(self.parts_begun());
        if self.buffer.len() == part_bytes {
            self.send_part()?;
        }
        let count = bytes.len().min(part_bytes - self.buffer.len());
        if self.buffer.len() + count > part_bytes / 16 {
            // Reserve exactly one part, because the vector's usual doubling would overshoot it.
            self.buffer.reserve_exact(part_bytes - self.buffer.len());
        }
        self.buffer.extend_from_slice(&bytes[..count]);
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for Upload {
    /// Aborts an unfinished upload, waiting at most a second: the run is already failing, perhaps
    /// because the server is unreachable.
    fn drop(&mut self) {
        self.in_flight.clear();
        if let Some(multipart) = self.begun.take() {
            let patience = Duration::from_secs(1);
            block_on(async {
                tokio::time::timeout(patience, multipart.abort(&self.bucket)).await?
            })
            .ok();
        }
    }
}

impl Multipart {
    async fn begin(bucket: &Bucket, key: &str) -> io::Result<Self> {
        let path = &parse_key(key)?;
        let begin = |client: Arc<Client>| async move { client.s3.create_multipart(path).await };
        Ok(Self { key: key.into(), id: bucket.request(0, begin).await?, parts: Vec::new() })
    }

    async fn put(&self, bucket: &Bucket, index: usize, bytes: Bytes) -> io::Result<String> {
        let (key, bytes) = (&parse_key(&self.key)?, &bytes);
        let put = |client: Arc<Client>| async move {
            client.s3.put_part(key, &self.id, index, bytes.clone().into()).await
        };
        Ok(bucket.request(bytes.len(), put).await?.content_id)
    }

    /// Whether the upload is known to be still open for completion. Checks by listing its parts,
    /// not by sending a test part, because Ceph will not complete an upload that has an extra part.
    pub async fn is_open(&self, bucket: &Bucket) -> io::Result<bool> {
        let key = &parse_key(&self.key)?;
        let query = &SignedUrlOptions::new().with_query([("uploadId", &self.id)]);
        let failed = |source| object_store::Error::Generic { store: "S3", source };
        let list = |client: Arc<Client>| async move {
            let url = client.s3.signed_url_opts(Method::GET, key, Duration::from_secs(900), query);
            let mut request = HttpRequest::new(HttpRequestBody::empty());
            *request.uri_mut() = url.await?.as_str().try_into().map_err(|e| failed(Box::new(e)))?;
            client.http()?.execute(request).await.map_err(|e| failed(Box::new(e)))
        };
        use ErrorKind::{InvalidInput, NotFound, PermissionDenied, Unsupported};
        match bucket.request(0, list).await {
            Err(e)
                if [NotFound, PermissionDenied, Unsupported, InvalidInput].contains(&e.kind()) =>
            {
                Ok(false)
            }
            other => other.map(|_| true),
        }
    }

    /// Completes the upload, so that the object appears. Also succeeds if another process, or an
    /// attempt whose answer was lost, has already completed it.
    pub async fn complete(&self, bucket: &Bucket) -> io::Result<()> {
        let key = &parse_key(&self.key)?;
        let parts = || self.parts.iter().map(|id| PartId { content_id: id.clone() }).collect();
        let complete = |client: Arc<Client>| async move {
            client.s3.complete_multipart(key, &self.id, parts()).await
        };
        // The server may take a while over each part, so the timeout grows with their number.
        match bucket.change((&self.key, self.parts.len() << 16), complete).await {
            Err(error) if error.kind() == ErrorKind::NotFound => match bucket
                .find(&self.key)
                .await?
            {
                Some(_) => Ok(()),
                None => Err(io::Error::other("its upload was aborted by someone else; run again")),
            },
            other => other.map(drop),
        }
    }

    /// Aborts the upload and frees its parts. Does nothing if it was already completed or aborted.
    pub async fn abort(&self, bucket: &Bucket) -> io::Result<()> {
        let key = &parse_key(&self.key)?;
        let abort =
            |client: Arc<Client>| async move { client.s3.abort_multipart(key, &self.id).await };
        match bucket.request(0, abort).await {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            other => other,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_expected_file_has_equal_parts_and_any_other_fits() {
        for expected in [0, 6 << 30, 100 << 30, 1 << 40] {
            let size = PartSize::for_files_of(expected);
            let parts = Vec::from_iter((0..10_000).map(|index| size.of_part(index) as u64));
            let equal: u64 = parts.iter().take_while(|&&part| part == parts[0]).sum();
            assert!(equal >= expected.max(40 << 30) && parts.iter().sum::<u64>() >= 1 << 40);
            assert!(parts.iter().all(|part| (5 << 20..=5 << 30).contains(part)));
        }
    }
}
