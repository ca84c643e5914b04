//! The hashes of words and characters.
//! They must never change, as stores hold values derived from them.

/// The bytes of a word that are hashed by one multiplication.
pub const STEP: usize = 16;

// Each key has a byte that UTF-8 never uses, so no word can equal a key and make the product zero.
const LOW_KEY: u64 = 0xb7e1_51ff_8aed_2a6b;
const HIGH_KEY: u64 = 0x9e37_79b9_7ff8_7c15;

/// A bijection in which every bit affects every other: the finaliser of SplitMix64.
#[inline(always)]
pub fn mix(mut value: u64) -> u64 {
    value = (value ^ value >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    value = (value ^ value >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ value >> 31
}

/// Extends the hash `before` by up to [`STEP`] bytes of a word, padded with zeros. No word contains
/// a zero byte, so the length need not be hashed.
#[inline(always)]
pub fn step(before: u64, bytes: u128) -> u64 {
    let (low, high) = (bytes as u64 ^ LOW_KEY, (bytes >> 64) as u64 ^ HIGH_KEY);
    let product = u128::from(low ^ before) * u128::from(high);
    product as u64 ^ (product >> 64) as u64
}

pub fn word(word: &[u8]) -> u64 {
    word.chunks(STEP).fold(0, |before, chunk| {
        let mut bytes = [0; STEP];
        bytes[..chunk.len()].copy_from_slice(chunk);
        step(before, u128::from_le_bytes(bytes))
    })
}

#[inline(always)]
pub fn character(character: char) -> u64 {
    mix(u64::from(character) ^ LOW_KEY)
}

/// Extends `before`, the hash of a sequence so far, by the hash of one more word or character.
pub fn chain(before: Option<u64>, unit: u64) -> u64 {
    mix(before.unwrap_or(HIGH_KEY) ^ unit)
}
