//! Sizes in bytes, as people type and read them.

use std::fmt::{self, Display};
use std::str::FromStr;

/// A number of bytes, as `512M` or `8G`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Size(pub usize);

const UNITS: [&str; 5] = ["", "K", "M", "G", "T"];

impl FromStr for Size {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.to_ascii_uppercase();
        let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
        let unit = unit.strip_suffix("IB").or(unit.strip_suffix('B')).unwrap_or(unit);
        match (number.trim().parse::<f64>(), UNITS.iter().position(|&known| known == unit)) {
            (Ok(number), Some(power)) if number >= 0.0 => {
                Ok(Self((number * (1u64 << (10 * power)) as f64) as usize))
            }
            _ => Err("expected a size such as 512M or 8G".into()),
        }
    }
}

/// Rounds up, so that a size that is needed is enough when typed back.
impl Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let fits = |&power: &usize| {
            let unit = 1usize << (10 * power);
            self.0 >= unit && (self.0.is_multiple_of(unit) || self.0 >= 10 * unit)
        };
        let power = (1..UNITS.len()).rfind(fits).unwrap_or(0);
        write!(f, "{}{}", self.0.div_ceil(1 << (10 * power)), UNITS[power])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_powers_of_1024() {
        for (text, bytes) in [("512M", 512 << 20), ("1.5g", 3 << 29), ("2GiB", 2 << 30), ("77", 77)]
        {
            assert_eq!(text.parse(), Ok(Size(bytes)));
        }
        assert!(["", "M", "-1G", "3X"].iter().all(|text| text.parse::<Size>().is_err()));
        assert_eq!([1 << 30, (1 << 30) + 1].map(|bytes| Size(bytes).to_string()), ["1G", "1025M"]);
    }
}
