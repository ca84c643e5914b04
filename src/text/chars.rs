//! The hash of each normalised character, with white space trimmed and each run of it made one.

use super::{RawText, hash, rules};

#[derive(Default)]
pub struct Chars {
    started: bool,
    /// White space has been seen, and counts if anything follows it.
    space_owed: bool,
}

impl Chars {
    /// Begins another text.
    pub fn restart(&mut self) {
        *self = Self::default();
    }

    pub fn hash(&mut self, piece: RawText<'_>, units: &mut Vec<u64>) {
        for character in rules::normalise(&piece.unescaped()).chars() {
            if character.is_whitespace() {
                self.space_owed = self.started;
                continue;
            }
            if std::mem::take(&mut self.space_owed) {
                units.push(hash::character(' '));
            }
            units.push(hash::character(character));
            self.started = true;
        }
    }
}
