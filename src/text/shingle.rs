//! What a text is cut into.

use std::fmt::{self, Display};
use std::str::FromStr;

/// What a text is cut into. It parses from `word:N`, `token:N`, `char:N` or `gram:N`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Shingle {
    /// Runs of so many words.
    Word(usize),
    /// Runs of so many characters.
    Char(usize),
    /// Runs of so many tokens: words, and each other character that is not white space.
    Token(usize),
    /// Runs of so many characters within each part between white space, which loses all but its
    /// letters, numbers and marks, and gets a blank before and after.
    Gram(usize),
}

const LONGEST: usize = 1024;

impl Shingle {
    /// The words or characters in one run.
    pub(crate) fn length(self) -> usize {
        let (Self::Word(length) | Self::Char(length) | Self::Token(length) | Self::Gram(length)) =
            self;
        length
    }
}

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
            Some(("token", Ok(length @ 1..=LONGEST))) => Ok(Self::Token(length)),
            Some(("gram", Ok(length @ 1..=LONGEST))) => Ok(Self::Gram(length)),
            _ => Err(format!(
                "expected word:N, token:N, char:N or gram:N, with N from 1 to {LONGEST}"
            )),
        }
    }
}

impl Display for Shingle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Word(length) => write!(f, "word:{length}"),
            Self::Char(length) => write!(f, "char:{length}"),
            Self::Token(length) => write!(f, "token:{length}"),
            Self::Gram(length) => write!(f, "gram:{length}"),
        }
    }
}
