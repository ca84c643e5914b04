//! The hash of each run of N units, from the hashes of the units: words or characters.

use super::hash::mix;

/// Runs hashed side by side, which the compiler turns into vector code.
const LANES: usize = 16;

/// Rotating and adding is nearly linear, and repeats after 64 units. Mixing this often hides that.
const UNITS_PER_MIX: usize = 8;

pub struct Runs {
    length: usize,
    /// The units that a run has yet to start at.
    units: Vec<u64>,
}

impl Runs {
    pub fn new(length: usize) -> Self {
        Self { length, units: Vec::new() }
    }

    /// Where the text's next units are appended.
    pub fn units(&mut self) -> &mut Vec<u64> {
        &mut self.units
    }

    /// Appends the hash of every run that is complete.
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

    /// Ends a text. Gives the hash of the units left, which is the shingle of a short one.
    #[inline(always)]
    pub fn finish(&mut self) -> Option<u64> {
        let rest = (!self.units.is_empty()).then(|| hash(&self.units));
        self.units.clear();
        rest
    }
}

/// The hash of one run.
pub fn hash(run: &[u64]) -> u64 {
    side_by_side::<1>(run)[0]
}

/// The hashes of the `N` longest runs of equal length in `units`.
#[inline(always)]
fn side_by_side<const N: usize>(units: &[u64]) -> [u64; N] {
    let mut hashes = [0u64; N];
    let (length, veil) = (units.len() + 1 - N, std::hint::black_box(0u64));
    for group in (0..length).step_by(UNITS_PER_MIX) {
        for next in units[group..].array_windows::<N>().take(UNITS_PER_MIX) {
            for lane in 0..N {
                // A rotation plus the unit. AVX2 cannot rotate, and the compiler's stand-in is
                // slow, so the veil keeps it from seeing one.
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
