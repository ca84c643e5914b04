//! What a record offers for comparison, whatever file it came from.

use std::borrow::Cow;

use twox_hash::XxHash3_64;

use crate::text::escapes::unescape;

/// The kind of content that a metric compares.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// A text, or a set given as a list.
    Text,
    Vector,
    Bits,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Content<'a> {
    /// A null or absent field.
    Empty,
    Text(&'a str),
    /// What stands between the quotes of a valid JSON string. Finding words needs no unescaping.
    JsonText(&'a str),
    /// The texts of several fields with a line break between them, and where each one ends.
    Fields(&'a str, &'a [usize]),
    /// Elements from [`text_element`] and [`integer_element`], in any order, perhaps repeated.
    Set(&'a [u64]),
    /// Finite, and as long as every other vector of the run.
    F32(&'a [f32]),
    /// Finite, and as long as every other vector of the run.
    F64(&'a [f64]),
    /// The columns of a vector that are not 0, ascending, each with its finite number.
    Sparse(&'a [(u64, f64)]),
    /// Packed with the first bit highest, as `numpy.packbits` does. Spare bits are zero.
    Bits(&'a [u8]),
}

impl<'a> Content<'a> {
    pub fn text(self) -> Option<Cow<'a, str>> {
        match self {
            Self::Text(text) | Self::Fields(text, _) => Some(text.into()),
            Self::JsonText(json) => Some(unescape(json)),
            _ => None,
        }
    }

    /// The content of each field.
    pub fn fields(self) -> impl Iterator<Item = Self> {
        let (text, ends, whole) = match self {
            Self::Fields(text, ends) => (text, ends, None),
            whole => ("", &[][..], Some(whole)),
        };
        let starts = [&0].into_iter().chain(ends);
        starts
            .zip(ends)
            .map(move |(&start, &end)| Self::Text(text.get(start..end).unwrap_or_default()))
            .chain(whole)
    }

    /// The start of a text, of about `bytes` at most.
    pub fn excerpt(self, bytes: usize) -> Option<Cow<'a, str>> {
        match self {
            Self::Text(text) | Self::Fields(text, _) => {
                Some(text[..text.floor_char_boundary(bytes)].into())
            }
            // No character takes over six bytes of JSON for one of its own.
            Self::JsonText(json) if json.len() > bytes => {
                let mut text =
                    unescape(&json[..json.floor_char_boundary(6 * bytes + 12)]).into_owned();
                text.truncate(text.floor_char_boundary(bytes));
                Some(text.into())
            }
            other => other.text(),
        }
    }

    /// What `--keep longest` goes by: the characters of a text, or the entries of a list.
    pub fn length(self) -> usize {
        match self {
            Self::Set(elements) => elements.len(),
            other => other.text().map_or(0, |text| text.chars().count()),
        }
    }
}

/// A string as an element of a set. Stores hold these, so the function is fixed.
pub fn text_element(text: &str) -> u64 {
    XxHash3_64::oneshot_with_seed(1, text.as_bytes())
}

/// An integer as an element of a set, from its decimal digits. It differs from their string.
pub fn integer_element(digits: &str) -> u64 {
    XxHash3_64::oneshot_with_seed(2, digits.as_bytes())
}
