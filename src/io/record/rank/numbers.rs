//! Numbers as people write them: `1,234.5`, `1.234,5`, `(12)`, `$9` or `12 kg`.

/// A number as a person wrote it, split into sign, digits and unit. The digits may still contain
/// separators.
#[derive(Debug, PartialEq)]
pub struct WrittenNumber<'a> {
    is_negative: bool,
    digits: &'a str,
    /// The number's unit: a currency, a percent sign or a word. Empty if there is none.
    pub unit: &'a str,
}

impl<'a> WrittenNumber<'a> {
    /// Splits a number into sign, digits and unit. `text` must be in Unicode NFKC, which turns
    /// no-break and thin spaces into plain ones.
    pub fn parse(text: &'a str) -> Option<Self> {
        const MINUS: [char; 2] = ['-', '−'];
        let bracketed = text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
        let text = bracketed.unwrap_or(text);
        let start = text.find(|sign: char| sign.is_ascii_digit())?;
        let start = start - usize::from(text[..start].ends_with(['.', ',']));
        let end = text.rfind(|sign: char| sign.is_ascii_digit())? + 1;
        let (before, digits, after) = (&text[..start], &text[start..end], &text[end..]);
        let minuses = before.matches(MINUS).count() + after.matches(MINUS).count();
        let bare = |part: &'a str| part.trim_matches(['-', '−', '+', ' ']);
        // Letters that touch the digits, as in `v2` and `7b`, make the text a code, not a number.
        let is_word = |word: &str| word.chars().all(|sign| sign.is_alphabetic() || sign == '/');
        let is_currency =
            |code: &str| code.len() == 3 && code.bytes().all(|b| b.is_ascii_uppercase());
        let unit = match (bare(before), bare(after)) {
            ("", "") => "",
            (unit, "") | ("", unit) if unit.ends_with(['$', '€', '£', '¥', '₹', '₩', '₽', '%']) => {
                unit
            }
            (unit, "") if is_currency(unit) && before.contains(' ') => unit,
            ("", unit) if after.starts_with(' ') && is_word(unit) => unit,
            _ => return None,
        };
        let signs = minuses + usize::from(bracketed.is_some());
        (signs <= 1).then_some(Self { is_negative: signs == 1, digits, unit })
    }

    /// Returns the number in `f64` syntax, reading `point` as its decimal mark. `None` if the
    /// separators do not fit that reading.
    pub fn read_with(&self, point: char) -> Option<String> {
        let is_digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
        let (whole, fraction) = self.digits.split_once(point).unwrap_or((self.digits, ""));
        let groups: Vec<_> = match whole.chars().find(|sign| !sign.is_ascii_digit()) {
            None => vec![whole],
            Some(separator @ ('.' | ',' | ' ' | '\'' | '’')) => whole.split(separator).collect(),
            Some(_) => return None,
        };
        let is_grouped_well = match &groups[..] {
            [first, between @ .., last] => {
                // India has groups of two digits before the last.
                let all_have = |length| between.iter().all(|group| group.len() == length);
                let is_indian = whole.contains(',') && first.len() < 3 && all_have(2);
                matches!(first.as_bytes(), [b'1'..=b'9', ..] if first.len() <= 3)
                    && last.len() == 3
                    && (all_have(3) || is_indian)
            }
            _ => true,
        };
        let (whole, sign) = (groups.concat(), if self.is_negative { "-" } else { "" });
        (is_grouped_well && is_digits(&whole) && is_digits(fraction))
            .then(|| format!("{sign}{whole}.{fraction}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_is_read_with_each_decimal_mark_that_fits() {
        for (text, with_point, with_comma, unit) in [
            ("1,234", Some(1234.0), Some(1.234), ""),
            ("0,234", None, Some(0.234), ""),
            ("1,234,567.5", Some(1_234_567.5), None, ""),
            ("12,34,567", Some(1_234_567.0), None, ""),
            ("1.234,5 €", None, Some(1234.5), "€"),
            ("−1 234", Some(-1234.0), Some(-1234.0), ""),
            ("1'234.50", Some(1234.5), None, ""),
            ("($.50)", Some(-0.5), None, "$"),
            ("USD 12-", Some(-12.0), Some(-12.0), "USD"),
            ("12 km/h", Some(12.0), Some(12.0), "km/h"),
            ("1.10.2", None, None, ""),
            ("2024-05", None, None, ""),
        ] {
            let number = WrittenNumber::parse(text).unwrap();
            let read = |point| number.read_with(point).map(|plain| plain.parse::<f64>().unwrap());
            assert_eq!(
                (read('.'), read(','), number.unit),
                (with_point, with_comma, unit),
                "{text}"
            );
        }
        for code in ["v2", "7b", "about 12", "ABC-12", "--1", "none"] {
            assert_eq!(WrittenNumber::parse(code), None, "{code}");
        }
    }
}
