//! The fields of a record that are not compared: its group, and those carried into the results.
//! Each has one spelling, so that it comes out the same from every format.

use std::collections::BTreeSet;

use serde_json::Value as Json;
use twox_hash::XxHash3_64;

use super::canonical::canonical;
use super::id::identify;
use super::record_name::Carried;
use super::value::FieldValue;
use crate::setting::{CARRY, GROUP};

/// The `--group` and `--carry` values of the record that was read last.
pub struct Labels {
    /// Positions of the `--group` fields among the fields being read.
    group_fields: Vec<usize>,
    carry_fields: Vec<usize>,
    /// Whether group values are spelt as in older stores. See
    /// [`ReadOptions::legacy_values`](crate::io::ReadOptions::legacy_values).
    is_legacy: bool,
    /// A hash of the values of the group fields.
    pub group: u64,
    /// If `Some`, collects every `--group` value read, with its field's position among the group
    /// fields.
    pub seen: Option<BTreeSet<(usize, String)>>,
    pub carried: Carried,
}

impl Labels {
    pub fn new(group_fields: Vec<usize>, carry_fields: Vec<usize>, is_legacy: bool) -> Self {
        Self {
            group_fields,
            carry_fields,
            is_legacy,
            group: 0,
            seen: None,
            carried: Carried::default(),
        }
    }

    #[inline]
    pub fn read<'a>(&mut self, field: impl Fn(usize) -> FieldValue<'a>) -> Result<(), String> {
        if !self.group_fields.is_empty() {
            self.group = 0;
            for (place, &index) in self.group_fields.iter().enumerate() {
                let text = spell_group(field(index), self.is_legacy)?;
                self.group = XxHash3_64::oneshot_with_seed(self.group, text.as_bytes());
                if let Some(seen) = &mut self.seen {
                    seen.insert((place, text));
                }
            }
        }
        self.carried.clear();
        self.carry_fields.iter().try_for_each(|&index| carry(field(index), &mut self.carried))
    }

    /// For a record without named fields: fails unless `has` is true for every `--group` field,
    /// meaning that the file's path supplies it.
    pub fn require(&self, has: impl Fn(usize) -> bool) -> Result<(), String> {
        match self.group_fields.iter().all(|&index| has(index)) {
            true => Ok(()),
            false => Err(format!(
                "the record has no fields, so it has none for {GROUP}; \
                 give records with fields, as JSON Lines has"
            )),
        }
    }
}

/// Converts a value to text, or to `None` if it is missing. For a value with no text form, such as
/// a list, the error names its kind.
pub(super) fn spell(value: FieldValue<'_>) -> Result<Option<String>, &'static str> {
    let kind = value.kind();
    match value {
        missing if missing.is_missing() => Ok(None),
        FieldValue::Bool(flag) => Ok(Some(flag.to_string())),
        value => identify(value, false, &mut String::new())
            .map(|text| Some(text.into()))
            .map_err(|_| kind),
    }
}

/// Converts a `--group` value to text, so that equal values such as `1` and `1.0` give equal text.
fn spell_group(value: FieldValue, is_legacy: bool) -> Result<String, String> {
    if !is_legacy && let Some(text) = canonical(&value) {
        return Ok(text);
    }
    let text = spell(value)
        .map_err(|kind| format!("the field of {GROUP} is {kind}; name one with a single value"))?;
    Ok(without_zero_fraction(&text.unwrap_or_default()).into())
}

/// Turns `1.0` into `1`, because pandas writes integers that way if their column has a missing
/// value.
fn without_zero_fraction(text: &str) -> &str {
    let is_integer = |whole: &str| whole.strip_prefix('-').unwrap_or(whole).parse::<u128>().is_ok();
    match text.split_once('.') {
        Some((whole, fraction))
            if !fraction.is_empty()
                && fraction.bytes().all(|digit| digit == b'0')
                && is_integer(whole) =>
        {
            whole
        }
        _ => text,
    }
}

/// Appends a `--carry` value to `carried`: a list as JSON, and a single value spelt like an id.
fn carry(value: FieldValue, carried: &mut Carried) -> Result<(), String> {
    let fault = |kind| format!("a field of {CARRY} is {kind}; name a member of it, as a.b");
    match value {
        FieldValue::List(_) | FieldValue::Many(_) => {
            carried.push(Some(&as_json(value)?.to_string()))
        }
        // Bypasses `spell`, which would make an extra copy of a text that may be long.
        FieldValue::Text(_) | FieldValue::Escaped(_) if !value.is_missing() => {
            carried.push(Some(identify(value, false, &mut String::new())?))
        }
        value => carried.push(spell(value).map_err(fault)?.as_deref()),
    }
    Ok(())
}

fn as_json(value: FieldValue<'_>) -> Result<Json, String> {
    let is_number = matches!(
        value,
        FieldValue::Digits(_)
            | FieldValue::Integer(_)
            | FieldValue::Float(_)
            | FieldValue::Single(_)
            | FieldValue::Bool(_)
    );
    if let FieldValue::Many(values) = value {
        return values.into_iter().map(as_json).collect();
    }
    if let FieldValue::List(list) = value {
        let mut elements = Vec::new();
        return list
            .try_each(|element| as_json(element).map(|json| elements.push(json)))
            .map(|()| elements.into());
    }
    let text = spell(value)
        .map_err(|kind| format!("a list of {CARRY} holds {kind}; name a member of it, as a.b"))?;
    Ok(text
        .as_ref()
        .filter(|_| is_number)
        .and_then(|text| text.parse().ok())
        .unwrap_or_else(|| text.into()))
}
