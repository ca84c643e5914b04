//! How results show a record: its id, and the values that `--carry` adds.

use crate::exec::rows::{Tail, text};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct RecordName<'a> {
    /// Empty where the record goes by its position.
    pub id: &'a str,
    /// A JSON list of strings and nulls, or empty if nothing is carried.
    pub carried: &'a str,
}

impl<'a> RecordName<'a> {
    /// For a record that carries nothing.
    pub fn of(id: &'a str) -> Self {
        Self { id, carried: "" }
    }

    pub fn with_id(self, id: &'a str) -> Self {
        Self { id, ..self }
    }

    pub fn carried_values(self) -> Vec<Option<String>> {
        serde_json::from_str(self.carried).unwrap_or_default()
    }
}

/// The tail of a row that has a [`RecordName`].
pub struct NameTail;

/// Stands between the id and any carried values. UTF-8 never uses it.
const SEPARATOR: u8 = 0xff;

impl Tail for NameTail {
    type Ref<'t> = RecordName<'t>;

    #[inline]
    fn read(bytes: &[u8]) -> RecordName<'_> {
        match memchr::memchr(SEPARATOR, bytes) {
            Some(at) => RecordName { id: text(&bytes[..at]), carried: text(&bytes[at + 1..]) },
            None => RecordName::of(text(bytes)),
        }
    }

    #[inline]
    fn write(RecordName { id, carried }: RecordName<'_>, bytes: &mut Vec<u8>) {
        bytes.extend_from_slice(id.as_bytes());
        if !carried.is_empty() {
            bytes.push(SEPARATOR);
            bytes.extend_from_slice(carried.as_bytes());
        }
    }
}
