//! From the values of a record's fields to its id, its rank and its content.

pub mod content;
pub mod rank;
pub mod value;

use std::fmt::Write;

use crate::io::ReadOptions;
use crate::io::record::content::ContentBuilder;
use crate::io::record::rank::rank_of;
use crate::io::record::value::FieldValue;
use crate::metric::{Content, Shape};
use crate::text::escapes::unescape_into;

#[derive(Clone, Copy, Debug)]
pub struct Record<'a> {
    /// Empty where the record goes by its position.
    pub id: &'a str,
    /// The record with the least is kept. No rank is a prefix of another, so bytes may follow it.
    pub rank: &'a [u8],
    pub content: Content<'a>,
    /// The numbers or bits of a vector.
    pub dimension: usize,
}

/// What records borrow from.
#[derive(Default)]
pub struct RecordBuilder {
    id: String,
    rank: Vec<u8>,
    pub(in crate::io) parts: ContentBuilder,
}

impl RecordBuilder {
    /// `fields` gives the values of what is compared, in order.
    #[inline]
    pub fn build<'a, 'v: 'a>(
        &'a mut self,
        options: &ReadOptions,
        (id, rank): (FieldValue<'v>, FieldValue<'v>),
        fields: &[FieldValue<'v>],
    ) -> Result<Record<'a>, String> {
        let id = identify(id, &mut self.id)?;
        let (content, dimension) = match options.shape {
            Shape::Text => (self.parts.text(fields)?, 0),
            Shape::Vector => self.parts.vector(fields)?,
            Shape::Bits => self.parts.bits(fields)?,
        };
        rank_of(&options.keep, rank, content, &mut self.rank)?;
        Ok(Record { id, rank: &self.rank, ..anonymous((content, dimension), options)? })
    }
}

/// Shows a text from the command line as a record. A vector is written as in a CSV cell.
pub fn parse_text<T>(
    options: &ReadOptions,
    text: &str,
    show: impl FnOnce(Result<Record<'_>, String>) -> T,
) -> T {
    show(RecordBuilder::default().build(
        options,
        (FieldValue::Absent, FieldValue::Absent),
        &[FieldValue::Cell(text)],
    ))
}

/// A record of content alone, with its dimension.
#[inline]
pub fn anonymous<'a>(
    found: (Content<'a>, usize),
    options: &ReadOptions,
) -> Result<Record<'a>, String> {
    Ok(Record {
        id: "",
        rank: &[],
        content: check_content(found, options.shape, options.dimension)?,
        dimension: found.1,
    })
}

/// Refuses content of another shape, and a vector that is not finite or not as long as the others.
#[inline]
pub fn check_content(
    (content, length): (Content<'_>, usize),
    shape: Shape,
    dimension: Option<usize>,
) -> Result<Content<'_>, String> {
    let finite = match (content, shape) {
        (Content::Empty, _)
        | (Content::Text(_) | Content::JsonText(_) | Content::Set(_), Shape::Text) => {
            return Ok(content);
        }
        (Content::F32(numbers), Shape::Vector) => {
            numbers.iter().fold(true, |all, number| all & number.is_finite())
        }
        // Beyond this, squares and their sums could overflow.
        (Content::F64(numbers), Shape::Vector) => {
            numbers.iter().fold(true, |all, number| all & (number.abs() < 1e150))
        }
        (Content::Bits(_), Shape::Bits) => true,
        _ => {
            return Err(
                "the value is of a kind that the metric cannot compare; choose another metric"
                    .into(),
            );
        }
    };
    match dimension {
        _ if !finite => {
            Err("the vector holds NaN, infinity or a number past 1e150; mend or remove it".into())
        }
        Some(expected) if length != expected => Err(format!(
            "the vector has length {length}, and the others {expected}; mend or remove it"
        )),
        _ => Ok(content),
    }
}

#[inline]
fn identify<'a>(value: FieldValue<'a>, spelt: &'a mut String) -> Result<&'a str, String> {
    spelt.clear();
    match value {
        FieldValue::Escaped(text) if text.contains('\\') => unescape_into(text, spelt),
        FieldValue::Text(text)
        | FieldValue::Escaped(text)
        | FieldValue::Cell(text)
        | FieldValue::Digits(text) => {
            return Ok(text);
        }
        missing if missing.is_missing() => {}
        FieldValue::Integer(integer) => write!(spelt, "{integer}").unwrap_or_default(),
        FieldValue::Float(number) => write!(spelt, "{number:?}").unwrap_or_default(),
        FieldValue::Bytes(bytes) => match str::from_utf8(bytes) {
            Ok(text) => return Ok(text),
            Err(_) => spelt.extend(bytes.iter().map(|byte| format!("{byte:02x}"))),
        },
        other => {
            return Err(format!(
                "the id is {}; name another field with --id, or none with --id ''",
                other.kind()
            ));
        }
    }
    Ok(spelt)
}
