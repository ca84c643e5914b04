//! Zstandard, with every frame of a file.

use std::io::{self, ErrorKind, Read, Write};

use super::{Codec, Content};
use crate::io::storage::{BlobReader, Stream};
use crate::setting::MEMORY;

pub struct Zstd;

impl Codec for Zstd {
    fn extensions(&self) -> &'static [&'static str] {
        &["zst", "zstd"]
    }

    /// The second kind of frame is one to skip, as `pzstd` writes first.
    fn has_magic(&self, head: &[u8]) -> bool {
        matches!(head, [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..])
    }

    fn decoder(&self, packed: Stream, memory: usize) -> io::Result<Stream> {
        let mut decoder = zstd::Decoder::new(packed)?;
        decoder.window_log_max(memory.max(1).ilog2().clamp(23, 31))?;
        Ok(Box::new(Decoder(decoder)))
    }

    fn encode(&self, file: &mut (dyn Write + Send), content: Content<'_>) -> io::Result<()> {
        let mut encoder = zstd::Encoder::new(file, 0)?;
        encoder.include_checksum(true)?;
        content(&mut encoder)?;
        encoder.do_finish()
    }

    /// That of the first frame.
    fn stated_size(&self, _file: &dyn BlobReader, head: &[u8]) -> Option<u64> {
        zstd::zstd_safe::get_frame_content_size(head).ok().flatten()
    }
}

/// Tells a window that is too large from damage, which the library reports alike.
struct Decoder<R>(R);

impl<R: Read> Read for Decoder<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).map_err(|cause| match cause.to_string().contains("too much memory") {
            true => io::Error::new(
                ErrorKind::OutOfMemory,
                format!(
                    "its zstd window is too large; raise {MEMORY}, or compress it without --long"
                ),
            ),
            false => cause,
        })
    }
}
