//! Plain text with a document on each line. JSON Lines uses the same code to find its lines.

use std::io;
use std::ops::Range;

use super::chunk::{Chunk, Chunks};
use super::edit::TextField;
use super::extent::Extent;
use super::file::InputFile;
use super::framer::{BOM, Cutter};
use super::text::TextDecoder;
use super::{FileReader, Format, Numbering, Opened, Parser};
use crate::io::record::{Record, RecordBuilder};
use crate::io::{ReadOptions, RecordLimits};

pub struct Lines;

impl Format for Lines {
    fn names(&self) -> &'static [&'static str] {
        &["lines"]
    }

    fn open(&self, _: &InputFile, _: &ReadOptions) -> Result<Opened, String> {
        Ok(Opened::new(Self, None))
    }
}

impl FileReader for Lines {
    fn chunks(
        &self,
        file: &InputFile,
        extent: &Extent,
        limits: &RecordLimits,
    ) -> io::Result<Box<dyn Chunks>> {
        let skips_blanks = false;
        chunks(file, extent, limits, skips_blanks)
    }

    fn parser<'a>(&'a self, options: &'a ReadOptions) -> Box<dyn Parser + 'a> {
        Box::new(PlainText(TextDecoder::new(options.encoding)))
    }

    fn text_field<'a>(&'a self, options: &'a ReadOptions) -> Result<TextField<'a>, String> {
        Ok(PlainText::field(options, false))
    }

    fn extents(&self, file: &InputFile, target: u64) -> Vec<Extent> {
        extents(file, target)
    }

    fn layout(&self) -> serde_json::Value {
        serde_json::json!({"format": "lines"})
    }

    fn numbering(&self) -> Numbering {
        Numbering::LinesByExtent
    }
}

/// Parses a record that is all text and has no fields.
pub(super) struct PlainText(pub TextDecoder);

impl PlainText {
    /// Returns the function with which `trim` cuts a plain record. Trailing line breaks are not
    /// part of the text. A cut at the end of a whole file removes them too, but a line keeps its
    /// line break.
    pub fn field(options: &ReadOptions, is_whole_file: bool) -> TextField<'_> {
        let mut decoder = TextDecoder::new(options.encoding);
        TextField::InRecord(Box::new(move |record, cuts| {
            decoder.splice(record, |all| {
                let start = all.len() - all.trim_start_matches('\u{feff}').len();
                let last = all.trim_end_matches(['\r', '\n']).len();
                let end = |end| if is_whole_file && end == last { all.len() } else { end };
                let range = |cut: &Range<usize>| start + cut.start..end(start + cut.end);
                Some(cuts.iter().map(|cut| (range(cut), String::new())).collect())
            })
        }))
    }
}

impl Parser for PlainText {
    fn parse<'a>(
        &'a mut self,
        chunk: &'a Chunk,
        body: Range<usize>,
        builder: &'a mut RecordBuilder,
    ) -> Result<Record<'a>, String> {
        let text = self.0.decode(&chunk.bytes[body])?;
        builder.of_text(text.trim_start_matches('\u{feff}').trim_end_matches(['\r', '\n']))
    }
}

/// Divides an uncompressed file at arbitrary bytes: a line belongs to the part in which it starts.
/// A compressed file stays whole.
pub(super) fn extents(file: &InputFile, target: u64) -> Vec<Extent> {
    match file.wrapping.is_bare() {
        true => Extent::of_bare(file, file.size(), target),
        false => vec![Extent::stream(file)],
    }
}

pub(super) fn chunks(
    file: &InputFile,
    extent: &Extent,
    limits: &RecordLimits,
    skips_blanks: bool,
) -> io::Result<Box<dyn Chunks>> {
    // Start one byte early, to see whether a line begins exactly at the start of the range.
    let offsets = extent.range.start.saturating_sub(1)..extent.range.end;
    let mut framer =
        file.framer(LineCutter { skips_blanks, ending: file.line_ending }, offsets, 0, limits)?;
    framer.joins_midway = extent.range.start > 0;
    Ok(Box::new(framer))
}

pub struct LineCutter {
    pub skips_blanks: bool,
    pub ending: u8,
}

impl Cutter for LineCutter {
    fn cut(&mut self, bytes: &[u8]) -> Option<usize> {
        memchr::memchr(self.ending, bytes).map(|at| at + 1)
    }

    fn lead_in(&self, bytes: &[u8]) -> Option<(usize, u64)> {
        let rest = bytes.strip_prefix(BOM).unwrap_or(bytes);
        let blank = self.skips_blanks && rest.iter().all(u8::is_ascii_whitespace);
        (!blank).then_some((bytes.len() - rest.len(), 0))
    }
}
