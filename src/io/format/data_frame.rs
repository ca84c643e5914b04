//! A Python data frame, as Arrow record batches. Its buffers are read without being copied.

use std::io::{self, Write};
use std::ops::Range;
use std::sync::Arc;

use arrow_array::{BooleanArray, RecordBatch};
use arrow_schema::SchemaRef;
use arrow_select::filter::filter_record_batch;
use parquet::arrow::ArrowWriter;

use super::chunk::{Chunk, Chunks, Frame, Place, ReadFailure};
use super::copy::{Kept, KeptFilter};
use super::edit::{TextField, string_column};
use super::extent::Extent;
use super::file::InputFile;
use super::row_sizes::row_sizes;
use super::{FileReader, Numbering, Parser, RowSelector};
use crate::io::output::MemoryResult;
use crate::io::record::{Record, RecordBuilder, arrow};
use crate::io::{ReadOptions, RecordLimits};
use crate::lock::lock;

/// The most rows in a chunk.
const CHUNK_ROWS: usize = 512;

#[derive(Clone)]
pub struct DataFrame {
    schema: SchemaRef,
    /// The record batches, each with the number of its first row.
    batches: Arc<[(u64, RecordBatch)]>,
    rows: u64,
    bytes: u64,
    /// Receives the numbers of the rows that `dedup` drops.
    result: Arc<MemoryResult>,
    /// The same rows with all their original columns.
    /// If set, the copy of the kept rows is made from it.
    pub whole: Option<Arc<Self>>,
}

impl DataFrame {
    pub fn new(schema: SchemaRef, batches: Vec<RecordBatch>, result: Arc<MemoryResult>) -> Self {
        let (mut rows, bytes) = (0, batches.iter().flat_map(row_sizes).sum());
        let numbered = |batch: RecordBatch| {
            rows += batch.num_rows() as u64;
            (rows - batch.num_rows() as u64, batch)
        };
        let batches =
            batches.into_iter().filter(|batch| batch.num_rows() > 0).map(numbered).collect();
        Self { schema, batches, rows, bytes, result, whole: None }
    }

    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// For each field being read, the path of nested columns that leads to it.
    fn paths(&self, options: &ReadOptions) -> Vec<arrow::FieldPath> {
        arrow::resolve_all(self.schema.fields(), &options.wanted()).0
    }

    fn read(&self, rows: Vec<Range<u64>>) -> Box<dyn Chunks> {
        Box::new(Rows { frame: self.clone(), rows: rows.into_iter().flatten().peekable() })
    }
}

impl FileReader for DataFrame {
    fn chunks(
        &self,
        _: &InputFile,
        extent: &Extent,
        _: &RecordLimits,
    ) -> io::Result<Box<dyn Chunks>> {
        Ok(self.read(vec![extent.range.clone()]))
    }

    fn parser<'a>(&'a self, options: &'a ReadOptions) -> Box<dyn Parser + 'a> {
        Box::new(RowParser(self.paths(options)))
    }

    fn fault(&self, options: &ReadOptions) -> Option<String> {
        arrow::resolve_all(self.schema.fields(), &options.wanted()).1.filter(|_| self.rows > 0)
    }

    fn layout(&self) -> serde_json::Value {
        serde_json::json!({"format": "memory"})
    }

    fn text_field<'a>(&'a self, options: &'a ReadOptions) -> Result<TextField<'a>, String> {
        let whole = self.whole.as_deref().unwrap_or(self);
        string_column(whole.schema.fields(), &whole.paths(options))
    }

    fn extension(&self) -> &'static str {
        "parquet"
    }

    fn extents(&self, _: &InputFile, _: u64) -> Vec<Extent> {
        let sizes = self.batches.iter().flat_map(|(_, batch)| row_sizes(batch));
        Extent::of_rows(sizes, (self.bytes / 128).max(256 << 10))
    }

    fn numbering(&self) -> Numbering {
        Numbering::Index
    }

    fn is_seekable(&self, _: &InputFile) -> bool {
        false
    }

    fn row_selector(&self) -> Option<&dyn RowSelector> {
        Some(self)
    }

    fn copy(
        &self,
        _: &InputFile,
        kept: Kept<'_>,
        limits: &RecordLimits,
        to: &mut (dyn Write + Send),
    ) -> io::Result<()> {
        let Self { schema, batches, .. } = self.whole.as_deref().unwrap_or(self);
        let (mut filter, mut writer) =
            (KeptFilter::new(kept)?, ArrowWriter::try_new(to, schema.clone(), None)?);
        for (first, batch) in batches.iter() {
            for start in (0..batch.num_rows()).step_by(CHUNK_ROWS) {
                let (mut piece, rows) = (
                    batch.slice(start, CHUNK_ROWS.min(batch.num_rows() - start)),
                    first + start as u64..,
                );
                if let Some(edits) = &mut filter.edits {
                    piece = edits.of_batch(piece, rows.start)?;
                }
                let stays: Vec<_> = rows
                    .clone()
                    .take(piece.num_rows())
                    .map(|row| filter.stays(row))
                    .collect::<io::Result<_>>()?;
                lock(&self.result.dropped_rows)
                    .extend(rows.zip(&stays).filter(|(_, stays)| !**stays).map(|(row, _)| row));
                writer.write(
                    &filter_record_batch(&piece, &BooleanArray::from(stays))
                        .map_err(io::Error::other)?,
                )?;
                if writer.memory_size() > limits.bytes().min(128 << 20) {
                    writer.flush()?;
                }
            }
        }
        Ok(writer.close().map(drop)?)
    }
}

impl RowSelector for DataFrame {
    fn is_located(&self, _: Place) -> bool {
        false
    }

    fn select(
        &self,
        _: &InputFile,
        rows: Vec<Range<u64>>,
        _: &RecordLimits,
    ) -> io::Result<Box<dyn Chunks>> {
        Ok(self.read(rows))
    }
}

/// Yields chosen rows of a data frame, in chunks that each lie within one Arrow batch.
struct Rows {
    frame: DataFrame,
    rows: std::iter::Peekable<std::iter::Flatten<std::vec::IntoIter<Range<u64>>>>,
}

impl Chunks for Rows {
    fn next(&mut self, chunk: &mut Chunk) -> Result<bool, ReadFailure> {
        let Some(&next) = self.rows.peek() else { return Ok(false) };
        let (first, batch) = &self.frame.batches
            [self.frame.batches.partition_point(|&(first, _)| first <= next) - 1];
        let rows =
            std::iter::from_fn(|| self.rows.next_if(|row| row - first < batch.num_rows() as u64));
        chunk.frames.clear();
        chunk.frames.extend(rows.take(CHUNK_ROWS).map(|row| Frame {
            place: Place { offset: row, length: 1, line: row },
            body: Ok((row - first) as usize..(row - first) as usize + 1),
        }));
        (chunk.batch, chunk.lines, chunk.progress) = (Some(batch.clone()), 0, 0);
        Ok(true)
    }
}

struct RowParser(Vec<arrow::FieldPath>);

impl Parser for RowParser {
    fn parse<'a>(
        &'a mut self,
        chunk: &'a Chunk,
        body: Range<usize>,
        builder: &'a mut RecordBuilder,
    ) -> Result<Record<'a>, String> {
        let batch = chunk.batch.as_ref().ok_or("the row has no batch")?;
        builder.of_fields(|index| self.0[index].value(batch, body.start))
    }
}
