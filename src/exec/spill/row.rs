//! A row is a few words and perhaps a tail of bytes. It is the same on a spill buffer and on the
//! wire.

use bytemuck::{Pod, bytes_of, cast_slice, cast_slice_mut, pod_read_unaligned};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Tail {
    None,
    /// Carried along.
    Payload,
    /// Breaks ties between rows.
    Ordered,
}

/// Made by [`row!`]. Rows sort by their fields, in order.
pub trait Row: Pod + Ord {
    const TAIL: Tail;
    const WORDS: usize = size_of::<Self>() / 8;
    /// The words before the tail. The last of them is the tail's length.
    const HEAD: usize = Self::WORDS + !matches!(Self::TAIL, Tail::None) as usize;

    /// The words of a whole row.
    #[inline]
    fn words_with(tail: &[u8]) -> usize {
        Self::HEAD + tail.len().div_ceil(8)
    }

    /// The first field, by which rows are grouped and looked up.
    fn lead(&self) -> u64 {
        pod_read_unaligned(&bytes_of(self)[..8])
    }
}

/// Declares rows of `u64` fields: `struct Edge { a, b }`, or `struct Item { node } + Payload`.
macro_rules! row {
    ($($(#[$doc:meta])* $visibility:vis struct $name:ident { $($field:ident),+ } $(+ $tail:ident)?;)+) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        #[derive(bytemuck::Pod, bytemuck::Zeroable)]
        #[repr(C)]
        $visibility struct $name { $(pub $field: u64),+ }

        impl $crate::exec::spill::Row for $name {
            const TAIL: $crate::exec::spill::Tail = [$($crate::exec::spill::Tail::$tail,)? $crate::exec::spill::Tail::None][0];
        }
    )+};
}
pub(crate) use row;

#[inline]
pub fn append<R: Row>(row: R, tail: &[u8], words: &mut Vec<u64>) {
    words.extend_from_slice(cast_slice(&[row]));
    if R::TAIL != Tail::None {
        words.push(tail.len() as u64);
        append_padded(tail, words);
    }
}

#[inline]
pub(super) fn append_padded(bytes: &[u8], words: &mut Vec<u64>) {
    let (whole, rest) = bytes.as_chunks();
    words.extend(whole.iter().map(|&word| u64::from_ne_bytes(word)));
    if !rest.is_empty() {
        words.push(rest.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte)).to_le());
    }
}

/// As [`append`], but to `write` piece by piece, so that a large tail is never copied whole.
#[cold]
pub fn encode<R: Row, E>(
    row: R,
    tail: &[u8],
    mut write: impl FnMut(&[u64]) -> Result<(), E>,
) -> Result<(), E> {
    write(cast_slice(&[row]))?;
    if R::TAIL == Tail::None {
        return Ok(());
    }
    write(&[tail.len() as u64])?;
    if let Ok(whole_words) = bytemuck::try_cast_slice(tail) {
        return write(whole_words);
    }
    tail.chunks(128).try_for_each(|piece| {
        let mut padded = [0u64; 16];
        cast_slice_mut(&mut padded)[..piece.len()].copy_from_slice(piece);
        write(&padded[..piece.len().div_ceil(8)])
    })
}

/// The row that `words` start with and the length of its tail in bytes, if the head is all there.
#[inline]
pub(super) fn decode_head<R: Row>(words: &[u64]) -> Option<(R, usize)> {
    let head = words.get(..R::HEAD)?;
    let length = head.get(R::WORDS).map_or(0, |&length| length as usize);
    Some((pod_read_unaligned(cast_slice(&head[..R::WORDS])), length))
}

/// Takes a row off the front of `words`, if it is all there.
#[inline]
pub fn decode<'a, R: Row>(words: &mut &'a [u64]) -> Option<(R, &'a [u8])> {
    let (row, length) = decode_head(words)?;
    let (tail, rest) = words[R::HEAD..].split_at_checked(length.div_ceil(8))?;
    *words = rest;
    Some((row, &cast_slice(tail)[..length]))
}

/// A tail that was made from words. Tails always start on a word.
pub fn words(tail: &[u8]) -> &[u64] {
    if tail.is_empty() { &[] } else { cast_slice(tail) }
}

/// A tail that was made from a string.
pub fn text(tail: &[u8]) -> &str {
    simdutf8::basic::from_utf8(tail).unwrap_or("\u{fffd}")
}
