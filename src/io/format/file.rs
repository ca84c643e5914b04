//! One input file: what it holds, and how to open a part of it.

use std::fs::File;
use std::io::{self, Read};
use std::ops::Range;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::Arc;

use crate::io::RecordLimits;
use crate::io::codec::{FileCursor, Stream, Wrapping};
use crate::io::format::array::ArrayCutter;
use crate::io::format::chunk::{Chunks, Frame, Place};
use crate::io::format::csv::Dialect;
use crate::io::format::framer::{Cutter, Framer, LineCutter, WholeCutter};
use crate::io::format::matrix::{Matrix, Transposed};
use crate::io::format::parquet::ParquetFile;

#[derive(Clone, Debug)]
pub enum Kind {
    JsonLines,
    JsonArray {
        by_row: bool,
    },
    Csv(Box<Dialect>),
    Parquet(Box<ParquetFile>),
    Matrix(Box<Matrix>),
    Lines,
    Document,
    /// Records that a program gave.
    Held(Arc<[crate::Value]>),
    /// It counts as one bad record, for the source's `fault`.
    Unreadable,
}

#[derive(Clone, Debug)]
pub struct InputFile {
    /// The argument as typed, and the path beneath it.
    pub path: PathBuf,
    /// How many of the path's last components name it under `kept/`.
    pub depth: usize,
    /// The copy of an input that can be read only once.
    pub spool: Option<Arc<File>>,
    pub size: u64,
    /// About how large it is once decompressed.
    pub unpacked: u64,
    /// When it was last changed, in nanoseconds.
    pub modified: i64,
    pub wrapping: Wrapping,
    pub kind: Kind,
    pub line_ending: u8,
    /// Why none of its records can be used.
    pub fault: Option<String>,
}

pub fn modified(metadata: &std::fs::Metadata) -> i64 {
    metadata.mtime().wrapping_mul(1_000_000_000).wrapping_add(metadata.mtime_nsec())
}

/// The part of a source that cannot be split.
pub const WHOLE: Range<u64> = 0..u64::MAX;

impl InputFile {
    pub fn new(path: PathBuf, depth: usize) -> Self {
        let (wrapping, kind) = (Wrapping::default(), Kind::Unreadable);
        Self {
            path,
            depth,
            spool: None,
            size: 0,
            unpacked: 0,
            modified: 0,
            wrapping,
            kind,
            line_ending: b'\n',
            fault: None,
        }
    }

    pub fn file(&self) -> io::Result<Arc<File>> {
        let file = self.spool.clone().map_or_else(|| File::open(&self.path).map(Arc::new), Ok)?;
        let metadata = file.metadata()?;
        if (metadata.len(), modified(&metadata)) != (self.size, self.modified) {
            return Err(io::Error::other("it changed during the run; run again when it is still"));
        }
        Ok(file)
    }

    /// Fails if the file is no longer as it was found, for what was read may be a mixture.
    pub fn check_unchanged(&self) -> io::Result<()> {
        match self.kind {
            Kind::Held(_) | Kind::Unreadable => Ok(()),
            _ => self.file().map(drop),
        }
    }

    /// Whether a record can be read straight from its place.
    pub fn is_seekable(&self) -> bool {
        match &self.kind {
            Kind::Matrix(matrix) if matrix.by_column => false,
            Kind::Parquet(_) | Kind::Held(_) | Kind::Unreadable => false,
            _ => self.wrapping.is_bare(),
        }
    }

    /// The decoded bytes from `offset` on.
    pub fn stream(
        &self,
        offset: u64,
        limits: &RecordLimits,
    ) -> io::Result<(Stream, Arc<std::sync::atomic::AtomicU64>)> {
        let cursor =
            FileCursor::new(self.file()?, if self.wrapping.is_bare() { offset } else { 0 });
        let meter = cursor.meter.clone();
        if let Kind::Matrix(matrix) = &self.kind
            && matrix.by_column
        {
            let row = (offset - matrix.header_bytes) / matrix.row_bytes();
            return Ok((Box::new(Transposed::new(cursor.file, matrix, row)), meter));
        }
        let skip = offset - cursor.position;
        let mut stream = self.wrapping.unwrap(cursor, limits.bytes())?;
        io::copy(&mut stream.by_ref().take(skip), &mut io::sink())?;
        Ok((stream, meter))
    }

    /// The records that start in `part`: a range of bytes for lines, and otherwise of rows.
    pub fn chunks(
        &self,
        part: Range<u64>,
        weight: u64,
        limits: &RecordLimits,
    ) -> io::Result<Box<dyn Chunks>> {
        let (cutter, offsets, line): (Box<dyn Cutter>, _, _) = match &self.kind {
            Kind::JsonLines | Kind::Lines => {
                let skips_blanks = matches!(self.kind, Kind::JsonLines);
                (
                    Box::new(LineCutter { skips_blanks, ending: self.line_ending }),
                    part.start.saturating_sub(1)..part.end,
                    0,
                )
            }
            Kind::JsonArray { by_row } => (Box::new(ArrayCutter::new(*by_row)), WHOLE, 0),
            Kind::Csv(dialect) => {
                (Box::new(dialect.cutter()), dialect.header_bytes..u64::MAX, dialect.header_lines)
            }
            Kind::Document => (Box::new(WholeCutter), WHOLE, 0),
            Kind::Matrix(matrix) => {
                let offset = |row: u64| {
                    row.saturating_mul(matrix.row_bytes()).saturating_add(matrix.header_bytes)
                };
                (
                    Box::new(matrix.cutter(part.start)),
                    offset(part.start)..offset(part.end),
                    part.start,
                )
            }
            Kind::Parquet(table) => {
                return Ok(Box::new(table.read(self.file()?, vec![part], limits, weight)));
            }
            Kind::Held(_) => {
                let frame = |row| Frame {
                    place: Place { offset: row, length: 1, line: row },
                    body: Ok(row as usize..row as usize + 1),
                };
                return Ok(Box::new(part.map(frame)));
            }
            Kind::Unreadable => {
                let frame = Frame::unreadable_rest(0, 0, self.fault.as_deref().unwrap_or_default());
                return Ok(Box::new([frame].into_iter()));
            }
        };
        let (stream, meter) = self.stream(offsets.start, limits)?;
        let mut framer = Framer::new(stream, cutter, limits, offsets, line);
        framer.joins_midway = part.start > 0 && matches!(self.kind, Kind::JsonLines | Kind::Lines);
        framer.meter = meter;
        Ok(Box::new(framer))
    }

    /// The number that a person gives to the line or row that is `line` from the start.
    pub fn number(&self, line: u64) -> Option<u64> {
        match self.kind {
            Kind::Document | Kind::Unreadable => None,
            _ if self.has_rows() => Some(line),
            _ => Some(line + 1),
        }
    }

    fn has_rows(&self) -> bool {
        matches!(
            self.kind,
            Kind::Parquet(_) | Kind::Matrix(_) | Kind::Held(_) | Kind::JsonArray { by_row: true }
        )
    }

    /// `PATH:LINE`, `PATH[ROW]` or `PATH`.
    pub fn position(&self, line: u64) -> String {
        let path = self.path.display();
        match self.number(line) {
            None => path.to_string(),
            Some(row) if matches!(self.kind, Kind::Held(_)) => row.to_string(),
            Some(row) if self.has_rows() => format!("{path}[{row}]"),
            Some(line) => format!("{path}:{line}"),
        }
    }
}
