//! Dates and times as people write them: `28/06/2019`, `June 28, 2019 9:30 PM` or `2019年6月28日`.

use crate::io::record::time::{Time, TimeKind};

const MONTHS: &str =
    "january february march april may june july august september october november december";
const WEEKDAYS: &str = "monday tuesday wednesday thursday friday saturday sunday";
/// Words in a date that are ignored, because they do not change the time that it means.
const FILLERS: &[&str] = &["st", "nd", "rd", "th", "t", "at", "of", "z", "utc", "gmt"];
/// The zones of e-mail headers, with their hours behind UTC.
const ZONES: &[(&str, i64)] = &[
    ("edt", 4),
    ("est", 5),
    ("cdt", 5),
    ("cst", 6),
    ("mdt", 6),
    ("mst", 7),
    ("pdt", 7),
    ("pst", 8),
];

/// Parses a date three ways: day first, month first and year first. An order that does not fit is
/// `None`. If the spelling fixes the order, all three results are the same.
pub fn read(text: &str) -> Option<[Option<Time>; 3]> {
    let text = text.to_lowercase().replace("a.m.", "am").replace("p.m.", "pm");
    let (date, clock) = take_clock(&text)?;
    if let (Some(seconds), "") = (clock, date.trim()) {
        return Some([Some(Time::new(TimeKind::OfDay, seconds, 1)); 3]);
    }
    let (mut month, mut later) = (None, 0);
    for word in date.split(|sign: char| !sign.is_ascii_alphabetic()).filter(|w| !w.is_empty()) {
        let among = |names: &str| {
            names.split(' ').position(|name| word.len() >= 3 && name.starts_with(word))
        };
        match (among(MONTHS), ZONES.iter().find(|zone| zone.0 == word)) {
            (Some(index), _) if month.is_none() => month = Some((index + 1).to_string()),
            (_, Some((_, hours))) => later = hours * 3600 * SECOND,
            _ if among(WEEKDAYS).is_some() || FILLERS.contains(&word) => {}
            _ => return None,
        }
    }
    if !date.chars().all(|sign| sign.is_ascii_alphanumeric() || " ,./-:年月日년월일".contains(sign))
    {
        return None;
    }
    let numbers: Vec<_> =
        date.split(|sign: char| !sign.is_ascii_digit()).filter(|part| !part.is_empty()).collect();
    let at = |year, month, day| Some(day_of(year, month, day)?.plus(clock.unwrap_or(0) + later));
    let readings = match (month.as_deref(), &numbers[..]) {
        (Some(month), &[year]) if year.len() == 4 => [at(year, month, "1"); 3],
        (Some(month), &[year, day]) if year.len() == 4 => [at(year, month, day); 3],
        (Some(month), &[day, year]) => [at(year, month, day); 3],
        (None, &[month, year]) if year.len() == 4 && date.contains('/') => {
            [at(year, month, "1"); 3]
        }
        (None, &[year, month, day]) if year.len() == 4 => [at(year, month, day); 3],
        // A short dotted form like `1.10.12` is taken as a version number, not a date.
        (None, &[a, b, c]) if date.contains('.') && a.len() + b.len() + c.len() < 6 => return None,
        (None, &[a, b, c]) => [at(c, b, a), at(c, a, b), at(a, b, c).filter(|_| b.len() == 2)],
        _ => return None,
    };
    readings.iter().any(Option::is_some).then_some(readings)
}

const SECOND: i64 = 1_000_000_000;

fn day_of(year: &str, month: &str, day: &str) -> Option<Time> {
    // Two digits are a year from 1969 to 2068, as in POSIX.
    let century = match year.len() {
        2 if year < "69" => "20",
        2 => "19",
        4 => "",
        _ => return None,
    };
    Time::parse(&format!("{century}{year}-{month:0>2}-{day:0>2}"))
}

