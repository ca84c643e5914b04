//! Reads Parquet, decoding only the needed columns, a few rows at a time.

mod copy;
mod footer;
mod pages;
mod reader;
mod schema;
pub(super) mod thrift;

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use arrow_array::Array;
use arrow_array::cast::AsArray;
use pages::{Log, Pages};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder, RowSelection,
};
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::{ColumnChunkMetaData, RowGroupMetaData};
pub use reader::Parquet;
use schema::metadata;

use crate::io::RecordLimits;
use crate::io::format::chunk::{CHUNK_BYTES, Chunk, Chunks, Frame, Place, ReadFailure};
use crate::io::options::{Role, WantedField};
use crate::io::record::arrow;
use crate::io::storage::{Blob, BlobReader};

/// A summary of a Parquet file. The footer can be large, so it is not kept but read again for each
/// part of the file.
pub struct ParquetFile {
    /// The file, decompressed if need be.
    blob: Arc<dyn Blob>,
    /// The indexes of the Parquet leaf columns that hold the fields being read.
    leaves: Vec<usize>,
    /// For each field being read, the path of nested columns that leads to it.
    pub paths: Vec<arrow::FieldPath>,
    /// For each row group, its row numbers and the uncompressed size of the columns being read.
    pub groups: Vec<(Range<u64>, u64)>,
    /// The name of the compared column, if it is a single top-level column and no `--group` or
    /// `--carry` column is read with it.
    sole_content: Option<String>,
    /// The leaf column whose text `trim` cuts: that of the last field being read, if it has one
    /// value per row.
    text_leaf: Option<usize>,
}

/// Runs `read`, and turns an error or a panic into a message.
/// The Parquet library may panic on a damaged file.
fn guarded<T>(read: impl FnOnce() -> Result<T>) -> Result<T, String> {
    let outcome =
        catch_unwind(AssertUnwindSafe(read)).map_err(|_| "it cannot be decoded".to_owned());
    let outcome = outcome.and_then(|read| read.map_err(|cause| cause.to_string()));
    outcome.map_err(|cause| {
        format!("the Parquet file is cut off or damaged ({cause}); fetch it again")
    })
}

impl ParquetFile {
    /// Summarises the file from its footer. Also returns a message if a required field is missing.
    pub fn describe(
        blob: Arc<dyn Blob>,
        wanted: &[WantedField],
    ) -> Result<(Self, Option<String>), String> {
        let file = blob.open().map_err(|cause| cause.to_string())?;
        let metadata = guarded(|| metadata(&Pages::new(file, usize::MAX)))?;
        let fields = metadata.schema().fields();
        let (paths, fault) = arrow::resolve_all(fields, wanted);
        let needs: Vec<_> = paths.iter().flat_map(|path| path.leaves(fields)).collect();
        let leaves = (0..metadata.parquet_schema().num_columns())
            .filter(|&leaf| needs.contains(&leaf))
            .collect();
        let of_item = wanted
            .iter()
            .zip(&paths)
            .filter(|(field, _)| matches!(field.role, Role::Content | Role::Group | Role::Carry));
        let sole_content = match of_item.map(|(_, path)| path).collect::<Vec<_>>()[..] {
            [path] => path.sole_column().cloned(),
            _ => None,
        };
        let text_leaf =
            match Vec::from_iter(paths.last().into_iter().flat_map(|path| path.leaves(fields)))[..]
            {
                [leaf] => Some(leaf).filter(|&leaf| {
                    metadata
                        .parquet_schema()
                        .columns()
                        .get(leaf)
                        .is_some_and(|column| column.max_rep_level() == 0)
                }),
                _ => None,
            };
        let (mut table, mut rows) =
            (Self { blob, paths, leaves, groups: Vec::new(), sole_content, text_leaf }, 0u64);
        for group in metadata.metadata().row_groups() {
            let bytes = table
                .columns(group)
                .map(|(_, column)| column.uncompressed_size().clamp(0, 1 << 40) as u64)
                .sum();
            let end = rows + group.num_rows().clamp(0, 1 << 32) as u64;
            table.groups.push((std::mem::replace(&mut rows, end)..end, bytes));
        }
        Ok((table, fault.filter(|_| rows > 0)))
    }

