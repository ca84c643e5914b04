//! Which record of a cluster stays: each has a *rank* of bytes, and the least is kept.

pub mod column;
mod dates;
mod keep;
mod numbers;
mod reading;

use std::borrow::Cow;

use column::Tally;
pub use keep::Keep;
use reading::Reading;

use crate::exec::spill::sortable;
use crate::io::record::arrow::Category;
use crate::io::record::value::FieldValue;
use crate::metric::Content;
use crate::setting::KEEP;

/// A `--keep` field's value, interpreted for ranking. Under both `max` and `min`, numbers are
/// preferred, then times and texts together, then `Stray`, then `Missing`.
#[derive(Clone, Debug, PartialEq)]
pub enum Meaning<'a> {
    /// A number, in the syntax that `f64` parses.
    Number(Cow<'a, str>),
    /// A time as ISO 8601 text in UTC, so that it also sorts correctly among texts like `2024-05`.
    Time(String),
    Text(&'a str),
    /// A text such as `unknown` in a column of times. It ranks after every time.
    Stray(&'a str),
    Missing,
}

impl Meaning<'_> {
    fn of_flag(flag: bool) -> Self {
        Self::Number(if flag { "1" } else { "0" }.into())
    }
}

/// A value whose meaning depends on the rest of its column.
pub enum Uncertain<'a> {
    String(&'a str, Reading<'a>),
    Category(Category<'a>),
}

/// Interprets a `--keep` value using what is known about its whole column. `column` is an index
/// into [`Keep::fields`].
pub trait Columns {
    fn meaning<'a>(&self, column: usize, value: &'a Uncertain) -> Result<Meaning<'a>, String>;

    /// Called with each value whose meaning does not depend on its column, so that it can be
    /// tallied.
    fn note(&self, _column: usize, _meaning: &Meaning) {}
}

/// Interprets each `--keep` value on its own, as if it were the only value in its column.
pub struct Alone;

impl Columns for Alone {
    fn meaning<'a>(&self, _: usize, value: &'a Uncertain) -> Result<Meaning<'a>, String> {
        let mut tally = Tally::default();
        tally.add(value);
        column::meaning(value, |_| Ok(&tally))
    }
}

/// Computes each record's rank: a byte string that sorts lowest for the record that `--keep`
/// prefers.
pub struct Ranker<'o> {
    rules: Vec<&'o Keep>,
    pub columns: &'o dyn Columns,
    rank: Vec<u8>,
}

/// The start of an error message that blames a whole column, so that `--skip-bad` must not skip it.
pub const COLUMN_FAULT: &str = "cannot rank by the field";

// The first byte of a value's sort key, which orders the kinds of value. `max` inverts only the
// bytes after it.
const NUMBER: u8 = 0;
const TEXT: u8 = 1;
const STRAY: u8 = 2;
const MISSING: u8 = 3;

impl<'o> Ranker<'o> {
    pub fn new(keep: &'o Keep) -> Self {
        Self { rules: keep.deciding_rules(), columns: &Alone, rank: Vec::new() }
    }

    /// Returns a record's sort key: its keys under each `--keep` rule, concatenated. `value`
    /// returns a field's value, given its index in [`Keep::fields`].
    #[inline]
    pub fn rank<'v>(
        &mut self,
        value: impl Fn(usize) -> FieldValue<'v>,
        content: Content,
    ) -> Result<&[u8], String> {
        self.rank.clear();
        let mut column = 0;
        for &rule in &self.rules {
            let (Keep::Max(field) | Keep::Min(field)) = rule else {
                self.rank.extend((!content.length() as u64).to_be_bytes());
                continue;
            };
            let start = self.rank.len();
            rank_value(value(column), (self.columns, column, field), &mut self.rank)?;
            if matches!(rule, Keep::Max(_)) {
                invert(&mut self.rank[start + 1..]);
            }
            column += 1;
        }
        Ok(&self.rank)
    }
}

