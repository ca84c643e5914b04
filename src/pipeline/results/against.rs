//! `dedup --against`: each record that matches the other side goes, for its closest match there.

use super::Removal;
use crate::error::{Error, Result};
use crate::exec::spill::{Rows, row, text};
use crate::pipeline::rows::{Edge, Member};
use crate::pipeline::search::Search;

row! {
    /// A record of the other side, at the owner of a node that it matches. The tail is its name.
    /// The closest sorts first, and of those the earliest.
    struct Match { node, order, record, score } + Payload;
}

impl Removal<'_> {
    /// The `b` of each edge is on the other side, and is never removed.
    pub fn against(&mut self, members: &Rows<Member>, edges: &Rows<Edge>) -> Result<()> {
        let Search { ctx, partitioner, .. } = *self.search;
        let (mut edges, mut others, mut matches) = (edges.read(), members.lookup(), ctx.shuffle());
        while let Some((Edge { b, a, score }, _)) = edges.next()? {
            // The first member of an item is its earliest record.
            let (other, tail) =
                others.find(b)?.ok_or_else(|| Error::failed("a match has no record"))?;
            let order = self.criterion.order(f64::from_bits(score));
            let row = Match { node: a, order, record: other.record, score };
            matches.send(partitioner.of(a), row, other.open(tail).1.name.as_bytes())?;
        }
        let (mut matches, mut members, mut last) = (matches.finish()?, members.lookup(), None);
        while let Some((Match { node, score, .. }, name)) = matches.next()? {
            if last.replace(node) != Some(node) {
                members.seek(node)?;
                while let Some((member, tail)) = members.next()? {
                    self.remove(member.open(tail).1, text(name), f64::from_bits(score))?;
                }
            }
        }
        Ok(())
    }
}