    fn columns<'a>(
        &self,
        group: &'a RowGroupMetaData,
    ) -> impl Iterator<Item = (usize, &'a ColumnChunkMetaData)> {
        self.leaves.iter().map(|&leaf| (leaf, group.column(leaf)))
    }

    /// The byte ranges of the columns being read in one row group. Returns `None` for a damaged
    /// footer, which the full read will report.
    fn column_ranges(&self, file: Arc<dyn BlobReader>, group: usize) -> Option<Vec<Range<u64>>> {
        let ranges = guarded(|| {
            let metadata = metadata(&Pages::new(file, usize::MAX))?;
            let columns = self.columns(metadata.metadata().row_group(group));
            Ok(columns
                .map(|(_, column)| column.byte_range())
                .map(|(at, size)| at..at + size)
                .collect())
        });
        ranges.ok()
    }

    /// Returns a reader of `rows`, which must ascend and lie in one row group.
    pub fn read(
        &self,
        file: Arc<dyn BlobReader>,
        rows: Vec<Range<u64>>,
        limits: &RecordLimits,
        weight: u64,
    ) -> Batches {
        let first = rows.first().map_or(0, |rows| rows.start);
        let index = self.groups.partition_point(|(rows, _)| rows.end <= first);
        let mut pages = Pages::new(file, limits.share() / 2);
        let log = pages.log.clone();
        let reader = guarded(|| {
            let (metadata, (all, bytes)) = (metadata(&pages)?, &self.groups[index]);
            let group = metadata.metadata().row_group(index);
            let packed: i64 = self.columns(group).map(|(_, column)| column.compressed_size()).sum();
            pages.swelling = (*bytes as f64 / packed.max(1) as f64).max(1.0);
            let mask = ProjectionMask::leaves(
                metadata.parquet_schema(),
                self.columns(group).map(|(leaf, _)| leaf),
            );
            let within = rows
                .iter()
                .map(|rows| (rows.start - all.start) as usize..(rows.end - all.start) as usize);
            let count = (all.end - all.start) as usize;
            ParquetRecordBatchReaderBuilder::new_with_metadata(pages, metadata.clone())
                .with_row_groups(vec![index])
                .with_projection(mask)
                .with_row_selection(RowSelection::from_consecutive_ranges(within, count))
                .with_batch_size(batch_rows(count as u64, *bytes))
                .build()
        });
        let progress =
            weight as f64 / rows.iter().map(|rows| rows.end - rows.start).sum::<u64>() as f64;
        let content = self.sole_content.clone();
        Batches {
            reader,
            rows: rows.into_iter().flatten(),
            limits: limits.clone(),
            log,
            content,
            progress,
        }
    }
}

fn batch_rows(rows: u64, bytes: u64) -> usize {
    (CHUNK_BYTES as u64 * rows / bytes.max(1)).clamp(1, 1024) as usize
}

pub struct Batches {
    reader: Result<ParquetRecordBatchReader, String>,
    rows: std::iter::Flatten<std::vec::IntoIter<Range<u64>>>,
    limits: RecordLimits,
    log: Arc<Log>,
    /// The name of the compared column, if there is only one.
    content: Option<String>,
    /// The bytes of progress to report for each row read.
    progress: f64,
}

impl Chunks for Batches {
    fn next(&mut self, chunk: &mut Chunk) -> Result<bool, ReadFailure> {
        chunk.batch = None;
        let reader = self.reader.as_mut().map_err(|reason| reason.clone());
        let batch = reader.and_then(|reader| {
            guarded(|| {
                Iterator::next(reader)
                    .ok_or_else(|| ParquetError::EOF("rows are missing".into()))?
                    .map_err(Into::into)
            })
        });
        if let Some(bytes) = self.log.oversize() {
            return Err(ReadFailure(
                None,
                format!("a page of its Parquet data {}", self.limits.remedy(bytes)),
            ));
        }
        let count = batch.as_ref().map_or(1024, |batch| batch.num_rows());
        let column = batch
            .as_ref()
            .ok()
            .zip(self.content.as_ref())
            .and_then(|(batch, name)| batch.column_by_name(name));
        let texts = column.and_then(|column| column.as_string_view_opt());
        let locate = self.log.locator();
        let place = |index: usize, line: u64| {
            let text =
                texts.filter(|texts| texts.is_valid(index)).map_or("", |texts| texts.value(index));
            let located = |offset| Place { offset, length: text.len() as u64, line };
            locate(text.as_bytes()).map_or(Place { line, ..Place::default() }, located)
        };
        chunk.frames.clear();
        chunk.frames.extend(self.rows.by_ref().take(count).enumerate().map(|(index, row)| Frame {
            place: place(index, row),
            body: batch.as_ref().map(|_| index..index + 1).map_err(|reason| reason.as_str().into()),
        }));
        (chunk.lines, chunk.progress) = (0, (self.progress * chunk.frames.len() as f64) as u64);
        match batch {
            Ok(batch) => chunk.batch = Some(batch),
            Err(reason) => self.reader = Err(reason),
        }
        Ok(!chunk.frames.is_empty())
    }
}
