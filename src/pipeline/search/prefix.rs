//! The prefix filter: the *prefix* of a set is its rarest few elements.
//!
//! With all sets in one order, a pair shares an element early in both, and the later that element,
//! the smaller the other set must be. A template's header is common, so it comes too late to count.

use bytemuck::{cast_slice, cast_slice_mut};

use super::Search;
use super::tokens::Tokens;
use crate::error::Result;
use crate::exec::spill::{RowWriter, Rows, row, words};
use crate::metric::Decimal;
use crate::pipeline::rows::Item;
use crate::text::mix;

row! {
    struct Counts { start } + Payload;
}

/// The largest set that can match one of `size` whose first shared element is at `position`.
/// It errs upward, which costs a comparison at worst.
pub fn reach(threshold: f64, size: u64, position: usize) -> u64 {
    let left = size.saturating_sub(position as u64) as f64;
    (left * (1.0 + threshold) / threshold * (1.0 + 1e-12) - size as f64) as u64
}

impl Search<'_> {
    /// The `heavy` nodes with their prefixes as tokens. `elements` is the size of all their sets.
    pub(super) fn prefixes(
        &self,
        heavy: &Rows<Tokens>,
        items: &Rows<Item>,
        elements: usize,
        threshold: Decimal,
    ) -> Result<Rows<Tokens>> {
        let counts = self.count_elements(items, elements)?;
        let (mut heavy, mut tokens) = (heavy.lookup(), RowWriter::new(&self.ctx.pool));
        let (mut order, mut tail, shift) = (Vec::new(), Vec::new(), counter_shift(counts.len()));
        self.each_heavy_set(items, |node, set, salt| {
            let Some((row, keys)) = heavy.find(node)? else { return Ok(()) };
            let count = |element: u64| u64::from(counts[(element >> shift) as usize]);
            order.clear();
            order.extend(set.iter().zip(0..).map(|(&element, index)| count(element) << 32 | index));
            let length = threshold.prefix_length(set.len());
            order.select_nth_unstable(length - 1);
            order[..length].sort_unstable();
            words(keys)[..self.banding.filter.signature_words()].clone_into(&mut tail);
            tail.extend(order[..length].iter().map(|&entry| set[entry as u32 as usize] ^ salt));
            tokens.push(row, cast_slice(&tail))
        })?;
        Ok(tokens.finish())
    }

    fn each_heavy_set(
        &self,
        items: &Rows<Item>,
        mut each: impl FnMut(u64, &[u64], u64) -> Result<()>,
    ) -> Result<()> {
        let mut items = items.read();
        while let Some((item, tail)) = items.next_where(|item| item.heavy != 0)? {
            let (set, salt) = self.family.elements(words(tail));
            each(item.node, set, mix(salt))?;
        }
        Ok(())
    }

    /// How common each element is, summed over all that share its counter. Any order gives the
    /// right pairs, so long as every worker has the same one.
    fn count_elements(&self, items: &Rows<Item>, elements: usize) -> Result<Vec<u32>> {
        let ctx = self.ctx;
        let room = ctx.gather(&ctx.pool.slice())?.into_iter().min().unwrap_or(0) / 8;
        let size = elements.min(1 << 18).max(elements / 256).min(room).max(64).next_power_of_two();
        let (mut counts, shift) = (vec![0u32; size], counter_shift(size));
        self.each_heavy_set(items, |_, set, _| {
            for &element in set {
                let count = &mut counts[(element >> shift) as usize];
                *count = count.saturating_add(1);
            }
            Ok(())
        })?;

        // Each worker adds up one stretch of everyone's counters, and tells the others.
        let stretch = size.div_ceil(ctx.peers);
        let mut parts = ctx.shuffle();
        for (worker, part) in
            counts.chunks(stretch).enumerate().filter(|&(worker, _)| worker != ctx.index)
        {
            parts.send(worker, Counts { start: 0 }, cast_slice(part))?;
        }
        let (mut parts, start) = (parts.finish()?, size.min(ctx.index * stretch));
        let own = &mut counts[start..size.min(start + stretch)];
        while let Some((_, part)) = parts.next()? {
            own.iter_mut()
                .zip(cast_slice(part))
                .for_each(|(sum, &count)| *sum = sum.saturating_add(count));
        }
        let mut sums = ctx.shuffle();
        (0..ctx.peers).try_for_each(|worker| {
            sums.send(worker, Counts { start: start as u64 }, cast_slice(own))
        })?;
        let mut sums = sums.finish()?;
        while let Some((Counts { start }, sum)) = sums.next()? {
            cast_slice_mut(&mut counts[start as usize..])[..sum.len()].copy_from_slice(sum);
        }
        Ok(counts)
    }
}

/// An element's top bits choose its counter, so a sorted set goes through them in one direction.
fn counter_shift(counters: usize) -> u32 {
    64 - counters.ilog2()
}
