//! Finds a field among Arrow's columns, through structs and lists of them.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, RecordBatch};
use arrow_schema::{DataType, Fields};

use super::{Category, elements, extended, value};
use crate::io::options::{Role, WantedField, lacks, named_twice};
use crate::io::record::names::{Filter, descents, first_filled, is_chosen, matching, position_of};
use crate::io::record::value::FieldValue;

/// Where a field that the job reads is found among a table's Arrow columns.
pub struct FieldPath {
    /// The path through nested columns for each alternative name (`a|b`) that the table has.
    alternatives: Vec<Vec<Step>>,
    /// Whether `--keep` ranks by the field, so that an ordered category is read with its position
    /// rather than as its label.
    is_ranked: bool,
}

#[derive(Clone)]
struct Step {
    /// The column's name, as the file spells it. In a path's last step it may be a `*` pattern.
    name: String,
    /// For a filter such as `[role=user]`: the path to a field of the column's elements, and the
    /// value that the field must have.
    filter: Option<(Vec<Step>, String)>,
}

fn resolve(fields: &Fields, name: &str) -> Option<Vec<Step>> {
    let field = |name| position_of(names(fields), name).map(|at| &fields[at]);
    let step = |name: &str| vec![Step { name: name.into(), filter: None }];
    let within = |(outer, inner)| {
        let (outer, filter) = match field(outer) {
            Some(outer) => (outer, None),
            None => {
                Filter::of(outer).and_then(|(list, filter)| Some((field(list)?, Some(filter))))?
            }
        };
        let members = members(outer.data_type())?;
        let filter = match filter {
            Some(Filter { key, value }) => Some((resolve(members, key)?, value.into())),
            None => None,
        };
        Some([vec![Step { name: outer.name().clone(), filter }], resolve(members, inner)?].concat())
    };
    (field(name).map(|field| step(field.name())))
        .or_else(|| descents(name).find_map(within))
        .or_else(|| (!matching(names(fields), name).is_empty()).then(|| step(name)))
}

/// Returns the path to each field in `wanted`, and an error message if a required field matches no
/// column or has a name that several columns share.
pub fn resolve_all(fields: &Fields, wanted: &[WantedField]) -> (Vec<FieldPath>, Option<String>) {
    let path = |field: &WantedField| FieldPath {
        alternatives: field.found(|name| resolve(fields, name)).collect(),
        is_ranked: field.role == Role::Rank,
    };
    let paths: Vec<_> = wanted.iter().map(path).collect();
    let missing =
        (0..wanted.len()).rfind(|&at| wanted[at].required && paths[at].alternatives.is_empty());
    let present = Vec::from_iter(names(fields).cloned());
    (paths, missing.map(|at| lacks(wanted, at, &present)).or_else(|| named_twice(wanted, &present)))
}

impl FieldPath {
    /// Returns this field's value in one row of the batch.
    pub fn value<'a>(&self, batch: &'a RecordBatch, row: usize) -> FieldValue<'a> {
        let (fields, columns) = (batch.schema_ref().fields(), batch.columns());
        let value = |path: &Vec<_>| member(fields, columns, path, row, self.is_ranked);
        first_filled(self.alternatives.iter().map(value))
    }

    /// The column's name, if the field is one top-level column with no nesting or alternatives.
    pub fn sole_column(&self) -> Option<&String> {
        let [path] = &self.alternatives[..] else { return None };
        (path.len() == 1).then(|| &path[0].name)
    }

    /// The indexes of the top-level columns needed to read this field.
    pub fn columns(&self, fields: &Fields) -> impl Iterator<Item = usize> {
        self.alternatives.iter().flat_map(|path| columns_named(fields, &path[0].name))
    }

    /// The indexes, in depth-first order, of the leaf columns needed to read this field.
    pub fn leaves(&self, fields: &Fields) -> impl Iterator<Item = usize> {
        let needs = self
            .alternatives
            .iter()
            .flat_map(|path| leaves_on(fields, path).into_iter().enumerate());
        needs.filter_map(|(leaf, is_needed)| is_needed.then_some(leaf))
    }
}

