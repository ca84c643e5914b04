//! The fields of rows, and the keys that say which worker a row goes to.

use bytemuck::Pod;

use super::Dataflow;

/// A 64-bit field of a row. Its `Ord` must agree with the order of its bits as a `u64`.
pub trait Field: Pod + Ord {
    #[inline]
    fn word(self) -> u64 {
        bytemuck::cast(self)
    }
}

impl Field for u64 {}

/// Declares [`Field`]s that wrap a `u64`.
macro_rules! field {
    ($($(#[$doc:meta])* $visibility:vis struct $name:ident;)+) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(bytemuck::Pod, bytemuck::Zeroable)]
        #[repr(transparent)]
        $visibility struct $name(pub u64);

        impl $crate::exec::rows::Field for $name {}
    )+};
}
pub(crate) use field;

/// A field whose value decides which worker owns a row. A row can be exchanged only if its first
/// field is a `Key`.
pub trait Key: Field {
    fn owner(self, flow: Dataflow) -> usize;
}

field! {
    /// A key whose values are uniformly distributed, so that its rows spread evenly over the
    /// workers.
    pub struct Hash;
    /// A key whose rows all go to the first worker.
    pub struct AtFirst;
    pub struct WorkerId;
    /// A key that packs the index of the owning worker with a number that is local to that worker.
    pub struct Slot;
    /// A truth value. False sorts first.
    pub struct Flag;
}

impl Key for Hash {
    #[inline]
    fn owner(self, flow: Dataflow) -> usize {
        flow.owner(self.0)
    }
}

impl Key for AtFirst {
    fn owner(self, _: Dataflow) -> usize {
        0
    }
}

impl Key for WorkerId {
    fn owner(self, _: Dataflow) -> usize {
        self.0 as usize
    }
}

impl Slot {
    const NUMBER_BITS: u32 = 44;

    #[inline]
    pub fn new(worker: usize, number: u64) -> Self {
        Self((worker as u64) << Self::NUMBER_BITS | number)
    }

    #[inline]
    pub fn number(self) -> u64 {
        self.0 % (1 << Self::NUMBER_BITS)
    }
}

impl Key for Slot {
    #[inline]
    fn owner(self, _: Dataflow) -> usize {
        (self.0 >> Self::NUMBER_BITS) as usize
    }
}

impl Flag {
    #[inline]
    pub fn is_set(self) -> bool {
        self.0 != 0
    }
}

impl From<bool> for Flag {
    #[inline]
    fn from(is_set: bool) -> Self {
        Self(is_set.into())
    }
}
