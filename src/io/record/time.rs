//! Dates and times of any unit and range, and how they are spelt.

use std::fmt::{self, Display};

use jiff::SignedDuration;
use jiff::civil::{Date, date};
use jiff::fmt::temporal::Pieces;

const SECOND: i128 = 1_000_000_000;
const DAY: i128 = 86_400 * SECOND;
const EPOCH: Date = date(1970, 1, 1);
const JULIAN_DAY_OF_EPOCH: i128 = 2_440_588;
/// The calendar repeats after 400 years.
const CYCLE_DAYS: i128 = 146_097;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TimeKind {
    Date,
    OfDay,
    /// A date and time in no stated zone. It is compared as if in UTC.
    Local,
    Utc,
}

#[derive(Clone, Copy, Debug)]
pub struct Time {
    kind: TimeKind,
    /// Nanoseconds since 1970, or since midnight for a time of day.
    nanos: i128,
    /// The unit in which the input stored this time, in nanoseconds.
    tick_nanos: i64,
}

impl Time {
    pub fn new(kind: TimeKind, ticks: i64, tick_nanos: i64) -> Self {
        Self { kind, nanos: i128::from(ticks) * i128::from(tick_nanos), tick_nanos }
    }

    pub fn from_days(days: i32) -> Self {
        Self::new(TimeKind::Date, days.into(), DAY as i64)
    }

    /// From Parquet's INT96: nanoseconds of the day, and a Julian day.
    pub fn from_int96(bytes: &[u8]) -> Option<Self> {
        let (nanos, day) = bytes.split_first_chunk()?;
        let days = i128::from(i32::from_le_bytes(day.try_into().ok()?)) - JULIAN_DAY_OF_EPOCH;
        let nanos = days * DAY + i128::from(i64::from_le_bytes(*nanos));
        Some(Self { kind: TimeKind::Local, nanos, tick_nanos: 1 })
    }

    /// Parses an ISO 8601 date with an optional time and offset, including the forms databases
    /// write.
    pub fn parse(text: &str) -> Option<Self> {
        let text = text.trim();
        let [_, _, _, _, b'-', _, _, b'-', ..] = text.as_bytes() else { return None };
        let text = text.strip_suffix(" UTC").unwrap_or(text);
        let joined = text.rsplit_once(' ').filter(|(_, offset)| offset.starts_with(['+', '-']));
        let joined = joined.map(|(time, offset)| [time, offset].concat());
        let pieces = Pieces::parse(joined.as_deref().unwrap_or(text)).ok()?;
        let local = pieces.date().to_datetime(pieces.time().unwrap_or_default());
        let offset = pieces.to_numeric_offset().map_or(0, |offset| offset.seconds());
        let nanos = local.duration_since(EPOCH.into()).as_nanos() - i128::from(offset) * SECOND;
        Some(Self { kind: TimeKind::Utc, nanos, tick_nanos: 1 })
    }

    /// Parses a time of day written `HH:MM:SS`, with an optional fraction of a second.
    pub fn parse_clock(text: &str) -> Option<Self> {
        let [_, _, b':', _, _, b':', rest @ ..] = text.as_bytes() else { return None };
        let is_bare = rest.iter().all(|&byte| byte.is_ascii_digit() || byte == b'.');
        let time = Self::parse(&format!("1970-01-01T{text}")).filter(|_| is_bare)?;
        Some(Self { kind: TimeKind::OfDay, ..time })
    }

    /// Returns the time that is `nanos` nanoseconds later.
    pub fn plus(self, nanos: i64) -> Self {
        Self { nanos: self.nanos + i128::from(nanos), ..self }
    }

    /// Returns the time as the integer that the input column stored, in that column's unit.
    pub fn ticks(&self) -> i64 {
        (self.nanos / i128::from(self.tick_nanos)) as i64
    }

    /// Formats the time as ISO 8601 in UTC, so that the strings compare as the times do.
    pub fn sortable(&self) -> String {
        let ((year, month_and_day), (clock, nanos)) = (self.date(), self.clock());
        let fraction = format!(".{nanos:09}");
        let fraction = fraction.trim_end_matches('0').trim_end_matches('.');
        // In ASCII `-` sorts before the digits and `:` after, which orders years outside 0 to 9999.
        let year = match year {
            _ if self.kind == TimeKind::OfDay => return format!("{clock}{fraction}"),
            ..0 => format!("-{:013}", year + 10i128.pow(12)),
            10_000.. => format!(":{year:013}"),
            _ => format!("{year:04}"),
        };
        format!("{year}-{month_and_day}T{clock}{fraction}")
    }

    /// The year, and `MM-DD`.
    fn date(&self) -> (i128, String) {
        let days = self.nanos.div_euclid(DAY);
        let hours = 24 * days.rem_euclid(CYCLE_DAYS) as i64;
        let date = EPOCH.saturating_add(SignedDuration::from_hours(hours));
        let year = i128::from(date.year()) + 400 * days.div_euclid(CYCLE_DAYS);
        (year, format!("{:02}-{:02}", date.month(), date.day()))
    }

    /// `HH:MM:SS`, and the nanoseconds.
    fn clock(&self) -> (String, i128) {
        let nanos = self.nanos.rem_euclid(DAY);
        let seconds = nanos / SECOND;
        (
            format!("{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60),
            nanos % SECOND,
        )
    }
}

/// Formats the time as Python's `str` does.
impl Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ((year, month_and_day), (clock, nanos)) = (self.date(), self.clock());
        match self.kind {
            TimeKind::Date => return write!(f, "{year:04}-{month_and_day}"),
            TimeKind::OfDay => f.write_str(&clock)?,
            TimeKind::Local | TimeKind::Utc => write!(f, "{year:04}-{month_and_day} {clock}")?,
        }
        match (nanos / 1000, nanos % 1000) {
            (0, 0) => {}
            (micros, 0) => write!(f, ".{micros:06}")?,
            _ => write!(f, ".{nanos:09}")?,
        }
        f.write_str(if self.kind == TimeKind::Utc { "+00:00" } else { "" })
    }
}
