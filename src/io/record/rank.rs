//! Which record of a cluster stays: each has a *rank* of bytes, and the least is kept.

use std::fmt::{self, Display};
use std::str::FromStr;

use crate::exec::spill::sortable;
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

/// Numbers come before strings, and records without the field last.
pub fn rank_of(
    keep: &Keep,
    value: FieldValue,
    content: Content,
    rank: &mut Vec<u8>,
) -> Result<(), String> {
    rank.clear();
    match (keep, value.number(), &value) {
        (Keep::First, ..) => {}
        (Keep::Longest, ..) => rank.extend((!content.length() as u64).to_be_bytes()),
        _ if value.is_missing() => rank.push(2),
        (_, Some(number), _) if !number.is_nan() => {
            // Integers past 2^53, such as times in nanoseconds, differ in what rounding loses.
            let lost = value.integer().map_or(0, |integer| integer.wrapping_sub(number as i128));
            rank.push(0);
            rank.extend(sortable(number).to_be_bytes());
            rank.extend((lost ^ i128::MIN).to_be_bytes());
        }
        (_, _, FieldValue::Text(text) | FieldValue::Cell(text)) => rank_text(text, rank),
        (_, _, FieldValue::Escaped(text)) => rank_text(&unescape(text), rank),
        _ => {
            return Err(format!(
                "the field of {KEEP} is {}; name one with numbers or strings",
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
