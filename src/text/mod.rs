//! Text to shingles: normalise, find words, hash runs of them.
//!
//! [`rules`] is the plain definition of a text's shingles. The other modules compute their hashes
//! fast: a text is cut into pieces that fit the cache ([`source`]), the [`words`] or [`chars`] of
//! each piece are hashed, and [`runs`] of those hashes make the shingles.

mod chars;
pub mod escapes;
mod fold;
mod folds;
mod grams;
mod hash;
mod rules;
mod runs;
mod shingle;
mod source;
mod table;
#[cfg(test)]
mod tests;
mod units;
mod winnow;
mod words;

use chars::Chars;
pub use folds::Folds;
pub use hash::mix;
pub use rules::{normalise, spell};
use runs::Runs;
pub use shingle::Shingle;
pub use source::RawText;
pub use units::Unit;
pub use winnow::Winnower;
use words::Words;

use crate::simd::backend::with_backend;
use crate::simd::{Simd, block};

/// The version of Unicode used for normalisation, categories and scripts.
/// It is part of the store's format.
///
/// Lower-casing comes from the standard library, so it follows the compiler. Unicode never changes
/// an existing case pair: builds can differ only on capitals that the older compiler does not know.
pub const UNICODE_VERSION: (u8, u8, u8) = unicode_normalization::UNICODE_VERSION;

/// Hashes the shingles of texts. Each worker has its own, because it holds buffers.
pub struct Shingler {
    shingle: Shingle,
    simd: Simd,
    words: Words,
    chars: Chars,
    runs: Runs,
}

impl Shingler {
    pub fn new(shingle: Shingle, simd: Simd) -> Self {
        Self {
            shingle,
            simd,
            words: Words::new(),
            chars: Chars::default(),
            runs: Runs::new(shingle.length()),
        }
    }

    /// Appends the hash of each shingle, in order and with repeats. A blank text has none.
    pub fn hash(&mut self, text: RawText<'_>, shingles: &mut Vec<u64>) {
        with_backend!(self.simd, |backend| self.hash_on(backend, text, shingles));
    }

    #[inline(always)]
    fn hash_on(&mut self, backend: impl block::Bytes, text: RawText<'_>, shingles: &mut Vec<u64>) {
        let start = shingles.len();
        self.chars.restart();
        for piece in text.pieces() {
            match self.shingle {
                Shingle::Word(_) => self.words.hash(backend, piece, self.runs.units()),
                Shingle::Token(_) => words::hash_tokens(piece, self.runs.units()),
                Shingle::Char(_) => self.chars.hash(piece, self.runs.units()),
                Shingle::Gram(_) => {
                    grams::hash(text, &mut self.runs, shingles);
                    break;
                }
            }
            self.runs.emit(shingles);
        }
        let short = self.runs.finish();
        if shingles.len() == start {
            shingles.extend(short.or_else(|| self.hash_wordless(text)));
        }
    }

    pub fn count_words(&mut self, text: &str) -> usize {
        with_backend!(self.simd, |backend| self.count_on(backend, RawText::plain(text)))
    }

    #[inline(always)]
    fn count_on(&mut self, backend: impl block::Bytes, text: RawText<'_>) -> usize {
        let mut count = 0;
        for piece in text.pieces() {
            self.words.hash(backend, piece, self.runs.units());
            count += self.runs.units().drain(..).len();
        }
        count
    }

    #[cold]
    fn hash_wordless(&mut self, text: RawText<'_>) -> Option<u64> {
        let mut whole = None;
        for piece in text.pieces() {
            let units = self.runs.units();
            self.chars.hash(piece, units);
            whole = units.drain(..).fold(whole, |whole, unit| Some(hash::chain(whole, unit)));
        }
        whole
    }
}
