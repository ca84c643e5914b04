//! What the rules make of each character, worked out when it is first met.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use unicode_normalization::char::canonical_combining_class;
use unicode_normalization::{IsNormalized, UnicodeNormalization, is_nfkc_quick};

use super::rules::{self, Class};

/// All zero at the start, so only the pages in use take memory.
static TABLE: [AtomicU64; char::MAX as usize + 1] = [const { AtomicU64::new(0) }; _];

/// From the lowest byte: six of folded text, its length, and flags.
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

    /// Whether [`Self::folded`] holds wherever the next character is simple too.
    #[inline(always)]
    pub fn is_simple(self) -> bool {
        self.0 & SIMPLE != 0
    }

    /// Whether the text before this character and the text from it on can be treated apart.
    pub fn is_cut(self) -> bool {
        self.0 & CUT != 0
    }

    /// The normalised character with zeros where words end, and how many of the bytes count.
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

/// A capital sigma is lowered by the letters around it, looking past the likes of `'` and `.`.
/// The standard library does not tell which characters those are, but it shows them.
fn ends_sigma_context(composed: &str) -> bool {
    let first: String = composed.chars().take(1).collect();
    rules::normalise(&format!("aΣ{first}a")).starts_with("aς")
}

/// The text and length of an entry, if they fit.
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
