//! The kinds of shingle: the overlapping runs of words or characters by which texts are compared.

use std::fmt::{self, Display};
use std::str::FromStr;

/// The kind and length of the overlapping runs by which texts are compared. It parses from
/// `word:N`, `token:N`, `char:N` or `gram:N`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Shingle {
    /// Runs of N consecutive words.
    Word(usize),
    /// Runs of N consecutive characters.
    Char(usize),
    /// Runs of N consecutive tokens. A token is a word, or any other character except white space.
    Token(usize),
    /// Runs of N characters within each part of the text between white space. Each part keeps only
    /// its letters, numbers and marks, and is padded with a space at both ends.
    Gram(usize),
}

const LONGEST: usize = 1024;

impl Shingle {
    /// The number of words, tokens or characters in one shingle.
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
