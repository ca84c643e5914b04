//! What the bytes of a file mean. Each format is a module, and [`FORMATS`] lists them.
//!
//! A [`Format`] recognises its files, and opens one into a [`FileReader`]. That cuts the file into
//! extents, which workers read side by side. An extent is read in [`chunk`]s of *frames*, the
//! bytes of one record each. A [`Parser`] then finds the wanted fields in a frame.
//!
//! [`lines`] is the smallest format, and the one to copy. For any format whose records follow one
//! another in a stream, a [`framer::Cutter`] that finds where one ends is all that chunks need.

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

/// Where two formats claim a file, the earlier wins.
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

/// A kind of file.
pub trait Format: Sync {
    /// What `--input-format` takes for it: its name, and then any aliases.
    fn names(&self) -> &'static [&'static str];

    /// How the names of its files end, in lower case and without the dot.
    fn extensions(&self) -> &'static [&'static str] {
        &[]
    }

    /// Whether these first bytes, decompressed, can only be this format. That outranks the name.
    fn has_magic(&self, _head: &[u8]) -> bool {
        false
    }

    /// Whether a file whose name says nothing has this format, and the field that is compared.
    /// `head` is its first bytes, decoded. This is asked of every text file in a tree of documents,
    /// so it should say no from `head` alone, without opening the file.
    fn fits(&self, _file: &InputFile, _head: &[u8], _options: &ReadOptions) -> bool {
        false
    }

    /// Whether its files are text, and so may have an encoding other than UTF-8.
    fn is_text(&self) -> bool {
        true
    }

    /// Reads whatever header the file has.
    /// An error says why the file cannot be read at all, and what to do about it.
    fn open(&self, file: &InputFile, options: &ReadOptions) -> Result<Opened, String>;
}

pub struct Opened {
    pub reader: Arc<dyn FileReader>,
    /// Why none of the records can be used, though they can be counted. A missing field is one
    /// such.
    pub fault: Option<String>,
    /// The fault is in the budget and not in the file, so it cannot be skipped.
    pub stops_run: bool,
}

impl Opened {
    pub fn new(reader: impl FileReader + 'static, fault: Option<String>) -> Self {
        Self { reader: Arc::new(reader), fault, stops_run: false }
    }

    /// For a file that is sound, but that this run lacks the memory to read. A file that is not
    /// sound is an `Err` of [`Format::open`], or a `fault` if its records can still be counted.
    pub fn refusal(fault: String) -> Self {
        Self { stops_run: true, ..Self::new(unreadable::Unreadable, Some(fault)) }
    }
}

/// What is known of one open file. It is shared by all workers, and holds nothing open itself.
/// The defaults suit a stream of records, one after another, that are named by their line.
pub trait FileReader: Send + Sync {
    /// The frames of the records that start in an extent. It must always give the same chunks.
    fn chunks(
        &self,
        file: &InputFile,
        extent: &Extent,
        limits: &RecordLimits,
    ) -> io::Result<Box<dyn Chunks>>;

    fn parser<'a>(&'a self, options: &'a ReadOptions) -> Box<dyn Parser + 'a>;

    /// For records in memory, which no format opens: why none of them can be used.
    fn fault(&self, _options: &ReadOptions) -> Option<String> {
        None
    }

    /// What the file holds that is not read, where the user may not know it.
    fn warning(&self) -> Option<String> {
        None
    }

    /// What a copy of standard input in this format is called, after `stdin.`. Unless
    /// [`Self::layout`] says otherwise, it is also the format's name in the summary.
    fn extension(&self) -> &'static str {
        "txt"
    }

    /// For the summary: the format, and whatever was detected of it. Null leaves the file out.
    fn layout(&self) -> serde_json::Value {
        serde_json::json!({"format": self.extension()})
    }

    /// Cuts the file into extents of about `target` bytes, where the format allows. A reader that
    /// cuts by bytes cannot know an extent's first line, and so is [`Numbering::LinesByExtent`].
    fn extents(&self, file: &InputFile, _target: u64) -> Vec<Extent> {
        vec![Extent::stream(file)]
    }

    /// The stored bytes that reading an extent goes through, each range on its own, as far as
    /// known.
    fn stored_ranges(&self, file: &InputFile, extent: &Extent) -> Vec<Range<u64>> {
        // The last line of an extent runs on into the next.
        let lines = extent.range.start.saturating_sub(1)
            ..extent.range.end.saturating_add(chunk::CHUNK_BYTES as u64);
        let is_known =
            extent.range == Extent::WHOLE || self.numbering() == Numbering::LinesByExtent;
        Vec::from_iter(is_known.then_some(lines.start..lines.end.min(file.size())))
    }

    fn numbering(&self) -> Numbering {
        Numbering::Lines
    }

    /// Whether a record can be parsed from the bytes at its place, without those before it.
    fn is_seekable(&self, file: &InputFile) -> bool {
        file.wrapping.is_bare()
    }

    /// For a format that is not seekable but can still skip records, as a table can skip rows.
    fn row_selector(&self) -> Option<&dyn RowSelector> {
        None
    }

    /// What a record that goes leaves out of its file, in the unit that [`Self::copy`] counts in.
    fn gap(&self, place: Place) -> Range<u64> {
        place.offset..place.offset + place.length
    }

    /// Where [`Self::copy`] finds the text that `trim` cuts, or why it cannot rewrite that.
    fn text_field<'a>(&'a self, _options: &'a ReadOptions) -> Result<TextField<'a>, String> {
        Err(format!("the format {} has no text to write back", self.layout()["format"]))
    }

    /// Writes the file again without the gaps, and with the edits.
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

/// Reads some rows of a table again.
pub trait RowSelector {
    /// Whether the record's text lies plain in the file, at its place. The parser must then take a
    /// chunk of those bytes alone.
    fn is_located(&self, place: Place) -> bool;

    /// Gives one frame for each of these rows, which ascend and lie in one extent.
    fn select(
        &self,
        file: &InputFile,
        rows: Vec<Range<u64>>,
        limits: &RecordLimits,
    ) -> io::Result<Box<dyn Chunks>>;
}

/// One worker's means of turning frames into records.
pub trait Parser {
    /// `body` is the range of one record in the chunk, with its line ending. An error makes it a
    /// bad record, and says why and what to do about it.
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
    /// `PATH:LINE`, in a file whose extents are ranges of bytes. Each counts its own lines from 0.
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
