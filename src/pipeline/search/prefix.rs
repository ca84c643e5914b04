//! The *tokens* of heavy nodes: two of them can be a pair only if they have one in common.
//!
//! For a set those are its rarest few elements. With all sets in one order, a pair shares an
//! element early in both, and the later that element, the smaller the other set must be. A
//! template's header is common, so it comes too late to count. For a vector the tokens are its
//! heavy keys.

use bytemuck::{cast_slice, cast_slice_mut};

use super::Search;
use super::buckets::HeavyKey;
use crate::error::Result;
use crate::exec::spill::{RowWriter, Rows, row, words};
use crate::metric::Decimal;
use crate::pipeline::rows::Item;

row! {
    /// The tail is its tokens, in order. `size` is that of its set, or else zero.
    pub struct Tokens { node, size } + Payload;
    struct Counts { start } + Payload;
}

/// The largest set that can match one of `size` whose first shared element is at `position`.
/// It errs upward, which costs a comparison at worst.
pub fn reach(threshold: f64, size: u64, position: usize) -> u64 {
    let left = size.saturating_sub(position as u64) as f64;
    (left * (1.0 + threshold) / threshold * (1.0 + 1e-12) - size as f64) as u64
}

impl Search<'_> {
    pub(super) fn tokens(
        &self,
        items: &Rows<Item>,
        heavy: &Rows<HeavyKey>,
    ) -> Result<Rows<Tokens>> {
        self.ctx.begin("crowds");
        let mut tokens = RowWriter::new(&self.ctx.pool);
        if let Some(threshold) = self.family.set_threshold() {
            self.prefixes(items, threshold, &mut tokens)?;
        }
        let (mut heavy, mut keys) = (heavy.lookup(), Vec::new());
        while let Some(node) = heavy.next_group()? {
            keys.clear();
            while let Some((HeavyKey { key, .. }, _)) = heavy.next()? {
                keys.push(key);
            }
            tokens.push(Tokens { node, size: 0 }, cast_slice(&keys))?;
        }
        Ok(tokens.finish())
    }

    fn prefixes(
        &self,
        items: &Rows<Item>,
        threshold: Decimal,
        tokens: &mut RowWriter<Tokens>,
    ) -> Result<()> {
        let Some(counts) = self.count_elements(items)? else { return Ok(()) };
        let (mut order, mut prefix) = (Vec::new(), Vec::new());
        each_heavy(items, |node, set| {
            let count = |element: u64| u64::from(counts[element as usize & (counts.len() - 1)]);
            order.clear();
            order.extend(
                set.iter().enumerate().map(|(index, &element)| count(element) << 32 | index as u64),
            );
            let length = (set.len() - threshold.least_size(set.len()) + 1).min(set.len());
            order.select_nth_unstable(length - 1);
            order[..length].sort_unstable();
            prefix.clear();
            prefix.extend(order[..length].iter().map(|&entry| set[entry as u32 as usize]));
            tokens.push(Tokens { node, size: set.len() as u64 }, cast_slice(&prefix))
        })
    }

    /// How common each element is, summed over all that share its counter. Any order gives the
    /// right pairs, so long as every worker has the same one.
    fn count_elements(&self, items: &Rows<Item>) -> Result<Option<Vec<u32>>> {
        let ctx = self.ctx;
        let mut elements = 0;
        each_heavy(items, |_, set| {
            elements += set.len();
            Ok(())
        })?;
        let (elements, slices): (Vec<usize>, Vec<usize>) =
            ctx.gather(&(elements, ctx.pool.slice()))?.into_iter().unzip();
        let (elements, room) =
            (elements.iter().sum::<usize>(), slices.into_iter().min().unwrap_or(0) / 8);
        if elements == 0 {
            return Ok(None);
        }
        let size = elements.min(1 << 18).max(elements / 256).min(room).max(64).next_power_of_two();
        let mut counts = vec![0u32; size];
        each_heavy(items, |_, set| {
            for &element in set {
                let count = &mut counts[element as usize & (size - 1)];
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
        Ok(Some(counts))
    }
}

fn each_heavy(items: &Rows<Item>, mut each: impl FnMut(u64, &[u64]) -> Result<()>) -> Result<()> {
    let mut items = items.read();
    while let Some((item, set)) = items.next_where(|item| item.heavy != 0)? {
        each(item.node, words(set))?;
    }
    Ok(())
}
