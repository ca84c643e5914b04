//! Reads and writes bzip2. A file may hold several streams, and all are read.

use std::io::{self, Write};

use bzip2::read::MultiBzDecoder;
use bzip2::write::BzEncoder;

use super::{Codec, Content, Sink, members};
use crate::io::storage::Stream;

pub struct Bzip2;

impl Codec for Bzip2 {
    fn extensions(&self) -> &'static [&'static str] {
        &["bz2"]
    }

    /// A plain text could start with `BZh` and a digit, so the magic number of a block or of the
    /// stream's end must follow those four bytes.
    fn has_magic(&self, head: &[u8]) -> bool {
        let [b'B', b'Z', b'h', b'1'..=b'9', rest @ ..] = head else { return false };
        rest.starts_with(b"1AY&SY") || rest.starts_with(b"\x17rE8P\x90")
    }

    fn decoder(&self, packed: Stream, _memory: usize) -> io::Result<Stream> {
        Ok(Box::new(MultiBzDecoder::new(packed)))
    }

    fn encode(&self, file: Sink, threads: usize, content: Content) -> io::Result<()> {
        members::encode(file, threads, content, |block| {
            let mut encoder = BzEncoder::new(Vec::new(), bzip2::Compression::best());
            encoder.write_all(block).and_then(|()| encoder.finish())
        })
    }
}
