//! Uses the other values of a `--keep` field to interpret an ambiguous one. `28/06/2019` shows that
//! `01/02/2024` is in February, and `1.234,5` that `1.234` is over a thousand.

use std::collections::BTreeSet;

use super::reading::{COMMA, Conventions, DATE_ORDERS, DECIMAL_MARKS, Local, POINT, Reading};
use super::{Meaning, Uncertain};
use crate::setting::KEEP;

/// After this many ambiguous numbers like `1.234` with no contrary evidence, `.` is taken as the
/// decimal mark.
const POINTS_SEEN: u64 = 10_000;
/// The most distinct texts that a [`Tally`] remembers.
const TEXTS_HELD: usize = 2000;

/// Something that must be learnt about a `--keep` column in order to interpret one of its values.
#[derive(Clone, Copy, PartialEq)]
pub enum Question {
    /// Whether the column's values are numbers, times, texts or categories.
    Kind,
    DecimalMark,
    DateOrder,
    Unit,
}

impl Question {
    pub const COUNT: usize = 4;
}

/// A summary of the values seen so far in one `--keep` column, read from its start.
#[derive(Default)]
pub struct Tally {
    numbers: u64,
    times: u64,
    /// The first 64 bytes of each distinct string that is neither a number nor a time.
    texts: BTreeSet<String>,
    /// The decimal marks and date orders that some value in the column contradicts.
    ruled_out: Conventions,
    /// How many ambiguous numbers like `1.234` were seen, and whether any like `1,234` was.
    doubtful_points: u64,
    has_doubtful_comma: bool,
    /// Whether an integer of magnitude 2 to 999 was seen. Its order relative to `1.234` depends on
    /// whether the point is a decimal mark.
    has_small_integer: bool,
    /// The unit, such as `kg` or `$`, of the first number that has a unit.
    unit: Option<String>,
    /// The longest list of ordered categories seen in any batch of the column.
    categories: Vec<String>,
}

impl Tally {
    pub fn add_certain(&mut self, meaning: &Meaning) {
        match meaning {
            Meaning::Number(number) => {
                self.numbers += 1;
                self.has_small_integer |=
                    matches!(number.parse::<i16>().map(i16::unsigned_abs), Ok(2..1000));
            }
            Meaning::Time(_) => self.times += 1,
            _ => {}
        }
    }

    pub fn add(&mut self, value: &Uncertain) {
        match value {
            Uncertain::String(_, Reading::Local(local)) => {
                *if local.family == DATE_ORDERS { &mut self.times } else { &mut self.numbers } += 1;
                self.ruled_out |= local.family & !local.fits();
                if local.under(DECIMAL_MARKS).is_none() && local.family == DECIMAL_MARKS {
                    self.doubtful_points += u64::from(local.is_plain);
                    self.has_doubtful_comma |= !local.is_plain;
                }
                if self.unit.is_none() && !local.unit.is_empty() {
                    self.unit = Some(local.unit.clone());
                }
            }
            Uncertain::String(text, _) if self.texts.len() < TEXTS_HELD => {
                self.texts.insert(text[..text.floor_char_boundary(64)].into());
            }
            Uncertain::Category(category) if category.count() > self.categories.len() => {
                self.categories = category.labels().collect();
            }
            _ => {}
        }
    }

    pub fn answers(&self, question: Question) -> bool {
        let is_decided = |family: Conventions| (family & !self.ruled_out).count_ones() <= 1;
        match question {
            Question::Kind => {
                self.numbers + self.times > 0
                    || !self.texts.is_empty()
                    || !self.categories.is_empty()
            }
            Question::DecimalMark => {
                is_decided(DECIMAL_MARKS)
                    || self.doubtful_points >= POINTS_SEEN && !self.has_doubtful_comma
            }
            Question::DateOrder => is_decided(DATE_ORDERS),
            Question::Unit => self.unit.is_some(),
        }
    }

    /// Whether the column is mostly text. Only distinct texts count, so that a placeholder such as
    /// `unknown` cannot outnumber the numbers and times.
    fn is_of_texts(&self) -> bool {
        self.texts.len() as u64 > self.numbers + self.times
    }