/// Splits a text into the part without the time of day, and that time, if any, in nanoseconds since
/// midnight UTC. `None` if the time is malformed.
fn take_clock(text: &str) -> Option<(String, Option<i64>)> {
    let is_digit = |sign: char| sign.is_ascii_digit();
    let start_of_digits = |end: usize| text[..end].trim_end_matches(is_digit).len();
    // Take the first colon after one or two digits, because web server logs also have a colon
    // between the year and the hour.
    let hours = text.match_indices(':').map(|(colon, _)| start_of_digits(colon)..colon);
    let Some(hour) = hours.into_iter().find(|hour| (1..=2).contains(&hour.len())) else {
        return Some((text.into(), None));
    };
    let after = text[hour.start..].trim_start_matches(|sign| is_digit(sign) || ":.".contains(sign));
    let mut parts = text[hour.start..text.len() - after.len()].split(':');
    let mut hours = parts.next()?.parse::<i64>().ok().filter(|&hours| hours < 24)?;
    let minutes = parts.next().filter(|part| part.len() == 2)?.parse::<i64>().ok()?;
    let seconds = parts.next().map_or(Ok(0.0), str::parse::<f64>).ok()?;
    if minutes > 59 || seconds >= 61.0 || parts.next().is_some() {
        return None;
    }
    let mut after = after.trim_start();
    for (half, from) in [("am", 0), ("pm", 12)] {
        if let Some(rest) = after.strip_prefix(half) {
            (hours, after) = (hours % 12 + from, rest.trim_start());
        }
    }
    let (mut ahead, zoned) = (0, after.trim_start_matches("gmt").trim_start_matches("utc"));
    if let Some(signed) = zoned.strip_prefix(['+', '-']) {
        let (offset, rest) = signed.split_once(' ').unwrap_or((signed, ""));
        let offset = match offset.replace(':', "") {
            hours if hours.len() <= 2 => 100 * i64::from(hours.parse::<u8>().ok()?),
            both => both.parse::<u16>().ok()?.into(),
        };
        ahead = (offset / 100 * 60 + offset % 100) * if zoned.starts_with('-') { -1 } else { 1 };
        after = rest;
    }
    let nanos = (60 * hours + minutes - ahead) * 60 * SECOND + (seconds * 1e9).round() as i64;
    Some((format!("{} {after}", &text[..hour.start]), Some(nanos)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn spelt(text: &str) -> Option<[String; 3]> {
        Some(read(text)?.map(|time| time.map(|time| time.sortable()).unwrap_or_default()))
    }

    #[test]
    fn a_date_is_read_in_each_order_that_fits() {
        for (text, meant) in [
            ("2019/6/28", "2019-06-28T00:00:00"),
            ("2019年6月28日 9:05", "2019-06-28T09:05:00"),
            ("28-Jun-19", "2019-06-28T00:00:00"),
            ("Sept. 1st, 2019 at 12:30 a.m.", "2019-09-01T00:30:00"),
            ("Fri, 28 Jun 2019 21:30:00 EDT", "2019-06-29T01:30:00"),
            ("Fri Jun 28 21:30:00.5 +0530 2019", "2019-06-28T16:00:00.5"),
            ("28/Jun/2019:21:30:00 -0100", "2019-06-28T22:30:00"),
            ("June 2019", "2019-06-01T00:00:00"),
            ("9:30 PM", "21:30:00"),
        ] {
            assert_eq!(spelt(text), Some([meant; 3].map(String::from)), "{text}");
        }
        for (text, days) in [
            ("28.06.2019", ["2019-06-28", "", ""]),
            ("6/28/19", ["", "2019-06-28", ""]),
            ("01/02/03", ["2003-02-01", "2003-01-02", "2001-02-03"]),
        ] {
            let found = spelt(text).unwrap().map(|time| time.replace("T00:00:00", ""));
            assert_eq!(found, days, "{text}");
        }
        for other in ["31/02/2019", "1.10.12", "May", "route 6/28/19", "25:00", "2024-05", ":"] {
            assert_eq!(spelt(other), None, "{other}");
        }
    }
}
