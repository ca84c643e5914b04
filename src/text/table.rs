//! A cache of each character's normalised form and class, computed when it is first seen.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use unicode_normalization::char::canonical_combining_class;
use unicode_normalization::{IsNormalized, UnicodeNormalization, is_nfkc_quick};

use super::rules::{self, Class};

/// The `CharInfo` of each character, or 0 if not yet computed. Only the pages in use take memory.
static TABLE: [AtomicU64; char::MAX as usize + 1] = [const { AtomicU64::new(0) }; _];

/// One character's normalised form, packed.
/// From the lowest byte: six bytes of text, its length, and flags.
#[derive(Clone, Copy)]
pub struct CharInfo(u64);

const MAX_FOLDED: usize = 6;
const KNOWN: u64 = 1 << 56;
const SIMPLE: u64 = 1 << 57;
const CUT: u64 = 1 << 58;
const CLASS_SHIFT: u32 = 62;

impl CharInfo {
    #[inline(always)]
    pub fn of(character: char) -> Self {
        match TABLE[character as usize].load(Relaxed) {
            0 => Self::learn(character),
            bits => Self(bits),
        }
    }

    /// Whether [`Self::folded`] is this character's normalised form in any text, provided that the
    /// next character is simple too.
    #[inline(always)]
    pub fn is_simple(self) -> bool {
        self.0 & SIMPLE != 0
    }

    /// Whether a text can be divided before this character without changing its words or
    /// normalisation.
    pub fn is_cut(self) -> bool {
        self.0 & CUT != 0
    }

    /// Returns the normalised character's bytes, with zeros at word boundaries, and how many are
    /// valid.
    #[inline(always)]
    pub fn folded(self) -> ([u8; 8], usize) {
        let bytes = self.0.to_le_bytes();
        (bytes, bytes[MAX_FOLDED].into())
    }

    pub fn class(self) -> Class {
        [Class::Separator, Class::Spaced, Class::Unspaced, Class::Mark]
            [(self.0 >> CLASS_SHIFT) as usize]
    }

    #[cold]
    fn learn(character: char) -> Self {
        let composed: String = [character].into_iter().nfkc().collect();
        let normal = composed.to_lowercase();
        let first = normal.chars().next().map_or(Class::Mark, Class::of);
        let mut bits = KNOWN | (Class::of(character) as u64) << CLASS_SHIFT;
        if first != Class::Mark && ignores_what_precedes(character) {
            if first != Class::Spaced && ends_sigma_context(&composed) {
                bits |= CUT;
            }
            if let Some(folded) = fold(&normal).filter(|_| !composed.contains('Σ')) {
                bits |= SIMPLE | folded;
            }
        }
        TABLE[character as usize].store(bits, Relaxed);
        Self(bits)
    }
}

/// Whether normalising neither joins this character to earlier ones nor moves it among them.
fn ignores_what_precedes(character: char) -> bool {
    [character].into_iter().nfkd().next().is_some_and(|first| {
        canonical_combining_class(first) == 0
            && is_nfkc_quick([first].into_iter()) == IsNormalized::Yes
    })
}

/// Whether `composed` stops a preceding capital sigma's lower case from depending on later letters,
/// which `'` and `.` do not. The standard library does not expose this, so a sample is lower-cased.
fn ends_sigma_context(composed: &str) -> bool {
    let first: String = composed.chars().take(1).collect();
    rules::normalise(&format!("aΣ{first}a")).starts_with("aς")
}

/// Packs a normalised character, with zeros at word boundaries, and its length into a `CharInfo`'s
/// low bytes. `None` if it is too long, or has a mark just after a boundary.
fn fold(normal: &str) -> Option<u64> {
    let mut folded = String::new();
    for character in normal.chars() {
        match Class::of(character) {
            Class::Separator => folded.push('\0'),
            Class::Unspaced => folded.extend(['\0', character, '\0']),
            Class::Mark if folded.ends_with('\0') => return None,
            Class::Spaced | Class::Mark => folded.push(character),
        }
    }
    let mut bytes = [0; 8];
    bytes[..MAX_FOLDED].get_mut(..folded.len())?.copy_from_slice(folded.as_bytes());
    bytes[MAX_FOLDED] = folded.len() as u8;
    Some(u64::from_le_bytes(bytes))
}
