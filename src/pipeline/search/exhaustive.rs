//! Compares without bands: chosen items visit every worker, and meet all of its own.

use super::partitions::ItemRef;
use super::{Found, Goal, Scope, Search, Sketches, too_many_pairs};
use crate::error::Result;
use crate::exec::WorkerContext;
use crate::exec::spill::{Rows, Sorted, Sorter, row, words};
use crate::metric::Items;
use crate::pipeline::rows::{Edge, Item, Wanted};
use crate::text::mix;

/// The items that all visitors pass before the next are loaded. They stay in the cache.
const TILE_BYTES: usize = 256 << 10;

row! {
    pub struct GroupedItem { group, node } + Payload;
}

impl Search<'_> {
    pub(super) fn want_all(&self, sketches: &Sketches) -> Result<Sorted<Wanted>> {
        let mut wanted = Sorter::new(&self.ctx.pool);
        sketches.each(0..1, |node, _| wanted.push(Wanted { node, heavy: 0 }, &[]))?;
        wanted.finish()
    }

    pub(super) fn compare_everything(&self, items: Rows<Item>) -> Result<Found> {
        self.ctx.begin("verify");
        let (mut edges, mut comparisons, mut count) = (self.ctx.shuffle(), 0, 0);

        let visiting = self.smaller_side(&items)?;
        let is_visitor = |node| visiting.is_none_or(|class| self.scope.class(node) == class);
        let is_turn = |visitor, own| visiting.is_some() || is_turn(visitor, own);
        self.visit(&items, is_visitor, is_turn, |visitor, own| {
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
        })?;
        Ok(Found { edges: edges.finish()?.into_rows()?, items, comparisons })
    }

    /// Where there are two sides, the class of the one with fewer items. Only that has to travel.
    fn smaller_side(&self, items: &Rows<Item>) -> Result<Option<u64>> {
        let Scope::Across(boundary) = self.scope else { return Ok(None) };
        let (mut cursor, mut before) = (items.read(), 0);
        while cursor.skip()?.is_some_and(|(item, _)| item.node < boundary) {
            before += 1;
        }
        let is_first = 2 * self.ctx.sum(before)? < self.ctx.sum(items.count())?;
        Ok(Some(self.scope.class(if is_first { 0 } else { boundary })))
    }

    /// Shows each visitor with each of this worker's items that it could pair with, if `is_turn`.
    pub(super) fn visit(
        &self,
        items: &Rows<Item>,
        is_visitor: impl Fn(u64) -> bool,
        is_turn: impl Fn(u64, u64) -> bool,
        each: impl FnMut(ItemRef<'_>, ItemRef<'_>) -> Result<()>,
    ) -> Result<()> {
        let (mut grouped, mut items) = (Sorter::new(&self.ctx.pool), items.read());
        while let Some((Item { node, .. }, tail)) = items.next()? {
            grouped.push(GroupedItem { group: self.family.group(words(tail)), node }, tail)?;
        }
        let is_due = |a, b| (self.scope.class(a) != self.scope.class(b)) & is_turn(a, b);
        all_pairs(self.ctx, &grouped.finish()?.into_rows()?, is_visitor, is_due, each)
    }
}

/// Whether a pair that meets at the workers of both its nodes is compared at that of `own`.
#[inline]
pub fn is_turn(visitor: u64, own: u64) -> bool {
    (visitor != own) & ((visitor < own) == (mix(visitor ^ own) & 1 == 0))
}

/// Sends the visitors among the sorted `items` to all workers. There each meets the items of its
/// group for which it `is_due`.
pub fn all_pairs(
    ctx: &WorkerContext,
    items: &Rows<GroupedItem>,
    is_visitor: impl Fn(u64) -> bool,
    is_due: impl Fn(u64, u64) -> bool,
    mut each: impl FnMut(ItemRef<'_>, ItemRef<'_>) -> Result<()>,
) -> Result<()> {
    let (mut visitors, mut own) = (ctx.shuffle(), items.read());
    while let Some((item, tail)) = own.next_where(|item| is_visitor(item.node))? {
        (0..ctx.peers).try_for_each(|worker| visitors.send(worker, item, tail))?;
    }
    let visitors = visitors.finish()?.into_rows()?;
    let (mut own, mut visitors) = (items.read(), visitors.lookup());
    let (mut nodes, mut tile, mut chosen) = (Vec::new(), Items::default(), Vec::new());
    while let Some(GroupedItem { group, .. }) = own.peek()? {
        nodes.clear();
        tile.clear();
        while let Some((item, tail)) =
            own.next_if(|next| next.group == group && tile.bytes() < TILE_BYTES)?
        {
            nodes.push(item.node);
            tile.push(words(tail));
        }
        chosen.resize(nodes.len(), 0);
        visitors.seek(group)?;
        while let Some((GroupedItem { node, .. }, tail)) = visitors.next()? {
            // Choosing first spares a branch that could not be predicted.
            let mut count = 0;
            for (index, &own) in nodes.iter().enumerate() {
                chosen[count] = index;
                count += usize::from(is_due(node, own));
            }
            let visitor = ItemRef { node, heavy: false, words: words(tail) };
            for &index in &chosen[..count] {
                each(
                    visitor,
                    ItemRef { node: nodes[index], heavy: false, words: tile.get(index) },
                )?;
            }
        }
        ctx.tick()?;
    }
    Ok(())
}
