//! Reads and copies a file of rows that are all of one length.

use std::io::{self, Write};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use super::Matrix;
use super::transposed::Transposed;
use crate::io::format::chunk::{Chunk, Chunks};
use crate::io::format::copy::{self, Kept};
use crate::io::format::extent::Extent;
use crate::io::format::file::InputFile;
use crate::io::format::framer::Framer;
use crate::io::format::{FileReader, Numbering, Opened, Parser, npy};
use crate::io::record::{Record, RecordBuilder};
use crate::io::storage::Stream;
use crate::io::{ReadOptions, RecordLimits};

impl Matrix {
    pub fn open(self, file: &InputFile, options: &ReadOptions) -> Result<Opened, String> {
        if self.by_column && !file.wrapping.is_bare() {
            return Err("a compressed array must be in C order; decompress it first".into());
        }
        let fault = self.misfit(options.shape);
        Ok(Opened::new(self, fault))
    }

    fn offset(&self, row: u64) -> u64 {
        row.saturating_mul(self.row_bytes()).saturating_add(self.header_bytes)
    }

    /// Streams the matrix row by row from `row` on, with a counter of the stored bytes read.
    fn stream(
        &self,
        file: &InputFile,
        row: u64,
        limits: &RecordLimits,
    ) -> io::Result<(Stream, Arc<AtomicU64>)> {
        match self.by_column {
            true => Ok((Box::new(Transposed::new(file.blob.open()?, self, row)), Arc::default())),
            false => file.stream(self.offset(row), limits),
        }
    }
}

impl FileReader for Matrix {
    fn chunks(
        &self,
        file: &InputFile,
        extent: &Extent,
        limits: &RecordLimits,
    ) -> io::Result<Box<dyn Chunks>> {
        let Range { start, end } = extent.range;
        let (stream, meter) = self.stream(file, start, limits)?;
        let mut framer = Framer::new(
            stream,
            Box::new(self.cutter(start)),
            limits,
            self.offset(start)..self.offset(end),
            start,
        );
        framer.meter = meter;
        Ok(Box::new(framer))
    }

    fn parser<'a>(&'a self, _: &'a ReadOptions) -> Box<dyn Parser + 'a> {
        Box::new(self)
    }

    fn extension(&self) -> &'static str {
        self.rows.map_or("fvecs", |_| "npy")
    }

    fn extents(&self, file: &InputFile, target: u64) -> Vec<Extent> {
        if !file.wrapping.is_bare() {
            return vec![Extent::stream(file)];
        }
        let present = file.size().saturating_sub(self.header_bytes) / self.row_bytes();
        Extent::of_bare(file, present.min(self.rows.unwrap_or(u64::MAX)), target)
    }

    fn numbering(&self) -> Numbering {
        Numbering::Rows
    }

    fn is_seekable(&self, file: &InputFile) -> bool {
        file.wrapping.is_bare() && !self.by_column
    }

    fn copy(
        &self,
        file: &InputFile,
        kept: Kept<'_>,
        limits: &RecordLimits,
        to: &mut (dyn Write + Send),
    ) -> io::Result<()> {
        let header = self.rows.map_or(Vec::new(), |_| npy::header(self, kept.count));
        let mut rows = copy::bytes(self.stream(file, 0, limits)?.0, self.header_bytes, kept);
        file.wrapping.encode(to, &mut |to| to.write_all(&header).and_then(|()| rows(to)))
    }
}

impl Parser for &Matrix {
    fn parse<'a>(
        &'a mut self,
        chunk: &'a Chunk,
        body: Range<usize>,
        builder: &'a mut RecordBuilder,
    ) -> Result<Record<'a>, String> {
        let shape = builder.shape();
        builder.of_content(|content| self.row(&chunk.bytes[body], shape, content))
    }
}
