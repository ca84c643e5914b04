//! Fields from Arrow's columns, whether those come from Parquet, an Arrow file or a caller's
//! memory.
//!
//! A value does not depend on how its column is laid out: dictionaries, run ends, unions, views and
//! the widths of offsets all give the value that a plain column would.

mod category;
mod path;

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{
    Array, GenericListViewArray, OffsetSizeTrait, downcast_dictionary_array,
    downcast_integer_array, downcast_run_array,
};
use arrow_schema::{DataType, Field, TimeUnit};
pub use category::Category;
pub use path::{FieldPath, member_of_each, resolve_all};

use crate::io::record::time::{Time, TimeKind};
use crate::io::record::value::{FieldValue, List, Unscaled};

/// The key in an Arrow field's metadata that names the field's extension type.
pub const EXTENSION_KEY: &str = "ARROW:extension:name";
pub const UUID_EXTENSION: &str = "arrow.uuid";
/// The extension type for Parquet's INT96 timestamps, held as their twelve raw bytes.
pub const INT96_EXTENSION: &str = "parquet.int96";
/// The extension type for Polars' 128-bit integers, held as little-endian bytes.
pub const INT128_EXTENSION: &str = "polars.int128";
pub const UINT128_EXTENSION: &str = "polars.uint128";
/// The extension type for the rows of a SciPy sparse matrix, as the Python package passes them.
const SPARSE_EXTENSION: &str = "nearjoin.sparse";

/// Decodes a binary value according to its field's Arrow extension type, such as UUID. Returns any
/// other value unchanged.
fn extended<'a>(field: &Field, value: FieldValue<'a>) -> FieldValue<'a> {
    let FieldValue::Bytes(bytes) = value else { return value };
    let meant = match field.extension_type_name() {
        Some(UUID_EXTENSION) => bytes.try_into().ok().map(FieldValue::Uuid),
        Some(SPARSE_EXTENSION) => Some(FieldValue::Sparse(bytes)),
        Some(INT96_EXTENSION) => Time::from_int96(bytes).map(FieldValue::Time),
        Some(INT128_EXTENSION) => {
            bytes.try_into().ok().map(|bytes| FieldValue::Integer(i128::from_le_bytes(bytes)))
        }
        Some(UINT128_EXTENSION) => bytes
            .try_into()
            .ok()
            .map(|bytes| decimal(Unscaled::from_parts(u128::from_le_bytes(bytes), 0), 0)),
        _ => None,
    };
    meant.unwrap_or(value)
}

pub fn value(array: &dyn Array, row: usize) -> FieldValue<'_> {
    use DataType as Type;
    use FieldValue::{Bool, Bytes, Float, Integer, Null, Other, Text};
    let time = |kind, ticks: i64, unit| FieldValue::Time(Time::new(kind, ticks, tick_nanos(unit)));
    match array.data_type() {
        Type::Null => Null,
        _ if array.is_null(row) => Null,
        Type::Utf8View => Text(array.as_string_view().value(row)),
        Type::Utf8 => Text(array.as_string::<i32>().value(row)),
        Type::LargeUtf8 => Text(array.as_string::<i64>().value(row)),
        Type::BinaryView => Bytes(array.as_binary_view().value(row)),
        Type::Binary => Bytes(array.as_binary::<i32>().value(row)),
        Type::LargeBinary => Bytes(array.as_binary::<i64>().value(row)),
        Type::FixedSizeBinary(_) => Bytes(array.as_fixed_size_binary().value(row)),
        Type::Boolean => Bool(array.as_boolean().value(row)),
        Type::Float16 => Float(native::<Float16Type>(array, row).into()),
        Type::Float32 => FieldValue::Single(native::<Float32Type>(array, row)),
        Type::Float64 => Float(native::<Float64Type>(array, row)),
        &Type::Decimal32(_, scale) => decimal(native::<Decimal32Type>(array, row).into(), scale),
        &Type::Decimal64(_, scale) => decimal(native::<Decimal64Type>(array, row).into(), scale),
        &Type::Decimal128(_, scale) => {
            decimal(Unscaled::from_i128(native::<Decimal128Type>(array, row)), scale)
        }
        &Type::Decimal256(_, scale) => decimal(native::<Decimal256Type>(array, row), scale),
        Type::Date32 => FieldValue::Time(Time::from_days(native::<Date32Type>(array, row))),
        Type::Date64 => time(TimeKind::Date, ticks(array, row), &TimeUnit::Millisecond),
        Type::Time32(unit) | Type::Time64(unit) => time(TimeKind::OfDay, ticks(array, row), unit),
        Type::Timestamp(unit, None) => time(TimeKind::Local, ticks(array, row), unit),
        Type::Timestamp(unit, Some(_)) => time(TimeKind::Utc, ticks(array, row), unit),
        // Parquet stores durations as plain integers, so Arrow's are read as integers too.
        Type::Duration(_) => Integer(ticks(array, row).into()),
        Type::Struct(_) | Type::Map(..) => Other("an object"),
        Type::Union(..) => {
            let union = array.as_union();
            value(union.child(union.type_id(row)), union.value_offset(row))
        }
        Type::Dictionary(..) => downcast_dictionary_array!(
            array => array.key(row).map_or(Null, |key| value(array.values(), key)),
            _ => Other(UNUSUAL),
        ),
        Type::RunEndEncoded(..) => downcast_run_array!(
            array => value(array.values(), array.get_physical_index(row)),
            _ => Other(UNUSUAL),
        ),
        _ => downcast_integer_array!(
            array => Integer(array.value(row).into()),
            _ => elements(array, row)
                .map_or(Other(UNUSUAL), |(values, rows)| FieldValue::List(List::Arrow(values, rows))),
        ),
    }
}

