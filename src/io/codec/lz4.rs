//! Reads and writes LZ4's frame format. A file may hold several LZ4 frames, and all are read.

use std::io::{self, BufRead, BufReader, ErrorKind, Read};

use lz4_flex::frame::{FrameDecoder, FrameEncoder, FrameInfo};

use super::{Codec, Content, Sink};
use crate::io::storage::Stream;

pub struct Lz4;

impl Codec for Lz4 {
    fn extensions(&self) -> &'static [&'static str] {
        &["lz4"]
    }

    fn has_magic(&self, head: &[u8]) -> bool {
        head.starts_with(&[0x04, 0x22, 0x4d, 0x18])
    }

    fn decoder(&self, packed: Stream, _memory: usize) -> io::Result<Stream> {
        let frames = FrameDecoder::new(WithinFrame(BufReader::new(packed)));
        Ok(Box::new(Decoder { frames, is_between_frames: true }))
    }

    fn encode(&self, file: Sink, _threads: usize, content: Content) -> io::Result<()> {
        let mut encoder =
            FrameEncoder::with_frame_info(FrameInfo::new().content_checksum(true), file);
        content(&mut encoder)?;
        Ok(encoder.try_finish()?)
    }
}

/// Reads all LZ4 frames of a file in turn, because the library's decoder stops after each frame.
struct Decoder {
    frames: FrameDecoder<WithinFrame>,
    is_between_frames: bool,
}

impl Read for Decoder {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while !(buffer.is_empty()
            || self.is_between_frames && self.frames.get_mut().0.fill_buf()?.is_empty())
        {
            let count = self.frames.read(buffer)?;
            self.is_between_frames = count == 0;
            if count > 0 {
                return Ok(count);
            }
        }
        Ok(0)
    }
}

/// A reader for which the end of the file is an error. Otherwise the LZ4 library would accept a
/// file that is truncated between two blocks.
struct WithinFrame(BufReader<Stream>);

impl Read for WithinFrame {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.0.read(buffer)? {
            0 if !buffer.is_empty() => {
                Err(io::Error::new(ErrorKind::InvalidData, "incomplete frame"))
            }
            count => Ok(count),
        }
    }
}
