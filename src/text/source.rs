//! A text that may still have JSON's escapes, and the offsets at which it can safely be divided.

use std::borrow::Cow;
use std::ops::Range;

use super::table::CharInfo;
use crate::text::escapes::{escape_at, unescape};

/// The most bytes of text that are normalised at a time, unless the text has no safe split point.
pub const PIECE: usize = 4096;

#[derive(Clone, Copy, Debug)]
pub struct RawText<'a> {
    text: &'a str,
    escaped: bool,
}

impl<'a> RawText<'a> {
    pub fn plain(text: &'a str) -> Self {
        Self { text, escaped: false }
    }

    /// Wraps the still escaped text between the quotes of a valid JSON string.
    pub fn json(text: &'a str) -> Self {
        Self { text, escaped: true }
    }

    pub(super) fn bytes(self) -> &'a [u8] {
        self.text.as_bytes()
    }

    pub(super) fn is_escaped(self) -> bool {
        self.escaped
    }

    pub(super) fn unescaped(self) -> Cow<'a, str> {
        if self.escaped { unescape(self.text) } else { Cow::Borrowed(self.text) }
    }

    pub(super) fn slice(self, range: Range<usize>) -> Self {
        Self { text: &self.text[range], ..self }
    }

    /// Divides the text into pieces of about `PIECE` bytes, only where that changes neither its
    /// words nor its normalised characters.
    #[inline(always)]
    pub(super) fn pieces(mut self) -> impl Iterator<Item = Self> {
        std::iter::from_fn(move || {
            let length = self.text.len();
            let end = if length <= PIECE { length } else { self.end_of_piece() };
            let piece = self.slice(0..end);
            self = self.slice(end..length);
            (end > 0).then_some(piece)
        })
    }

    fn end_of_piece(self) -> usize {
        match self.cut_at_or_before(PIECE) {
            0 => self.cut_after(PIECE),
            end => end,
        }
    }

    pub(super) fn cut_at_or_before(self, at: usize) -> usize {
        (1..=at).rfind(|&at| self.is_cut(at)).unwrap_or(0)
    }

    pub(super) fn cut_after(self, at: usize) -> usize {
        (at + 1..self.text.len()).find(|&at| self.is_cut(at)).unwrap_or(self.text.len())
    }

    /// Whether the text can be divided before byte `at` without changing its words or
    /// normalisation. Checks only the nearby bytes, and returns `false` when in doubt.
    fn is_cut(self, at: usize) -> bool {
        let bytes = self.bytes();
        if bytes[at].is_ascii_alphanumeric()
            || !self.text.is_char_boundary(at)
            || self.escaped && bytes[at - 1] == b'\\'
        {
            return false;
        }
        // The second half of a surrogate pair decodes as U+FFFD, so never divide before that
        // character.
        let (character, _) = self.character_at(at);
        character != char::REPLACEMENT_CHARACTER && CharInfo::of(character).is_cut()
    }

    /// Decodes the character or JSON escape at byte `at`, and returns it with its length in bytes.
    #[inline(always)]
    pub(super) fn character_at(self, at: usize) -> (char, usize) {
        let tail = |byte: u8| u32::from(byte & 0x3f);
        let (code, length) = match self.bytes()[at..] {
            [a @ 0xc0..0xe0, b, ..] => (u32::from(a & 0x1f) << 6 | tail(b), 2),
            [a @ 0xe0..0xf0, b, c, ..] => (u32::from(a & 0xf) << 12 | tail(b) << 6 | tail(c), 3),
            [b'\\', b'u', a, b, c, d, ..] if self.escaped => (hexadecimal([a, b, c, d]), 6),
            _ => return self.rare_character_at(at),
        };
        match char::from_u32(code) {
            Some(character) => (character, length),
            None => self.rare_character_at(at),
        }
    }

    fn rare_character_at(self, at: usize) -> (char, usize) {
        match self.text[at..].chars().next().unwrap_or_default() {
            '\\' if self.escaped => escape_at(&self.bytes()[at..]),
            character => (character, character.len_utf8()),
        }
    }
}

/// Parses four hexadecimal digits at once.
/// A letter has bit 6 set, and its value is its low four bits plus nine.
#[inline(always)]
fn hexadecimal(digits: [u8; 4]) -> u32 {
    let digits = u32::from_be_bytes(digits);
    let nibbles = (digits & 0x0f0f_0f0f) + 9 * (digits >> 6 & 0x0101_0101);
    let pairs = (nibbles | nibbles >> 4) & 0x00ff_00ff;
    (pairs | pairs >> 8) & 0xffff
}