    /// Returns a warning if the field will be ranked in a way that the user may not expect.
    pub fn warning(&self, field: &str) -> Option<String> {
        let is_dated = |text: &&String| text.starts_with(|sign: char| sign.is_ascii_digit());
        let odd_text = match self.is_of_texts() {
            true => self.texts.iter().filter(is_dated).find(|text| text.contains(' ')),
            false => self.texts.iter().find(|text| self.numbers > 0 || !is_dated(text)),
        };
        let is_point_assumed = self.ruled_out & DECIMAL_MARKS == 0 && self.doubtful_points > 0;
        let what = match odd_text {
            Some(text) if self.is_of_texts() => {
                format!("by its letters, since values such as {text:?} are no number or date")
            }
            Some(text) => format!("with values such as {text:?} last, which are no number or date"),
            None if self.numbers > 0 && self.times > 0 && !self.is_of_texts() => {
                "with its numbers before its dates".into()
            }
            None if is_point_assumed && self.has_small_integer => {
                "as if a point before three digits, as in 1.234, were a decimal point".into()
            }
            None => return None,
        };
        Some(format!("{KEEP} ranks the field {field:?} {what}"))
    }
}

/// Interprets a value in the light of its column. `survey` returns a tally of enough values to
/// answer a question, or of the whole column. An error says why the column has no clear order.
pub fn meaning<'a, 't>(
    value: &'a Uncertain,
    survey: impl Fn(Question) -> Result<&'t Tally, String>,
) -> Result<Meaning<'a>, String> {
    match value {
        Uncertain::Category(category) => {
            let all = &survey(Question::Kind)?.categories;
            let place = category.place_among(all).ok_or(
                "its ordered categories differ from those before; give all its parts the same",
            )?;
            Ok(Meaning::Number(place.to_string().into()))
        }
        Uncertain::String(text, reading) => {
            let kind = survey(Question::Kind)?;
            match reading {
                _ if !kind.categories.is_empty() => {
                    let place = kind.categories.iter().position(|label| label == text);
                    let place = place.ok_or_else(|| {
                        format!("{text:?} is none of the ordered categories before it; mend it")
                    })?;
                    Ok(Meaning::Number(place.to_string().into()))
                }
                // `12.5` is unambiguous, so skip the search for the column's decimal mark, which
                // could take long in a column of integers.
                Reading::Local(local @ Local { is_plain: true, .. })
                    if local.fits() == POINT && kind.ruled_out & POINT == 0 =>
                {
                    Ok(Meaning::Number(text.trim().into()))
                }
                Reading::Local(local) if !kind.is_of_texts() => local_meaning(text, local, survey),
                Reading::Local(Local { is_plain: true, .. }) => {
                    Ok(Meaning::Number(text.trim().into()))
                }
                // Among times, a text like `2024-05` sorts correctly, but `unknown` must rank last.
                _ if kind.times > 0
                    && !kind.is_of_texts()
                    && !text.starts_with(|sign: char| sign.is_ascii_digit()) =>
                {
                    Ok(Meaning::Stray(text))
                }
                _ => Ok(Meaning::Text(text)),
            }
        }
    }
}

fn local_meaning<'t>(
    text: &str,
    local: &Local,
    survey: impl Fn(Question) -> Result<&'t Tally, String>,
) -> Result<Meaning<'static>, String> {
    if !local.unit.is_empty()
        && let Some(unit) =
            survey(Question::Unit)?.unit.as_ref().filter(|unit| **unit != local.unit)
    {
        return Err(format!("{text:?} is not in {unit:?}, as others are; write all in one unit"));
    }
    if let Some(meaning) = local.under(local.family).filter(|_| local.fits() == local.family) {
        return Ok(meaning.clone());
    }
    let is_date = local.family == DATE_ORDERS;
    let tally = survey(if is_date { Question::DateOrder } else { Question::DecimalMark })?;
    let allowed = match local.family & !tally.ruled_out {
        // The column mixes conventions, so each value must be unambiguous by itself.
        0 => local.family,
        both if both == POINT | COMMA && local.is_plain && !tally.has_doubtful_comma => POINT,
        left => left,
    };
    local.under(allowed).cloned().ok_or_else(|| {
        let (doubt, remedy) = match is_date {
            true => ("which part is the day", "write its dates as YYYY-MM-DD"),
            false => ("which mark is the decimal one", "write its numbers as in 1234.5"),
        };
        match local.fits() & allowed {
            0 => format!("{text:?} and the values before it differ on {doubt}; {remedy}"),
            _ => format!("its values do not settle {doubt} in {text:?}; {remedy}"),
        }
    })
}
