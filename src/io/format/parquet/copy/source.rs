//! Reads the kept rows of one column chunk, in batches of bounded size.

use std::sync::Arc;

use bytes::Bytes;
use parquet::basic::{Encoding, Repetition, Type as PhysicalType};
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::column::reader::ColumnReaderImpl;
use parquet::data_type::{AsBytes, DataType};
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::{ColumnChunkMetaData, RowGroupMetaData};
use parquet::file::serialized_reader::SerializedPageReader;
use parquet::schema::types::{ColumnDescriptor, Type};

use crate::io::RecordLimits;
use crate::io::format::copy::KeptRows;
use crate::io::format::parquet::pages::Pages;

const BATCH_BYTES: usize = 256 << 10;

/// The Parquet file that is being copied, and which of its rows are kept.
pub struct Source<'a> {
    pub pages: &'a Pages,
    pub groups: &'a [RowGroupMetaData],
    pub kept: &'a [KeptRows],
    pub limits: &'a RecordLimits,
}

/// A column of one row group, opened.
pub struct ColumnChunk<'a> {
    pub metadata: &'a ColumnChunkMetaData,
    pub kept: &'a KeptRows,
    /// The still encoded values of the column chunk's dictionary page, and their count.
    pub dictionary: Option<(Bytes, u32)>,
    pub has_v2_pages: bool,
    rows: usize,
    pages: Replay,
}

/// The values and Parquet levels of some whole rows of one column.
pub struct Batch<T: DataType> {
    pub values: Vec<T::T>,
    pub definitions: Vec<i16>,
    pub repetitions: Vec<i16>,
}

impl<'a> Source<'a> {
    pub fn open(&self, group: usize, leaf: usize) -> Result<ColumnChunk<'a>> {
        let (metadata, rows) = (self.groups[group].column(leaf), self.groups[group].num_rows());
        let swelling =
            metadata.uncompressed_size() as f64 / metadata.compressed_size().max(1) as f64;
        let file = Arc::new(self.pages.limited(self.limits.share() / 2, swelling));
        let mut rest = SerializedPageReader::new(file, metadata, rows.try_into()?, None)?;
        let has_dictionary = rest.peek_next_page()?.is_some_and(|page| page.is_dict);
        let first = if has_dictionary { rest.get_next_page()? } else { None };
        Ok(ColumnChunk {
            metadata,
            kept: &self.kept[group],
            dictionary: first.as_ref().map(|page| (page.buffer().clone(), page.num_values())),
            has_v2_pages: rest.peek_next_page()?.is_some_and(|page| page.num_rows.is_some()),
            rows: rows.try_into()?,
            pages: Replay { first, rest: Some(rest) },
        })
    }
}

impl ColumnChunk<'_> {
    /// The values of the dictionary page, in its order.
    pub fn dictionary_values<T: DataType>(&self) -> Result<Vec<T::T>> {
        let Some((buf, num_values)) = self.dictionary.clone() else { return Ok(Vec::new()) };
        // A dictionary is encoded just as a plain page of a required column is.
        let column = self.metadata.column_descr();
        let required = Type::primitive_type_builder(column.name(), column.physical_type())
            .with_repetition(Repetition::REQUIRED)
            .with_length(column.type_length())
            .build()?;
        let required = ColumnDescriptor::new(Arc::new(required), 0, 0, column.path().clone());
        let page = Page::DataPage {
            buf,
            num_values,
            encoding: Encoding::PLAIN,
            def_level_encoding: Encoding::RLE,
            rep_level_encoding: Encoding::RLE,
            statistics: None,
        };
        let (pages, mut values) = (Replay { first: Some(page), rest: None }, Vec::new());
        let mut reader = ColumnReaderImpl::<T>::new(Arc::new(required), Box::new(pages));
        reader.read_records(num_values as usize, None, None, &mut values)?;
        Ok(values)
    }

    /// Calls `each` with batches of the kept rows. Stops at the last kept row, because later rows
    /// may have been rejected as damaged.
    pub fn each_batch<T: DataType>(
        self,
        mut each: impl FnMut(&mut Batch<T>) -> Result<()>,
    ) -> Result<()> {
        let step = self.rows_per_step::<T>();
        let mut reader =
            ColumnReaderImpl::<T>::new(self.metadata.column_descr_ptr(), Box::new(self.pages));
        let mut batch = Batch::<T> { values: vec![], definitions: vec![], repetitions: vec![] };
        let missing = || ParquetError::EOF("rows are missing".into());
        let (mut row, mut bytes) = (0, 0);
        for run in self.kept.runs() {
            if reader.skip_records(run.start - row)? != run.start - row {
                return Err(missing());
            }
            // A value keeps its whole page in memory, so skipped rows also count towards the
            // batch's size.
            bytes += (run.start - row) * (BATCH_BYTES / 1024);
            row = run.start;
            while row < run.end {
                let Batch { values, definitions, repetitions } = &mut batch;
                let (wanted, old) = (step.min(run.end - row), values.len());
                let (rows, _, levels) =
                    reader.read_records(wanted, Some(definitions), Some(repetitions), values)?;
                if rows != wanted {
                    return Err(missing());
                }
                row += rows;
                bytes += levels * (4 + size_of::<T::T>());
                bytes += values[old..].iter().map(|value| value.as_bytes().len()).sum::<usize>();
                if bytes >= BATCH_BYTES {
                    each(&mut batch)?;
                    batch.values.clear();
                    batch.definitions.clear();
                    batch.repetitions.clear();
                    bytes = 0;
                }
            }
        }
        each(&mut batch)
    }

    /// How many rows to read between checks of the batch's size: few, if rows can differ in size.
    fn rows_per_step<T: DataType>(&self) -> usize {
        let column = self.metadata.column_descr();
        let varies =
            column.max_rep_level() > 0 || T::get_physical_type() == PhysicalType::BYTE_ARRAY;
        let average = self.metadata.uncompressed_size().max(0) as usize / self.rows.max(1);
        (BATCH_BYTES / average.max(1)).clamp(1, if varies { 8 } else { 4096 })
    }
}

/// A page reader that yields one page that was read ahead, and then the remaining pages.
struct Replay {
    first: Option<Page>,
    rest: Option<SerializedPageReader<Pages>>,
}

impl Iterator for Replay {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Result<Page>> {
        self.first.take().map(Ok).or_else(|| self.rest.as_mut()?.next())
    }
}

impl PageReader for Replay {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        self.next().transpose()
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>> {
        match (&self.first, &mut self.rest) {
            (Some(page), _) => {
                let is_dict = page.is_dictionary_page();
                Ok(Some(PageMetadata { num_rows: None, num_levels: None, is_dict }))
            }
            (None, rest) => rest.as_mut().map_or(Ok(None), PageReader::peek_next_page),
        }
    }

    fn skip_next_page(&mut self) -> Result<()> {
        match (self.first.take(), &mut self.rest) {
            (None, Some(rest)) => rest.skip_next_page(),
            _ => Ok(()),
        }
    }
}
