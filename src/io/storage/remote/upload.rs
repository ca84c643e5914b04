//! Writes an object in parts. Nothing shows under its key until the upload is completed.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Write};

use bytes::Bytes;
use futures_util::TryFutureExt;
use object_store::multipart::{MultipartStore, PartId};
use serde::{Deserialize, Serialize};

use super::bucket::{Bucket, parse_key};
use super::diagnose::diagnose;
use super::retry::with_retries;
use super::runtime::{Task, block_on};

/// The least that S3 allows.
const PART_BYTES: usize = 5 << 20;
/// Parts double in size after so many, so that the 10,000 allowed hold the largest object.
const PARTS_PER_SIZE: usize = 1000;
const LAST_PART: usize = 9999;
const PARTS_IN_FLIGHT: usize = 2;
/// What an upload of up to 5 GiB holds at most.
pub const UPLOAD_BYTES: usize = (PARTS_IN_FLIGHT + 1) * PART_BYTES;

/// An upload that has been begun and not completed. Any process may complete or abort it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Multipart {
    key: String,
    id: String,
    parts: Vec<String>,
}

/// Aborts what it has sent if it is dropped unfinished.
pub struct Upload {
    bucket: Bucket,
    key: String,
    buffer: Vec<u8>,
    begun: Option<Multipart>,
    in_flight: VecDeque<Task<String>>,
}

impl Upload {
    pub fn new(bucket: Bucket, key: String) -> Self {
        Self { bucket, key, buffer: Vec::new(), begun: None, in_flight: VecDeque::new() }
    }

    /// All that was written, if that is so little that none of it has been sent.
    pub fn take_if_small(&mut self) -> Option<Bytes> {
        self.begun.is_none().then(|| std::mem::take(&mut self.buffer).into())
    }

    /// Sends the rest, and leaves the upload to be completed.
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
        let part_bytes = PART_BYTES << (self.parts_begun() / PARTS_PER_SIZE);
        if self.buffer.len() == part_bytes {
            self.send_part()?;
        }
        let count = bytes.len().min(part_bytes - self.buffer.len());
        if self.buffer.len() + count > part_bytes / 16 {
            // Growing by doubling would overshoot a part.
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
    /// One attempt: the run is failing already, perhaps because the server is out of reach.
    fn drop(&mut self) {
        self.in_flight.clear();
        if let Some(multipart) = self.begun.take() {
            let patience = std::time::Duration::from_secs(1);
            block_on(async {
                tokio::time::timeout(patience, multipart.abort(&self.bucket)).await?
            })
            .ok();
        }
    }
}

impl Multipart {
    async fn begin(bucket: &Bucket, key: &str) -> io::Result<Self> {
        let (client, path) = (bucket.client()?, parse_key(key)?);
        let id = with_retries(0, || client.create_multipart(&path).map_err(diagnose)).await?;
        Ok(Self { key: key.into(), id, parts: Vec::new() })
    }

    async fn put(&self, bucket: &Bucket, index: usize, bytes: Bytes) -> io::Result<String> {
        let (client, key) = (bucket.client()?, parse_key(&self.key)?);
        let put = || client.put_part(&key, &self.id, index, bytes.clone().into()).map_err(diagnose);
        Ok(with_retries(bytes.len(), put).await?.content_id)
    }

    /// Whether it can still be completed. An empty part that completing leaves out tells.
    pub async fn is_open(&self, bucket: &Bucket) -> io::Result<bool> {
        match self.put(bucket, LAST_PART, Bytes::new()).await {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(false),
            other => other.map(|_| true),
        }
    }

    /// Makes the object appear. It may have been done before: by another process, or by an attempt
    /// whose answer was lost.
    pub async fn complete(&self, bucket: &Bucket) -> io::Result<()> {
        let (client, key) = (bucket.client()?, parse_key(&self.key)?);
        let parts = || self.parts.iter().map(|id| PartId { content_id: id.clone() }).collect();
        let complete = || client.complete_multipart(&key, &self.id, parts()).map_err(diagnose);
        // The server may take a while over each part.
        match with_retries(self.parts.len() << 16, complete).await {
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

    /// Frees its parts, unless it has been completed or aborted before.
    pub async fn abort(&self, bucket: &Bucket) -> io::Result<()> {
        let (client, key) = (bucket.client()?, parse_key(&self.key)?);
        match with_retries(0, || client.abort_multipart(&key, &self.id).map_err(diagnose)).await {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            other => other,
        }
    }
}
