//! Hashes each normalised character of a text.
//! White space is trimmed, and each run of it is one space.

use super::{RawText, hash, rules};

#[derive(Default)]
pub struct Chars {
    started: bool,
    /// Whether white space has been seen whose hash is added only if another character follows.
    space_owed: bool,
}

impl Chars {
    /// Resets the state for a new text.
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
