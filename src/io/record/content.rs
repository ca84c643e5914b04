//! Gathers the values of the compared fields into one text, set, vector or string of bits.

use crate::io::record::bits::{BitString, Spelling};
use crate::io::record::canonical::decimal;
use crate::io::record::labels::spell;
use crate::io::record::printed::{self, between_brackets};
use crate::io::record::sparse;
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
    pub bits: BitString,
    /// Whether a number, date or boolean in a text field is compared as its text, not rejected.
    pub spells_values: bool,
    /// Whether fields are joined unambiguously, so that different values never give the same text.
    pub keeps_fields_apart: bool,
    /// Whether several fields are returned as one text with the end offset of each. A field that is
    /// a list is then treated as text, not as a set.
    pub marks_fields: bool,
    ends: Vec<usize>,
    entries: Vec<(u64, f64)>,
}

pub(super) fn wrong_type(value: &FieldValue, expected: &str) -> String {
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
        if self.marks_fields && fields.len() > 1 {
            return self.marked(fields);
        }
        match self.keeps_fields_apart && !fields.iter().all(FieldValue::is_blank) {
            true => self.push_apart(fields)?,
            false => self.push_texts(fields)?,
        }
        match (self.text.is_empty(), self.set.is_empty()) {
            (_, true) => Ok(Content::Text(&self.text)),
            (true, false) => Ok(Content::Set(&self.set)),
            (false, false) => {
                Err(format!("one field is a text and another a list; give {FIELD} only one kind"))
            }
        }
    }

    fn marked(&mut self, fields: &[FieldValue]) -> Result<Content<'_>, String> {
        self.ends.clear();
        for value in fields {
            match value {
                FieldValue::List(list) if list.text_parts().is_none() => {
                    list.try_each(|element| self.push_texts(&[element]))?
                }
                _ => self.push_texts(std::slice::from_ref(value))?,
            }
            self.ends.push(self.text.len());
        }
        Ok(Content::Fields(&self.text, &self.ends))
    }

    /// Joins the values, missing ones included, with a control character that is escaped wherever a
    /// value contains it.
    fn push_apart(&mut self, fields: &[FieldValue]) -> Result<(), String> {
        let mut joined = String::new();
        for (index, value) in fields.iter().enumerate() {
            self.text.clear();
            match value {
                FieldValue::Many(values) => self.push_apart(values)?,
                _ => self.push_texts(std::slice::from_ref(value))?,
            }
            if fields.len() == 1 {
                return Ok(());
            }
            joined.extend((index > 0).then_some('\x1f'));
            joined += &self.text.replace('\x1b', "\x1b\x1b").replace('\x1f', "\x1b\x1f");
            self.set.extend((!self.set.is_empty()).then_some(index as u64));
        }
        self.text = if joined.contains(|sign| sign != '\x1f') { joined } else { String::new() };
        Ok(())
    }

    fn push_texts(&mut self, fields: &[FieldValue]) -> Result<(), String> {
        for value in fields.iter().filter(|value| !value.is_missing()) {
            if !self.text.is_empty() && !matches!(value, FieldValue::Many(_)) {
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
                FieldValue::List(list) if let Some(parts) = list.text_parts() => {
                    self.text.truncate(self.text.strip_suffix('\n').unwrap_or(&self.text).len());
                    self.push_texts(&[parts])?
                }
                FieldValue::List(list) => {
                    list.try_each(|value| element(value).map(|one| self.set.extend(one)))?
                }
                FieldValue::Sparse(row) => {
                    sparse::read(row, &mut self.entries)?;
                    self.set
                        .extend(self.entries.iter().map(|it| integer_element(&it.0.to_string())));
                }
                FieldValue::Many(values) => self.push_texts(values)?,
                other => match spelt(other).filter(|_| self.spells_values) {
                    Some(text) => self.text.push_str(&text),
                    None => return Err(wrong_type(other, "a text or a list")),
                },
            }
        }
        Ok(())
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
        if let [FieldValue::Sparse(row)] = fields {
            let columns = sparse::read(row, &mut self.entries)?;
            return Ok((Content::Sparse(&self.entries), columns));
        }
        self.doubles.clear();
        self.push_numbers(fields, fields.len() > 1)?;
        let content =
            if self.doubles.is_empty() { Content::Empty } else { Content::F64(&self.doubles) };
        Ok((content, self.doubles.len()))
    }

    /// Appends the fields' numbers to the vector. If `are_columns`, a field may be a single number
    /// rather than a list.
    fn push_numbers(&mut self, fields: &[FieldValue], are_columns: bool) -> Result<(), String> {
        for value in fields {
            match (value, value.number()) {
                _ if value.is_blank() => {}
                (FieldValue::Many(values), _) if values.iter().any(FieldValue::is_blank) => {
                    return Err("a number of the vector is missing; mend or remove it".into());
                }
                (FieldValue::Many(values), _) => self.push_numbers(values, true)?,
                (_, Some(number)) if are_columns => self.doubles.push(number),
                _ => each_element(value, "a list of numbers", |value| {
                    self.doubles
                        .push(value.number().ok_or_else(|| wrong_type(&value, "a number"))?);
                    Ok(())
                })?,
            }
        }
        Ok(())
    }

    pub fn bits(
        &mut self,
        fields: &[FieldValue],
        spelling: Spelling,
        dimension: Option<usize>,
    ) -> Result<(Content<'_>, usize), String> {
        self.bits.clear();
        self.bits.width = dimension.filter(|_| fields.len() == 1 && fields[0].string().is_some());
        fields.iter().try_for_each(|value| self.bits.push_value(value, spelling))?;
        Ok(self.bits.content())
    }
}

/// Converts a number, date or boolean to text. A decimal keeps its scale, as in a CSV export.
fn spelt(value: &FieldValue) -> Option<String> {
    let number = value.exact_number().filter(|_| !matches!(value, FieldValue::Decimal(..)));
    number.and_then(|number| decimal(&number)).or_else(|| spell(value.clone()).ok()?)
}

/// Calls `each` with every element of a list, or of a list printed as a string such as `[1, 2]`.
pub(super) fn each_element(
    value: &FieldValue,
    expected: &str,
    each: impl FnMut(FieldValue) -> Result<(), String>,
) -> Result<(), String> {
    let text = match *value {
        FieldValue::List(ref list) => return list.try_each(each),
        FieldValue::Cell(text) | FieldValue::Text(text) => text.into(),
        FieldValue::Escaped(text) => unescape(text),
        _ => return Err(wrong_type(value, expected)),
    };
    printed::each_element(between_brackets(&text).ok_or_else(|| wrong_type(value, expected))?, each)
}

fn element(value: FieldValue) -> Result<Option<u64>, String> {
    Ok(Some(match value {
        FieldValue::Null => return Ok(None),
        FieldValue::Text(text) => text_element(text),
        FieldValue::Escaped(text) => text_element(&unescape(text)),
        FieldValue::Digits(digits) if !digits.contains(['.', 'e', 'E']) => integer_element(digits),
        FieldValue::Integer(integer) => integer_element(&integer.to_string()),
        FieldValue::Decimal(integer, 0) => integer_element(&integer.to_string()),
        FieldValue::Time(time) => integer_element(&time.ticks().to_string()),
        FieldValue::Other("an object") => {
            return Err(format!(
                "the field holds a list of objects; \
                 name a field within them, as in {FIELD}=messages.content"
            ));
        }
        other => return Err(wrong_type(&other, "a string or an integer of a set")),
    }))
}
