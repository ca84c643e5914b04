//! Which record of a cluster stays: each has a *rank* of bytes, and the least is kept.

use std::fmt::{self, Display};
use std::str::FromStr;

use crate::exec::spill::sortable;
use crate::io::record::time::Time;
use crate::io::record::value::FieldValue;
use crate::metric::Content;
use crate::setting::KEEP;
use crate::text::escapes::unescape;

/// Which record of a cluster `dedup` keeps. Ties go to the earlier.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Keep {
    /// The earliest.
    #[default]
    First,
    /// The one with the most characters, or the longest list.
    Longest,
    /// The one with the greatest value in this field.
    Max(String),
    /// The one with the least.
    Min(String),
}

impl FromStr for Keep {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.split_once(':') {
            None if text == "first" => Ok(Self::First),
            None if text == "longest" => Ok(Self::Longest),
            Some(("max", field)) if !field.is_empty() => Ok(Self::Max(field.into())),
            Some(("min", field)) if !field.is_empty() => Ok(Self::Min(field.into())),
            _ => Err("expected first, longest, max:FIELD or min:FIELD".into()),
        }
    }
}

impl Display for Keep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::First => f.write_str("first"),
            Self::Longest => f.write_str("longest"),
            Self::Max(field) => write!(f, "max:{field}"),
            Self::Min(field) => write!(f, "min:{field}"),
        }
    }
}

// What a rank starts with. `max` inverts all the bytes after that.
const NUMBER: u8 = 0;
const TEXT: u8 = 1;
const MISSING: u8 = 2;

/// Numbers come before times and strings, and records without the field last.
pub fn rank_of(
    keep: &Keep,
    value: FieldValue,
    content: Content,
    rank: &mut Vec<u8>,
) -> Result<(), String> {
    rank.clear();
    match keep {
        Keep::First => {}
        Keep::Longest => rank.extend((!content.length() as u64).to_be_bytes()),
        Keep::Min(_) => rank_value(value, rank)?,
        Keep::Max(_) => {
            rank_value(value, rank)?;
            invert(&mut rank[1..]);
        }
    }
    Ok(())
}

fn rank_value(value: FieldValue, rank: &mut Vec<u8>) -> Result<(), String> {
    let is_number = || value.number().is_some_and(|number| !number.is_nan());
    match value {
        _ if value.is_missing() => rank.push(MISSING),
        FieldValue::Digits(digits) | FieldValue::Cell(digits) if is_number() => {
            rank_number(digits.trim(), rank)
        }
        FieldValue::Integer(integer) => rank_number(&integer.to_string(), rank),
        FieldValue::Decimal(unscaled, scale) => {
            rank_number(&format!("{unscaled}e{}", -i32::from(scale)), rank)
        }
        // The shortest decimal that gives this float, which is how a text format would have it.
        FieldValue::Float(number) => rank_number(&format!("{number:e}"), rank),
        FieldValue::Bool(flag) => rank_number(if flag { "1" } else { "0" }, rank),
        FieldValue::Time(time) => rank_bytes(&time.sortable(), rank),
        FieldValue::Text(text) | FieldValue::Cell(text) => rank_text(text, rank),
        FieldValue::Escaped(text) => rank_text(&unescape(text), rank),
        _ => {
            return Err(format!(
                "the field of {KEEP} is {}; name one with numbers, times or strings",
                value.kind()
            ));
        }
    }
    Ok(())
}

/// Ranks a number, spelt as `f64` parses it, exactly: by its sign, then the place of its first
/// digit, then its digits. A zero byte ends those, so that no rank is a prefix of another.
fn rank_number(spelt: &str, rank: &mut Vec<u8>) {
    let (is_negative, unsigned) = (spelt.starts_with('-'), spelt.trim_start_matches(['+', '-']));
    let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let digits = [whole, fraction].concat();
    let significant = digits.trim_start_matches('0');
    if significant.is_empty() {
        return rank.extend([NUMBER, 1]);
    }
    let place =
        exponent.parse::<f64>().unwrap_or(0.0) + significant.len() as f64 - fraction.len() as f64;
    let (place, significant) = match unsigned.starts_with(['i', 'I']) {
        true => (f64::INFINITY, ""),
        false => (place.min(f64::MAX), significant.trim_end_matches('0')),
    };
    rank.extend([NUMBER, if is_negative { 0 } else { 2 }]);
    rank.extend(sortable(place).to_be_bytes().into_iter().chain(significant.bytes()).chain([0]));
    if is_negative {
        invert(&mut rank[2..]);
    }
}

