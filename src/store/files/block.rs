//! A block is sorted rows: the step from the last key, the subkey, and the value's length, as
//! varints, and then the value. A length is stored plus one, and zero marks a deletion.
//!
//! In a block above the leaves, each row is the first of a block below and points to it. A pointer
//! holds that block's checksum, so the manifest's pointers vouch for every byte.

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

    /// Also gives the bytes that follow it.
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
        // A node is a shard in its top bits and a count, so this makes it a small number.
        put_varint(sub.rotate_right(SHARD_SHIFT), &mut self.bytes);
        put_varint(value.map_or(0, |value| value.len() as u64 + 1), &mut self.bytes);
        if let Some(value @ [_, ..]) = value {
            self.bytes.extend_from_slice(value);
        }
    }
}

/// A row of a block, and where the next starts. The default comes before the first.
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

/// Seven bits to a byte, the lowest first. Every row of a store is written through this, and
/// lengths vary too much to branch on, as the crate's encoder does.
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
