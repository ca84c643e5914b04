//! Encodes and decodes blocks of sorted rows. A row is three varints (the difference from the
//! previous key, the subkey, and the value's length plus one) and then the value. A length field of
//! zero marks a deletion.
//!
//! In a block above the leaves, each row has the first key of a child block and points to that
//! child. A pointer holds the child's checksum, so the manifest's pointers verify every byte.

use std::ops::Range;

use integer_encoding::VarInt;
use serde::{Deserialize, Serialize};

use crate::store::numbering::SHARD_SHIFT;

/// The offset, the length and the checksum of a block.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Pointer(pub u64, pub u64, pub u64);

impl Pointer {
    pub fn encode(self, bytes: &mut Vec<u8>) {
        bytes.extend(self.2.to_le_bytes());
        put_varint(self.0, bytes);
        put_varint(self.1, bytes);
    }

    /// Decodes a pointer from the start of `bytes`, and returns it with the remaining bytes.
    #[inline]
    pub fn decode(bytes: &[u8]) -> Option<(Self, &[u8])> {
        let (checksum, mut at) = (u64::from_le_bytes(*bytes.first_chunk()?), 8);
        Some((Self(varint(bytes, &mut at)?, varint(bytes, &mut at)?, checksum), &bytes[at..]))
    }
}

#[derive(Default)]
pub struct BlockBuilder {
    pub bytes: Vec<u8>,
    pub first: (u64, u64),
    last_key: u64,
}

impl BlockBuilder {
    #[inline]
    pub fn push(&mut self, key: u64, sub: u64, value: Option<&[u8]>) {
        if self.bytes.is_empty() {
            (self.first, self.last_key) = ((key, sub), 0);
        }
        put_varint(key - std::mem::replace(&mut self.last_key, key), &mut self.bytes);
        // A subkey is often a node number, whose top bits are a shard and whose low bits are a
        // count. Rotating the shard to the bottom keeps the varint short.
        put_varint(sub.rotate_right(SHARD_SHIFT), &mut self.bytes);
        put_varint(value.map_or(0, |value| value.len() as u64 + 1), &mut self.bytes);
        if let Some(value @ [_, ..]) = value {
            self.bytes.extend_from_slice(value);
        }
    }
}

/// A decoded row of a block. The next row starts at `value.end`, so calling `next` on the default
/// row returns the block's first.
#[derive(Clone, Default)]
pub struct Row {
    pub key: u64,
    pub sub: u64,
    pub is_live: bool,
    pub value: Range<usize>,
}

impl Row {
    #[inline]
    pub fn next(&self, block: &[u8]) -> Option<Self> {
        let mut at = self.value.end;
        let key = self.key.checked_add(varint(block, &mut at)?)?;
        let sub = varint(block, &mut at)?.rotate_left(SHARD_SHIFT);
        let length = varint(block, &mut at)? as usize;
        let end = at.checked_add(length.saturating_sub(1)).filter(|&end| end <= block.len())?;
        Some(Self { key, sub, is_live: length > 0, value: at..end })
    }
}

/// Appends `number` as a varint: seven bits a byte, lowest first. `integer_encoding` branches on
/// each byte, which is slow here: every stored row uses this, and lengths are unpredictable.
#[inline(always)]
fn put_varint(number: u64, bytes: &mut Vec<u8>) {
    let length = (number | 1).ilog2() as usize / 7 + 1;
    let mut spread = number & 0x0fff_ffff | (number & 0x00ff_ffff_f000_0000) << 4;
    spread = spread & 0x0000_3fff_0000_3fff | (spread & 0x0fff_c000_0fff_c000) << 2;
    spread = spread & 0x007f_007f_007f_007f | (spread & 0x3f80_3f80_3f80_3f80) << 1;
    const MORE: u64 = 0x8080_8080_8080_8080;
    if length <= 8 {
        bytes.extend_from_slice(&(spread | MORE >> 8 >> (64 - 8 * length)).to_le_bytes());
        bytes.truncate(bytes.len() + length - 8);
    } else {
        bytes.extend_from_slice(&(spread | MORE).to_le_bytes());
        bytes.extend_from_slice(&[(number >> 56) as u8, 1][..length - 8]);
    }
}

#[inline]
fn varint(bytes: &[u8], at: &mut usize) -> Option<u64> {
    let (number, length) = u64::decode_var(bytes.get(*at..)?)?;
    *at += length;
    Some(number)
}
