//! What the bytes of a file mean. Each format is a module, and [`FORMATS`] lists them.
//!
//! A [`Format`] recognises its files, and opens one into a [`FileReader`]. The reader divides the
//! file into *extents*, which workers read in parallel. An extent is read in [`chunk`]s of
//! *frames*, the bytes of one record each. A [`Parser`] then finds the requested fields in a frame.
//!
//! To add a format, copy [`lines`], the smallest. A format whose records follow one another in a
//! stream can be read in chunks once it has a [`framer::Cutter`], which finds where a record ends.

#[cfg(any(test, fuzzing))]
pub mod checks;
pub mod chunk;
pub mod copy;
pub mod csv;
#[cfg(feature = "python")]
pub mod data_frame;
pub mod deferred;
pub mod detect;
mod document;
pub mod edit;
pub mod extent;
pub mod file;
pub mod framer;
mod fvecs;
mod ipc;
pub mod json;
pub mod lines;
mod matrix;
mod npy;
mod npz;
mod pandas;
pub mod parquet;
#[cfg(any(test, feature = "python"))]
mod row_sizes;
pub mod saved_dataset;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod unreadable;
pub mod values;
mod warc;
mod xlsx;

use std::io::{self, Write};
use std::ops::Range;
use std::sync::Arc;

use chunk::{Chunk, Chunks, Place};
use copy::Kept;
use edit::TextField;
use extent::Extent;
use file::InputFile;
use serde::{Deserialize, Serialize};

use super::record::{Record, RecordBuilder};
use super::{ReadOptions, RecordLimits};

/// All input formats. If two match a file, the earlier in this list wins.
const FORMATS: &[&dyn Format] = &[
    &json::JsonLines,
    &json::Json,
    &csv::Csv,
    &parquet::Parquet,
    &ipc::ArrowIpc,
    &xlsx::Xlsx,
    &warc::Warc,
    &npy::Npy,
    &npz::Npz,
    &fvecs::Fvecs,
    &lines::Lines,
    &document::Document,
];

/// An input file format, such as CSV or Parquet.
pub trait Format: Sync {
    /// The values of `--input-format` that choose this format: its name, and then any aliases.
    fn names(&self) -> &'static [&'static str];

    /// The format's file extensions, in lower case and without the dot.
    fn extensions(&self) -> &'static [&'static str] {
        &[]
    }

    /// Whether `head`, a file's first decompressed bytes, has this format's magic number. A match
    /// overrides the file's extension.
    fn has_magic(&self, _head: &[u8]) -> bool {
        false
    }

    /// Whether a file with no known extension has this format and contains the compared field.
    /// `head` is the file's first decoded bytes. This is called for every text file in a tree of
    /// documents, so it should reject a file from `head` alone, without opening it.
    fn fits(&self, _file: &InputFile, _head: &[u8], _options: &ReadOptions) -> bool {
        false
    }

    /// Whether this is a text format, whose files may have an encoding other than UTF-8.
    fn is_text(&self) -> bool {
        true
    }

    /// Reads whatever header the file has.
    /// An error says why the file cannot be read at all, and what to do about it.
    fn open(&self, file: &InputFile, options: &ReadOptions) -> Result<Opened, String>;
}

pub struct Opened {
    pub reader: Arc<dyn FileReader>,
    /// If set, the reason why the records can be counted but not used, such as a missing field.
    pub fault: Option<String>,
    /// Whether `fault` ends the run even under `--skip-bad`, as it does when the cause is too
    /// little memory.
    pub stops_run: bool,
}

impl Opened {
    pub fn new(reader: impl FileReader + 'static, fault: Option<String>) -> Self {
        Self { reader: Arc::new(reader), fault, stops_run: false }
    }

    /// The result for a valid file that this run has too little memory to read. A damaged file is
    /// instead an `Err` of [`Format::open`], or a `fault` if its records can still be counted.
    pub fn refusal(fault: String) -> Self {
        Self { stops_run: true, ..Self::new(unreadable::Unreadable, Some(fault)) }
    }
}

/// Reads and copies one file whose header has been parsed. All workers share it, and it holds no
/// file handle. The default methods suit a stream of records that are named by line number.
pub trait FileReader: Send + Sync {
    /// Returns a reader of the records that start in `extent`.
    /// Every call must yield the same chunks.
    fn chunks(
        &self,
        file: &InputFile,
        extent: &Extent,
        limits: &RecordLimits,
    ) -> io::Result<Box<dyn Chunks>>;

    fn parser<'a>(&'a self, options: &'a ReadOptions) -> Box<dyn Parser + 'a>;

    /// Why none of the records can be used, if so. Only records in memory need this: for a file,
    /// `Format::open` reports the reason.
    fn fault(&self, _options: &ReadOptions) -> Option<String> {
        None
    }

