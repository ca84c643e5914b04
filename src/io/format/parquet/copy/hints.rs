//! What pandas and Arrow note in a file's key-value metadata: which columns are categorical, and
//! how the rows are labelled. Metadata that cannot be understood is copied as it is.

use arrow_ipc::{Field, KeyValue, Schema, root_as_message};
use base64::prelude::{BASE64_STANDARD, Engine};
use parquet::arrow::ARROW_SCHEMA_META_KEY as ARROW_KEY;
use parquet::basic::{ConvertedType, SortOrder, Type};
use parquet::schema::types::{ColumnDescriptor, SchemaDescriptor};
use serde_json::Value;

use crate::io::format::copy::KeptRows;
use crate::io::format::pandas::{self, CategoryCounts};
use crate::io::format::parquet::footer::{Footer, Leaf};

#[derive(Clone, Copy, PartialEq)]
pub enum Category {
    Ordered,
    Unordered,
}

impl Category {
    fn new(is_ordered: bool) -> Self {
        if is_ordered { Self::Ordered } else { Self::Unordered }
    }
}

#[derive(Clone, Copy)]
pub struct ColumnHints {
    pub category: Option<Category>,
    /// Whether the column's sort order is known. If not, no statistics are written, because wrong
    /// ones would make readers skip rows that they need.
    pub has_known_order: bool,
}

pub fn of_columns(footer: &Footer, schema: &SchemaDescriptor, leaves: &[Leaf]) -> Vec<ColumnHints> {
    let arrow = footer.value(ARROW_KEY).and_then(|encoded| arrow_categories(&encoded));
    let arrow = arrow.filter(|categories| categories.len() == schema.num_columns());
    let pandas = footer.value(pandas::KEY).and_then(|json| serde_json::from_slice(&json).ok());
    let pandas: Value = pandas.unwrap_or_default();
    let hints = |(leaf, column): (usize, &std::sync::Arc<ColumnDescriptor>)| ColumnHints {
        category: (arrow.as_ref().and_then(|categories| categories[leaf]))
            .or_else(|| pandas_category(&pandas, column)),
        has_known_order: leaves.get(leaf).is_some_and(|leaf| !leaf.has_unknown_type)
            && has_known_order(column),
    };
    schema.columns().iter().enumerate().map(hints).collect()
}

fn has_known_order(column: &ColumnDescriptor) -> bool {
    let is_bare =
        column.logical_type_ref().is_none() && column.converted_type() == ConvertedType::NONE;
    match column.physical_type() {
        Type::INT96 => false,
        // Polars stores signed 128-bit integers in such columns, and those do not sort as bytes do.
        Type::FIXED_LEN_BYTE_ARRAY if is_bare => false,
        _ => column.sort_order() != SortOrder::UNDEFINED,
    }
}

fn pandas_category(pandas: &Value, column: &ColumnDescriptor) -> Option<Category> {
    let is_it = |other: &&Value| {
        pandas::categorical_name(other).is_some_and(|name| column.path().parts() == [name])
    };
    let described = pandas["columns"].as_array()?.iter().find(is_it)?;
    Some(Category::new(described["metadata"]["ordered"] == true))
}

/// Returns the schema in an Arrow message, and the offset of its flatbuffer. The schema is left as
/// a flatbuffer, because the library cannot convert all the types in use.
fn arrow_schema(message: &[u8]) -> Option<(Schema<'_>, usize)> {
    let start = if message.starts_with(&[0xff; 4]) { 8 } else { 4 };
    Some((root_as_message(message.get(start..)?).ok()?.header_as_schema()?, start))
}

fn arrow_categories(encoded: &[u8]) -> Option<Vec<Option<Category>>> {
    arrow_leaves(encoded, |field| {
        field.dictionary().map(|encoding| Category::new(encoding.isOrdered()))
    })
}

/// Maps `describe` over the leaf fields of the base64 Arrow schema from a Parquet footer.
pub fn arrow_leaves<T>(encoded: &[u8], describe: fn(Field) -> T) -> Option<Vec<T>> {
    fn of_leaves(field: Field) -> Vec<Field> {
        match field.children().filter(|children| !children.is_empty()) {
            Some(children) => children.iter().flat_map(of_leaves).collect(),
            None => vec![field],
        }
    }
    let message = BASE64_STANDARD.decode(encoded).ok()?;
    Some(arrow_schema(&message)?.0.fields()?.iter().flat_map(of_leaves).map(describe).collect())
}

/// Returns a new value for a footer's metadata `key`, if removing rows made the old value untrue.
pub fn revise(
    key: &[u8],
    value: &[u8],
    kept: &[KeptRows],
    counts: CategoryCounts,
) -> Option<Vec<u8>> {
    match str::from_utf8(key).ok()? {
        pandas::KEY => pandas::revise(value, kept, counts),
        ARROW_KEY => revise_arrow(value, kept, counts),
        _ => None,
    }
}

/// Updates the copy of the pandas metadata inside the Arrow schema, which pyarrow prefers. The new
/// text is appended to the flatbuffer, and the old text's offset is changed to point to it.
fn revise_arrow(encoded: &[u8], kept: &[KeptRows], counts: CategoryCounts) -> Option<Vec<u8>> {
    let mut message = BASE64_STANDARD.decode(encoded).ok()?;
    let (schema, start) = arrow_schema(&message)?;
    let pair = schema.custom_metadata()?.iter().find(|pair| pair.key() == Some(pandas::KEY))?;
    let json = pandas::revise(pair.value()?.as_bytes(), kept, counts)?;
    let offset_at =
        start + pair._tab.loc() + usize::from(pair._tab.vtable().get(KeyValue::VT_VALUE));
    let word = |value: usize| u32::try_from(value).ok().map(u32::to_le_bytes);
    message.resize(message.len().next_multiple_of(4), 0);
    let offset = word(message.len() - offset_at)?;
    message.extend([&word(json.len())?[..], &json, &[0]].concat());
    message.resize(message.len().next_multiple_of(8), 0);
    let length = word(message.len() - start)?;
    message[offset_at..][..4].copy_from_slice(&offset);
    message[start - 4..start].copy_from_slice(&length);
    Some(BASE64_STANDARD.encode(message).into())
}
