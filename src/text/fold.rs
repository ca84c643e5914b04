//! A piece as *folded* text: its normalised words, with zeros between them.
//!
//! One vector pass folds the ASCII where it stands, and notes where the other characters are. If
//! there are any, a second pass copies the text with each replaced from the table. Only around a
//! character that depends on its neighbours, like a combining accent, do the plain rules run.

use super::rules;
use super::source::{PIECE, RawText};
use super::table::CharInfo;
use crate::simd::block::{BLOCK, Bytes, Escapes, Positions};

/// Any `u16` can start a block in it. No character folds to over twelve times its bytes.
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

    /// Folds at most [`PIECE`] bytes.
    /// Gives the text and its length, after which is a block of zeros.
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

    /// Gives the number of other characters.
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

/// Copies `ascii` to `whole`, folding the characters at `others`. Gives the length written.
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

/// Most gaps between other characters are short, and one copy of fixed size takes no branch.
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

/// Folds afresh all between the cuts on either side of `at`. Gives the bytes read and written.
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
