//! Finds a field among Arrow's columns, through structs and lists of them.

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, RecordBatch};
use arrow_schema::{DataType, Fields};

use super::{elements, extended, value};
use crate::io::options::{WantedField, lacks};
use crate::io::record::names::{descents, matching, position_of};
use crate::io::record::value::FieldValue;

/// The names of the columns that lead to a field, as the file spells them. The last may be a
/// pattern.
fn resolve(fields: &Fields, name: &str) -> Option<Vec<String>> {
    let field = |name| position_of(names(fields), name).map(|at| &fields[at]);
    let within = |(outer, inner)| {
        let outer = field(outer)?;
        Some([vec![outer.name().clone()], resolve(members(outer.data_type())?, inner)?].concat())
    };
    (field(name).map(|field| vec![field.name().clone()]))
        .or_else(|| descents(name).find_map(within))
        .or_else(|| (!matching(names(fields), name).is_empty()).then(|| vec![name.into()]))
}

/// The path of each wanted field, and the fault if one that is required has none.
pub fn resolve_all(fields: &Fields, wanted: &[WantedField]) -> (Vec<Vec<String>>, Option<String>) {
    let path = |field: &WantedField| field.names.iter().find_map(|name| resolve(fields, name));
    let paths: Vec<_> = wanted.iter().map(|field| path(field).unwrap_or_default()).collect();
    let missing = (0..wanted.len()).rfind(|&at| wanted[at].required && paths[at].is_empty());
    (paths, missing.map(|at| lacks(wanted, at, &Vec::from_iter(names(fields).cloned()))))
}

fn names(fields: &Fields) -> impl DoubleEndedIterator<Item = &String> + ExactSizeIterator + Clone {
    fields.iter().map(|field| field.name())
}

/// The fields of a struct, also of one within lists.
fn members(data_type: &DataType) -> Option<&Fields> {
    match data_type {
        DataType::Struct(fields) => Some(fields),
        DataType::List(element)
        | DataType::LargeList(element)
        | DataType::ListView(element)
        | DataType::LargeListView(element)
        | DataType::FixedSizeList(element, _) => members(element.data_type()),
        _ => None,
    }
}

/// The places of the columns that one step of a path means.
pub fn columns_named(fields: &Fields, step: &str) -> Vec<usize> {
    let exact = names(fields).rposition(|name| name == step);
    exact.map_or_else(|| matching(names(fields), step), |at| vec![at])
}

/// For each leaf of the fields, depth first, whether it is needed for the path.
pub fn leaves_on(fields: &Fields, path: &[String]) -> Vec<bool> {
    fn count(data_type: &DataType) -> usize {
        match (data_type, members(data_type)) {
            (_, Some(fields)) => fields.iter().map(|field| count(field.data_type())).sum(),
            (DataType::List(inner) | DataType::Map(inner, _), _) => count(inner.data_type()),
            _ => 1,
        }
    }
    let chosen = path.first().map(|step| columns_named(fields, step)).unwrap_or_default();
    let of_field = |at: usize| match (chosen.contains(&at), members(fields[at].data_type())) {
        (true, Some(inner)) if path.len() > 1 => leaves_on(inner, &path[1..]),
        (is_chosen, _) => vec![is_chosen; count(fields[at].data_type())],
    };
    (0..fields.len()).flat_map(of_field).collect()
}

/// The field of a row at a path from [`resolve_all`]. An empty path is that of an absent field.
pub fn field<'a>(batch: &'a RecordBatch, path: &[String], row: usize) -> FieldValue<'a> {
    member(batch.schema_ref().fields(), batch.columns(), path, row)
}

fn member<'a>(
    fields: &Fields,
    columns: &'a [ArrayRef],
    path: &[String],
    row: usize,
) -> FieldValue<'a> {
    let Some((step, rest)) = path.split_first() else { return FieldValue::Absent };
    let leaf = |at: usize| extended(&fields[at], value(&columns[at], row));
    match names(fields).rposition(|name| name == step) {
        Some(at) if rest.is_empty() => leaf(at),
        Some(at) => within(&columns[at], rest, row),
        None => FieldValue::Many(matching(names(fields), step).into_iter().map(leaf).collect()),
    }
}

fn within<'a>(array: &'a dyn Array, path: &[String], row: usize) -> FieldValue<'a> {
    match (array.as_struct_opt(), elements(array, row)) {
        _ if array.is_null(row) => FieldValue::Null,
        (Some(inner), _) => member(inner.fields(), inner.columns(), path, row),
        (_, Some((values, rows))) => {
            FieldValue::Many(rows.map(|row| within(values, path, row)).collect())
        }
        _ => FieldValue::Null,
    }
}