    /// A warning about content of the file that is not read, such as a workbook's other sheets.
    fn warning(&self) -> Option<String> {
        None
    }

    /// The extension for a copy of standard input in this format, as in `stdin.txt`. Unless
    /// [`Self::layout`] is overridden, it is also the format's name in the summary.
    fn extension(&self) -> &'static str {
        "txt"
    }

    /// The format and its detected settings, for the run's summary.
    /// Null omits the file from the summary.
    fn layout(&self) -> serde_json::Value {
        serde_json::json!({"format": self.extension()})
    }

    /// Divides the file into parts of about `target` bytes, if the format allows. A reader that
    /// divides by bytes cannot know each part's first line number, so it uses
    /// [`Numbering::LinesByExtent`].
    fn extents(&self, file: &InputFile, _target: u64) -> Vec<Extent> {
        vec![Extent::stream(file)]
    }

    /// The byte ranges of the stored file that are read, each separately, for `extent`.
    /// Empty if unknown.
    fn stored_ranges(&self, file: &InputFile, extent: &Extent) -> Vec<Range<u64>> {
        // The last line of this part of the file may continue into the next part, so add one chunk.
        let lines = extent.range.start.saturating_sub(1)
            ..extent.range.end.saturating_add(chunk::CHUNK_BYTES as u64);
        let is_known =
            extent.range == Extent::WHOLE || self.numbering() == Numbering::LinesByExtent;
        Vec::from_iter(is_known.then_some(lines.start..lines.end.min(file.size())))
    }

    fn numbering(&self) -> Numbering {
        Numbering::Lines
    }

    /// Whether a record can be parsed from its byte offset, without reading what precedes it.
    fn is_seekable(&self, file: &InputFile) -> bool {
        file.wrapping.is_bare()
    }

    /// A way to read chosen rows, if the format can skip rows but cannot seek to a byte offset.
    fn row_selector(&self) -> Option<&dyn RowSelector> {
        None
    }

    /// The range to omit from the copy if the record at `place` is removed: bytes or rows,
    /// whichever [`Self::copy`] counts.
    fn gap(&self, place: Place) -> Range<u64> {
        place.offset..place.offset + place.length
    }

    /// Tells [`Self::copy`] where the text that `trim` cuts lies.
    /// Fails if this format cannot rewrite it.
    fn text_field<'a>(&'a self, _options: &'a ReadOptions) -> Result<TextField<'a>, String> {
        Err(format!("the format {} has no text to write back", self.layout()["format"]))
    }

    /// Writes a copy of the file to `to`, without the removed records and `trim`'s cuts.
    fn copy(
        &self,
        file: &InputFile,
        kept: Kept<'_>,
        limits: &RecordLimits,
        to: &mut (dyn Write + Send),
    ) -> io::Result<()> {
        file.wrapping.encode(to, &mut copy::bytes(file.stream(0, limits)?.0, 0, kept))
    }
}

/// Reads chosen rows of a table again, skipping the others.
pub trait RowSelector {
    /// Whether the record's text is stored uncompressed at the byte range in `place`. If so, the
    /// parser must accept a chunk that holds only those bytes.
    fn is_located(&self, place: Place) -> bool;

    /// Returns a reader of exactly `rows`, which must ascend and lie in one extent of the file.
    fn select(
        &self,
        file: &InputFile,
        rows: Vec<Range<u64>>,
        limits: &RecordLimits,
    ) -> io::Result<Box<dyn Chunks>>;
}

/// Turns the bytes of records into parsed records. Each worker has its own parser.
pub trait Parser {
    /// Parses the record at `body` in the chunk, which includes its line ending. An error marks the
    /// record as bad, and says why and what to do about it.
    fn parse<'a>(
        &'a mut self,
        chunk: &'a Chunk,
        body: Range<usize>,
        builder: &'a mut RecordBuilder,
    ) -> Result<Record<'a>, String>;
}

/// How a record without an id is named, and so what [`Place::line`] counts.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Numbering {
    /// `PATH:LINE`, counted from the start of the file.
    Lines,
    /// `PATH:LINE`, in a file that is read in byte ranges. Each range counts its own lines from 0.
    LinesByExtent,
    /// `PATH[ROW]`.
    Rows,
    /// `PATH`.
    WholeFile,
    /// `ROW`, for records in memory.
    Index,
}

pub fn format_named(name: &str) -> Option<&'static dyn Format> {
    FORMATS.iter().copied().find(|format| format.names().contains(&name))
}

pub fn format_names() -> impl Iterator<Item = &'static str> {
    FORMATS.iter().map(|format| format.names()[0])
}
