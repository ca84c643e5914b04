//! Reads and writes xz. A file may hold several streams, and all are read.

use std::io::{self, Write};

use liblzma::read::XzDecoder;
use liblzma::stream::{self, CONCATENATED};
use liblzma::write::XzEncoder;

use super::{Codec, Content, Sink, WindowGuard, members};
use crate::io::storage::Stream;

/// The memory that the xz decoder needs in addition to its window.
const STATE_BYTES: u64 = 1 << 20;

pub struct Xz;

impl Codec for Xz {
    fn extensions(&self) -> &'static [&'static str] {
        &["xz"]
    }

    fn has_magic(&self, head: &[u8]) -> bool {
        head.starts_with(b"\xfd7zXZ\0")
    }

    fn decoder(&self, packed: Stream, memory: usize) -> io::Result<Stream> {
        let state = stream::Stream::new_stream_decoder(memory as u64 + STATE_BYTES, CONCATENATED)?;
        Ok(Box::new(WindowGuard {
            decoder: XzDecoder::new_stream(packed, state),
            is_too_large: |cause| {
                matches!(
                    cause.get_ref().and_then(|inner| inner.downcast_ref()),
                    Some(stream::Error::MemLimit)
                )
            },
        }))
    }

    /// Compresses with preset 1, the highest that needs under 10 MiB of memory.
    fn encode(&self, file: Sink, threads: usize, content: Content) -> io::Result<()> {
        members::encode(file, threads, content, |block| {
            let mut encoder = XzEncoder::new(Vec::new(), 1);
            encoder.write_all(block).and_then(|()| encoder.finish())
        })
    }
}