fn names(fields: &Fields) -> impl DoubleEndedIterator<Item = &String> + ExactSizeIterator + Clone {
    fields.iter().map(|field| field.name())
}

/// Returns the fields of a struct type, looking through any list types around it.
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

/// The indexes of the columns that `step` names: an exact match, or else all that match it as a `*`
/// pattern.
fn columns_named(fields: &Fields, step: &str) -> Vec<usize> {
    let exact = names(fields).rposition(|name| name == step);
    exact.map_or_else(|| matching(names(fields), step), |at| vec![at])
}

/// For each leaf of the fields, depth first, whether it is needed for the path.
fn leaves_on(fields: &Fields, path: &[Step]) -> Vec<bool> {
    fn count(data_type: &DataType) -> usize {
        match (data_type, members(data_type)) {
            (_, Some(fields)) => fields.iter().map(|field| count(field.data_type())).sum(),
            (DataType::List(inner) | DataType::Map(inner, _), _) => count(inner.data_type()),
            _ => 1,
        }
    }
    let chosen = columns_named(fields, &path[0].name);
    let of_field = |at: usize| match (chosen.contains(&at), members(fields[at].data_type())) {
        (true, Some(inner)) if path.len() > 1 => {
            let mut needs = leaves_on(inner, &path[1..]);
            if let Some((key, _)) = &path[0].filter {
                needs.iter_mut().zip(leaves_on(inner, key)).for_each(|(need, more)| *need |= more);
            }
            needs
        }
        (is_chosen, _) => vec![is_chosen; count(fields[at].data_type())],
    };
    (0..fields.len()).flat_map(of_field).collect()
}

fn member<'a>(
    fields: &Fields,
    columns: &'a [ArrayRef],
    path: &[Step],
    row: usize,
    is_ranked: bool,
) -> FieldValue<'a> {
    let leaf = |at: usize| {
        let is_ordered = is_ranked && fields[at].dict_is_ordered() == Some(true);
        let category = is_ordered.then(|| Category::at(&columns[at], row)).flatten();
        category
            .map_or_else(|| extended(&fields[at], value(&columns[at], row)), FieldValue::Category)
    };
    let name = &path[0].name;
    match names(fields).rposition(|other| other == name) {
        Some(at) if path.len() == 1 => leaf(at),
        Some(at) => within(&columns[at], path, row, is_ranked).unwrap_or(FieldValue::Null),
        None => FieldValue::Many(matching(names(fields), name).into_iter().map(leaf).collect()),
    }
}

/// Reads the rest of `path` inside `array`, the column of the path's first step. Returns `None` for
/// a null, or for a struct that the step's filter rejects.
fn within<'a>(
    array: &'a dyn Array,
    path: &[Step],
    row: usize,
    is_ranked: bool,
) -> Option<FieldValue<'a>> {
    match (array.as_struct_opt(), elements(array, row)) {
        _ if array.is_null(row) => None,
        (Some(inner), _) => {
            let at = |path| member(inner.fields(), inner.columns(), path, row, is_ranked);
            let passes =
                path[0].filter.as_ref().is_none_or(|(key, value)| is_chosen(at(key), value));
            passes.then(|| at(&path[1..]))
        }
        (_, Some((values, rows))) => {
            let is_filtered = path[0].filter.is_some();
            let each = |row| {
                within(values, path, row, is_ranked).or((!is_filtered).then_some(FieldValue::Null))
            };
            Some(FieldValue::Many(rows.filter_map(each).collect()))
        }
        _ => None,
    }
}

/// Returns the field `name` of each non-null struct in `rows`, or `None` if there is no such field.
pub fn member_of_each<'a>(
    array: &'a dyn Array,
    rows: Range<usize>,
    name: &str,
) -> Option<FieldValue<'a>> {
    let column = array.as_struct_opt()?.column_by_name(name)?;
    let present = rows.filter(|&row| array.is_valid(row));
    Some(FieldValue::Many(present.map(|row| value(column, row)).collect()))
}
