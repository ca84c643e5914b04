//! gzip, with every member of a file that was joined by `cat`.

use std::io::{self, BufReader, BufWriter, Write};

use flate2::bufread::MultiGzDecoder;
use flate2::write::GzEncoder;

use super::{Codec, Content};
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
        Ok(Box::new(MultiGzDecoder::new(BufReader::with_capacity(32 << 10, packed))))
    }

    fn encode(&self, file: &mut (dyn Write + Send), content: Content<'_>) -> io::Result<()> {
        let mut encoder = BufWriter::new(GzEncoder::new(file, flate2::Compression::new(4)));
        content(&mut encoder)?;
        encoder.into_inner()?.try_finish()
    }

    /// That of the last member, modulo 2³².
    fn stated_size(&self, file: &dyn BlobReader, _head: &[u8]) -> Option<u64> {
        let mut end = [0; 4];
        file.read_exact_at(&mut end, file.size().checked_sub(4)?).ok()?;
        Some(u32::from_le_bytes(end).into())
    }
}
