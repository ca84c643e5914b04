//! The text records of a web archive, as in Common Crawl's `.wet` files. A record is a block of
//! headers, a blank line, and a body of `Content-Length` bytes.

pub(super) mod record;

use std::io::{self, Write};
use std::ops::Range;

use record::{WarcCutter, named, split, with_body};

use super::chunk::{Chunk, Chunks};
use super::copy::{self, Kept};
use super::edit::TextField;
use super::extent::Extent;
use super::file::InputFile;
use super::framer::Cutter;
use super::text::TextDecoder;
use super::{FileReader, Format, Opened, Parser};
use crate::io::codec::{Sink, Wrapping};
use crate::io::options::{WantedField, lacks};
use crate::io::record::names::{first_filled, position_of};
use crate::io::record::value::FieldValue;
use crate::io::record::{Record, RecordBuilder};
use crate::io::{ReadOptions, RecordLimits};

/// The field name under which a WARC record's body is read.
const BODY: &str = "text";

pub struct Warc;

impl Format for Warc {
    fn names(&self) -> &'static [&'static str] {
        &["warc", "wet"]
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["wet", "warc"]
    }

    fn has_magic(&self, head: &[u8]) -> bool {
        head.starts_with(b"WARC/1.0\r\n") || head.starts_with(b"WARC/1.1\r\n")
    }

    fn open(&self, file: &InputFile, options: &ReadOptions) -> Result<Opened, String> {
        let (mut first, wanted) = (Chunk::default(), options.wanted());
        let chunks = file.frames(WarcCutter::default(), &options.limits);
        let mut chunks = chunks.map_err(|cause| format!("cannot read it: {cause}"))?;
        // A read error is ignored here, because the full read of the file will report it.
        while first.frames.is_empty() && matches!(chunks.next(&mut first), Ok(true)) {}
        let mut names = Vec::new();
        for body in first.frames.iter().filter_map(|frame| frame.body.clone().ok()) {
            let fields = split(&first.bytes[body]).map(|(fields, _)| fields).unwrap_or_default();
            for name in fields.into_iter().map(|field| field.0.to_owned()).chain([BODY.into()]) {
                if !names.contains(&name) {
                    names.push(name);
                }
            }
        }
        let is_there =
            |name: &String| names.is_empty() || position_of(names.iter(), name).is_some();
        let missing =
            wanted.iter().rposition(|field| field.required && !field.names.iter().any(is_there));
        Ok(Opened::new(Self, missing.map(|at| lacks(&wanted, at, &names))))
    }
}

impl FileReader for Warc {
    fn chunks(
        &self,
        file: &InputFile,
        _: &Extent,
        limits: &RecordLimits,
    ) -> io::Result<Box<dyn Chunks>> {
        file.frames(WarcCutter::default(), limits)
    }

    fn parser<'a>(&'a self, options: &'a ReadOptions) -> Box<dyn Parser + 'a> {
        Box::new(WarcParser {
            wanted: options.wanted(),
            decoder: TextDecoder::new(options.encoding),
        })
    }

    fn text_field<'a>(&'a self, options: &'a ReadOptions) -> Result<TextField<'a>, String> {
        if options.fields.iter().any(|name| !name.eq_ignore_ascii_case(BODY)) {
            return Err(format!("in WARC, only the body, {BODY:?}, can be trimmed"));
        }
        let mut decoder = TextDecoder::new(options.encoding);
        Ok(TextField::InRecord(Box::new(move |record, cuts| {
            let (_, body) = split(record)?;
            let ranges = cuts.iter().map(|cut| (cut.clone(), String::new()));
            Some(with_body(record, body, &decoder.splice(body, |_| Some(ranges.collect()))?))
        })))
    }

    fn extension(&self) -> &'static str {
        "wet"
    }

    fn layout(&self) -> serde_json::Value {
        serde_json::json!({"format": "warc"})
    }

    fn copy(
        &self,
        file: &InputFile,
        kept: Kept<'_>,
        limits: &RecordLimits,
        to: Sink,
    ) -> io::Result<()> {
        let mut records = copy::bytes(file.stream(0, limits)?.0, 0, kept);
        if file.wrapping.codec.is_none_or(|codec| codec.extensions()[0] != "gz") {
            return file.wrapping.encode(to, &mut records);
        }
        let (cutter, to) = (WarcCutter::default(), io::BufWriter::new(to));
        let mut members = MemberEach { wrapping: file.wrapping, to, cutter, record: Vec::new() };
        records(&mut members).and_then(|()| members.end_record())?;
        members.to.flush()
    }
}

/// Compresses each WARC record as a separate gzip member, as tools for web archives require.
struct MemberEach<'a> {
    wrapping: Wrapping,
    to: io::BufWriter<Sink<'a>>,
    cutter: WarcCutter,
    record: Vec<u8>,
}

impl MemberEach<'_> {
    fn end_record(&mut self) -> io::Result<()> {
        let record = std::mem::take(&mut self.record);
        self.wrapping.encode(&mut self.to, &mut |to| to.write_all(&record))
    }
}

impl Write for MemberEach<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut rest = bytes;
        while let Some(length) = self.cutter.cut(rest) {
            self.record.extend_from_slice(&rest[..length]);
            self.end_record()?;
            rest = &rest[length..];
        }
        self.record.extend_from_slice(rest);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

struct WarcParser {
    wanted: Vec<WantedField>,
    decoder: TextDecoder,
}

impl Parser for WarcParser {
    fn parse<'a>(
        &'a mut self,
        chunk: &'a Chunk,
        body: Range<usize>,
        builder: &'a mut RecordBuilder,
    ) -> Result<Record<'a>, String> {
        let (headers, body) = split(&chunk.bytes[body])
            .ok_or("it is not a whole WARC record; fetch the file again")?;
        if let Some(kind @ ("request" | "response" | "metadata" | "revisit")) =
            named(&headers, "WARC-Type")
        {
            return Err(format!(
                "it is a WARC {kind} record, and not text; use the crawl's .wet files"
            ));
        }
        let text = self.decoder.decode(body)?;
        let field = |name: &String| match name.eq_ignore_ascii_case(BODY) {
            true => Some(FieldValue::Text(text)),
            false => named(&headers, name).map(FieldValue::Cell),
        };
        builder.of_fields(|index| first_filled(self.wanted[index].found(field)))
    }
}
