//! Gathers the values of the compared fields into one text, set, vector or string of bits.

use crate::io::format::json;
use crate::io::record::value::{FieldValue, List};
use crate::metric::{Content, integer_element, text_element};
use crate::setting::{FIELD, METRIC};
use crate::text::escapes::{unescape, unescape_into};

#[derive(Default)]
pub struct ContentBuilder {
    text: String,
    set: Vec<u64>,
    pub singles: Vec<f32>,
    pub doubles: Vec<f64>,
    bits: Vec<u8>,
    bit_count: usize,
}

fn wrong_type(value: &FieldValue, expected: &str) -> String {
    format!(
        "the field holds {} where {expected} is expected; check {FIELD} and {METRIC}",
        value.kind()
    )
}

impl ContentBuilder {
    #[inline]
    pub fn text<'a>(&'a mut self, fields: &[FieldValue<'a>]) -> Result<Content<'a>, String> {
        match *fields {
            [FieldValue::Escaped(text)] => return Ok(Content::JsonText(text)),
            [FieldValue::Text(text) | FieldValue::Cell(text)] => return Ok(Content::Text(text)),
            _ => {}
        }
        self.text.clear();
        self.set.clear();
        for value in fields.iter().filter(|value| !value.is_missing()) {
            if !self.text.is_empty() {
                self.text.push('\n');
            }
            match value {
                FieldValue::Text(text) | FieldValue::Cell(text) => self.text.push_str(text),
                FieldValue::Escaped(text) => unescape_into(text, &mut self.text),
                FieldValue::Bytes(bytes) => {
                    self.text.push_str(
                        str::from_utf8(bytes).map_err(|_| wrong_type(value, "UTF-8 text"))?,
                    );
                }
                FieldValue::List(list) => {
                    list.try_each(|value| element(value).map(|one| self.set.extend(one)))?
                }
                other => return Err(wrong_type(other, "a text or a list")),
            }
        }
        match (self.text.is_empty(), self.set.is_empty()) {
            (_, true) => Ok(Content::Text(&self.text)),
            (true, false) => Ok(Content::Set(&self.set)),
            (false, false) => {
                Err(format!("one field is a text and another a list; give {FIELD} only one kind"))
            }
        }
    }

    pub fn vector<'a>(
        &'a mut self,
        fields: &[FieldValue<'a>],
    ) -> Result<(Content<'a>, usize), String> {
        if let [FieldValue::List(List::Arrow(array, rows))] = fields
            && let Some(singles) = array.as_any().downcast_ref::<arrow_array::Float32Array>()
            && array.null_count() == 0
            && !rows.is_empty()
        {
            return Ok((Content::F32(&singles.values()[rows.clone()]), rows.len()));
        }
        self.doubles.clear();
        for value in fields.iter().filter(|value| !value.is_blank()) {
            list(value, "a list of numbers")?.try_each(|value| {
                self.doubles.push(value.number().ok_or_else(|| wrong_type(&value, "a number"))?);
                Ok(())
            })?;
        }
        let content =
            if self.doubles.is_empty() { Content::Empty } else { Content::F64(&self.doubles) };
        Ok((content, self.doubles.len()))
    }

    pub fn bits<'a>(
        &'a mut self,
        fields: &[FieldValue<'a>],
    ) -> Result<(Content<'a>, usize), String> {
        const EXPECTED: &str = "a hex string, or a list of bytes or booleans,";
        self.clear_bits();
        for value in fields.iter().filter(|value| !value.is_blank()) {
            match value {
                FieldValue::Bytes(bytes) => bytes.iter().for_each(|&byte| self.push_bits(byte, 8)),
                FieldValue::Uuid(bytes) => bytes.iter().for_each(|&byte| self.push_bits(byte, 8)),
                FieldValue::Text(hex) | FieldValue::Escaped(hex) | FieldValue::Cell(hex)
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
                        (_, &FieldValue::Bool(bit)) => self.push_bits(bit.into(), 1),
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

fn list<'a>(value: &FieldValue<'a>, expected: &str) -> Result<List<'a>, String> {
    match value {
        FieldValue::List(list) => Ok(list.clone()),
        FieldValue::Cell(text) | FieldValue::Text(text) if json::is_list(text) => {
            Ok(List::Json(text.trim()))
        }
        other => Err(wrong_type(other, expected)),
    }
}

fn element(value: FieldValue) -> Result<Option<u64>, String> {
    Ok(Some(match value {
        FieldValue::Null => return Ok(None),
        FieldValue::Text(text) => text_element(text),
        FieldValue::Escaped(text) => text_element(&unescape(text)),
        FieldValue::Digits(digits) if !digits.contains(['.', 'e', 'E']) => integer_element(digits),
        FieldValue::Integer(integer) => integer_element(&integer.to_string()),
        FieldValue::Time(time) => integer_element(&time.ticks().to_string()),
        other => return Err(wrong_type(&other, "a string or an integer of a set")),
    }))
}
