//! The candidate generator of last resort, which compares every pair. Items are sent to every
//! worker and compared with all the items there, so no candidate is ever listed.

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

/// A worker compares the items that it receives with this many bytes of its own at a time, so that
/// its own stay in the cache.
const TILE_BYTES: usize = 256 << 10;

row! {
    /// An item, keyed by its `--group` value so that each group's items sort together.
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

    /// If pairs must cross two sides, as with `--against`, returns whether the second side has no
    /// more items than the first, and otherwise `None`. Only the smaller side is sent to all
    /// workers.
    fn smaller_side(&self, items: &Rows<Item>) -> Result<Option<bool>> {
        let Scope::Across(boundary) = self.scope else { return Ok(None) };
        let second = items.read().skip_while(|item| item.node < boundary)?.count()?;
        Ok(Some(2 * self.flow.sum(second)? <= self.flow.sum(items.count())?))
    }

    /// Sends the items for which `is_visitor` is true to all workers. Calls `each` with every
    /// received item and local item that may pair, if `is_turn` is true for them.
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

/// Whether this worker should compare the received node `visitor` with its own node `own`. The
/// owners of both nodes see the pair, and this picks exactly one, evenly.
#[inline]
pub fn is_turn(visitor: NodeId, own: NodeId) -> bool {
    (visitor != own) & ((visitor < own) == (mix(visitor.0 ^ own.0) & 1 == 0))
}

/// Sends the items for which `is_visitor` is true to all workers. Each worker calls `each` with
/// every received item and local item of the same group for which `is_due` is true.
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
            // Collect the indexes first, to avoid an unpredictable branch for each pair.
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
