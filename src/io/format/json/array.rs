//! A JSON file whose records are not one to a line: the elements of an array, or a run of objects.

use std::io::{self, Read, Write};
use std::ops::Range;

use encoding_rs::{BIG5, Encoding, GB18030, GBK, SHIFT_JIS, UTF_8};

use super::JsonParser;
use super::elements::ArrayCutter;
use super::shape::JsonShape;
use crate::io::codec::Sink;
use crate::io::format::chunk::{CHUNK_BYTES, Chunk, Chunks, ReadFailure};
use crate::io::format::copy::{Kept, KeptFilter};
use crate::io::format::edit::TextField;
use crate::io::format::extent::Extent;
use crate::io::format::file::InputFile;
use crate::io::format::framer::{BOM, Framer};
use crate::io::format::{FileReader, Numbering, Parser, copy};
use crate::io::{ReadOptions, RecordLimits};

pub struct JsonArray {
    shape: JsonShape,
    /// Whether the elements are strings rather than objects.
    of_strings: bool,
    /// Whether records are numbered by position rather than by line, because several share a line.
    by_row: bool,
    /// The encoding that the user named, if it has two-byte characters and the file is in it.
    two_byte: Option<&'static Encoding>,
    has_bom: bool,
}

impl JsonArray {
    pub fn open(shape: JsonShape, file: &InputFile, options: &ReadOptions) -> Result<Self, String> {
        let (limits, whole) = (&options.limits, Extent::stream(file));
        let cannot_read = |cause: io::Error| format!("cannot read it: {cause}");
        let two_byte = match options
            .encoding
            .filter(|named| [SHIFT_JIS, GBK, GB18030, BIG5].contains(named))
        {
            Some(named) if !is_utf8(file, limits).map_err(cannot_read)? => Some(named),
            _ => None,
        };
        let mut array = Self {
            shape,
            of_strings: false,
            by_row: false,
            two_byte,
            has_bom: file.head(3, limits)? == BOM,
        };
        let mut first = Chunk::default();
        match array.chunks(file, &whole, limits).map_err(cannot_read)?.next(&mut first) {
            Err(ReadFailure(None, reason)) if !options.skip_bad => {
                return Err(format!("cannot read it: {reason}"));
            }
            // Any other failure comes again when the file is read.
            _ => {}
        }
        // A long record may be alone in the first chunk.
        // Then number by position if the chunk has no line break.
        let lines: Vec<_> = first.frames.iter().take(2).map(|frame| frame.place.line).collect();
        let first_line = array.elements().1;
        array.by_row =
            matches!(lines[..], [a, b] if a == b) || lines == [first_line] && first.lines == 0;
        let bodies =
            first.frames.iter().filter_map(|frame| first.bytes.get(frame.body.clone().ok()?));
        array.of_strings = bodies
            .into_iter()
            .find(|body| *body != b"null")
            .is_some_and(|body| body.starts_with(b"\""));
        Ok(array)
    }

    /// The byte range of the file that holds the array's elements, and the line on which it starts.
    fn elements(&self) -> (Range<u64>, u64) {
        match &self.shape {
            JsonShape::Wrapped(list) => {
                (list.bytes.clone(), if self.by_row { 0 } else { list.line })
            }
            _ => (Extent::WHOLE, 0),
        }
    }

    pub fn json_parser(&self, options: &ReadOptions) -> JsonParser {
        let mut parser = JsonParser::new(options);
        parser.decoder.is_certain = self.two_byte.is_some();
        parser.takes_strings = self.of_strings;
        parser
    }
}

/// Whether the whole file is valid UTF-8.
/// A damaged compressed file is judged by the part that unpacks.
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
        let cutter =
            ArrayCutter::new(self.by_row, matches!(self.shape, JsonShape::Sequence), starts_pair);
        let (bytes, line) = self.elements();
        let (stream, meter) = file.stream(bytes.start, limits)?;
        let stream = Box::new(stream.take(bytes.end - bytes.start));
        let mut framer = Framer::new(stream, Box::new(cutter), limits, bytes.start..u64::MAX, line);
        framer.meter = meter;
        Ok(Box::new(framer))
    }

    fn parser<'a>(&'a self, options: &'a ReadOptions) -> Box<dyn Parser + 'a> {
        Box::new(self.json_parser(options))
    }

    fn text_field<'a>(&'a self, options: &'a ReadOptions) -> Result<TextField<'a>, String> {
        Ok(self.json_parser(options).into_text_field())
    }

    fn extension(&self) -> &'static str {
        "json"
    }

    fn numbering(&self) -> Numbering {
        if self.by_row { Numbering::Rows } else { Numbering::Lines }
    }

    /// Copies each kept element byte for byte, on a line of its own.
    /// Any JSON around the array is kept.
    fn copy(
        &self,
        file: &InputFile,
        kept: Kept<'_>,
        limits: &RecordLimits,
        to: &mut (dyn Write + Send),
    ) -> io::Result<()> {
        if let JsonShape::Sequence = self.shape {
            return file.wrapping.encode(to, &mut copy::bytes(file.stream(0, limits)?.0, 0, kept));
        }
        let (mut chunks, mut chunk) =
            (self.chunks(file, &Extent::stream(file), limits)?, Chunk::default());
        let (mut filter, mut separator) = (KeptFilter::new(kept)?, "\n");
        let pass = |bytes: Range<u64>, to: Sink| {
            io::copy(&mut file.stream(bytes.start, limits)?.0.take(bytes.end - bytes.start), to)
                .map(drop)
        };
        file.wrapping.encode(to, &mut |to| {
            match &self.shape {
                JsonShape::Wrapped(list) => pass(0..list.bytes.start + 1, to)?,
                _ => to.write_all(&[if self.has_bom { BOM } else { b"" }, b"["].concat())?,
            }
            while chunks.next(&mut chunk).map_err(|failure| io::Error::other(failure.1))? {
                for frame in &chunk.frames {
                    if let (true, Ok(body)) = (filter.stays(frame.place.offset)?, &frame.body) {
                        to.write_all(std::mem::replace(&mut separator, ",\n").as_bytes())?;
                        let body = &chunk.bytes[body.clone()];
                        let edit =
                            filter.edits.as_mut().map(|edits| edits.at(frame.place.offset, body));
                        to.write_all(edit.transpose()?.flatten().as_deref().unwrap_or(body))?;
                    }
                }
            }
            to.write_all(b"\n]")?;
            match &self.shape {
                JsonShape::Wrapped(list) => pass(list.bytes.end..u64::MAX, to),
                _ => to.write_all(b"\n"),
            }
        })
    }
}
