//! *Folds* a piece of text: rewrites it as its normalised words, with zero bytes between them.
//!
//! One SIMD pass folds the ASCII without moving it, and notes where the other characters are. If
//! there are any, a second pass copies the text and replaces each from a lookup table. The slow,
//! plain rules run only around a character that depends on its neighbours, like a combining accent.

use super::rules;
use super::source::{PIECE, RawText};
use super::table::CharInfo;
use crate::simd::block::{BLOCK, Bytes, Escapes, Positions};

/// Holds normalised text. A whole SIMD block fits after any `u16` offset. A piece of text always
/// fits, because normalising makes no character over twelve times as long.
pub type Buffer = [u8; (1 << 16) + BLOCK];
const _: () = assert!(12 * PIECE + BLOCK < 1 << 16);

pub struct Folder {
    ascii: Box<Buffer>,
    /// Where characters outside ASCII, and `\u` escapes, start.
    others: Positions,
    whole: Box<Buffer>,
}

impl Folder {
    pub fn new() -> Self {
        let buffer = bytemuck::zeroed_box;
        Self { ascii: buffer(), others: Positions::new(), whole: buffer() }
    }

    /// Rewrites at most [`PIECE`] bytes as normalised words with zero bytes between them. Returns
    /// the buffer and the length used, after which comes a block of zeros.
    #[inline(always)]
    pub fn fold(&mut self, backend: impl Bytes, piece: RawText<'_>) -> (&Buffer, usize) {
        let others = self.fold_ascii(backend, piece);
        let (buffer, length) = if others == 0 {
            (&mut self.ascii, piece.bytes().len())
        } else {
            let length =
                fold_others(piece, self.others.first(others), &self.ascii, &mut self.whole);
            (&mut self.whole, length)
        };
        buffer[length..length + BLOCK].fill(0);
        (buffer, length)
    }

    /// Normalises the ASCII characters into `self.ascii`. Lists the positions of all other
    /// characters in `self.others`, and returns their number.
    #[inline(always)]
    fn fold_ascii(&mut self, backend: impl Bytes, piece: RawText<'_>) -> usize {
        let bytes = piece.bytes();
        let folded = self.ascii.as_chunks_mut().0;
        let mut escapes = Escapes::default();
        let mut count = 0;
        for (start, folded) in (0..bytes.len()).step_by(BLOCK).zip(folded) {
            let block = backend.load(&bytes[start..]);
            let mut others = backend.leading(block);
            let mut escaped = 0;
            if piece.is_escaped() {
                escaped = escapes.next(backend.equal(block, b'\\'));
                let unicode = escaped & backend.equal(block, b'u');
                if unicode & 1 != 0 {
                    count = backend.list(1, start - 1, &mut self.others, count);
                }
                others |= unicode >> 1;
            }
            *folded = backend.fold(block, escaped);
            if others != 0 {
                count = backend.list(others, start, &mut self.others, count);
            }
        }
        count
    }
}

/// Copies `ascii` to `whole`, replacing the non-ASCII characters at the offsets `others` with their
/// normalised forms. Returns the length written.
fn fold_others(piece: RawText<'_>, others: &[u16], ascii: &Buffer, whole: &mut Buffer) -> usize {
    let (mut read, mut written) = (0, 0);
    for (index, &at) in others.iter().enumerate() {
        let at = usize::from(at);
        if at < read {
            continue;
        }
        written = copy(ascii, read, at, whole, written);
        let (character, length) = piece.character_at(at);
        let entry = CharInfo::of(character);
        if entry.is_simple() {
            let (bytes, count) = entry.folded();
            whole[written..written + bytes.len()].copy_from_slice(&bytes);
            (read, written) = (at + length, written + count);
        } else {
            (read, written) = fold_in_context(piece, &others[..index], at, whole, written);
        }
    }
    copy(ascii, read, piece.bytes().len().max(read), whole, written)
}

/// Copies `ascii[start..end]` to `whole` at `written`, and returns the new end. It always copies 16
/// bytes first, because most ranges are that short and a copy of fixed size needs no branch.
#[inline(always)]
fn copy(ascii: &Buffer, start: usize, end: usize, whole: &mut Buffer, written: usize) -> usize {
    const SHORT: usize = 16;
    let (from, to) = (usize::from(start as u16), usize::from(written as u16));
    whole[to..to + SHORT].copy_from_slice(&ascii[from..from + SHORT]);
    if end - start > SHORT {
        whole[to..to + end - start].copy_from_slice(&ascii[start..end]);
    }
    to + end - start
}

/// For a character at `at` that depends on its neighbours: normalises the text around it again, by
/// the plain rules, between the nearest safe split points. Returns the new read and write offsets.
#[cold]
fn fold_in_context(
    piece: RawText<'_>,
    earlier: &[u16],
    at: usize,
    whole: &mut Buffer,
    written: usize,
) -> (usize, usize) {
    let (start, end) = (piece.cut_at_or_before(at), piece.cut_after(at));
    let (mut read, mut undone) = (start, 0);
    let since = earlier.iter().rposition(|&other| usize::from(other) < start).map_or(0, |i| i + 1);
    for other in earlier[since..].iter().map(|&other| usize::from(other)) {
        if other >= read {
            let (character, length) = piece.character_at(other);
            undone += other - read + CharInfo::of(character).folded().1;
            read = other + length;
        }
    }
    let mut written = written - undone - (at - read);
    let normal = rules::normalise(&piece.slice(start..end).unescaped());
    for word in rules::words(&normal, |character| CharInfo::of(character).class()) {
        whole[written] = 0;
        whole[written + 1..][..word.len()].copy_from_slice(word.as_bytes());
        written += 1 + word.len();
    }
    whole[written] = 0;
    (end, written + 1)
}
