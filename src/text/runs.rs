//! The hash of each run of N units, from the hashes of the units: words or characters.

use super::hash::mix;

/// How many shingles are hashed at once, in a loop that the compiler turns into SIMD code.
const LANES: usize = 16;

/// How many words or characters are added to a hash between full mixes. Rotating and adding alone
/// is nearly linear, and its rotations repeat after 64 steps.
const UNITS_PER_MIX: usize = 8;

pub struct Runs {
    length: usize,
    /// The hashes of the words or characters at which no shingle has started yet.
    units: Vec<u64>,
}

impl Runs {
    pub fn new(length: usize) -> Self {
        Self { length, units: Vec::new() }
    }

    /// The buffer to which the caller appends the hashes of the text's next words or characters.
    pub fn units(&mut self) -> &mut Vec<u64> {
        &mut self.units
    }

    /// Appends to `shingles` the hash of every shingle whose words or characters have all arrived.
    #[inline(always)]
    pub fn emit(&mut self, shingles: &mut Vec<u64>) {
        let units = self.units.len();
        let count = (units + 1).saturating_sub(self.length);
        let end = shingles.len() + count;
        self.units.extend_from_slice(&[0; LANES]);
        for first in (0..count).step_by(LANES) {
            let window = &self.units[first..first + self.length + LANES - 1];
            shingles.extend_from_slice(&side_by_side::<LANES>(window));
        }
        shingles.truncate(end);
        self.units.copy_within(count..units, 0);
        self.units.truncate(units - count);
    }

    /// Ends a text, and returns the hash of the words or characters left over. For a text shorter
    /// than one shingle, that hash is its only shingle.
    #[inline(always)]
    pub fn finish(&mut self) -> Option<u64> {
        let rest = (!self.units.is_empty()).then(|| hash(&self.units));
        self.units.clear();
        rest
    }
}

/// The hash of one shingle, from the hashes of its words or characters.
pub fn hash(run: &[u64]) -> u64 {
    side_by_side::<1>(run)[0]
}

/// Hashes, all at once, the `N` overlapping windows of `units` of length `units.len() + 1 - N`.
#[inline(always)]
fn side_by_side<const N: usize>(units: &[u64]) -> [u64; N] {
    let mut hashes = [0u64; N];
    let (length, veil) = (units.len() + 1 - N, std::hint::black_box(0u64));
    for group in (0..length).step_by(UNITS_PER_MIX) {
        for next in units[group..].array_windows::<N>().take(UNITS_PER_MIX) {
            for lane in 0..N {
                // Rotate the hash and add the next value. AVX2 cannot rotate and the compiler's
                // substitute is slow, so `veil`, an opaque zero, stops the compiler from
                // recognising a rotation.
                hashes[lane] = (hashes[lane] << 23)
                    .wrapping_add(next[lane])
                    .wrapping_add(hashes[lane] >> (41 + veil));
            }
        }
        for hash in &mut hashes {
            *hash = mix(*hash);
        }
    }
    hashes
}
