//! Compares without bands: chosen items visit every worker, and meet all of its own.

use super::partitions::{ItemRef, Partition};
use super::{Found, Goal, Search, Sketches, too_many_pairs};
use crate::error::Result;
use crate::exec::spill::{Rows, Sorted, Sorter, words};
use crate::pipeline::rows::{Edge, Item, Wanted};
use crate::text::mix;

/// The items that all visitors pass before the next are loaded. They stay in the cache.
const TILE_BYTES: usize = 256 << 10;

impl Search<'_> {
    pub(super) fn want_all(&self, sketches: &Sketches) -> Result<Sorted<Wanted>> {
        let mut wanted = Sorter::new(&self.ctx.pool);
        sketches.each(0..1, |node, _| wanted.push(Wanted { node, heavy: 0 }, &[]))?;
        wanted.finish()
    }

    pub(super) fn compare_everything(&self, items: Rows<Item>) -> Result<Found> {
        self.ctx.begin("verify");
        let (mut edges, mut comparisons, mut count) = (self.ctx.shuffle(), 0, 0);
        // Each pair meets at both owners. A coin picks the one that compares it.
        let is_turn = |visitor: u64, own: u64| (visitor < own) == (mix(visitor ^ own) & 1 == 0);
        self.visit(
            &items,
            |_| true,
            is_turn,
            |visitor, own| {
                comparisons += 1;
                let Some(score) = self.family.matches(visitor.words, own.words) else {
                    return Ok(());
                };
                count += 1;
                if let Goal::Pairs(most) = self.goal
                    && count > most
                {
                    return Err(too_many_pairs(format!("over {most}"), most));
                }
                let (a, b) = (visitor.node.min(own.node), visitor.node.max(own.node));
                edges.send(self.partitioner.of(b), Edge { b, a, score: score.to_bits() }, &[])
            },
        )?;
        Ok(Found { edges: edges.finish()?.into_rows()?, items, comparisons })
    }

    /// Shows each visitor with each of this worker's items that it could pair with, if `is_turn`.
    pub(super) fn visit(
        &self,
        items: &Rows<Item>,
        is_visitor: impl Fn(u64) -> bool,
        is_turn: impl Fn(u64, u64) -> bool,
        mut each: impl FnMut(ItemRef<'_>, ItemRef<'_>) -> Result<()>,
    ) -> Result<()> {
        let (mut visitors, mut own) = (self.ctx.shuffle(), items.read());
        while let Some((item, tail)) = own.next_where(|item| is_visitor(item.node))? {
            (0..self.ctx.peers).try_for_each(|worker| visitors.send(worker, item, tail))?;
        }
        let visitors = visitors.finish()?.into_rows()?;
        let (mut own, mut partition) = (items.read(), Partition::default());
        while own.peek()?.is_some() {
            partition.load(&mut own, |_, bytes| bytes < TILE_BYTES, |_| true)?;
            let (tile, mut visitors, mut chosen) = (partition.all(), visitors.read(), Vec::new());
            while let Some((Item { node, .. }, tail)) = visitors.next()? {
                let (visitor, class) =
                    (ItemRef { node, heavy: false, words: words(tail) }, self.scope.class(node));
                // Choosing first spares a branch that could not be predicted.
                let mut count = 0;
                chosen.resize(tile.len(), 0);
                for (index, own) in tile.iter().enumerate() {
                    chosen[count] = index;
                    count += usize::from(
                        (self.scope.class(own.node) != class) & is_turn(node, own.node),
                    );
                }
                chosen[..count].iter().try_for_each(|&index| each(visitor, tile[index]))?;
            }
            self.ctx.tick()?;
        }
        Ok(())
    }
}
