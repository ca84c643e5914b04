//! Parquet as a format: how its files are recognised, cut into extents, parsed and copied.

use std::io::{self, Write};
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::{ParquetFile, copy};
use crate::io::format::chunk::{Chunk, Chunks, Place};
use crate::io::format::copy::{Kept, KeptFilter};
use crate::io::format::edit::TextField;
use crate::io::format::extent::Extent;
use crate::io::format::file::InputFile;
use crate::io::format::{FileReader, Format, Numbering, Opened, Parser, RowSelector};
use crate::io::record::{Record, RecordBuilder};
use crate::io::{ReadOptions, RecordLimits};

/// The most rows in one unit of work. This bounds the second pass's list of rows to read again.
const MAX_ROWS: u64 = 1 << 17;

pub struct Parquet;

impl Format for Parquet {
    fn names(&self) -> &'static [&'static str] {
        &["parquet"]
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["parquet", "pq"]
    }

    /// Checks the byte after `PAR1` too, because a plain text could start with `PAR1`.
    fn has_magic(&self, head: &[u8]) -> bool {
        head.starts_with(b"PAR1\x15")
    }

    fn is_text(&self) -> bool {
        false
    }

    fn open(&self, file: &InputFile, options: &ReadOptions) -> Result<Opened, String> {
        let (table, fault) = ParquetFile::describe(file.seekable(options)?, &options.wanted())?;
        Ok(Opened::new(table, fault))
    }
}

impl FileReader for ParquetFile {
    fn chunks(
        &self,
        _: &InputFile,
        extent: &Extent,
        limits: &RecordLimits,
    ) -> io::Result<Box<dyn Chunks>> {
        Ok(Box::new(self.read(self.blob.open()?, vec![extent.range.clone()], limits, extent.bytes)))
    }

    fn parser<'a>(&'a self, _: &'a ReadOptions) -> Box<dyn Parser + 'a> {
        Box::new(self)
    }

    fn text_field<'a>(&'a self, _: &'a ReadOptions) -> Result<TextField<'a>, String> {
        let leaf =
            self.text_leaf.ok_or("in Parquet, the text must be one column, outside any list");
        Ok(TextField::Column(leaf?))
    }

    fn extension(&self) -> &'static str {
        "parquet"
    }

    fn extents(&self, file: &InputFile, target: u64) -> Vec<Extent> {
        let all = self.groups.iter().map(|group| group.1).sum::<u64>().max(1);
        let divide = |(rows, weight): &(Range<u64>, u64)| {
            let bytes = (file.size() as f64 * *weight as f64 / all as f64) as u64;
            // Dividing a row group makes the page at the boundary be unpacked twice, so only large
            // groups are divided.
            let count = (bytes / (8 * target)).max((rows.end - rows.start).div_ceil(MAX_ROWS));
            Extent::new(rows.clone(), bytes, *weight).divide(count)
        };
        self.groups.iter().filter(|(rows, _)| !rows.is_empty()).flat_map(divide).collect()
    }

    /// Returns byte ranges only if `extent` is a whole row group. A part of a group skips pages,
    /// whose offsets the footer does not state.
    fn stored_ranges(&self, file: &InputFile, extent: &Extent) -> Vec<Range<u64>> {
        let group = self.groups.iter().position(|(rows, _)| *rows == extent.range);
        group
            .and_then(|group| self.column_ranges(file.blob.open().ok()?, group))
            .unwrap_or_default()
    }

    fn numbering(&self) -> Numbering {
        Numbering::Rows
    }

    fn is_seekable(&self, _: &InputFile) -> bool {
        false
    }

    fn row_selector(&self) -> Option<&dyn RowSelector> {
        Some(self)
    }

    fn gap(&self, place: Place) -> Range<u64> {
        place.line..place.line + 1
    }

    fn copy(
        &self,
        file: &InputFile,
        kept: Kept<'_>,
        limits: &RecordLimits,
        to: &mut (dyn Write + Send),
    ) -> io::Result<()> {
        let mut filter = KeptFilter::new(kept)?;
        file.wrapping.encode(to, &mut |to| {
            // Columns that are not compared are decoded here for the first time, and the Parquet
            // library may panic if one is damaged.
            let copy =
                AssertUnwindSafe(|| Ok(copy::copy(self.blob.open()?, to, limits, &mut filter)?));
            catch_unwind(copy).unwrap_or_else(|_| {
                Err(io::Error::other("a column is damaged; fetch the file again"))
            })
        })
    }
}

impl RowSelector for ParquetFile {
    fn is_located(&self, place: Place) -> bool {
        place.length > 1
    }

    fn select(
        &self,
        _: &InputFile,
        rows: Vec<Range<u64>>,
        limits: &RecordLimits,
    ) -> io::Result<Box<dyn Chunks>> {
        Ok(Box::new(self.read(self.blob.open()?, rows, limits, 0)))
    }
}

impl Parser for &ParquetFile {
    fn parse<'a>(
        &'a mut self,
        chunk: &'a Chunk,
        body: Range<usize>,
        builder: &'a mut RecordBuilder,
    ) -> Result<Record<'a>, String> {
        match &chunk.batch {
            Some(batch) => builder.of_fields(|index| self.paths[index].value(batch, body.start)),
            // With no batch, the chunk holds only the text's bytes, read from their offset.
            None => builder.of_text(
                simdutf8::basic::from_utf8(&chunk.bytes[body])
                    .map_err(|_| "the text is not UTF-8")?,
            ),
        }
    }
}
