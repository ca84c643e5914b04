//! What lies between a file's bytes and its records: compression, and an encoding such as UTF-16.
//! Reading undoes both, and `kept/` puts both back.

mod bzip2;
mod charset;
mod gzip;
mod lz4;
mod members;
mod xz;
mod zstd;

use std::io::{self, BufWriter, ErrorKind, Read, Write};

pub use charset::Charset;

use super::storage::{BlobReader, Stream};
use crate::setting::MEMORY;

const CODECS: &[&dyn Codec] = &[&gzip::Gzip, &zstd::Zstd, &xz::Xz, &bzip2::Bzip2, &lz4::Lz4];

/// A decoder may use this much memory for its window however small the budget is. That is enough
/// for each codec's usual settings.
const MIN_WINDOW: usize = 8 << 20;

pub type Sink<'a> = &'a mut (dyn Write + Send);
/// A callback that writes a file's uncompressed content to the sink that it is passed.
pub type Content<'a> = &'a mut dyn FnMut(Sink) -> io::Result<()>;

/// A compression format.
pub trait Codec: Sync {
    /// The codec's file extensions, the most usual first.
    fn extensions(&self) -> &'static [&'static str];

    /// Whether a file that starts with `head` is compressed by this codec. Its name is ignored.
    fn has_magic(&self, head: &[u8]) -> bool;

    /// Reading fails with `OutOfMemory` where the stream needs a window of over `memory` bytes.
    fn decoder(&self, packed: Stream, memory: usize) -> io::Result<Stream>;

    /// Compresses what `content` writes into `file`, on at most `threads` threads.
    fn encode(&self, file: Sink, threads: usize, content: Content) -> io::Result<()>;

    /// The unpacked size that the file claims. It may be wrong, as it is only used to balance work.
    fn stated_size(&self, _file: &dyn BlobReader, _head: &[u8]) -> Option<u64> {
        None
    }
}

pub fn codec_of(head: &[u8]) -> Option<&'static dyn Codec> {
    CODECS.iter().copied().find(|codec| codec.has_magic(head))
}

pub fn codec_named(extension: &str) -> Option<&'static dyn Codec> {
    CODECS.iter().copied().find(|codec| codec.extensions().contains(&extension))
}

/// The compression and the text encoding that must be undone to reach a file's records.
#[derive(Clone, Copy, Default)]
pub struct Wrapping {
    pub codec: Option<&'static dyn Codec>,
    /// The encoding of a file that must be converted to UTF-8 before its records can be found, as
    /// with UTF-16. With other encodings each record is decoded alone, and `kept/` copies its
    /// bytes.
    pub charset: Option<Charset>,
    /// How many threads may compress a copy, beyond the one that writes it.
    pub helpers: usize,
}

impl Wrapping {
    /// Whether the file needs no decompressing or converting, so records can be read by offset.
    pub fn is_bare(self) -> bool {
        self.codec.is_none() && self.charset.is_none()
    }

    pub fn decode(self, mut stream: Stream, memory: usize) -> io::Result<Stream> {
        if let Some(codec) = self.codec {
            stream = codec.decoder(stream, memory.max(MIN_WINDOW))?;
        }
        Ok(match self.charset {
            Some(charset) => charset.decoder(stream),
            None => stream,
        })
    }

    /// Encodes and compresses what `content` writes, and writes the result to `file`.
    pub fn encode(self, file: Sink, content: Content) -> io::Result<()> {
        let mut text = |to: Sink| match self.charset {
            Some(charset) => charset.encode(to, content),
            None => content(to),
        };
        match self.codec {
            Some(codec) => codec.encode(file, 1 + self.helpers, &mut text),
            None => {
                let mut file = BufWriter::with_capacity(256 << 10, file);
                text(&mut file).and_then(|()| file.flush())
            }
        }
    }
}

/// Wraps a decoder so that a compression window over the memory limit fails with `OutOfMemory`. The
/// libraries report that like a damaged file.
struct WindowGuard<R> {
    decoder: R,
    is_too_large: fn(&io::Error) -> bool,
}

impl<R: Read> Read for WindowGuard<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.decoder.read(buffer).map_err(|cause| match (self.is_too_large)(&cause) {
            true => window_too_large(),
            false => cause,
        })
    }
}

fn window_too_large() -> io::Error {
    let fault = format!("its compression window is too large; raise {MEMORY}");
    io::Error::new(ErrorKind::OutOfMemory, fault)
}
