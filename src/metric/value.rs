//! A record's content, as a program passes it to the library in memory.

use std::fmt::Display;

use crate::metric::{Content, integer_element, text_element};

/// What is compared of one record: a text, a set, a vector or a string of bits.
///
/// Texts and vectors convert with `into`.
///
/// ```
/// use nearjoin::Value;
///
/// let text = Value::from("the quick brown fox");
/// let vector = Value::from(vec![0.5f32, 0.25]);
/// let tags = Value::strings(["red", "wool"]);
/// let image_hash = Value::bits([0xf0, 0x0d]);
/// assert_ne!(text, tags);
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Value(Inner);

#[derive(Clone, Debug, PartialEq)]
enum Inner {
    Text(String),
    Set(Vec<u64>),
    F32(Vec<f32>),
    F64(Vec<f64>),
    Bits(Vec<u8>),
}

impl Value {
    /// A set of strings, as a list of strings in a file is read.
    pub fn strings(elements: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        Self(Inner::Set(
            elements.into_iter().map(|element| text_element(element.as_ref())).collect(),
        ))
    }

    /// A set of integers, as a list of integers in a file is read.
    pub fn integers(elements: impl IntoIterator<Item = impl Into<i128>>) -> Self {
        let element = |integer: &dyn Display| integer_element(&integer.to_string());
        Self(Inner::Set(elements.into_iter().map(|integer| element(&integer.into())).collect()))
    }

    /// Bits for [`Metric::Hamming`](crate::Metric::Hamming), eight to a byte.
    pub fn bits(packed: impl Into<Vec<u8>>) -> Self {
        Self(Inner::Bits(packed.into()))
    }

    /// Roughly how many bytes of memory the value takes.
    pub(crate) fn bytes(&self) -> usize {
        size_of::<Self>()
            + match &self.0 {
                Inner::Text(text) => text.len(),
                Inner::Set(elements) => size_of_val(&elements[..]),
                Inner::F32(numbers) => size_of_val(&numbers[..]),
                Inner::F64(numbers) => size_of_val(&numbers[..]),
                Inner::Bits(bytes) => bytes.len(),
            }
    }

    /// The value's content, and its dimension: the count of numbers or bits, or 0 for a text or
    /// set.
    pub(crate) fn content(&self) -> (Content<'_>, usize) {
        let (content, dimension) = match &self.0 {
            Inner::Text(text) => return (Content::Text(text), 0),
            Inner::Set(elements) => return (Content::Set(elements), 0),
            Inner::F32(numbers) => (Content::F32(numbers), numbers.len()),
            Inner::F64(numbers) => (Content::F64(numbers), numbers.len()),
            Inner::Bits(bytes) => (Content::Bits(bytes), 8 * bytes.len()),
        };
        (if dimension == 0 { Content::Empty } else { content }, dimension)
    }
}

macro_rules! conversions {
    ($($from:ty => $variant:ident),+) => {$(
        impl From<$from> for Value {
            fn from(value: $from) -> Self {
                Self(Inner::$variant(value.into()))
            }
        }
    )+};
}

conversions!(&str => Text, String => Text);
conversions!(&[f32] => F32, Vec<f32> => F32, &[f64] => F64, Vec<f64> => F64);
