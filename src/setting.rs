//! The names of a job's settings, for use in messages.
//!
//! A message must name a setting as its reader would write it: `--max-pairs` on the command line,
//! and `max_pairs` in a program. So a message is formatted with one of these constants, which
//! leaves a marker in the text, and the front end that shows it calls [`spell`]. Write
//! `{MEMORY}={size}` for a setting with a value.

use std::fmt::{self, Display};

/// The name of a job's setting, in capitals with `_` between words: `MAX_PAIRS`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Setting(&'static str);

macro_rules! names {
    ($($name:ident)+) => {
        $(pub const $name: Setting = Setting(stringify!($name));)+
        const ALL: &[Setting] = &[$($name),+];
    };
}

names! {
    DIRECTORY STORE INPUT AGAINST TEXT TEXTS
    NO_PAIRS KEEP STRICT TOP LABELS AUDIT SYNC FORCE DELETE CLUSTERS_ONLY EXPECT LADDER LADDER_RATIO
    APPEND HISTORY TO ANY NEAREST EPSILON JSON CASCADE DIMENSION MIN_WORDS UNIT IGNORE_COMMON
    METRIC THRESHOLD RADIUS SHINGLE WEIGHT FOLD GROUP RECALL BANDS ROWS WIDTH SEED
    FIELD ID INPUT_FORMAT ENCODING NO_HEADER DELIMITER QUOTE SHEET BITS SKIP_BAD MAX_RECORD
    AGAINST_FIELD AGAINST_ID AGAINST_GROUP AGAINST_CARRY
    OUT FORMAT CARRY OVERWRITE MAX_PAIRS NO_EXCERPTS
    WORKERS MEMORY TEMP_DIR WORK_DIR PROCESSES MIN_PROCESSES HOSTS PROCESS CONNECT_TIMEOUT
}

/// `OPEN` and `CLOSE` enclose a setting's name in a message. Unicode reserves both characters for a
/// program's internal use, so a user's text should not contain them.
const OPEN: char = '\u{fdd0}';
const CLOSE: char = '\u{fdd1}';

#[derive(Clone, Copy)]
pub enum Spelling {
    /// `--max-pairs 5`
    Flag,
    /// `max_pairs=5`
    Keyword,
}

impl Setting {
    /// Returns the name as a keyword argument or a job's field: `max_pairs`.
    pub fn keyword(self) -> String {
        self.0.to_lowercase()
    }

    /// Returns the name as a command-line flag, without the leading dashes: `max-pairs`.
    pub fn flag(self) -> String {
        self.keyword().replace('_', "-")
    }
}

impl Display for Setting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{OPEN}{}{CLOSE}", self.0)
    }
}

/// Finds the first setting named in `message`. Returns the text before, the setting, and the rest.
pub fn split_at_setting(message: &str) -> Option<(&str, Setting, &str)> {
    message.match_indices(OPEN).find_map(|(at, open)| {
        let (name, after) = message[at + open.len()..].split_once(CLOSE)?;
        Some((&message[..at], *ALL.iter().find(|setting| setting.0 == name)?, after))
    })
}

/// Rewrites a message about an `--against` file to name that side's settings, such as
/// `--against-field` instead of `--field`.
pub fn of_other_side(message: &str) -> String {
    let pairs =
        [(FIELD, AGAINST_FIELD), (ID, AGAINST_ID), (GROUP, AGAINST_GROUP), (CARRY, AGAINST_CARRY)];
    pairs.iter().fold(message.into(), |message, (own, other)| {
        message.replace(&own.to_string(), &other.to_string())
    })
}

pub fn spell(mut message: &str, spelling: Spelling) -> String {
    let mut text = String::new();
    while let Some((before, setting, after)) = split_at_setting(message) {
        let value = after.strip_prefix('=');
        text += before;
        text += &match (spelling, value) {
            (Spelling::Flag, None) => format!("--{}", setting.flag()),
            (Spelling::Flag, Some(_)) => format!("--{} ", setting.flag()),
            (Spelling::Keyword, None) => format!("`{}`", setting.keyword()),
            (Spelling::Keyword, Some(_)) => format!("{}=", setting.keyword()),
        };
        message = value.unwrap_or(after);
    }
    text + message
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_front_end_has_its_spelling_and_a_users_text_stays() {
        let message = format!("--id.txt{OPEN}: raise {MAX_PAIRS}, or give {MEMORY}=2G");
        let spelt = [Spelling::Flag, Spelling::Keyword].map(|spelling| spell(&message, spelling));
        assert_eq!(spelt[0], format!("--id.txt{OPEN}: raise --max-pairs, or give --memory 2G"));
        assert_eq!(spelt[1], format!("--id.txt{OPEN}: raise `max_pairs`, or give memory=2G"));
    }
}
