//! A file's bytes with compression and UTF-16 undone, and the way back.

use std::fs::File;
use std::io::{self, BufReader, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::bufread::MultiGzDecoder;
use flate2::write::GzEncoder;

pub type Stream = Box<dyn Read + Send>;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Compression {
    #[default]
    None,
    Gzip,
    Zstd,
}

impl Compression {
    pub fn of(head: &[u8]) -> Self {
        match head {
            [0x1f, 0x8b, ..] => Self::Gzip,
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Self::Zstd,
            _ => Self::None,
        }
    }

    /// A guess, for sharing out work.
    /// What an archive says of itself covers only one of its members.
    pub fn unpacked_size(self, file: &File, size: u64, head: &[u8]) -> u64 {
        let mut end = [0; 4];
        let stated = match self {
            Self::None => return size,
            Self::Gzip => file
                .read_exact_at(&mut end, size.saturating_sub(4))
                .ok()
                .map(|()| u32::from_le_bytes(end).into()),
            Self::Zstd => zstd::zstd_safe::get_frame_content_size(head).ok().flatten(),
        };
        stated.filter(|stated| (size..100 * size).contains(stated)).unwrap_or(4 * size)
    }
}

/// What lies between a file and its records.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Wrapping {
    pub compression: Compression,
    /// Set where records cannot be told apart before they are decoded.
    pub encoding: Option<&'static Encoding>,
}

impl Wrapping {
    pub fn is_bare(self) -> bool {
        self == Self::default()
    }

    /// A zstd frame whose window is over `memory` bytes gives an error.
    pub fn unwrap(self, raw: impl Read + Send + 'static, memory: usize) -> io::Result<Stream> {
        let stream: Stream = match self.compression {
            Compression::None => Box::new(raw),
            Compression::Gzip => {
                Box::new(MultiGzDecoder::new(BufReader::with_capacity(32 << 10, raw)))
            }
            Compression::Zstd => {
                let mut decoder = zstd::Decoder::new(raw)?;
                decoder.window_log_max(memory.max(1).ilog2().clamp(23, 31))?;
                Box::new(decoder)
            }
        };
        Ok(match self.encoding {
            None => stream,
            encoding => Box::new(DecodeReaderBytesBuilder::new().encoding(encoding).build(stream)),
        })
    }

    /// Wraps what `write` writes.
    pub fn wrap(
        self,
        file: impl Write,
        write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> io::Result<()> {
        let write = |to: &mut dyn Write| match self.encoding {
            None => write(to),
            Some(encoding) => {
                // Decoding took the mark away.
                let mark = if [UTF_16LE, UTF_16BE].contains(&encoding) { "\u{feff}" } else { "" };
                let mut encoder = Encoder { encoding, to, pending: Vec::new() };
                encoder.write_all(mark.as_bytes()).and_then(|()| write(&mut encoder))
            }
        };
        match self.compression {
            Compression::None => {
                let mut file = io::BufWriter::with_capacity(256 << 10, file);
                write(&mut file)?;
                file.flush()
            }
            Compression::Gzip => {
                let mut encoder =
                    io::BufWriter::new(GzEncoder::new(file, flate2::Compression::new(4)));
                write(&mut encoder)?;
                encoder.into_inner()?.try_finish()
            }
            Compression::Zstd => {
                let mut encoder = zstd::Encoder::new(file, 0)?;
                encoder.include_checksum(true)?;
                write(&mut encoder)?;
                encoder.do_finish()
            }
        }
    }
}

/// Turns UTF-8 back into the encoding that it came from.
struct Encoder<'a> {
    encoding: &'static Encoding,
    to: &'a mut dyn Write,
    /// The start of a character that a write cut short.
    pending: Vec<u8>,
}

impl Write for Encoder<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.pending.extend_from_slice(bytes);
        let text = self.pending.utf8_chunks().next().map_or("", |chunk| chunk.valid());
        let encoded = match self.encoding {
            wide if wide == UTF_16LE => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            wide if wide == UTF_16BE => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            narrow => narrow.encode(text).0,
        };
        self.to.write_all(&encoded)?;
        let done = text.len();
        self.pending.drain(..done);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.to.flush()
    }
}

/// Reads from a position of its own, for several workers may share one open file.
pub struct FileCursor {
    pub file: Arc<File>,
    pub position: u64,
    /// Counts the bytes read.
    pub meter: Arc<AtomicU64>,
}

impl FileCursor {
    pub fn new(file: Arc<File>, position: u64) -> Self {
        Self { file, position, meter: Arc::default() }
    }
}

impl Read for FileCursor {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read_at(buffer, self.position)?;
        self.position += count as u64;
        self.meter.fetch_add(count as u64, Relaxed);
        Ok(count)
    }
}

/// Reads into new memory without zeroing it, which for a large page takes as long as the read.
pub fn read_fresh(file: &File, start: u64, length: usize) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::<u8>::with_capacity(length);
    // SAFETY: the kernel writes at most `length` bytes, which the vector has room for.
    let count =
        unsafe { libc::pread(file.as_raw_fd(), bytes.as_mut_ptr().cast(), length, start as i64) };
    let count = usize::try_from(count).unwrap_or(0);
    // SAFETY: it has written this many.
    unsafe { bytes.set_len(count) };
    bytes.resize(length, 0);
    file.read_exact_at(&mut bytes[count..], start + count as u64).map(|()| bytes)
}

/// Up to `most` bytes from the start. What goes wrong there is found when the file is read.
pub fn head(stream: impl Read, most: u64) -> Vec<u8> {
    let mut head = Vec::with_capacity(most.min(8 << 10) as usize);
    stream.take(most).read_to_end(&mut head).ok();
    head
}
