//! A row as storage sees it: a head of a few words, and perhaps a tail of bytes. The encoding is
//! the same on a spill buffer and on the wire.

use bytemuck::{Pod, bytes_of, cast_slice, cast_slice_mut, pod_read_unaligned};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TailUse {
    None,
    Carried,
    /// Rows with equal heads sort by the bytes of their tails.
    Ordered,
}

/// Rows sort by the words of their heads.
pub trait Head: Pod + Ord {
    const TAIL: TailUse;
    const WORDS: usize = size_of::<Self>() / 8;
    /// The number of 64-bit words before a row's variable-length tail: its fixed fields, and the
    /// tail's length if it has a tail.
    const LENGTH: usize = Self::WORDS + !matches!(Self::TAIL, TailUse::None) as usize;

    /// Returns the number of 64-bit words in an encoded row with this tail.
    #[inline]
    fn words_with(tail: &[u8]) -> usize {
        Self::LENGTH + tail.len().div_ceil(8)
    }

    /// The first word, by which rows are grouped and looked up.
    #[inline]
    fn key(&self) -> u64 {
        pod_read_unaligned(&bytes_of(self)[..8])
    }
}

/// The head of every row type with `N` fields and one [`TailUse`]. Sorters and shuffles are
/// compiled once for each shape, and there are far fewer shapes than row types.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Pod, bytemuck::Zeroable)]
#[repr(transparent)]
pub struct Shape<const N: usize, const TAIL: usize>([u64; N]);

impl<const N: usize, const TAIL: usize> Head for Shape<N, TAIL> {
    const TAIL: TailUse = [TailUse::None, TailUse::Carried, TailUse::Ordered][TAIL];
}

#[inline]
pub fn append<H: Head>(row: H, tail: &[u8], words: &mut Vec<u64>) {
    words.extend_from_slice(cast_slice(&[row]));
    if H::TAIL != TailUse::None {
        words.push(tail.len() as u64);
        append_padded(tail, words);
    }
}

/// Appends `piece` to the variable-length tail of the last row in `words`. That tail starts at
/// index `start`.
#[inline]
pub fn lengthen_tail(words: &mut Vec<u64>, start: usize, piece: &[u8]) {
    let before = words[start - 1] as usize;
    words[start - 1] += piece.len() as u64;
    words.resize(start + (before + piece.len()).div_ceil(8), 0);
    cast_slice_mut(&mut words[start..])[before..][..piece.len()].copy_from_slice(piece);
}

#[inline]
pub(super) fn append_padded(bytes: &[u8], words: &mut Vec<u64>) {
    let (whole, rest) = bytes.as_chunks();
    words.extend(whole.iter().map(|&word| u64::from_ne_bytes(word)));
    if !rest.is_empty() {
        words.push(rest.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte)).to_le());
    }
}

/// As [`append`], but passes the encoded row to `write` in pieces, so that a large tail is never
/// copied whole.
#[cold]
pub fn encode<H: Head, E>(
    row: H,
    tail: &[u8],
    mut write: impl FnMut(&[u64]) -> Result<(), E>,
) -> Result<(), E> {
    write(cast_slice(&[row]))?;
    if H::TAIL == TailUse::None {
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

/// Decodes the first row in `words` into its fixed fields and its tail's length in bytes. Returns
/// `None` if `words` is too short for those.
#[inline]
pub(super) fn decode_head<H: Head>(words: &[u64]) -> Option<(H, usize)> {
    let head = words.get(..H::LENGTH)?;
    let length = head.get(H::WORDS).map_or(0, |&length| length as usize);
    Some((pod_read_unaligned(cast_slice(&head[..H::WORDS])), length))
}

/// Takes a row off the front of `words`, if it is all there.
#[inline]
pub fn decode<'a, H: Head>(words: &mut &'a [u64]) -> Option<(H, &'a [u8])> {
    let (row, length) = decode_head(words)?;
    let (tail, rest) = words[H::LENGTH..].split_at_checked(length.div_ceil(8))?;
    *words = rest;
    Some((row, &cast_slice(tail)[..length]))
}
