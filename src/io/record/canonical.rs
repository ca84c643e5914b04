//! One spelling for each number, truth value and instant, whichever format it came from.

use super::time::Time;
use super::value::{FieldValue, truth};

/// A number that would need more padding zeros than this is written with an exponent.
const MOST_ZEROS: i64 = 40;

/// Returns the one standard spelling of a number, boolean or time, or `None` for any other value. A
/// string counts if it holds such a value as a program would write it.
pub fn canonical(value: &FieldValue) -> Option<String> {
    match *value {
        _ if let Some(text) = value.string() => match text.trim() {
            text if let Some(flag) = truth(text) => Some(flag.to_string()),
            text if is_number(text) => decimal(text),
            text => {
                Time::parse(text).or_else(|| Time::parse_clock(text)).map(|time| time.sortable())
            }
        },
        FieldValue::Bool(flag) => Some(flag.to_string()),
        FieldValue::Time(time) => Some(time.sortable()),
        _ => decimal(&value.exact_number()?),
    }
}

/// Whether the text is a number. Codes such as `02134`, `+4930` and `12E3` do not count.
fn is_number(text: &str) -> bool {
    let unsigned = text.strip_prefix('-').unwrap_or(text);
    let has_bare_exponent = unsigned.contains(['e', 'E']) && !unsigned.contains(['.', '+', '-']);
    matches!(unsigned.as_bytes(), [b'1'..=b'9', ..] | [b'0'] | [b'0', b'.', ..])
        && !has_bare_exponent
        && text.parse::<f64>().is_ok()
}

/// Rewrites a number in Rust's float syntax without needless zeros, and without an exponent unless
/// that is extreme. `None` if the number is not finite.
pub fn decimal(spelt: &str) -> Option<String> {
    let (sign, unsigned) = spelt.split_at(usize::from(spelt.starts_with('-')));
    let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let all = [whole, fraction].concat();
    let digits = all.trim_matches('0');
    // The number is its digits, as an integer, times ten to this power.
    let power = i64::from(exponent.parse::<i32>().ok()?) - fraction.len() as i64
        + (all.len() - all.trim_end_matches('0').len()) as i64;
    let (before_point, zeros) = (digits.len() as i64 + power, |count| "0".repeat(count as usize));
    Some(match power {
        _ if !digits.bytes().all(|byte| byte.is_ascii_digit()) => return None,
        _ if digits.is_empty() => "0".into(),
        _ if power > MOST_ZEROS || before_point < -MOST_ZEROS => format!("{sign}{digits}e{power}"),
        0.. => format!("{sign}{digits}{}", zeros(power)),
        _ if before_point <= 0 => format!("{sign}0.{}{digits}", zeros(-before_point)),
        _ => {
            let (whole, fraction) = digits.split_at(before_point as usize);
            format!("{sign}{whole}.{fraction}")
        }
    })
}

#[cfg(test)]
mod tests {
    use FieldValue::*;

    use super::*;
    use crate::io::record::time::{self, TimeKind};

    #[test]
    fn equal_values_have_one_spelling_and_codes_have_none() {
        let clock = Time(time::Time::new(TimeKind::OfDay, 3_600_500, 1_000_000));
        for (spelt, values) in [
            ("0", vec![Float(-0.0), Cell("0.00"), Integer(0)]),
            ("-1200", vec![Digits("-12e2"), Text("-1.2E3"), Decimal((-120_000).into(), 2)]),
            ("1.1", vec![Single(1.1), Float(1.1), Cell(" 1.10")]),
            ("0.00001", vec![Float(1e-5), Cell("1e-05")]),
            ("1e300", vec![Float(1e300), Cell("1e+300")]),
            ("true", vec![Bool(true), Cell("True"), Escaped("TRUE")]),
            ("2024-05-01T00:00:00", vec![Time(time::Time::from_days(19_844)), Cell("2024-05-01")]),
            ("2024-05-01T00:00:00", vec![Cell("2024-05-01 00:00:00"), Text("2024-05-01T02:00+02")]),
            ("01:00:00.5", vec![clock, Cell("01:00:00.500000")]),
        ] {
            values
                .iter()
                .for_each(|value| assert_eq!(canonical(value).unwrap(), spelt, "{value:?}"));
        }
        for code in [Cell("02134"), Cell("+4930"), Cell("12E3"), Text("de"), Float(f64::INFINITY)] {
            assert_eq!(canonical(&code), None, "{code:?}");
        }
    }
}
