//! A field's value, whatever format it came from.

use std::borrow::Cow;
use std::ops::Range;

use arrow_array::types::Decimal256Type;
use arrow_array::{Array, ArrowPrimitiveType};

use crate::io::format::json;
use crate::io::record::arrow;
use crate::io::record::time::Time;
use crate::text::escapes::unescape;

/// The digits of a decimal, as an integer of 256 bits.
pub type Unscaled = <Decimal256Type as ArrowPrimitiveType>::Native;

#[derive(Clone, Debug)]
pub enum FieldValue<'a> {
    /// The record has no such field.
    Absent,
    Null,
    Text(&'a str),
    /// The text between the quotes of a JSON string, with its escapes not yet decoded.
    Escaped(&'a str),
    /// Text without a type, as in a CSV cell. It may also be read as a number or a list.
    Cell(&'a str),
    /// A JSON number, as it is written.
    Digits(&'a str),
    Integer(i128),
    Float(f64),
    /// A 32-bit float. Not widened to `Float`, because that would change its shortest decimal form.
    Single(f32),
    /// A decimal: its digits as an integer, and how many of them come after the point.
    Decimal(Unscaled, i8),
    Time(Time),
    Uuid(&'a [u8; 16]),
    Bool(bool),
    Bytes(&'a [u8]),
    /// A value of an ordered categorical column. Used only for fields that `--keep` ranks by.
    Category(arrow::Category<'a>),
    List(List<'a>),
    /// A row of a [sparse](super::sparse) matrix.
    Sparse(&'a [u8]),
    /// The values of the columns that a pattern matches, or of a field in each object of a list.
    Many(Vec<FieldValue<'a>>),
    /// A value that nearjoin cannot use. Holds its description for error messages, like "an
    /// object".
    Other(&'static str),
}

#[derive(Clone, Debug)]
pub enum List<'a> {
    /// The text of a valid JSON array, including its brackets.
    Json(&'a str),
    Arrow(&'a dyn Array, Range<usize>),
}

impl<'a> List<'a> {
    pub fn try_each(
        &self,
        mut each: impl FnMut(FieldValue<'a>) -> Result<(), String>,
    ) -> Result<(), String> {
        match self {
            Self::Json(list) => json::elements(list, each),
            Self::Arrow(array, rows) => {
                rows.clone().try_for_each(|row| each(arrow::value(*array, row)))
            }
        }
    }

    /// If the list is a chat message's content (objects that each have a `type`), returns their
    /// `text` fields. Objects of other types, such as images, contribute no text.
    pub fn text_parts(&self) -> Option<FieldValue<'a>> {
        let member = |name| match self {
            Self::Json(list) => json::member_of_each(list, name),
            Self::Arrow(array, rows) => arrow::member_of_each(*array, rows.clone(), name),
        };
        // Some libraries give whole messages a `type` too. Those have `content`, and are excluded.
        member("type").filter(|_| member("content").is_none())?;
        Some(member("text").unwrap_or(FieldValue::Null))
    }
}

/// Parses `true` or `false` in any letter case.
pub fn truth(text: &str) -> Option<bool> {
    [false, true]
        .into_iter()
        .find(|&flag| text.eq_ignore_ascii_case(if flag { "true" } else { "false" }))
}

impl<'a> FieldValue<'a> {
    /// The text of a value that is a string.
    pub fn string(&self) -> Option<Cow<'a, str>> {
        match *self {
            Self::Text(text) | Self::Cell(text) => Some(text.into()),
            Self::Escaped(json) => Some(unescape(json)),
            _ => None,
        }
    }

    /// Returns a numeric value as text in `f64` syntax, with no digit lost. A float becomes the
    /// shortest decimal that parses back to it, as a text format would write it.
    pub fn exact_number(&self) -> Option<Cow<'a, str>> {
        Some(match *self {
            Self::Digits(digits) => digits.into(),
            Self::Integer(integer) => integer.to_string().into(),
            Self::Decimal(unscaled, scale) => format!("{unscaled}e{}", -i32::from(scale)).into(),
            Self::Float(number) => format!("{number:e}").into(),
            Self::Single(number) => format!("{number:e}").into(),
            _ => return None,
        })
    }

    /// Whether the value is absent, null, an empty cell or NaN, which pandas writes for a missing
    /// value of any type.
    pub fn is_missing(&self) -> bool {
        match self {
            Self::Absent | Self::Null | Self::Cell("") => true,
            Self::Float(number) => number.is_nan(),
            Self::Single(number) => number.is_nan(),
            Self::Many(values) => values.iter().all(Self::is_missing),
            _ => false,
        }
    }

    /// Whether the value is missing, or is a string of only white space.
    pub fn is_blank(&self) -> bool {
        match self {
            Self::Text(text) | Self::Cell(text) => text.trim().is_empty(),
            Self::Escaped(json) => unescape(json).trim().is_empty(),
            Self::Many(values) => values.iter().all(Self::is_blank),
            other => other.is_missing(),
        }
    }

    pub fn number(&self) -> Option<f64> {
        match *self {
            Self::Digits(digits) | Self::Cell(digits) => digits.trim().parse().ok(),
            Self::Integer(integer) => Some(integer as f64),
            Self::Float(number) => Some(number),
            Self::Single(number) => Some(number.into()),
            Self::Decimal(unscaled, scale) => {
                Some(unscaled.to_i128()? as f64 / 10f64.powi(scale.into()))
            }
            Self::Time(time) => Some(time.ticks() as f64),
            Self::Bool(flag) => Some(flag.into()),
            _ => None,
        }
    }

    pub fn integer(&self) -> Option<i128> {
        match *self {
            Self::Digits(digits) | Self::Cell(digits) => digits.trim().parse().ok(),
            Self::Integer(integer) => Some(integer),
            _ => None,
        }
    }

    pub fn kind(&self) -> &'static str {
        match self {
            Self::Absent | Self::Null => "null",
            Self::Text(_) | Self::Escaped(_) | Self::Cell(_) => "a string",
            Self::Digits(_)
            | Self::Integer(_)
            | Self::Float(_)
            | Self::Single(_)
            | Self::Decimal(..) => "a number",
            Self::Category(_) => "a category",
            Self::Time(_) => "a date or time",
            Self::Uuid(_) => "a UUID",
            Self::Bool(_) => "a boolean",
            Self::Bytes(_) => "binary data",
            Self::List(_) | Self::Many(_) => "a list",
            Self::Sparse(_) => "a row of a sparse matrix",
            Self::Other(kind) => kind,
        }
    }
}
