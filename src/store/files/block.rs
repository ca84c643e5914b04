//! A block is sorted rows: the step from the last key, the subkey, and the value's length, as
//! varints, and then the value. A length is stored plus one, and zero marks a deletion.
//!
//! In a block above the leaves, each row is the first of a block below and points to it. A pointer
//! holds that block's checksum, so the manifest's pointers vouch for every byte.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::dataflow::rows::SHARD_SHIFT;

/// The offset, the length and the checksum of a block.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Pointer(pub u64, pub u64, pub u64);

impl Pointer {
    pub fn encode(self) -> Vec<u8> {
        let mut bytes = self.2.to_le_bytes().to_vec();
        put_varint(self.0, &mut bytes);
        put_varint(self.1, &mut bytes);
        bytes
    }

    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let (checksum, mut at) = (u64::from_le_bytes(*bytes.first_chunk()?), 8);
        Some(Self(varint(bytes, &mut at)?, varint(bytes, &mut at)?, checksum))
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
        self.bytes.extend_from_slice(value.unwrap_or_default());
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

#[inline]
fn put_varint(mut number: u64, bytes: &mut Vec<u8>) {
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
}

#[inline]
fn varint(bytes: &[u8], at: &mut usize) -> Option<u64> {
    let mut number = 0;
    for shift in (0..64).step_by(7) {
        let byte = *bytes.get(*at)?;
        *at += 1;
        number |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(number);
        }
    }
    None
}
