//! Encodings in which a line break or a quote is not its ASCII byte, as in UTF-16. A file in one of
//! them is turned into UTF-8 as a whole, before its records are found.

use std::io::{self, Write};

use encoding_rs::{Encoding, ISO_2022_JP, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::{Content, Sink};
use crate::io::storage::Stream;

#[derive(Clone, Copy)]
pub struct Charset {
    pub encoding: &'static Encoding,
    has_bom: bool,
}

impl Charset {
    /// Returns the encoding if the whole file must be converted: the one that its byte order mark
    /// states, or else the one that the user `named`. A file that is clearly UTF-8 returns `None`.
    pub fn detect(head: &[u8], named: Option<&'static Encoding>) -> Option<Self> {
        if let Some((encoding, _)) = Encoding::for_bom(head) {
            return (encoding != UTF_8).then_some(Self { encoding, has_bom: true });
        }
        let encoding = named.filter(|named| !named.is_ascii_compatible())?;
        let is_utf8 =
            str::from_utf8(head).map_or_else(|fault| fault.error_len().is_none(), |_| true);
        let could_be_it = match encoding == ISO_2022_JP {
            true => head.is_ascii(),
            false => head.contains(&0) || !is_utf8,
        };
        could_be_it.then_some(Self { encoding, has_bom: false })
    }

    pub(super) fn decoder(self, stream: Stream) -> Stream {
        Box::new(DecodeReaderBytesBuilder::new().encoding(Some(self.encoding)).build(stream))
    }

    pub(super) fn encode(self, to: Sink, content: Content) -> io::Result<()> {
        let mut encoder = Encoder { encoding: self.encoding, to, pending: Vec::new() };
        if self.has_bom {
            // Decoding removed the byte order mark, so it is written again.
            encoder.write_all("\u{feff}".as_bytes())?;
        }
        content(&mut encoder)
    }
}

/// Turns UTF-8 back into the encoding that it came from.
struct Encoder<'a> {
    encoding: &'static Encoding,
    to: Sink<'a>,
    /// The first bytes of a UTF-8 character whose remaining bytes will come in the next write.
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
