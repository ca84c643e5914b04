//! How results show a record: its id, and the values that `--carry` adds.

use crate::exec::rows::{Tail, text};

/// One of these bytes, which UTF-8 never uses, stands before each carried value.
const VALUE: u8 = 0xfe;
const NULL: u8 = 0xff;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct RecordName<'a> {
    /// The record's id. Empty if the record is named by its position instead.
    pub id: &'a str,
    carried: &'a [u8],
}

impl<'a> RecordName<'a> {
    /// Makes a name from an id alone, with no `--carry` values.
    pub fn of(id: &'a str) -> Self {
        Self { id, carried: &[] }
    }

    pub fn with_id(self, id: &'a str) -> Self {
        Self { id, ..self }
    }

    pub fn carried_values(self) -> impl Iterator<Item = Option<&'a str>> {
        let mut rest = self.carried;
        std::iter::from_fn(move || {
            let (&kind, after) = rest.split_first()?;
            let value;
            (value, rest) = split_text(after);
            Some((kind == VALUE).then_some(value))
        })
    }
}

/// One record's `--carry` values, encoded as bytes.
#[derive(Default)]
pub struct Carried(Vec<u8>);

impl Carried {
    pub fn clear(&mut self) {
        self.0.clear();
    }

    pub fn push(&mut self, value: Option<&str>) {
        self.0.push(if value.is_some() { VALUE } else { NULL });
        self.0.extend_from_slice(value.unwrap_or_default().as_bytes());
    }

    pub fn name<'a>(&'a self, id: &'a str) -> RecordName<'a> {
        RecordName { id, carried: &self.0 }
    }
}

/// Encodes a [`RecordName`] as the variable-length part at the end of a row.
pub struct NameTail;

impl Tail for NameTail {
    type Ref<'t> = RecordName<'t>;

    #[inline]
    fn read(bytes: &[u8]) -> RecordName<'_> {
        let (id, carried) = split_text(bytes);
        RecordName { id, carried }
    }

    #[inline]
    fn write(name: RecordName<'_>, put: &mut impl FnMut(&[u8])) {
        put(name.id.as_bytes());
        put(name.carried);
    }
}

/// Splits `bytes` at the next marker of a `--carry` value: returns the text before it, and the
/// rest.
#[inline]
fn split_text(bytes: &[u8]) -> (&str, &[u8]) {
    // A marker is the first byte that is not UTF-8.
    match simdutf8::compat::from_utf8(bytes) {
        Ok(whole) => (whole, &[]),
        Err(error) => {
            let (before, rest) = bytes.split_at(error.valid_up_to());
            (text(before), rest)
        }
    }
}
