//! One version of a remote file, which is read by ranges.

use std::io;
use std::ops::Range;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use futures_util::stream::BoxStream;
use futures_util::{StreamExt, TryStreamExt, stream};

use super::retry::{Backoff, Failure, unless_stalled};

pub type Body = BoxStream<'static, Result<Bytes, Failure>>;

pub trait Object: Send + Sync {
    /// Makes one request for a non-empty byte range. Fails if the object has changed.
    fn get(&self, range: Range<u64>) -> BoxFuture<'_, Result<Body, Failure>>;
}

/// Cuts `range` out of a whole file's body, for a server that ignored the requested range, as a
/// cache may on a miss. Skipped data is yielded as empty pieces, so that it does not look like a
/// stall.
pub fn part_of(whole: Body, range: Range<u64>) -> Body {
    let Range { start, end } = range;
    let next = move |(mut whole, offset): (Body, u64)| async move {
        let piece = if offset < end { whole.try_next().await? } else { None };
        Ok(piece.map(|piece| {
            let within = |place: u64| place.saturating_sub(offset).min(piece.len() as u64) as usize;
            (piece.slice(within(start)..within(end)), (whole, offset + piece.len() as u64))
        }))
    };
    stream::try_unfold((whole, 0), next).boxed()
}

/// Downloads a byte range, with retries. An interrupted download resumes where it stopped.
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
        true => Err(Failure::transient("the answer broke off")),
        false => Ok(()),
    }
}
