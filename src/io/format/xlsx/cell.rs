//! One cell of a sheet, and the text that it stands for.

use calamine::Data;

#[derive(Clone, Default)]
pub struct Cell {
    pub value: Data,
    /// The exact digits of an integer that is too large for the `f64` in `value`.
    pub digits: Option<String>,
    /// The index of the cell's style, and so of its number format, in the workbook.
    pub style: usize,
}

impl Cell {
    /// The cell's text as a CSV export would write it, with times as Python's `str` writes them.
    pub fn text(&self, number_formats: &[String]) -> String {
        if !matches!(self.value, Data::Float(_)) {
            return self.value_text();
        }
        let number = self.digits.clone().unwrap_or_else(|| self.value.to_string());
        let format = number_formats.get(self.style);
        format.and_then(|format| with_leading_zeros(&number, format)).unwrap_or(number)
    }

    /// The text of `value` alone, ignoring the exact `digits` and the cell's number format.
    pub fn value_text(&self) -> String {
        match &self.value {
            Data::DateTime(time) if time.is_datetime() => {
                let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
                let fraction = if milli > 0 { format!(".{milli:03}000") } else { String::new() };
                let clock = format!("{hour:02}:{minute:02}:{second:02}{fraction}");
                match time.as_f64() < 1.0 {
                    true => clock,
                    false => format!("{year:04}-{month:02}-{day:02} {clock}"),
                }
            }
            Data::Error(_) => String::new(),
            other => other.to_string(),
        }
    }
}

/// Pads `number` with zeros as an Excel format for codes does, such as `00000`, `000-00-0000` or
/// `000.0`, but never rounds. Returns `None` for any other format.
fn with_leading_zeros(number: &str, format: &str) -> Option<String> {
    if !format.trim_start_matches(['\\', '"']).starts_with('0') || number.starts_with('-') {
        return None;
    }
    let format = format.split(';').next()?.replace(['\\', '"'], "").replace('#', "0");
    let (places, decimals) = format.split_once('.').unwrap_or((&format, ""));
    let is_code = places.matches('0').count() > 1
        && places.ends_with('0')
        && places.chars().all(|place| "0- ".contains(place))
        && decimals.chars().all(|place| place == '0');
    is_code.then(|| {
        let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
        let mut digits = whole.chars().rev();
        let fill = |place| if place == '0' { digits.next().unwrap_or('0') } else { place };
        let filled: Vec<_> = places.chars().rev().map(fill).collect();
        let whole: String = digits.rev().chain(filled.into_iter().rev()).collect();
        match fraction.len().max(decimals.len()) {
            0 => whole,
            width => format!("{whole}.{fraction:0<width$}"),
        }
    })
}

#[cfg(test)]
mod tests {
    use super::with_leading_zeros;

    #[test]
    fn only_formats_for_codes_add_zeros() {
        for (number, format, shown) in [
            ("2134", "00000", "02134"),
            ("1234567", "00000;@", "1234567"),
            ("21340001", r"00000\-0000", "02134-0001"),
            ("7", "\"0\"0#", "007"),
            ("8.5", "000.00", "008.50"),
            ("8.25", "000", "008.25"),
        ] {
            assert_eq!(with_leading_zeros(number, format).as_deref(), Some(shown), "{format}");
        }
        for format in ["General", "0", "0.00", "00%", "#,##0", "00.0E+00", "00 \"kg\"", "@"] {
            assert_eq!(with_leading_zeros("5", format), None, "{format}");
        }
    }
}
