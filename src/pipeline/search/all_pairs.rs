//! The generator of last resort: every pair is a candidate. Items visit every worker and meet all
//! of its own there, so no candidate is ever listed.

use super::compare::ItemRef;
use super::{Found, Generator, Scope, Search};
use crate::error::Result;
use crate::exec::rows::{Dataflow, Exchange, Rows, Words, row};
use crate::metric::Items;
use crate::pipeline::rows::{Edge, Item, NodeId};
use crate::text::mix;

pub(super) const GENERATOR: Generator = Generator {
    applies: |_| true,
    run: |search, nodes| search.compare_everything(nodes.fetch_all(search.flow)?),
};

/// The items that all visitors pass before the next are loaded. They stay in the cache.
const TILE_BYTES: usize = 256 << 10;

row! {
    /// `group` is that of `--group`.
    pub struct GroupedItem { group: u64, node: NodeId } with Words;
}

impl Search<'_> {
    pub(super) fn compare_everything(&self, items: Rows<Item>) -> Result<Found> {
        self.flow.begin("verify");
        let (mut edges, mut comparisons, mut count) = (Exchange::new(self.flow), 0, 0);
        let visiting = self.smaller_side(&items)?;
        let is_visitor =
            |node| visiting.is_none_or(|side| self.scope.is_second(node) == Some(side));
        let is_turn = |visitor, own| visiting.is_some() || is_turn(visitor, own);
        self.visit(&items, is_visitor, is_turn, |visitor, own| {
            comparisons += 1;
            let Some(score) = self.family.matches(visitor.words, own.words) else { return Ok(()) };
            count += 1;
            self.refuse_over_limit(count)?;
            edges.push(Edge::between(visitor.node, own.node, score), ())
        })?;
        Ok(Found::complete(edges.finish()?.into_rows()?, items, comparisons))
    }

    /// Where there are two sides, whether the second has fewer items. Only that side has to travel.
    fn smaller_side(&self, items: &Rows<Item>) -> Result<Option<bool>> {
        let Scope::Across(boundary) = self.scope else { return Ok(None) };
        let second = items.read().skip_while(|item| item.node < boundary)?.count()?;
        Ok(Some(2 * self.flow.sum(second)? <= self.flow.sum(items.count())?))
    }

    /// Shows each visitor with each of this worker's items that it could pair with, if `is_turn`.
    pub(super) fn visit(
        &self,
        items: &Rows<Item>,
        is_visitor: impl Fn(NodeId) -> bool,
        is_turn: impl Fn(NodeId, NodeId) -> bool,
        each: impl FnMut(ItemRef, ItemRef) -> Result<()>,
    ) -> Result<()> {
        let grouped = items.read().sort(|Item { node }, item, grouped| {
            grouped.push(GroupedItem { group: self.family.group(item), node }, item)
        })?;
        let is_due = |a, b| self.scope.allows(a, b) & is_turn(a, b);
        all_pairs(self.flow, &grouped.into_rows()?, is_visitor, is_due, each)
    }
}

/// Whether a pair that meets at the workers of both its nodes is compared at that of `own`.
#[inline]
pub fn is_turn(visitor: NodeId, own: NodeId) -> bool {
    (visitor != own) & ((visitor < own) == (mix(visitor.0 ^ own.0) & 1 == 0))
}

/// Sends the visitors among `items` to all workers. There each meets the items of its group for
/// which it `is_due`.
pub fn all_pairs(
    flow: Dataflow,
    items: &Rows<GroupedItem>,
    is_visitor: impl Fn(NodeId) -> bool,
    is_due: impl Fn(NodeId, NodeId) -> bool,
    mut each: impl FnMut(ItemRef, ItemRef) -> Result<()>,
) -> Result<()> {
    let mut visitors = Exchange::new(flow);
    items.each(
        |row, item| if is_visitor(row.node) { visitors.broadcast(row, item) } else { Ok(()) },
    )?;
    let mut visitors = visitors.finish()?.into_rows()?.lookup();
    let (mut nodes, mut tile, mut chosen) = (Vec::new(), Items::default(), Vec::new());
    let mut own = items.read();
    while let Some(GroupedItem { group, .. }) = own.peek()? {
        nodes.clear();
        tile.clear();
        while let Some((row, item)) =
            own.next_if(|next| next.group == group && tile.bytes() < TILE_BYTES)?
        {
            nodes.push(row.node);
            tile.push(item);
        }
        chosen.resize(nodes.len(), 0);
        visitors.group(group)?.each(|GroupedItem { node, .. }, words| {
            // Choosing first spares a branch that could not be predicted.
            let mut count = 0;
            for (index, &own) in nodes.iter().enumerate() {
                chosen[count] = index;
                count += usize::from(is_due(node, own));
            }
            chosen[..count].iter().try_for_each(|&index| {
                each(
                    ItemRef { node, words },
                    ItemRef { node: nodes[index], words: tile.get(index) },
                )
            })
        })?;
        flow.tick()?;
    }
    Ok(())
}
