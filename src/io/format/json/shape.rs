//! How a JSON file holds its records. Its name does not tell, since people use `.json` for all.

use std::io::BufReader;

use super::outline::{Member, Outline, Sequel, outline};
use crate::io::ReadOptions;
use crate::io::format::detect::{HEAD, first_sign};
use crate::io::format::file::InputFile;
use crate::io::options::{Role, WantedField};
use crate::io::record::names::{descents, matching, position_of};

#[derive(Clone)]
pub enum JsonShape {
    Lines,
    /// Objects one after another, however they are broken into lines.
    Sequence,
    Array,
    /// An array that is a member of the one object in the file.
    Wrapped(Member),
}

/// The shapes that a file could have. There are several only for an object around several lists.
/// The last is the one to fall back on.
pub fn shapes_of(file: &InputFile, options: &ReadOptions) -> Result<Vec<JsonShape>, String> {
    let head = file.head(HEAD, &options.limits)?;
    match first_sign(&head) {
        Some(b'[') => return Ok(vec![JsonShape::Array]),
        Some(b'{') => {}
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
        // Reading it as lines will say where it is damaged.
        _ => return Ok(vec![JsonShape::Lines]),
    };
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

/// Whether the object is itself a record.
fn has_content(object: &Outline, wanted: &[WantedField]) -> bool {
    let has = |name: &str| {
        position_of(object.names.iter(), name).is_some()
            || !matching(object.names.iter(), name).is_empty()
    };
    let mut names =
        wanted.iter().filter(|field| field.role == Role::Content).flat_map(|field| &field.names);
    names.any(|name| has(name) || descents(name).any(|(outer, _)| has(outer)))
}
