//! Reads and writes gzip. Reading covers all members, as joined by `cat`, and skips zero padding.

use std::io::{self, BufRead, BufReader, Read, Write};

use flate2::bufread::GzDecoder;
use flate2::write::GzEncoder;

use super::{Codec, Content, Sink, members};
use crate::io::storage::{BlobReader, Stream};

pub struct Gzip;

impl Codec for Gzip {
    fn extensions(&self) -> &'static [&'static str] {
        &["gz", "gzip"]
    }

    fn has_magic(&self, head: &[u8]) -> bool {
        head.starts_with(&[0x1f, 0x8b])
    }

    fn decoder(&self, packed: Stream, _memory: usize) -> io::Result<Stream> {
        Ok(Box::new(Decoder(Some(GzDecoder::new(BufReader::with_capacity(32 << 10, packed))))))
    }

    fn encode(&self, file: Sink, threads: usize, content: Content) -> io::Result<()> {
        members::encode(file, threads, content, |block| {
            let mut encoder = GzEncoder::new(Vec::new(), flate2::Compression::new(4));
            encoder.write_all(block).and_then(|()| encoder.finish())
        })
    }

    /// Returns the unpacked size of the last gzip member only, modulo 2³².
    fn stated_size(&self, file: &dyn BlobReader, _head: &[u8]) -> Option<u64> {
        let mut end = [0; 4];
        file.read_exact_at(&mut end, file.size().checked_sub(4)?).ok()?;
        Some(u32::from_le_bytes(end).into())
    }
}

/// Reads gzip members one after another. Holds the current member, or `None` after the last.
struct Decoder(Option<GzDecoder<BufReader<Stream>>>);

impl Read for Decoder {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = &mut self.0 {
            match member.read(buffer)? {
                0 if !buffer.is_empty() => {}
                count => return Ok(count),
            }
            let has_more = skip_zeros(member.get_mut())?;
            self.0 =
                self.0.take().filter(|_| has_more).map(|ended| GzDecoder::new(ended.into_inner()));
        }
        Ok(0)
    }
}

/// Skips zero bytes, and returns whether any other byte follows.
fn skip_zeros(packed: &mut impl BufRead) -> io::Result<bool> {
    loop {
        match packed.fill_buf()? {
            [] => return Ok(false),
            [1..=255, ..] => return Ok(true),
            bytes => {
                let zeros = bytes.iter().take_while(|&&byte| byte == 0).count();
                packed.consume(zeros);
            }
        }
    }
}
