//! Records that a Rust program holds in memory.

use std::io::{self, BufWriter, Write};
use std::ops::Range;

use super::chunk::{Chunk, Chunks, Frame, Place};
use super::copy::{Kept, KeptFilter};
use super::extent::Extent;
use super::file::InputFile;
use super::{FileReader, Numbering, Parser};
use crate::io::record::{Record, RecordBuilder};
use crate::io::{ReadOptions, RecordLimits};
use crate::metric::Value;

pub struct Values(pub Vec<Value>);

impl FileReader for Values {
    fn chunks(
        &self,
        _: &InputFile,
        extent: &Extent,
        _: &RecordLimits,
    ) -> io::Result<Box<dyn Chunks>> {
        let frame = |row| Frame {
            place: Place { offset: row, length: 1, line: row },
            body: Ok(row as usize..row as usize + 1),
        };
        Ok(Box::new(extent.range.clone().map(frame)))
    }

    fn parser<'a>(&'a self, _: &'a ReadOptions) -> Box<dyn Parser + 'a> {
        Box::new(self)
    }

    fn extents(&self, _: &InputFile, _: u64) -> Vec<Extent> {
        let sizes = self.0.iter().map(|value| value.bytes() as u64);
        Extent::of_rows(sizes.clone(), sizes.sum::<u64>() / 64)
    }

    fn layout(&self) -> serde_json::Value {
        serde_json::json!({"format": "memory"})
    }

    fn numbering(&self) -> Numbering {
        Numbering::Index
    }

    fn is_seekable(&self, _: &InputFile) -> bool {
        false
    }

    /// Values in memory have no file format, so this writes the kept ones' indexes, one per line.
    fn copy(
        &self,
        _: &InputFile,
        kept: Kept<'_>,
        _: &RecordLimits,
        to: &mut (dyn Write + Send),
    ) -> io::Result<()> {
        let (mut filter, mut to) = (KeptFilter::new(kept)?, BufWriter::new(to));
        for row in 0..self.0.len() as u64 {
            if filter.stays(row)? {
                writeln!(to, "{row}")?;
            }
        }
        to.flush()
    }
}

impl Parser for &Values {
    fn parse<'a>(
        &'a mut self,
        _: &'a Chunk,
        body: Range<usize>,
        builder: &'a mut RecordBuilder,
    ) -> Result<Record<'a>, String> {
        builder.of_content(|_| Ok(self.0[body.start].content()))
    }
}
