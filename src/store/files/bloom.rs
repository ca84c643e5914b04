//! The Bloom filter of the keys in one leaf block. Filters are stored, so the hashing must not
//! change.

use crate::text::mix;

/// With 10 bits a key and 6 probes, the false positive rate is about 1%.
const BITS_PER_KEY: usize = 10;
const PROBES: u32 = 6;

/// Returns the indices of the bits that `key` sets in a Bloom filter that is `bytes` long.
#[inline]
fn bits(key: u64, bytes: usize) -> impl Iterator<Item = usize> {
    let hash = mix(key);
    (0..PROBES).map(move |probe| {
        let spot = (hash as u32).wrapping_add(probe.wrapping_mul((hash >> 32) as u32));
        ((u64::from(spot) * 8 * bytes as u64) >> 32) as usize
    })
}

pub fn append(keys: &[u64], bytes: &mut Vec<u8>) {
    let start = bytes.len();
    bytes.resize(start + (BITS_PER_KEY * keys.len()).div_ceil(8), 0);
    let filter = &mut bytes[start..];
    for &key in keys {
        bits(key, filter.len()).for_each(|bit| filter[bit / 8] |= 1 << (bit % 8));
    }
}

/// Whether `key` may be in the Bloom filter. Always true if `filter` has no bytes.
#[inline]
pub fn may_hold(filter: &[u8], key: u64) -> bool {
    filter.is_empty() || bits(key, filter.len()).all(|bit| filter[bit / 8] >> (bit % 8) & 1 == 1)
}
