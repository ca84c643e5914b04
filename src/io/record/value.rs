//! A field's value, whatever format it came from.

use std::ops::Range;

use arrow_array::Array;

use crate::io::format::json;
use crate::io::format::parquet::columns;
use crate::text::escapes::unescape;

#[derive(Clone, Debug)]
pub enum FieldValue<'a> {
    /// The record has no such field.
    Absent,
    Null,
    Text(&'a str),
    /// What stands between the quotes of a JSON string.
    Escaped(&'a str),
    /// A CSV cell: a text that may also be read as a number or a list.
    Cell(&'a str),
    /// A JSON number, as it is written.
    Digits(&'a str),
    Integer(i128),
    Float(f64),
    Bool(bool),
    Bytes(&'a [u8]),
    List(List<'a>),
    /// Of no use to anything. Holds what to call it.
    Other(&'static str),
}

#[derive(Clone, Debug)]
pub enum List<'a> {
    /// Valid, with its brackets.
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
                rows.clone().try_for_each(|row| each(columns::value(*array, row)))
            }
        }
    }
}

impl FieldValue<'_> {
    /// pandas writes a missing value of any type as NaN.
    pub fn is_missing(&self) -> bool {
        match self {
            Self::Absent | Self::Null | Self::Cell("") => true,
            Self::Float(number) => number.is_nan(),
            _ => false,
        }
    }

    /// Missing, or a string of nothing but white space.
    pub fn is_blank(&self) -> bool {
        match self {
            Self::Text(text) | Self::Cell(text) => text.trim().is_empty(),
            Self::Escaped(json) => unescape(json).trim().is_empty(),
            other => other.is_missing(),
        }
    }

    pub fn number(&self) -> Option<f64> {
        match *self {
            Self::Digits(digits) | Self::Cell(digits) => digits.trim().parse().ok(),
            Self::Integer(integer) => Some(integer as f64),
            Self::Float(number) => Some(number),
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
            Self::Digits(_) | Self::Integer(_) | Self::Float(_) => "a number",
            Self::Bool(_) => "a boolean",
            Self::Bytes(_) => "binary data",
            Self::List(_) => "a list",
            Self::Other(kind) => kind,
        }
    }
}