const UNUSUAL: &str = "a value of an unusual type";

/// For a list array, returns its child array and the range of it that holds this row's elements.
fn elements(array: &dyn Array, row: usize) -> Option<(&dyn Array, Range<usize>)> {
    fn of_list<O: OffsetSizeTrait>(array: &dyn Array, row: usize) -> (&dyn Array, Range<usize>) {
        let lists = array.as_list::<O>();
        let ends = &lists.value_offsets()[row..];
        (lists.values(), ends[0].as_usize()..ends[1].as_usize())
    }
    fn of_view<O: OffsetSizeTrait>(
        lists: &GenericListViewArray<O>,
        row: usize,
    ) -> (&dyn Array, Range<usize>) {
        let start = lists.value_offset(row).as_usize();
        (lists.values(), start..start + lists.value_size(row).as_usize())
    }
    Some(match array.data_type() {
        DataType::List(_) => of_list::<i32>(array, row),
        DataType::LargeList(_) => of_list::<i64>(array, row),
        DataType::ListView(_) => of_view(array.as_list_view::<i32>(), row),
        DataType::LargeListView(_) => of_view(array.as_list_view::<i64>(), row),
        &DataType::FixedSizeList(_, length) => {
            let length = length as usize;
            (array.as_fixed_size_list().values(), row * length..(row + 1) * length)
        }
        _ => return None,
    })
}

fn native<T: ArrowPrimitiveType>(array: &dyn Array, row: usize) -> T::Native {
    array.as_primitive::<T>().value(row)
}

fn decimal(unscaled: Unscaled, scale: i8) -> FieldValue<'static> {
    match unscaled.to_i128() {
        Some(integer) if scale == 0 => FieldValue::Integer(integer),
        _ => FieldValue::Decimal(unscaled, scale),
    }
}

/// The integer behind a time, a timestamp or a duration.
fn ticks(array: &dyn Array, row: usize) -> i64 {
    fn widened(ticks: impl Into<i64>) -> i64 {
        ticks.into()
    }
    arrow_array::downcast_temporal_array!(
        array => widened(array.value(row)),
        DataType::Duration(TimeUnit::Second) => native::<DurationSecondType>(array, row),
        DataType::Duration(TimeUnit::Millisecond) => native::<DurationMillisecondType>(array, row),
        DataType::Duration(TimeUnit::Microsecond) => native::<DurationMicrosecondType>(array, row),
        _ => native::<DurationNanosecondType>(array, row),
    )
}

fn tick_nanos(unit: &TimeUnit) -> i64 {
    match unit {
        TimeUnit::Second => 1_000_000_000,
        TimeUnit::Millisecond => 1_000_000,
        TimeUnit::Microsecond => 1_000,
        TimeUnit::Nanosecond => 1,
    }
}
