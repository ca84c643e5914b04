//! A file that is one JSON array, with a record in each element.

use std::io::{self, Read, Write};

use encoding_rs::{BIG5, Encoding, GB18030, GBK, SHIFT_JIS, UTF_8};

use super::JsonParser;
use super::elements::ArrayCutter;
use crate::io::format::chunk::{CHUNK_BYTES, Chunk, Chunks, ReadFailure};
use crate::io::format::copy::{Kept, KeptFilter};
use crate::io::format::extent::Extent;
use crate::io::format::file::InputFile;
use crate::io::format::framer::BOM;
use crate::io::format::{FileReader, Numbering, Opened, Parser};
use crate::io::{ReadOptions, RecordLimits};

pub struct JsonArray {
    /// Whether records are named by row, and not by line, because several share a line.
    by_row: bool,
    /// The encoding that the user named, if it has two-byte characters and the file is in it.
    two_byte: Option<&'static Encoding>,
    has_bom: bool,
}

impl JsonArray {
    pub fn open(file: &InputFile, options: &ReadOptions) -> Result<Opened, String> {
        let (limits, whole) = (&options.limits, Extent::stream(file));
        let cannot_read = |cause: io::Error| format!("cannot read it: {cause}");
        let two_byte = match options
            .encoding
            .filter(|named| [SHIFT_JIS, GBK, GB18030, BIG5].contains(named))
        {
            Some(named) if !is_utf8(file, limits).map_err(cannot_read)? => Some(named),
            _ => None,
        };
        let mut array = Self { by_row: false, two_byte, has_bom: file.head(3, limits)? == BOM };
        let mut first = Chunk::default();
        match array.chunks(file, &whole, limits).map_err(cannot_read)?.next(&mut first) {
            Err(ReadFailure(None, reason)) if !options.skip_bad => {
                return Err(format!("cannot read it: {reason}"));
            }
            // Any other failure comes again when the file is read.
            _ => {}
        }
        // Records longer than a chunk leave only the line of the first to go by.
        let lines: Vec<_> = first.frames.iter().take(2).map(|frame| frame.place.line).collect();
        array.by_row = matches!(lines[..], [a, b] if a == b) || lines == [0] && first.lines == 0;
        let fault =
            array.json_parser(options).find_fields(array.chunks(file, &whole, limits), options)?;
        Ok(Opened::new(array, fault))
    }

    fn json_parser(&self, options: &ReadOptions) -> JsonParser {
        let mut parser = JsonParser::new(options);
        parser.decoder.is_certain = self.two_byte.is_some();
        parser
    }
}

/// Reads until a byte shows that the file is not UTF-8. Damage to an archive ends it early.
fn is_utf8(file: &InputFile, limits: &RecordLimits) -> io::Result<bool> {
    let (mut stream, mut decoder) =
        (file.stream(0, limits)?.0, UTF_8.new_decoder_without_bom_handling());
    let (mut bytes, mut text) = (vec![0; CHUNK_BYTES], vec![0; CHUNK_BYTES + 8]);
    loop {
        let count = match stream.read(&mut bytes) {
            Err(cause) if cause.raw_os_error().is_some() => return Err(cause),
            Ok(0) | Err(_) => return Ok(true),
            Ok(count) => count,
        };
        let (.., is_malformed) = decoder.decode_to_utf8(&bytes[..count], &mut text, false);
        if is_malformed {
            return Ok(false);
        }
    }
}

impl FileReader for JsonArray {
    fn chunks(
        &self,
        file: &InputFile,
        _: &Extent,
        limits: &RecordLimits,
    ) -> io::Result<Box<dyn Chunks>> {
        let starts_pair = self.two_byte.map(|encoding| -> fn(u8) -> bool {
            match encoding == SHIFT_JIS {
                true => |byte| matches!(byte, 0x81..=0x9f | 0xe0..=0xfc),
                false => |byte| matches!(byte, 0x81..=0xfe),
            }
        });
        file.frames(ArrayCutter::new(self.by_row, starts_pair), limits)
    }

    fn parser<'a>(&'a self, options: &'a ReadOptions) -> Box<dyn Parser + 'a> {
        Box::new(self.json_parser(options))
    }

    fn extension(&self) -> &'static str {
        "json"
    }

    fn numbering(&self) -> Numbering {
        if self.by_row { Numbering::Rows } else { Numbering::Lines }
    }

    /// Each element keeps its bytes, and gets a line of its own.
    fn copy(
        &self,
        file: &InputFile,
        kept: Kept<'_>,
        limits: &RecordLimits,
        to: &mut (dyn Write + Send),
    ) -> io::Result<()> {
        let (mut chunks, mut chunk) =
            (self.chunks(file, &Extent::stream(file), limits)?, Chunk::default());
        let (mut filter, mut separator) = (KeptFilter::new(kept)?, "\n");
        file.wrapping.encode(to, &mut |to| {
            to.write_all(&[if self.has_bom { BOM } else { b"" }, b"["].concat())?;
            while chunks.next(&mut chunk).map_err(|failure| io::Error::other(failure.1))? {
                for frame in &chunk.frames {
                    if let (true, Ok(body)) = (filter.stays(frame.place.offset)?, &frame.body) {
                        to.write_all(std::mem::replace(&mut separator, ",\n").as_bytes())?;
                        to.write_all(&chunk.bytes[body.clone()])?;
                    }
                }
            }
            to.write_all(b"\n]\n")
        })
    }
}
