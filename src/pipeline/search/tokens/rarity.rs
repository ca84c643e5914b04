//! Orders the elements of sets from the rarest to the commonest, alike on every worker.

use crate::error::Result;
use crate::exec::rows::Dataflow;
use crate::exec::spill::Reservation;

/// Counts the sets that hold each element, summed over the elements that share its counter. Any
/// order gives the right pairs, so the counts need only tell the common from the rare.
pub struct Rarity {
    counts: Vec<u32>,
    order: Vec<u64>,
    _memory: Reservation,
}

impl Rarity {
    /// Counts elements over all workers. `each_set` must call its argument with every set of this
    /// worker. Uses `counters` counters, or as many as fit in memory.
    pub fn count(
        flow: Dataflow,
        counters: usize,
        each_set: impl FnOnce(&mut dyn FnMut(&[u64])) -> Result<()>,
    ) -> Result<Self> {
        let counts = vec![0; counters.min(flow.least_slice()? / 4).max(64)];
        let _memory = flow.pool.reserve(size_of_val(&counts[..]));
        let mut rarity = Self { counts, order: Vec::new(), _memory };
        each_set(&mut |set| {
            for &element in set {
                let counter = rarity.counter(element);
                rarity.counts[counter] = rarity.counts[counter].saturating_add(1);
            }
        })?;
        flow.all_reduce(&mut rarity.counts, u32::saturating_add).map(|()| rarity)
    }

    /// An element's top bits choose its counter, so a sorted set goes through them in one direction.
    #[inline]
    fn counter(&self, element: u64) -> usize {
        ((u128::from(element) * self.counts.len() as u128) >> 64) as usize
    }

    /// The `length` rarest elements of a sorted set, the rarest first.
    pub fn rarest(&mut self, set: &[u64], length: usize) -> impl Iterator<Item = u64> {
        let mut order = std::mem::take(&mut self.order);
        order.clear();
        // An index fits in the low 32 bits, because a larger set would not fit in any worker's
        // memory.
        order.extend(
            set.iter().zip(0..).map(|(&element, place)| {
                u64::from(self.counts[self.counter(element)]) << 32 | place
            }),
        );
        if length < set.len() {
            order.select_nth_unstable(length);
        }
        order[..length].sort_unstable();
        self.order = order;
        self.order[..length].iter().map(|&entry| set[entry as u32 as usize])
    }
}
