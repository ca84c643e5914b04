//! A test of many items at once, where few pass.

pub const LANES: usize = 32;

/// Returns the indexes below [`LANES`] for which `passes` is true. The tests compile to vector
/// code, and the usual case, that none passes, takes one branch.
#[inline(always)]
pub fn lanes(passes: impl Fn(usize) -> bool) -> Passing {
    let (mut any, mut mask) = (false, 0u32);
    for at in 0..LANES {
        any |= passes(at);
    }
    if any {
        for at in 0..LANES {
            mask |= u32::from(passes(at)) << at;
        }
    }
    Passing(mask)
}

pub struct Passing(u32);

impl Iterator for Passing {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        let at = (self.0 != 0).then(|| self.0.trailing_zeros() as usize);
        self.0 &= self.0.wrapping_sub(1);
        at
    }
}
