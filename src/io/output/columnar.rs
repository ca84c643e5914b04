//! Rows as Parquet, in row groups small enough that every worker can hold several.

use std::sync::Arc;

use arrow_array::builder::{Float64Builder, Int64Builder, StringBuilder};
use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::errors::{ParquetError, Result};
use parquet::file::properties::{EnabledStatistics, WriterProperties};

use super::sink::Sink;
use super::table::{Cell, Column, Kind};

const BATCH_BYTES: usize = 64 << 10;
const PAGE_BYTES: usize = 64 << 10;
/// Counts a group's pages as the encoder holds them, compressed.
const GROUP_BYTES: usize = 1 << 20;

pub struct Columnar {
    schema: SchemaRef,
    batch: Vec<Builder>,
    batch_bytes: usize,
    writer: ArrowWriter<Sink>,
}

impl Columnar {
    pub fn new(columns: &[Column], sink: Sink) -> Result<Self> {
        let (fields, batch): (Vec<_>, _) = columns.iter().map(Builder::with_field).unzip();
        let schema = Arc::new(Schema::new(fields));
        // Dictionaries, statistics and indexes would cost memory for as long as the file is open,
        // and rows in no order gain little from them.
        let properties = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .set_dictionary_enabled(false)
            .set_statistics_enabled(EnabledStatistics::None)
            .set_offset_index_disabled(true)
            .set_data_page_size_limit(PAGE_BYTES)
            .build();
        let writer = ArrowWriter::try_new(sink, schema.clone(), Some(properties))?;
        Ok(Self { schema, batch, batch_bytes: 0, writer })
    }

    pub fn sink(&self) -> &Sink {
        self.writer.inner()
    }

    pub fn row(&mut self, cells: &[Cell]) -> Result<()> {
        for (builder, &cell) in self.batch.iter_mut().zip(cells) {
            self.batch_bytes += builder.push(cell)?;
        }
        if self.batch_bytes >= BATCH_BYTES {
            self.encode_batch()?;
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<()> {
        self.encode_batch()?;
        self.writer.finish()?;
        Ok(self.writer.inner_mut().finish()?)
    }

    fn encode_batch(&mut self) -> Result<()> {
        let arrays = self.batch.iter_mut().map(Builder::take).collect();
        self.batch_bytes = 0;
        self.writer.write(&RecordBatch::try_new(self.schema.clone(), arrays)?)?;
        if self.writer.memory_size() >= GROUP_BYTES {
            self.writer.flush()?;
        }
        Ok(())
    }
}

enum Builder {
    Text(StringBuilder),
    Integer(Int64Builder),
    Number(Float64Builder),
}

impl Builder {
    fn with_field(column: &Column) -> (Field, Self) {
        let (data_type, builder) = match column.kind {
            Kind::Text => (DataType::Utf8, Self::Text(StringBuilder::new())),
            Kind::Integer => (DataType::Int64, Self::Integer(Int64Builder::new())),
            Kind::Number => (DataType::Float64, Self::Number(Float64Builder::new())),
        };
        (Field::new(column.name, data_type, true), builder)
    }

    /// Returns about how many bytes the cell takes.
    fn push(&mut self, cell: Cell) -> Result<usize> {
        match (self, cell) {
            (Self::Text(texts), Cell::Text(text)) => {
                texts.append_value(text);
                return Ok(size_of::<i32>() + text.len());
            }
            (Self::Integer(integers), Cell::Integer(integer)) => integers.append_value(integer),
            (Self::Number(numbers), Cell::Number(number)) => numbers.append_value(number),
            (Self::Text(texts), Cell::Null) => texts.append_null(),
            (Self::Integer(integers), Cell::Null) => integers.append_null(),
            (Self::Number(numbers), Cell::Null) => numbers.append_null(),
            _ => return Err(ParquetError::General(format!("{cell:?} does not fit its column"))),
        }
        Ok(size_of::<u64>())
    }

    fn take(&mut self) -> ArrayRef {
        match self {
            Self::Text(texts) => Arc::new(texts.finish()),
            Self::Integer(integers) => Arc::new(integers.finish()),
            Self::Number(numbers) => Arc::new(numbers.finish()),
        }
    }
}
