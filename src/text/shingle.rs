//! What a text is cut into.

use std::fmt::{self, Display};
use std::str::FromStr;

/// What a text is cut into. It parses from `word:N` or `char:N`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Shingle {
    /// Runs of so many words.
    Word(usize),
    /// Runs of so many characters.
    Char(usize),
}

const LONGEST: usize = 1024;

impl Default for Shingle {
    fn default() -> Self {
        Self::Word(5)
    }
}

impl FromStr for Shingle {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.split_once(':').map(|(unit, length)| (unit, length.parse())) {
            Some(("word", Ok(length @ 1..=LONGEST))) => Ok(Self::Word(length)),
            Some(("char", Ok(length @ 1..=LONGEST))) => Ok(Self::Char(length)),
            _ => Err(format!("expected word:N or char:N, with N from 1 to {LONGEST}")),
        }
    }
}

impl Display for Shingle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Word(length) => write!(f, "word:{length}"),
            Self::Char(length) => write!(f, "char:{length}"),
        }
    }
}
