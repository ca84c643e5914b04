//! The fields that a file's records get from directories named `key=value`, as Hive lays data out.

use std::path::Path;

use super::names::position_of;
use crate::io::ReadOptions;

/// What Hive and Spark write for null.
const NULL: &str = "__HIVE_DEFAULT_PARTITION__";

/// For each field being read, returns its value from a `key=value` directory above `file`, if any.
/// The list is empty if the path has no `=`.
pub fn values(file: &Path, options: &ReadOptions) -> Vec<Option<String>> {
    if !file.as_os_str().as_encoded_bytes().contains(&b'=') {
        return Vec::new();
    }
    options.wanted().iter().map(|field| value_in(file, &field.names)).collect()
}

fn value_in(file: &Path, names: &[String]) -> Option<String> {
    let directories = file.parent()?.iter().filter_map(|name| name.to_str()?.split_once('='));
    let (keys, values): (Vec<_>, Vec<_>) =
        directories.map(|(key, value)| (percent_decoded(key), value)).unzip();
    let value = values[names.iter().find_map(|name| position_of(keys.iter(), name))?];
    Some(if value == NULL { String::new() } else { percent_decoded(value) })
}

fn percent_decoded(text: &str) -> String {
    let mut parts = text.split('%');
    let mut bytes = Vec::from(parts.next().unwrap_or_default());
    for part in parts {
        let digits = part.get(..2).filter(|digits| !digits.starts_with('+'));
        match digits.and_then(|digits| u8::from_str_radix(digits, 16).ok()) {
            Some(byte) => bytes.extend([byte].into_iter().chain(part[2..].bytes())),
            None => bytes.extend([b'%'].into_iter().chain(part.bytes())),
        }
    }
    String::from_utf8_lossy(&bytes).into()
}
