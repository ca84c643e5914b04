//! Sizes in bytes, as people type and read them.

use std::fmt::{self, Display};
use std::str::FromStr;

/// A number of bytes, which parses from `512M` or `8G`. The units are powers of 1024.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Size(pub usize);

const UNITS: [&str; 5] = ["", "K", "M", "G", "T"];

impl FromStr for Size {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let bytes = parse_size::Config::new().with_binary().parse_size(text.trim());
        bytes
            .map(|bytes| Self(bytes as usize))
            .map_err(|_| "expected a size such as 512M or 8G".into())
    }
}

/// Rounds up, so that a size which a message asks for is enough when the user types it in.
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
