//! The Arrow types that a Parquet file's columns are read as.

use std::sync::Arc;

use arrow_schema::{DataType, Field, FieldRef, Schema};
use parquet::arrow::ARROW_SCHEMA_META_KEY;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions};
use parquet::basic::{LogicalType, Type};
use parquet::errors::Result;

use super::copy::hints::{self, Category};
use super::footer::{Footer, Int96As};
use super::pages::Pages;
use crate::io::record::arrow::{
    EXTENSION_KEY, INT96_EXTENSION, INT128_EXTENSION, UINT128_EXTENSION, UUID_EXTENSION,
};

/// What is known about a leaf column's type beyond its Parquet type.
#[derive(Default)]
struct Refinement {
    extension: Option<&'static str>,
    is_ordered_category: bool,
}

/// Reads the footer and derives Arrow types from the Parquet schema. An embedded Arrow schema is
/// used only for what Parquet cannot express: ordered categories and 128-bit integers.
pub fn metadata(file: &Pages) -> Result<ArrowReaderMetadata> {
    let footer = Footer::read(file)?;
    let (metadata, leaves) = footer.decode(Int96As::Bytes)?;
    let plain = ArrowReaderMetadata::try_new(Arc::new(metadata), ArrowReaderOptions::new())?;
    let (columns, hints) = (
        plain.parquet_schema().columns(),
        hints::of_columns(&footer, plain.parquet_schema(), &leaves),
    );
    let wide_integers = footer.value(ARROW_SCHEMA_META_KEY).and_then(|encoded| {
        hints::arrow_leaves(&encoded, |field| {
            let integer = field.type_as_int().filter(|integer| integer.bitWidth() == 128)?;
            Some(if integer.is_signed() { INT128_EXTENSION } else { UINT128_EXTENSION })
        })
    });
    let wide_integers = wide_integers.filter(|all| all.len() == columns.len());
    let mut extensions =
        columns.iter().zip(&leaves).enumerate().map(|(at, (column, leaf))| Refinement {
            extension: match column.logical_type_ref() {
                Some(LogicalType::Uuid) => Some(UUID_EXTENSION),
                _ if leaf.is_int96 => Some(INT96_EXTENSION),
                _ => wide_integers.as_ref().and_then(|all| all[at]),
            },
            is_ordered_category: hints[at].category == Some(Category::Ordered)
                && column.physical_type() == Type::BYTE_ARRAY,
        });
    let fields = plain.schema().fields().iter().map(|field| refine(field, &mut extensions));
    let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
    let options = ArrowReaderOptions::new().with_schema(schema);
    ArrowReaderMetadata::try_new(plain.metadata().clone(), options)
}

/// Returns `field` with each leaf's extension type set, and with strings changed to views. Views
/// point into the page, so no text is copied, however often a dictionary repeats it.
fn refine(field: &Field, extensions: &mut dyn Iterator<Item = Refinement>) -> FieldRef {
    let mut refined = field.clone();
    let data_type = match field.data_type() {
        DataType::Struct(fields) => {
            DataType::Struct(fields.iter().map(|field| refine(field, extensions)).collect())
        }
        DataType::List(element) => DataType::List(refine(element, extensions)),
        DataType::Map(entry, sorted) => DataType::Map(refine(entry, extensions), *sorted),
        leaf => {
            let Refinement { extension, is_ordered_category } =
                extensions.next().unwrap_or_default();
            if let Some(name) = extension {
                refined.metadata_mut().insert(EXTENSION_KEY.to_owned(), name.to_owned());
            }
            match leaf {
                DataType::Utf8 if is_ordered_category => {
                    let dictionary =
                        DataType::Dictionary(DataType::Int32.into(), leaf.clone().into());
                    return Arc::new(refined.with_data_type(dictionary).with_dict_is_ordered(true));
                }
                DataType::Utf8 => DataType::Utf8View,
                DataType::Binary => DataType::BinaryView,
                other => other.clone(),
            }
        }
    };
    Arc::new(refined.with_data_type(data_type))
}
