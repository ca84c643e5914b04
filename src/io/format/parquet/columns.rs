//! Values from Arrow's columns, of the types that Parquet's own schema can give.

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, ArrayRef, RecordBatch, downcast_integer_array, downcast_temporal_array};
use arrow_schema::{DataType, Fields};

use crate::io::format::{descents, position_of};
use crate::io::record::value::{FieldValue, List};

/// The names of the columns that lead to a field, as the file spells them.
pub fn resolve(fields: &Fields, name: &str) -> Option<Vec<String>> {
    let field =
        |name| position_of(fields.iter().map(|field| field.name()), name).map(|at| &fields[at]);
    field(name).map(|field| vec![field.name().clone()]).or_else(|| {
        descents(name).find_map(|(outer, inner)| {
            let outer = field(outer)?;
            let DataType::Struct(fields) = outer.data_type() else { return None };
            Some([vec![outer.name().clone()], resolve(fields, inner)?].concat())
        })
    })
}

pub fn field<'a>(batch: &'a RecordBatch, path: &[String], row: usize) -> FieldValue<'a> {
    let inner = |outer: &'a ArrayRef, name: &String| {
        outer.as_struct_opt().filter(|outer| outer.is_valid(row))?.column_by_name(name)
    };
    let Some((first, rest)) = path.split_first() else { return FieldValue::Absent };
    let array = batch.column_by_name(first).and_then(|array| rest.iter().try_fold(array, inner));
    array.map_or(FieldValue::Null, |array| value(array, row))
}

pub fn value(array: &dyn Array, row: usize) -> FieldValue<'_> {
    match array.data_type() {
        DataType::Null => FieldValue::Null,
        _ if array.is_null(row) => FieldValue::Null,
        DataType::Utf8View => FieldValue::Text(array.as_string_view().value(row)),
        DataType::Utf8 => FieldValue::Text(array.as_string::<i32>().value(row)),
        DataType::Binary => FieldValue::Bytes(array.as_binary::<i32>().value(row)),
        DataType::FixedSizeBinary(_) => FieldValue::Bytes(array.as_fixed_size_binary().value(row)),
        DataType::Boolean => FieldValue::Bool(array.as_boolean().value(row)),
        DataType::Float16 => {
            FieldValue::Float(array.as_primitive::<Float16Type>().value(row).into())
        }
        DataType::Float32 => {
            FieldValue::Float(array.as_primitive::<Float32Type>().value(row).into())
        }
        DataType::Float64 => FieldValue::Float(array.as_primitive::<Float64Type>().value(row)),
        &DataType::Decimal128(_, scale) => {
            match array.as_primitive::<Decimal128Type>().value(row) {
                integer if scale == 0 => FieldValue::Integer(integer),
                scaled => FieldValue::Float(scaled as f64 / 10f64.powi(scale.into())),
            }
        }
        DataType::List(_) => {
            let lists = array.as_list::<i32>();
            let ends = &lists.value_offsets()[row..];
            FieldValue::List(List::Arrow(lists.values(), ends[0] as usize..ends[1] as usize))
        }
        DataType::Struct(_) | DataType::Map(..) => FieldValue::Other("an object"),
        _ => downcast_integer_array!(
            array => FieldValue::Integer(array.value(row).into()),
            _ => downcast_temporal_array!(
                array => FieldValue::Integer(array.value(row).into()),
                _ => FieldValue::Other("a value of an unusual type"),
            ),
        ),
    }
}
