//! Reads and writes Zstandard. A file may hold several zstd frames, and all are read.

use std::io::{self, BufReader, Cursor, ErrorKind, Read};

use zstd::stream::raw::CParameter;
use zstd::zstd_safe::{DCtx, get_dict_id_from_frame};

use super::{Codec, Content, Sink, WindowGuard, window_too_large};
use crate::io::storage::{BlobReader, Stream};

/// The bytes that one thread compresses at a time. A thread needs about three times as much memory.
const JOB_BYTES: u32 = 4 << 20;
const MAGIC: [u8; 4] = [0x28, 0xb5, 0x2f, 0xfd];
/// The magic number of the skippable zstd frame that holds the dictionary at the start of a
/// `.warc.zst` file.
const DICTIONARY_MAGIC: [u8; 4] = [0x5d, 0x2a, 0x4d, 0x18];

pub struct Zstd;

impl Codec for Zstd {
    fn extensions(&self) -> &'static [&'static str] {
        &["zst", "zstd"]
    }

    /// Also accepts the magic number of a skippable zstd frame, because `pzstd` writes one first.
    fn has_magic(&self, head: &[u8]) -> bool {
        head.starts_with(&MAGIC) || matches!(head, [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..])
    }

    fn decoder(&self, mut packed: Stream, memory: usize) -> io::Result<Stream> {
        let dictionary = take_dictionary(&mut packed, memory)?;
        let packed = BufReader::with_capacity(DCtx::in_size(), packed);
        let mut decoder = zstd::Decoder::with_dictionary(packed, &dictionary)?;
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

    /// Returns the unpacked size of the first zstd frame only.
    fn stated_size(&self, _file: &dyn BlobReader, head: &[u8]) -> Option<u64> {
        zstd::zstd_safe::get_frame_content_size(head).ok().flatten()
    }
}

/// Reads and returns the dictionary at the start of `packed`, decompressing it if necessary.
/// Returns no bytes if the stream starts with no dictionary.
fn take_dictionary(packed: &mut Stream, memory: usize) -> io::Result<Vec<u8>> {
    let first = |stream: &mut dyn Read, most: usize| {
        let mut bytes = Vec::new();
        stream.take(most as u64).read_to_end(&mut bytes).map(|_| bytes)
    };
    let mut head = first(packed, 8)?;
    if let Some(&[a, b, c, d]) = head.strip_prefix(&DICTIONARY_MAGIC) {
        let length = u32::from_le_bytes([a, b, c, d]) as usize;
        let mut dictionary = first(packed, length.min(memory + 1))?;
        if dictionary.len() == length && dictionary.starts_with(&MAGIC) {
            dictionary = first(&mut zstd::Decoder::new(&dictionary[..])?, memory + 1)?;
        } else if dictionary.len() < length.min(memory + 1) {
            return Err(ErrorKind::UnexpectedEof.into());
        }
        return match dictionary.len() > memory {
            true => Err(window_too_large()),
            false => Ok(dictionary),
        };
    }
    // A frame's header has at most 18 bytes.
    head.extend(first(packed, 10)?);
    if head.starts_with(&MAGIC) && get_dict_id_from_frame(&head).is_some() {
        let fault = "it needs a zstd dictionary that it does not hold; unpack it with zstd -d -D";
        return Err(io::Error::new(ErrorKind::Unsupported, fault));
    }
    *packed = Box::new(Cursor::new(head).chain(std::mem::replace(packed, Box::new(io::empty()))));
    Ok(Vec::new())
}
