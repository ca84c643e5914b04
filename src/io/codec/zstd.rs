//! Zstandard, with every frame of a file.

use std::io;

use zstd::stream::raw::CParameter;

use super::{Codec, Content, Sink, WindowGuard};
use crate::io::storage::{BlobReader, Stream};

/// What one thread compresses at a time. Each holds about three times this.
const JOB_BYTES: u32 = 4 << 20;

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
        decoder.window_log_max(memory.ilog2().min(31))?;
        Ok(Box::new(WindowGuard {
            decoder,
            is_too_large: |cause| cause.to_string().contains("too much memory"),
        }))
    }

    fn encode(&self, file: Sink, threads: usize, content: Content) -> io::Result<()> {
        let mut encoder = zstd::Encoder::new(file, 0)?;
        encoder.include_checksum(true)?;
        if threads > 1 {
            encoder.multithread(threads as u32)?;
            encoder.set_parameter(CParameter::JobSize(JOB_BYTES))?;
        }
        content(&mut encoder)?;
        encoder.do_finish()
    }

    /// That of the first frame.
    fn stated_size(&self, _file: &dyn BlobReader, head: &[u8]) -> Option<u64> {
        zstd::zstd_safe::get_frame_content_size(head).ok().flatten()
    }
}