/// A time ranks as its spelling in UTC, so it also falls into place among strings like `2024-05`.
fn rank_text(text: &str, rank: &mut Vec<u8>) {
    match Time::parse(text) {
        Some(time) => rank_bytes(&time.sortable(), rank),
        None => rank_bytes(text, rank),
    }
}

/// UTF-8 has no byte 255, so adding one to each frees zero to end the text.
fn rank_bytes(text: &str, rank: &mut Vec<u8>) {
    rank.extend([TEXT].into_iter().chain(text.bytes().map(|byte| byte + 1)).chain([0]));
}

fn invert(bytes: &mut [u8]) {
    bytes.iter_mut().for_each(|byte| *byte = !*byte);
}

#[cfg(test)]
mod tests {
    use FieldValue::{Cell, Decimal, Digits, Float, Integer, Null, Text};

    use super::*;
    use crate::io::record::time::TimeKind;

    #[test]
    fn values_rank_in_order_and_no_rank_is_a_prefix() {
        let time = |ticks, unit| FieldValue::Time(Time::new(TimeKind::Local, ticks, unit));
        let day = |days| FieldValue::Time(Time::from_days(days));
        let ascending = [
            vec![Float(f64::NEG_INFINITY), Cell("-Infinity")],
            vec![Digits("-1e400")],
            vec![Integer(-12), Cell(" -12.0"), Decimal((-1200).into(), 2)],
            vec![Float(-1.25)],
            vec![Float(-1.2)],
            vec![Integer(0), Float(-0.0), Digits("0.00e5")],
            vec![Float(0.1), Cell(".10"), Decimal(100.into(), 3), Digits("1E-1")],
            vec![Digits("0.10000000000000000000001")],
            vec![Integer(1 << 53), Float((1u64 << 53) as f64)],
            vec![Integer((1 << 53) + 1), Cell("+9007199254740993")],
            vec![Float(f64::INFINITY)],
            vec![time(i64::MIN, 1_000_000_000)],
            vec![day(-800_000)],
            vec![Text("1969-12-31T23:59:59.5Z"), time(-500, 1_000_000)],
            vec![Text("1970")],
            vec![day(0), Text("1970-01-01"), Cell("1970-01-01 02:00:00+02"), time(0, 1)],
            vec![time(1, 1), Text("1970-01-01 00:00:00.000000001 UTC")],
            vec![Text("1969-12-31 23:00:00 -0200"), time(3600, 1_000_000_000)],
            vec![Text("1970-02")],
            vec![Text("9999-12-31"), day(2_932_896)],
            vec![day(2_932_897)],
            vec![Text("a")],
            vec![Text("a\0")],
        ];
        for keep in [Keep::Min("x".into()), Keep::Max("x".into())] {
            let rank = |value: &FieldValue| {
                let mut rank = Vec::new();
                rank_of(&keep, value.clone(), Content::Empty, &mut rank).unwrap();
                rank
            };
            for (at, equals) in ascending.iter().enumerate() {
                let this = rank(&equals[0]);
                assert!(equals.iter().all(|value| rank(value) == this), "{equals:?}");
                assert!(this < rank(&Null));
                for that in ascending[at + 1..].iter().map(|later| rank(&later[0])) {
                    let is_reversed = matches!(keep, Keep::Max(_)) && this[0] == that[0];
                    assert_eq!(this > that, is_reversed, "{equals:?}");
                    assert!(!this.starts_with(&that) && !that.starts_with(&this), "{equals:?}");
                }
            }
        }
    }
}
