//! The rules of `--keep`.

use std::fmt::{self, Display};
use std::str::FromStr;

/// Which record of a cluster `dedup` keeps. Ties go to the earlier.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Keep {
    /// The earliest record in the input.
    #[default]
    First,
    /// The record with the most characters, or the longest list.
    Longest,
    /// The record with the greatest value in this field.
    Max(String),
    /// The record with the least value in this field.
    Min(String),
    /// Several rules, as [`Keep::then`] makes them. Each breaks the ties of those before it.
    Several(Vec<Keep>),
}

impl Keep {
    /// This rule, with `next` to break its ties.
    #[must_use]
    pub fn then(self, next: Self) -> Self {
        Self::Several(self.rules().into_iter().chain(next.rules()).cloned().collect())
    }

    /// The rules in order, with any [`Keep::Several`] flattened.
    pub(crate) fn rules(&self) -> Vec<&Self> {
        match self {
            Self::Several(rules) => rules.iter().flat_map(Self::rules).collect(),
            single => vec![single],
        }
    }

    /// The rules before any `first`. `first` leaves no ties, so later rules cannot matter.
    pub(crate) fn deciding_rules(&self) -> Vec<&Self> {
        self.rules().into_iter().take_while(|rule| **rule != Self::First).collect()
    }

    /// The fields that the `max` and `min` rules name, in order, ignoring rules after a `first`.
    pub(crate) fn fields(&self) -> impl Iterator<Item = &str> {
        self.deciding_rules().into_iter().filter_map(|rule| match rule {
            Self::Max(field) | Self::Min(field) => Some(&**field),
            _ => None,
        })
    }
}

impl FromStr for Keep {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.split_once(':') {
            None if text == "first" => Ok(Self::First),
            None if text == "longest" => Ok(Self::Longest),
            Some(("max", field)) if !field.is_empty() => Ok(Self::Max(field.into())),
            Some(("min", field)) if !field.is_empty() => Ok(Self::Min(field.into())),
            _ => Err("expected first, longest, max:FIELD or min:FIELD".into()),
        }
    }
}

impl Display for Keep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::First => f.write_str("first"),
            Self::Longest => f.write_str("longest"),
            Self::Max(field) => write!(f, "max:{field}"),
            Self::Min(field) => write!(f, "min:{field}"),
            Self::Several(rules) => {
                f.write_str(&Vec::from_iter(rules.iter().map(Self::to_string)).join(", then "))
            }
        }
    }
}
