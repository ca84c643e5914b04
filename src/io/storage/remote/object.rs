//! One version of a remote file, which is read by ranges.

use std::io;
use std::ops::Range;

use bytes::Bytes;
use futures_util::TryStreamExt;
use futures_util::future::BoxFuture;
use futures_util::stream::BoxStream;

use super::retry::{Backoff, Failure, unless_stalled};

pub type Body = BoxStream<'static, Result<Bytes, Failure>>;

pub trait Object: Send + Sync {
    /// Makes one request for a range that is not empty. It fails if the object has changed.
    fn get(&self, range: Range<u64>) -> BoxFuture<'_, Result<Body, Failure>>;
}

/// The bytes of `range`. A download that breaks off goes on from where it had come to.
pub async fn fetch(object: &dyn Object, range: Range<u64>) -> io::Result<Bytes> {
    let length = (range.end - range.start) as usize;
    let (mut bytes, mut backoff) = (Vec::with_capacity(length), Backoff::default());
    while bytes.len() < length {
        let had = bytes.len();
        if let Err(failure) = append(object, range.start + had as u64..range.end, &mut bytes).await
        {
            if bytes.len() > had {
                backoff = Backoff::default();
            }
            backoff.after(failure).await?;
        }
    }
    Ok(bytes.into())
}

async fn append(
    object: &dyn Object,
    range: Range<u64>,
    bytes: &mut Vec<u8>,
) -> Result<(), Failure> {
    let end = bytes.len() + (range.end - range.start) as usize;
    let mut body = unless_stalled(0, object.get(range)).await?;
    while let Some(piece) = unless_stalled(0, body.try_next()).await? {
        if bytes.len() + piece.len() > end {
            let message = "the server sent more than the range that was asked for";
            return Err(Failure::permanent(io::ErrorKind::InvalidData, message));
        }
        bytes.extend_from_slice(&piece);
    }
    match bytes.len() < end {
        true => Err(Failure::Transient("the answer broke off".into())),
        false => Ok(()),
    }
}
