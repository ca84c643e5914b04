//! The value of `--ignore-common`: how many records may contain a shingle before it is ignored.

use std::fmt::{self, Display};
use std::str::FromStr;

/// A number of records, or a percentage of them. It parses from `N` or `P%`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MostHolders(Amount);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Amount {
    Records(u64),
    /// A share of all records, in units of 1/[`WHOLE`]. An integer, so that 29% of 100 is exactly
    /// 29.
    Share(u64),
}

const WHOLE: u64 = 100_000_000_000;
const PERCENT: f64 = (WHOLE / 100) as f64;

impl MostHolders {
    /// The limit as a count, in a corpus of `records` records. A percentage comes to at least 1,
    /// because a shingle that only one record has is not common.
    pub(crate) fn among(self, records: u64) -> u64 {
        match self.0 {
            Amount::Records(count) => count,
            Amount::Share(parts) => {
                ((u128::from(records) * u128::from(parts) / u128::from(WHOLE)) as u64).max(1)
            }
        }
    }
}

impl FromStr for MostHolders {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let amount = match text.strip_suffix('%') {
            None => text.parse().ok().filter(|&count| count > 0).map(Amount::Records),
            Some(percent) => (percent.parse::<f64>().ok())
                .map(|percent| (percent * PERCENT).round() as u64)
                .filter(|parts| (1..=WHOLE).contains(parts))
                .map(Amount::Share),
        };
        let expected = "expected a whole number from 1, or a percentage such as 1%";
        amount.map(Self).ok_or_else(|| expected.into())
    }
}

impl Display for MostHolders {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Amount::Records(count) => write!(f, "{count}"),
            Amount::Share(parts) => write!(f, "{}%", parts as f64 / PERCENT),
        }
    }
}
