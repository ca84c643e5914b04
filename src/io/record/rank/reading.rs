//! The possible meanings of one string in a `--keep` field, before the rest of its column is known.

use std::borrow::Cow;

use unicode_normalization::UnicodeNormalization;

use super::numbers::WrittenNumber;
use super::{Meaning, dates};
use crate::io::record::missing::is_missing_mark;
use crate::io::record::time::Time;
use crate::io::record::value::truth;

/// Ways to write a value, as a set of bits: two decimal marks, and three orders of a date's parts.
pub type Conventions = u8;
pub const POINT: Conventions = 1;
pub const COMMA: Conventions = 2;
pub const DECIMAL_MARKS: Conventions = POINT | COMMA;
/// The [`Conventions`] bits for dates written day first, month first and year first.
const ORDERS: [Conventions; 3] = [4, 8, 16];
pub const DATE_ORDERS: Conventions = 4 | 8 | 16;

/// A string of more bytes than this is taken as text, without trying it as a date or a local
/// number.
const LONGEST: usize = 64;

pub enum Reading<'a> {
    /// A value that means the same whatever else is in its column.
    Certain(Meaning<'a>),
    /// A number or a date whose spelling depends on the locale, such as `1,234` or `01/02/2024`.
    Local(Local),
    Text,
}

pub struct Local {
    /// The conventions that could apply: [`DECIMAL_MARKS`] for a number, [`DATE_ORDERS`] for a
    /// date.
    pub family: Conventions,
    /// The value's meaning under each decimal mark or date order that fits it. Never empty.
    pub meanings: Vec<(Conventions, Meaning<'static>)>,
    pub unit: String,
    /// Whether the string also parses as an `f64`, as `1.234` does.
    pub is_plain: bool,
}

impl Local {
    pub fn fits(&self) -> Conventions {
        self.meanings.iter().fold(0, |all, (one, _)| all | one)
    }

    /// Returns the value's meaning, if it is the same under all the `allowed` decimal marks or date
    /// orders that fit the value.
    pub fn under(&self, allowed: Conventions) -> Option<&Meaning<'static>> {
        let mut left = self.meanings.iter().filter(|(one, _)| one & allowed != 0);
        let (_, first) = left.next()?;
        left.all(|(_, other)| other == first).then_some(first)
    }
}

pub fn read(text: &str) -> Reading<'_> {
    let text = text.trim();
    let is_plain = text.parse::<f64>().is_ok();
    if text.is_empty() || is_missing_mark(text) {
        return Reading::Certain(Meaning::Missing);
    } else if is_plain && !text.contains(|sign: char| sign.is_ascii_digit()) {
        let is_infinite = text.ends_with(['f', 'F', 'y', 'Y']);
        return if is_infinite {
            Reading::Certain(Meaning::Number(text.into()))
        } else {
            Reading::Text
        };
    } else if is_plain && (!text.contains('.') || text.ends_with('.') || text.contains(['e', 'E']))
    {
        return Reading::Certain(Meaning::Number(text.into()));
    } else if let Some(flag) = truth(text) {
        return Reading::Certain(Meaning::of_flag(flag));
    } else if let Some(time) = Time::parse(text) {
        return Reading::Certain(Meaning::Time(time.sortable()));
    } else if !is_plain && text.len() > LONGEST {
        return Reading::Text;
    }
    let text: Cow<str> = if text.is_ascii() { text.into() } else { text.nfkc().collect() };
    let date = || {
        let meant =
            |(order, time): (_, Option<Time>)| Some((order, Meaning::Time(time?.sortable())));
        let meanings = ORDERS.into_iter().zip(dates::read(&text)?).filter_map(meant).collect();
        Some(Local { family: DATE_ORDERS, meanings, unit: String::new(), is_plain })
    };
    let number = || {
        let number = WrittenNumber::parse(&text)?;
        let meant = |(mark, point)| Some((mark, Meaning::Number(number.read_with(point)?.into())));
        let meanings = Vec::from_iter([(POINT, '.'), (COMMA, ',')].into_iter().filter_map(meant));
        let unit = number.unit.into();
        (!meanings.is_empty()).then_some(Local { family: DECIMAL_MARKS, meanings, unit, is_plain })
    };
    let date = if is_plain { None } else { date() };
    date.or_else(number).map_or(Reading::Text, Reading::Local)
}
