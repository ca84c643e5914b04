//! The part of a record that is compared, in a form that is the same for every file format.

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
    /// The inside of a valid JSON string, still escaped: words can be found without unescaping it.
    JsonText(&'a str),
    /// The texts of several fields joined by line breaks, and the byte offset at which each ends.
    Fields(&'a str, &'a [usize]),
    /// Elements from [`text_element`] and [`integer_element`], in any order, perhaps repeated.
    Set(&'a [u64]),
    /// A vector of finite numbers, of the same length as every other vector of the run.
    F32(&'a [f32]),
    /// A vector of finite numbers, of the same length as every other vector of the run.
    F64(&'a [f64]),
    /// A sparse vector: (column, finite value) for each column that is not 0, by ascending column.
    Sparse(&'a [(u64, f64)]),
    /// A bit string, packed with the first bit highest, as by `numpy.packbits`. Spare bits are
    /// zero.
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

    /// The first `bytes` or so of a text. `None` if the content is not text.
    pub fn excerpt(self, bytes: usize) -> Option<Cow<'a, str>> {
        match self {
            Self::Text(text) | Self::Fields(text, _) => {
                Some(text[..text.floor_char_boundary(bytes)].into())
            }
            // One byte of text takes at most six bytes of JSON, so this prefix is long enough.
            Self::JsonText(json) if json.len() > bytes => {
                let mut text =
                    unescape(&json[..json.floor_char_boundary(6 * bytes + 12)]).into_owned();
                text.truncate(text.floor_char_boundary(bytes));
                Some(text.into())
            }
            other => other.text(),
        }
    }

    /// The length that `--keep longest` compares: the characters of a text, or the entries of a
    /// list.
    pub fn length(self) -> usize {
        match self {
            Self::Set(elements) => elements.len(),
            other => other.text().map_or(0, |text| text.chars().count()),
        }
    }
}

/// Hashes a string into an element of a set. Stores hold these hashes, so they must never change.
pub fn text_element(text: &str) -> u64 {
    XxHash3_64::oneshot_with_seed(1, text.as_bytes())
}

/// Hashes an integer's decimal digits into an element of a set. The seed differs from that of
/// [`text_element`], so 7 and "7" are different elements.
pub fn integer_element(digits: &str) -> u64 {
    XxHash3_64::oneshot_with_seed(2, digits.as_bytes())
}
