//! Gathers rows into Arrow's columns.

use std::sync::Arc;

use arrow_array::builder::{BooleanBuilder, Float64Builder, Int64Builder, StringBuilder};
use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::{ArrowError, DataType, Field, Schema, SchemaRef};

use super::Cell;
use super::schema::{Column, Kind};

type Result<T> = std::result::Result<T, ArrowError>;

pub(super) struct BatchBuilder {
    pub schema: SchemaRef,
    columns: Vec<Builder>,
    /// Roughly how many bytes the rows pushed since the last [`Self::take`] occupy.
    pub bytes: usize,
}

impl BatchBuilder {
    pub fn new(columns: &[Column]) -> Self {
        let (fields, columns): (Vec<_>, _) = columns.iter().map(Builder::with_field).unzip();
        Self { schema: Arc::new(Schema::new(fields)), columns, bytes: 0 }
    }

    pub fn push(&mut self, cells: &[Cell]) -> Result<()> {
        for (column, &cell) in self.columns.iter_mut().zip(cells) {
            self.bytes += column.push(cell)?;
        }
        Ok(())
    }

    pub fn take(&mut self) -> Result<RecordBatch> {
        self.bytes = 0;
        RecordBatch::try_new(
            self.schema.clone(),
            self.columns.iter_mut().map(Builder::take).collect(),
        )
    }
}

enum Builder {
    Text(StringBuilder),
    Integer(Int64Builder),
    Number(Float64Builder),
    Flag(BooleanBuilder),
}

impl Builder {
    fn with_field(column: &Column) -> (Field, Self) {
        let (data_type, builder) = match column.kind {
            Kind::Text => (DataType::Utf8, Self::Text(StringBuilder::new())),
            Kind::Integer => (DataType::Int64, Self::Integer(Int64Builder::new())),
            Kind::Flag => (DataType::Boolean, Self::Flag(BooleanBuilder::new())),
            Kind::Number => (DataType::Float64, Self::Number(Float64Builder::new())),
        };
        (Field::new(&column.name, data_type, true), builder)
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
            (Self::Flag(flags), Cell::Flag(flag)) => flags.append_value(flag),
            (Self::Text(texts), Cell::Null) => texts.append_null(),
            (Self::Integer(integers), Cell::Null) => integers.append_null(),
            (Self::Number(numbers), Cell::Null) => numbers.append_null(),
            _ => return Err(ArrowError::SchemaError(format!("{cell:?} does not fit its column"))),
        }
        Ok(size_of::<u64>())
    }

    fn take(&mut self) -> ArrayRef {
        match self {
            Self::Text(texts) => Arc::new(texts.finish()),
            Self::Integer(integers) => Arc::new(integers.finish()),
            Self::Flag(flags) => Arc::new(flags.finish()),
            Self::Number(numbers) => Arc::new(numbers.finish()),
        }
    }
}