fn rank_value(
    value: FieldValue,
    (columns, column, field): (&dyn Columns, usize, &str),
    rank: &mut Vec<u8>,
) -> Result<(), String> {
    let rank_uncertain = |value: Uncertain, rank: &mut Vec<u8>| {
        let meaning = columns.meaning(column, &value);
        let meaning =
            meaning.map_err(|cause| format!("{COLUMN_FAULT} {field:?} of {KEEP}: {cause}"));
        meaning.map(|meaning| rank_meaning(&meaning, rank))
    };
    let string = value.string();
    let meaning = match value {
        _ if let Some(text) = &string => match reading::read(text) {
            Reading::Certain(meaning) => meaning,
            reading => return rank_uncertain(Uncertain::String(text, reading), rank),
        },
        _ if value.is_missing() => Meaning::Missing,
        FieldValue::Category(category) => {
            return rank_uncertain(Uncertain::Category(category), rank);
        }
        FieldValue::Bool(flag) => Meaning::of_flag(flag),
        FieldValue::Time(time) => Meaning::Time(time.sortable()),
        _ => Meaning::Number(value.exact_number().ok_or_else(|| {
            let kind = value.kind();
            format!("the field of {KEEP} is {kind}; name one with numbers, times or strings")
        })?),
    };
    columns.note(column, &meaning);
    rank_meaning(&meaning, rank);
    Ok(())
}

fn rank_meaning(meaning: &Meaning, rank: &mut Vec<u8>) {
    match meaning {
        Meaning::Number(spelt) => rank_number(spelt, rank),
        Meaning::Time(text) => rank_text(TEXT, text, rank),
        Meaning::Text(text) => rank_text(TEXT, text, rank),
        Meaning::Stray(text) => rank_text(STRAY, text, rank),
        Meaning::Missing => rank.push(MISSING),
    }
}

/// Appends an exact sort key for a number in `f64` syntax: its sign, the power of ten of its first
/// digit, then its digits. A zero byte ends the digits, so that no key is a prefix of another.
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
    let start = rank.len();
    rank.extend(sortable(place).to_be_bytes().into_iter().chain(significant.bytes()).chain([0]));
    if is_negative {
        invert(&mut rank[start..]);
    }
}

/// Appends a text's sort key. UTF-8 has no byte 255, so adding 1 to each byte frees 0 to end the
/// key.
fn rank_text(kind: u8, text: &str, rank: &mut Vec<u8>) {
    rank.extend([kind].into_iter().chain(text.bytes().map(|byte| byte + 1)).chain([0]));
}

fn invert(bytes: &mut [u8]) {
    bytes.iter_mut().for_each(|byte| *byte = !*byte);
}

#[cfg(test)]
mod tests {
    use FieldValue::{Cell, Decimal, Digits, Float, Integer, Null, Single, Text};

    use super::*;
    use crate::io::record::time::{Time, TimeKind};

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
            vec![Float(0.1), Single(0.1), Cell(".10"), Decimal(100.into(), 3), Digits("1E-1")],
            vec![Digits("0.10000000000000000000001")],
            vec![Integer(1970), Text("1970"), Text("1 970"), Cell("１９７０")],
            vec![Integer(1 << 53), Float((1u64 << 53) as f64)],
            vec![Integer((1 << 53) + 1), Cell("+9007199254740993")],
            vec![Float(f64::INFINITY)],
            vec![time(i64::MIN, 1_000_000_000)],
            vec![day(-800_000)],
            vec![Text("1969-12-31T23:59:59.5Z"), time(-500, 1_000_000)],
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
                Ranker::new(&keep).rank(|_| value.clone(), Content::Empty).unwrap().to_vec()
            };
            for (at, equals) in ascending.iter().enumerate() {
                let this = rank(&equals[0]);
                assert!(equals.iter().all(|value| rank(value) == this), "{equals:?}");
                assert!(this < rank(&Null) && rank(&Null) == rank(&Text("N/A")));
                for that in ascending[at + 1..].iter().map(|later| rank(&later[0])) {
                    let is_reversed = matches!(keep, Keep::Max(_)) && this[0] == that[0];
                    assert_eq!(this > that, is_reversed, "{equals:?}");
                    assert!(!this.starts_with(&that) && !that.starts_with(&this), "{equals:?}");
                }
            }
        }
    }
}
