//! Updates the pandas metadata of Parquet and Arrow files, which removing rows can make untrue.

use serde_json::{Value, json};

use super::copy::KeptRows;

pub const KEY: &str = "pandas";

/// Returns how many categories remain in the named column after rows are removed, if that is known.
pub type CategoryCounts<'a> = &'a dyn Fn(&str) -> Option<usize>;

/// Given a column's entry in the pandas metadata, returns its name in the file if it is
/// categorical, or else `None`.
pub fn categorical_name(column: &Value) -> Option<&str> {
    let name = column["field_name"].as_str().or(column["name"].as_str());
    name.filter(|_| column["pandas_type"] == "categorical")
}

/// Returns the pandas metadata updated for the kept rows, or `None` if it needs no change or cannot
/// be understood.
pub fn revise(json: &[u8], kept: &[KeptRows], counts: CategoryCounts) -> Option<Vec<u8>> {
    let old: Value = serde_json::from_slice(json).ok()?;
    let mut new = old.clone();
    for index in new.get_mut("index_columns")?.as_array_mut()? {
        if index["kind"] == "range" {
            *index = range_index(index, kept)?;
        }
    }
    for column in new.get_mut("columns").and_then(Value::as_array_mut).into_iter().flatten() {
        if let Some(count) = categorical_name(column).and_then(counts)
            && let Some(stated) = column.pointer_mut("/metadata/num_categories")
        {
            *stated = count.into();
        }
    }
    (new != old).then(|| new.to_string().into())
}

/// Returns the pandas `RangeIndex` for the kept rows. They keep their labels if those are still
/// evenly spaced. Otherwise, or if the old index was the default, they get the default: 0, 1, 2 and
/// so on, with no name.
fn range_index(old: &Value, kept: &[KeptRows]) -> Option<Value> {
    let (start, step) = (i128::from(old["start"].as_i64()?), i128::from(old["step"].as_i64()?));
    let count = kept.iter().map(KeptRows::count).sum::<usize>() as i128;
    let rows = || {
        kept.iter()
            .flat_map(|group| group.runs().flatten().map(|row| group.first as i128 + row as i128))
    };
    let first = rows().next().unwrap_or(0);
    let stride = rows().nth(1).map_or(1, |second| second - first);
    let is_position = (start, step) == (0, 1) && old["name"].is_null();
    let is_range = || rows().zip(0..).all(|(row, index)| row == first + index * stride);
    let (name, start, step) = match !is_position && is_range() {
        true => (old["name"].clone(), start + first * step, stride * step),
        false => (Value::Null, 0, 1),
    };
    let [start, stop, step] = [start, start + count * step, step].map(|n| i64::try_from(n).ok());
    Some(json!({"kind": "range", "name": name, "start": start?, "stop": stop?, "step": step?}))
}
