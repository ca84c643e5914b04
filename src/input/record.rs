//! From the values of a record's fields to its id, its rank and its content.

use std::fmt::Write;

use super::formats::json;
use super::value::{List, Value};
use super::{Keep, Reading, Shape};
use crate::content::{Content, integer_element, text_element, unescape, unescape_into};

#[derive(Clone, Copy, Debug)]
pub struct Record<'a> {
    /// Empty where the record goes by its position.
    pub id: &'a str,
    /// The record with the least is kept. None is the start of another.
    pub rank: &'a [u8],
    pub content: Content<'a>,
    /// The numbers or bits of a vector.
    pub dimension: usize,
}

/// What records borrow from.
#[derive(Default)]
pub struct Builder {
    id: String,
    rank: Vec<u8>,
    pub(super) parts: Parts,
}

#[derive(Default)]
pub(super) struct Parts {
    text: String,
    set: Vec<u64>,
    pub singles: Vec<f32>,
    pub doubles: Vec<f64>,
    bits: Vec<u8>,
    bit_count: usize,
}

impl Builder {
    /// `fields` gives the values of what is compared, in order.
    #[inline]
    pub fn build<'a, 'v: 'a>(
        &'a mut self,
        reading: &Reading,
        (id, rank): (Value<'v>, Value<'v>),
        fields: &[Value<'v>],
    ) -> Result<Record<'a>, String> {
        let id = identify(id, &mut self.id)?;
        let (content, dimension) = match reading.shape {
            Shape::Text => (self.parts.text(fields)?, 0),
            Shape::Vector => self.parts.vector(fields)?,
            Shape::Bits => self.parts.bits(fields)?,
        };
        rank_of(&reading.keep, rank, content, &mut self.rank)?;
        Ok(Record { id, rank: &self.rank, ..anonymous((content, dimension), reading)? })
    }
}

