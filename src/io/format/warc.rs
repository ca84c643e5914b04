//! The text records of a web archive, as in Common Crawl's `.wet` files. A record is a block of
//! headers, a blank line, and a body of `Content-Length` bytes.

use std::io::{self, Write};
use std::ops::Range;

use super::chunk::{Chunk, Chunks};
use super::copy::{self, Kept};
use super::extent::Extent;
use super::file::InputFile;
use super::framer::{Cutter, count_lines};
use super::text::TextDecoder;
use super::{FileReader, Format, Opened, Parser};
use crate::io::codec::{Sink, Wrapping};
use crate::io::options::{WantedField, lacks};
use crate::io::record::names::position_of;
use crate::io::record::value::FieldValue;
use crate::io::record::{Record, RecordBuilder};
use crate::io::{ReadOptions, RecordLimits};

/// The name that a record's body goes by.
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
        // A failure comes again when the file is read.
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

/// Gives each record a gzip member of its own, which tools for web archives insist on.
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

type Headers<'a> = Vec<(&'a str, &'a str)>;

fn header(line: &[u8]) -> Option<(&str, &str)> {
    str::from_utf8(line).ok()?.split_once(':').map(|(name, value)| (name.trim(), value.trim()))
}

fn named<'a>(headers: &Headers<'a>, name: &str) -> Option<&'a str> {
    position_of(headers.iter().map(|header| header.0), name).map(|at| headers[at].1)
}

/// A record's headers and its body, if it is whole and nothing but line breaks follows it.
pub(super) fn split(record: &[u8]) -> Option<(Headers<'_>, &[u8])> {
    let (mut headers, mut start) = (Vec::new(), 0);
    for line in record.split_inclusive(|&byte| byte == b'\n') {
        start += line.len();
        if line.trim_ascii().is_empty() {
            break;
        }
        headers.extend(header(line));
    }
    let (body, after) =
        record[start..].split_at_checked(named(&headers, "Content-Length")?.parse().ok()?)?;
    (record.starts_with(b"WARC/") && after.trim_ascii().is_empty()).then_some((headers, body))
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
        builder.of_fields(|index| {
            self.wanted[index].names.iter().find_map(field).unwrap_or(FieldValue::Absent)
        })
    }
}

/// Cuts after the line breaks that follow each body.
#[derive(Default)]
pub struct WarcCutter {
    /// The start of the current header line, which is enough to find the length in.
    line: Vec<u8>,
    is_past_headers: bool,
    body_left: u64,
}

impl Cutter for WarcCutter {
    fn cut(&mut self, bytes: &[u8]) -> Option<usize> {
        let mut at = 0;
        while !self.is_past_headers {
            let end = memchr::memchr(b'\n', &bytes[at..]).map(|length| at + length);
            let room = 64 - self.line.len();
            self.line.extend(bytes[at..end.unwrap_or(bytes.len())].iter().take(room));
            at = end? + 1;
            if let Some((name, length)) = header(&self.line)
                && name.eq_ignore_ascii_case("Content-Length")
            {
                self.body_left = length.parse().unwrap_or(0);
            }
            self.is_past_headers = self.line.trim_ascii().is_empty();
            self.line.clear();
        }
        let body = self.body_left.min((bytes.len() - at) as u64);
        self.body_left -= body;
        at += body as usize;
        at += bytes[at..].iter().position(|byte| !b"\r\n".contains(byte))?;
        self.is_past_headers = false;
        Some(at)
    }

    fn finish(&mut self, left: u64) -> Result<bool, String> {
        match left == 0 || self.is_past_headers && self.body_left == 0 {
            true => Ok(left > 0),
            false => Err("the WARC record is cut off; fetch the file again".into()),
        }
    }

    /// The `warcinfo` record describes the file. It is no document, and stays in a copy.
    fn lead_in(&self, bytes: &[u8]) -> Option<(usize, u64)> {
        let is_info = split(bytes)
            .is_some_and(|(headers, _)| named(&headers, "WARC-Type") == Some("warcinfo"));
        (!is_info && !bytes.trim_ascii().is_empty()).then_some((0, 0))
    }

    fn lines(&self, bytes: &[u8]) -> u64 {
        count_lines(bytes)
    }
}
