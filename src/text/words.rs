//! Hashes each word in a piece of text.

use super::fold::{Buffer, Folder};
use super::hash::{self, STEP};
use super::rules;
use super::source::{PIECE, RawText};
use super::table::CharInfo;
use crate::simd::block::{BLOCK, Bytes, Positions};

pub struct Words {
    folder: Folder,
    /// The offsets at which words start and end, alternating.
    edges: Positions,
}

impl Words {
    pub fn new() -> Self {
        Self { folder: Folder::new(), edges: Positions::new() }
    }

    #[inline(always)]
    pub fn hash(&mut self, backend: impl Bytes, piece: RawText<'_>, units: &mut Vec<u64>) {
        if piece.bytes().len() > PIECE {
            return hash_uncut(piece, units);
        }
        let (folded, length) = self.folder.fold(backend, piece);
        let (mut count, mut open) = (0, 0);
        for start in (0..=length).step_by(BLOCK) {
            let inside = !backend.equal(backend.load(&folded[start..start + BLOCK]), 0);
            count = backend.list(inside ^ (inside << 1 | open), start, &mut self.edges, count);
            open = inside >> 63;
        }
        let (words, before) = (self.edges.first(count).as_chunks().0, units.len());
        // `extend` would not be inlined here, and so would miss the backend's instructions.
        units.resize(before + words.len(), 0);
        for (unit, &[start, end]) in units[before..].iter_mut().zip(words) {
            *unit = hash_word(folded, start, end);
        }
    }
}

/// `KEEP[n]` is the mask that keeps the first `n` bytes of a little-endian `u128`.
static KEEP: [u128; STEP + 1] = {
    let mut masks = [0; _];
    let mut length = 1;
    while length <= STEP {
        masks[length] = masks[length - 1] << 8 | 0xff;
        length += 1;
    }
    masks
};

/// Equals [`hash::word`], but reads past the word's end and masks the excess, to avoid branching on
/// the length of a short word.
#[inline(always)]
fn hash_word(folded: &Buffer, mut start: u16, end: u16) -> u64 {
    let load = |at: u16| u128::from_le(bytemuck::pod_read_unaligned(&folded[at.into()..][..STEP]));
    let mut before = 0;
    loop {
        if let Some(mask) = KEEP.get(usize::from(end) - usize::from(start)) {
            return hash::step(before, load(start) & mask);
        }
        before = hash::step(before, load(start));
        start += STEP as u16;
    }
}

/// Hashes the words of a piece of text that is too long for the buffers, such as one huge word.
#[cold]
fn hash_uncut(piece: RawText<'_>, units: &mut Vec<u64>) {
    let normal = rules::normalise(&piece.unescaped());
    let words = rules::words(&normal, |character| CharInfo::of(character).class());
    units.extend(words.map(|word| hash::word(word.as_bytes())));
}

/// The hash of each word, and of each other character that is not white space.
pub fn hash_tokens(piece: RawText<'_>, units: &mut Vec<u64>) {
    let normal = rules::normalise(&piece.unescaped());
    let tokens = rules::tokens(&normal, |character| CharInfo::of(character).class());
    units.extend(tokens.map(|token| hash::word(token.as_bytes())));
}
