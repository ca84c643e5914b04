//! The Arrow types that a Parquet file's columns are read as.

use std::sync::Arc;

use arrow_schema::{DataType, Field, FieldRef, Schema};
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions};
use parquet::basic::LogicalType;
use parquet::errors::Result;

use super::footer::{Footer, Int96As};
use super::pages::Pages;
use crate::io::record::arrow::{EXTENSION_KEY, INT96_EXTENSION, UUID_EXTENSION};

/// The types follow from Parquet's own schema, and not from hints that a writer left for Arrow.
pub fn metadata(file: &Pages) -> Result<ArrowReaderMetadata> {
    let (metadata, leaves) = Footer::read(file)?.decode(Int96As::Bytes)?;
    let plain = ArrowReaderMetadata::try_new(Arc::new(metadata), ArrowReaderOptions::new())?;
    let columns = plain.parquet_schema().columns().iter().zip(leaves);
    let mut extensions = columns.map(|(column, leaf)| match column.logical_type_ref() {
        Some(LogicalType::Uuid) => Some(UUID_EXTENSION),
        _ => leaf.is_int96.then_some(INT96_EXTENSION),
    });
    let fields = plain.schema().fields().iter().map(|field| refine(field, &mut extensions));
    let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
    let options = ArrowReaderOptions::new().with_schema(schema);
    ArrowReaderMetadata::try_new(plain.metadata().clone(), options)
}

/// Names the extension type of each leaf, and makes strings views: those point into the page, so
/// that no text is copied, however often a dictionary repeats it.
fn refine(field: &Field, extensions: &mut dyn Iterator<Item = Option<&'static str>>) -> FieldRef {
    let mut refined = field.clone();
    let data_type = match field.data_type() {
        DataType::Struct(fields) => {
            DataType::Struct(fields.iter().map(|field| refine(field, extensions)).collect())
        }
        DataType::List(element) => DataType::List(refine(element, extensions)),
        DataType::Map(entry, sorted) => DataType::Map(refine(entry, extensions), *sorted),
        leaf => {
            if let Some(name) = extensions.next().flatten() {
                refined.metadata_mut().insert(EXTENSION_KEY.to_owned(), name.to_owned());
            }
            match leaf {
                DataType::Utf8 => DataType::Utf8View,
                DataType::Binary => DataType::BinaryView,
                other => other.clone(),
            }
        }
    };
    Arc::new(refined.with_data_type(data_type))
}