/// Shows a text from the command line as a record. A vector is written as in a CSV cell.
pub fn parse_text<T>(
    reading: &Reading,
    text: &str,
    show: impl FnOnce(Result<Record<'_>, String>) -> T,
) -> T {
    show(Builder::default().build(reading, (Value::Absent, Value::Absent), &[Value::Cell(text)]))
}

/// A record of content alone, with its dimension.
#[inline]
pub fn anonymous<'a>(found: (Content<'a>, usize), reading: &Reading) -> Result<Record<'a>, String> {
    Ok(Record {
        id: "",
        rank: &[],
        content: check_content(found, reading.shape, reading.dimension)?,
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
fn identify<'a>(value: Value<'a>, spelt: &'a mut String) -> Result<&'a str, String> {
    spelt.clear();
    match value {
        Value::Escaped(text) if text.contains('\\') => unescape_into(text, spelt),
        Value::Text(text) | Value::Escaped(text) | Value::Cell(text) | Value::Digits(text) => {
            return Ok(text);
        }
        missing if missing.is_missing() => {}
        Value::Integer(integer) => write!(spelt, "{integer}").unwrap_or_default(),
        Value::Float(number) => write!(spelt, "{number:?}").unwrap_or_default(),
        Value::Bytes(bytes) => match str::from_utf8(bytes) {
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

/// Numbers come before strings, and records without the field last.
fn rank_of(keep: &Keep, value: Value, content: Content, rank: &mut Vec<u8>) -> Result<(), String> {
    rank.clear();
    match (keep, value.number(), &value) {
        (Keep::First, ..) => {}
        (Keep::Longest, ..) => rank.extend((!content.length() as u64).to_be_bytes()),
        _ if value.is_missing() => rank.push(2),
        (_, Some(number), _) if !number.is_nan() => {
            let bits = (number + 0.0).to_bits();
            // Integers past 2^53, such as times in nanoseconds, differ in what rounding loses.
            let lost = value.integer().map_or(0, |integer| integer.wrapping_sub(number as i128));
            rank.push(0);
            rank.extend(if number < 0.0 { !bits } else { bits | 1 << 63 }.to_be_bytes());
            rank.extend((lost ^ i128::MIN).to_be_bytes());
        }
        (_, _, Value::Text(text) | Value::Cell(text)) => rank_text(text, rank),
        (_, _, Value::Escaped(text)) => rank_text(&unescape(text), rank),
        _ => {
            return Err(format!(
                "the field of --keep is {}; name one with numbers or strings",
                value.kind()
            ));
        }
    }
    if let Keep::Max(_) = keep {
        rank[1..].iter_mut().for_each(|byte| *byte = !*byte);
    }
    Ok(())
}

fn rank_text(text: &str, rank: &mut Vec<u8>) {
    rank.extend([1].into_iter().chain(text.bytes().map(|byte| byte + 1)).chain([0]));
}

fn wrong_type(value: &Value, expected: &str) -> String {
    format!(
        "the field holds {} where {expected} is expected; check --field and --metric",
        value.kind()
    )
}

impl Parts {
    #[inline]
    fn text<'a>(&'a mut self, fields: &[Value<'a>]) -> Result<Content<'a>, String> {
        match *fields {
            [Value::Escaped(text)] => return Ok(Content::JsonText(text)),
            [Value::Text(text) | Value::Cell(text)] => return Ok(Content::Text(text)),
            _ => {}
        }
        self.text.clear();
        self.set.clear();
        for value in fields.iter().filter(|value| !value.is_missing()) {
            if !self.text.is_empty() {
                self.text.push('\n');
            }
            match value {
                Value::Text(text) | Value::Cell(text) => self.text.push_str(text),
                Value::Escaped(text) => unescape_into(text, &mut self.text),
                Value::Bytes(bytes) => {
                    self.text.push_str(
                        str::from_utf8(bytes).map_err(|_| wrong_type(value, "UTF-8 text"))?,
                    );
                }
                Value::List(list) => {
                    list.try_each(|value| element(value).map(|one| self.set.extend(one)))?
                }
                other => return Err(wrong_type(other, "a text or a list")),
            }
        }
        match (self.text.is_empty(), self.set.is_empty()) {
            (_, true) => Ok(Content::Text(&self.text)),
            (true, false) => Ok(Content::Set(&self.set)),
            (false, false) => {
                Err("one field is a text and another a list; give --field only one kind".into())
            }
        }
    }

    fn vector<'a>(&'a mut self, fields: &[Value<'a>]) -> Result<(Content<'a>, usize), String> {
        if let [Value::List(List::Arrow(array, rows))] = fields
            && let Some(singles) = array.as_any().downcast_ref::<arrow_array::Float32Array>()
            && array.null_count() == 0
            && !rows.is_empty()
        {
            return Ok((Content::F32(&singles.values()[rows.clone()]), rows.len()));
        }
        self.doubles.clear();
        for value in fields.iter().filter(|value| !value.is_missing()) {
            list(value, "a list of numbers")?.try_each(|value| {
                self.doubles.push(value.number().ok_or_else(|| wrong_type(&value, "a number"))?);
                Ok(())
            })?;
        }
        let content =
            if self.doubles.is_empty() { Content::Empty } else { Content::F64(&self.doubles) };
        Ok((content, self.doubles.len()))
    }

    fn bits<'a>(&'a mut self, fields: &[Value<'a>]) -> Result<(Content<'a>, usize), String> {
        const EXPECTED: &str = "a hex string, or a list of bytes or booleans,";
        self.clear_bits();
        for value in fields.iter().filter(|value| !value.is_missing()) {
            match value {
                Value::Bytes(bytes) => bytes.iter().for_each(|&byte| self.push_bits(byte, 8)),
                Value::Text(hex) | Value::Escaped(hex) | Value::Cell(hex)
                    if !hex.starts_with('[') =>
                {
                    for digit in hex.trim().trim_start_matches("0x").chars() {
                        let digit =
                            digit.to_digit(16).ok_or_else(|| wrong_type(value, EXPECTED))?;
                        self.push_bits(digit as u8, 4);
                    }
                }
                _ => list(value, EXPECTED)?.try_each(|value| {
                    match (value.integer().map(u8::try_from), &value) {
                        (Some(Ok(byte)), _) => self.push_bits(byte, 8),
                        (_, &Value::Bool(bit)) => self.push_bits(bit.into(), 1),
                        _ => return Err(wrong_type(&value, "a byte or a boolean")),
                    }
                    Ok(())
                })?,
            }
        }
        Ok(self.packed_bits())
    }

    pub fn clear_bits(&mut self) {
        self.bits.clear();
        self.bit_count = 0;
    }

    /// Appends the low `count` bits of `bits`, highest first.
    pub fn push_bits(&mut self, bits: u8, count: usize) {
        let (at, used) = (self.bit_count / 8, self.bit_count % 8);
        self.bit_count += count;
        self.bits.resize(self.bit_count.div_ceil(8), 0);
        let window = (u16::from(bits) << (16 - used - count)).to_be_bytes();
        self.bits[at..].iter_mut().zip(window).for_each(|(byte, new)| *byte |= new);
    }

    pub fn packed_bits(&self) -> (Content<'_>, usize) {
        (
            if self.bits.is_empty() { Content::Empty } else { Content::Bits(&self.bits) },
            self.bit_count,
        )
    }
}

fn list<'a>(value: &Value<'a>, expected: &str) -> Result<List<'a>, String> {
    match value {
        Value::List(list) => Ok(list.clone()),
        Value::Cell(text) | Value::Text(text) if json::is_list(text) => Ok(List::Json(text.trim())),
        other => Err(wrong_type(other, expected)),
    }
}

fn element(value: Value) -> Result<Option<u64>, String> {
    Ok(Some(match value {
        Value::Null => return Ok(None),
        Value::Text(text) => text_element(text),
        Value::Escaped(text) => text_element(&unescape(text)),
        Value::Digits(digits) if !digits.contains(['.', 'e', 'E']) => integer_element(digits),
        Value::Integer(integer) => integer_element(&integer.to_string()),
        other => return Err(wrong_type(&other, "a string or an integer of a set")),
    }))
}
