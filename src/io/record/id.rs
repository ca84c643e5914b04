//! How a field's value is spelt as an id.

use std::fmt::Write;

use crate::io::record::value::{FieldValue, Unscaled};
use crate::setting::ID;
use crate::text::escapes::unescape_into;

/// Returns a field's value as an id, which is empty if the value is missing. `spelt` is a buffer
/// for ids that need formatting. `legacy` selects the spelling of stores of format version 1.
#[inline]
pub fn identify<'a>(
    value: FieldValue<'a>,
    legacy: bool,
    spelt: &'a mut String,
) -> Result<&'a str, String> {
    spelt.clear();
    let written = match if legacy { as_in_format_1(value) } else { value } {
        FieldValue::Escaped(text) if text.contains('\\') => {
            unescape_into(text, spelt);
            Ok(())
        }
        FieldValue::Text(text)
        | FieldValue::Escaped(text)
        | FieldValue::Cell(text)
        | FieldValue::Digits(text) => return Ok(text),
        missing if missing.is_missing() => Ok(()),
        FieldValue::Integer(integer) => write!(spelt, "{integer}"),
        FieldValue::Float(number) => write!(spelt, "{number:?}"),
        FieldValue::Single(number) => write!(spelt, "{:?}", f64::from(number)),
        FieldValue::Decimal(unscaled, scale) => spelt.write_str(&decimal(unscaled, scale)),
        FieldValue::Time(time) => write!(spelt, "{time}"),
        FieldValue::Uuid(bytes) => bytes.iter().enumerate().try_for_each(|(at, byte)| {
            write!(spelt, "{}{byte:02x}", if matches!(at, 4 | 6 | 8 | 10) { "-" } else { "" })
        }),
        FieldValue::Bytes(bytes) => match str::from_utf8(bytes) {
            Ok(text) => return Ok(text),
            Err(_) => bytes.iter().try_for_each(|byte| write!(spelt, "{byte:02x}")),
        },
        other => {
            return Err(format!(
                "the id is {}; name another field with {ID}, or none with {ID}=''",
                other.kind()
            ));
        }
    };
    written.map(|()| &**spelt).map_err(|cause| cause.to_string())
}

fn as_in_format_1(value: FieldValue) -> FieldValue {
    match value {
        FieldValue::Time(time) => FieldValue::Integer(time.ticks().into()),
        FieldValue::Decimal(..) => value.number().map_or(value, FieldValue::Float),
        FieldValue::Uuid(bytes) => FieldValue::Bytes(bytes),
        other => other,
    }
}

/// Formats a decimal as Python's `str` formats a `Decimal`.
fn decimal(unscaled: Unscaled, scale: i8) -> String {
    let signed = unscaled.to_string();
    let (sign, digits) = signed.split_at(usize::from(signed.starts_with('-')));
    let exponent = digits.len() as i32 - 1 - i32::from(scale);
    let with_point = |digits: &str, at: usize| match digits.split_at(at) {
        (whole, "") => format!("{sign}{whole}"),
        (whole, fraction) => format!("{sign}{whole}.{fraction}"),
    };
    match usize::try_from(scale) {
        Ok(scale) if exponent >= -6 => {
            let padded = format!("{digits:0>width$}", width = scale + 1);
            with_point(&padded, padded.len() - scale)
        }
        _ => format!("{}E{exponent:+}", with_point(digits, 1)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::io::record::time::{Time, TimeKind};

    #[test]
    fn ids_are_spelt_as_python_does_except_for_old_stores() {
        let time = |kind, ticks, unit| FieldValue::Time(Time::new(kind, ticks, unit));
        for (value, now, legacy) in [
            (FieldValue::Decimal(50.into(), 2), "0.50", "0.5"),
            (FieldValue::Decimal((-12345).into(), 1), "-1234.5", "-1234.5"),
            (FieldValue::Decimal(12.into(), 8), "1.2E-7", "1.2e-7"),
            (FieldValue::Decimal(0.into(), 7), "0E-7", "0.0"),
            (FieldValue::Time(Time::from_days(19_844)), "2024-05-01", "19844"),
            (time(TimeKind::OfDay, 3_600_500, 1_000_000), "01:00:00.500000", "3600500"),
            (time(TimeKind::Local, -1, 1), "1969-12-31 23:59:59.999999999", "-1"),
            (time(TimeKind::Utc, 60, 1_000_000_000), "1970-01-01 00:01:00+00:00", "60"),
            (
                FieldValue::Uuid(&[0xab; 16]),
                "abababab-abab-abab-abab-abababababab",
                &"ab".repeat(16),
            ),
        ] {
            assert_eq!(identify(value.clone(), false, &mut String::new()), Ok(now));
            assert_eq!(identify(value, true, &mut String::new()), Ok(legacy));
        }
    }
}
