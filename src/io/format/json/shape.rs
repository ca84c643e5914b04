//! Detects how a JSON file lays out its records.
//! The extension cannot say: people use `.json` for all.

use std::io::BufReader;

use super::JsonLines;
use super::outline::{Member, Outline, Sequel, outline};
use crate::io::ReadOptions;
use crate::io::format::Format;
use crate::io::format::detect::{HEAD, extension_of, first_sign, significant};
use crate::io::format::file::InputFile;
use crate::io::options::{Role, WantedField};
use crate::io::record::names::{Filter, descents, matching, position_of};
use crate::metric::Shape;
use crate::setting::INPUT_FORMAT;

#[derive(Clone)]
pub enum JsonShape {
    Lines,
    /// Objects one after another, however they are broken into lines.
    Sequence,
    Array,
    /// An array that is a member of the one object in the file.
    Wrapped(Member),
}

/// The layouts that a JSON file could have, with the fallback last. Any before the fallback are the
/// lists in a single top-level object.
pub fn shapes_of(file: &InputFile, options: &ReadOptions) -> Result<Vec<JsonShape>, String> {
    let head = file.head(HEAD, &options.limits)?;
    let is_named_lines =
        extension_of(&file.path).is_some_and(|end| JsonLines.extensions().contains(&&*end));
    let is_list = first_sign(&head) == Some(b'[');
    let has_objects = || significant(&head)[1..].trim_ascii_start().starts_with(b"{");
    match first_sign(&head) {
        // Consecutive lists of objects are pages of records from an API: read them as one array.
        Some(b'[') if has_objects() && !is_named_lines => return Ok(vec![JsonShape::Array]),
        Some(b'[' | b'{') => {}
        _ => return Ok(vec![JsonShape::Lines]),
    }
    let skimmed = match outline(&head[..]) {
        Ok(Some(found)) if found.sequel != Sequel::Nothing => Ok(Some(found)),
        _ => {
            file.stream(0, &options.limits).and_then(|(stream, _)| outline(BufReader::new(stream)))
        }
    };
    let found = match skimmed {
        Ok(Some(found)) => found,
        Err(cause) if cause.raw_os_error().is_some() => {
            return Err(format!("cannot read it: {cause}"));
        }
        // The JSON is damaged. Guess a layout, and let the full read report where the damage is.
        _ => return Ok(vec![if is_list { JsonShape::Array } else { JsonShape::Lines }]),
    };
    if is_list && found.sequel == Sequel::List {
        return Err("it has several lists, where a record must be an object; \
                    put each list in one, as in {\"text\": [...]}"
            .into());
    } else if is_list {
        return Ok(vec![JsonShape::Array]);
    } else if !is_named_lines && options.format.is_none() && is_of_columns(&found, options) {
        return Err(format!(
            "it seems to hold a table column by column; save it with a record on each line, \
             as by to_json(orient='records', lines=True), or if it is one record add {INPUT_FORMAT}=jsonl"
        ));
    }
    let is_sequence = found.has_line_breaks || found.sequel == Sequel::OnItsLine;
    let plain = if is_sequence { JsonShape::Sequence } else { JsonShape::Lines };
    let is_wrapper = found.sequel == Sequel::Nothing && !has_content(&found, &options.wanted());
    Ok(found
        .lists
        .into_iter()
        .filter(|_| is_wrapper)
        .map(JsonShape::Wrapped)
        .chain([plain])
        .collect())
}

/// Whether the object has the compared field, and so is itself a record rather than a wrapper.
fn has_content(object: &Outline, wanted: &[WantedField]) -> bool {
    let has = |name: &str| {
        position_of(object.names.iter(), name).is_some()
            || !matching(object.names.iter(), name).is_empty()
    };
    let has_list = |step| has(step) || Filter::of(step).is_some_and(|(list, _)| has(list));
    let mut names =
        wanted.iter().filter(|field| field.role == Role::Content).flat_map(|field| &field.names);
    names.any(|name| has(name) || descents(name).any(|(outer, _)| has_list(outer)))
}

/// Whether the file is one object with a list or object for each column, all equally long.
fn is_of_columns(object: &Outline, options: &ReadOptions) -> bool {
    let wanted = options.wanted();
    let is_member = |name: &String| position_of(object.names.iter(), name).is_some();
    object.sequel == Sequel::Nothing
        && options.shape == Shape::Text
        && wanted
            .iter()
            .any(|field| field.role == Role::Content && field.names.iter().any(is_member))
        && object.commas.len() == object.names.len()
        && object.commas.iter().all(|&commas| commas > 0 && commas == object.commas[0])
        && (object.names.len() > 1 || object.has_prose)
}
