//! The records that hold the nodes of the touched clusters, before an update and after it.
//!
//! Pairs of records are implied: all those of one node, and all those across an edge. The ones that
//! an update makes or breaks are those with a record that comes or goes, so they can be counted
//! without listing any, and listed without passing over the rest.

use super::Updater;
use super::nodes::NodeChanges;
use crate::error::Result;
use crate::exec::WorkerContext;
use crate::exec::spill::{Lookup, RowWriter, Rows, Sorter, row, text};
use crate::pipeline::rows::{Edge, Label, Member, Partitioner};
use crate::store::files::Table;
use crate::store::pairs_among;

row! {
    /// A record with its id, at its node's owner. It `stays` if it is there both before and after.
    struct Holder { node, stays, number } + Payload;
    /// An edge with the records of its `b` counted, at the owner of its `a`.
    struct CountedEdge { a, b, all, staying };
    /// An edge with one record of its `b` and that record's id, at the owner of its `a`.
    struct HalfPair { a, stays, number, score } + Payload;
}

/// The records on one side of the update.
pub struct Holders<'a> {
    ctx: &'a WorkerContext<'a>,
    partitioner: Partitioner<'a>,
    rows: Rows<Holder>,
}

impl<'a> Updater<'a> {
    /// Before and after, of every node that has a label on either side.
    pub(super) fn holders(
        &self,
        [before, after]: [&Rows<Label>; 2],
        changes: &NodeChanges,
    ) -> Result<[Holders<'a>; 2]> {
        let Self { ctx, partitioner, .. } = *self;
        ctx.begin("name");
        let (mut before, mut after) = (before.read(), after.read());
        let (mut new_ids, mut departures) = (changes.ids.lookup(), changes.departures.lookup());
        let mut stored = self.store.read(Table::Ids);
        let [mut old, mut new] = [(); 2].map(|()| Sorter::new(&ctx.pool));
        while let Some(node) =
            [before.peek()?, after.peek()?].into_iter().flatten().map(|label| label.node).min()
        {
            before.next_if(|label| label.node == node)?;
            after.next_if(|label| label.node == node)?;
            new_ids.seek(node)?;
            while let Some((row, id)) = new_ids.next()? {
                new.push(Holder { node, stays: 0, number: node ^ row.sub }, id)?;
            }
            if self.is_new(node) {
                continue;
            }
            let mut departure = departures.find(node)?.map(|(row, _)| row.copy);
            stored.seek(node..=node)?;
            while let Some((_, copy, id)) = stored.next()? {
                let stays = departure != Some(copy);
                let holder = Holder { node, stays: stays.into(), number: node ^ copy };
                old.push(holder, id)?;
                match stays {
                    true => new.push(holder, id)?,
                    false => departure = departures.next()?.map(|(row, _)| row.copy),
                }
            }
        }
        let holders = |rows: Sorter<Holder>| {
            rows.finish()?.into_rows().map(|rows| Holders { ctx, partitioner, rows })
        };
        Ok([holders(old)?, holders(new)?])
    }
}

/// How many records a node has, and how many of those stay.
fn sizes(holders: &mut Lookup<Holder>, node: u64) -> Result<(u64, u64)> {
    let (mut all, mut staying) = (0, 0);
    holders.seek(node)?;
    while let Some((holder, _)) = holders.next()? {
        (all, staying) = (all + 1, staying + holder.stays);
    }
    Ok((all, staying))
}

impl Holders<'_> {
    /// As the stages of a join take them. Those name a node by its first record, so the record with
    /// the smallest id trades numbers with the one that the node was made for.
    pub fn members(&self) -> Result<Rows<Member>> {
        let (mut holders, mut members) = (self.rows.lookup(), RowWriter::new(&self.ctx.pool));
        let mut smallest = Vec::new();
        while let Some(node) = holders.next_group()? {
            let mut first = None;
            while let Some((holder, id)) = holders.next()? {
                if first.is_none() || *id < *smallest {
                    first = Some(holder.number);
                    id.clone_into(&mut smallest);
                }
            }
            members.push(Member { node, record: node, rank_bytes: 0 }, &smallest)?;
            holders.seek(node)?;
            while let Some((Holder { number, .. }, id)) = holders.next()? {
                if let Some(first) = first.filter(|&first| first != number) {
                    let record = if number == node { first } else { number };
                    members.push(Member { node, record, rank_bytes: 0 }, id)?;
                }
            }
        }
        Ok(members.finish())
    }

    /// The number of pairs that [`Self::each_changed_pair`] would show, on all workers together.
    pub fn count_changed_pairs(&self, edges: [&Rows<Edge>; 2]) -> Result<u64> {
        let (mut holders, mut counted, mut pairs) = (self.rows.lookup(), self.ctx.shuffle(), 0u64);
        let mut edges = edges.map(Rows::lookup);
        while let Some(b) = holders.next_group()? {
            let (all, staying) = sizes(&mut holders, b)?;
            pairs = pairs.saturating_add(pairs_among(all) - pairs_among(staying));
            for edges in &mut edges {
                edges.seek(b)?;
                while let Some((Edge { a, .. }, _)) = edges.next()? {
                    counted.send(
                        self.partitioner.of(a),
                        CountedEdge { a, b, all, staying },
                        &[],
                    )?;
                }
            }
        }
        let (mut counted, mut holders) = (counted.finish()?, self.rows.lookup());
        while let Some(CountedEdge { a, .. }) = counted.peek()? {
            let (all, staying) = sizes(&mut holders, a)?;
            while let Some((b, _)) = counted.next_if(|edge| edge.a == a)? {
                let changed = all.saturating_mul(b.all) - staying.saturating_mul(b.staying);
                pairs = pairs.saturating_add(changed);
            }
        }
        self.ctx.sum(pairs)
    }

    /// Shows each pair with a record that does not stay, the smaller id first. `same` is the score
    /// of two records of one node.
    pub fn each_changed_pair(
        &self,
        edges: [&Rows<Edge>; 2],
        same: f64,
        mut each: impl FnMut(&str, &str, f64) -> Result<()>,
    ) -> Result<()> {
        let mut show = |a: &[u8], b: &[u8], score| each(text(a.min(b)), text(a.max(b)), score);
        let mut halves = self.ctx.shuffle();
        for edges in edges {
            let (mut edges, mut holders) = (edges.read(), self.rows.lookup());
            while let Some((Edge { b, a, score }, _)) = edges.next()? {
                holders.seek(b)?;
                while let Some((Holder { stays, number, .. }, id)) = holders.next()? {
                    halves.send(
                        self.partitioner.of(a),
                        HalfPair { a, stays, number, score },
                        id,
                    )?;
                }
            }
        }
        // The records that stay come last in their node.
        let (mut halves, mut holders) = (halves.finish()?, self.rows.lookup());
        while let Some((half, id)) = halves.next()? {
            holders.seek(half.a)?;
            while let Some((_, other)) = holders.next()?.filter(|(a, _)| a.stays & half.stays == 0)
            {
                show(id, other, f64::from_bits(half.score))?;
            }
        }
        let (mut all, mut holders) = (self.rows.read(), self.rows.lookup());
        while let Some((holder, id)) = all.next()? {
            holders.seek(holder.node)?;
            while let Some((_, other)) =
                holders.next()?.filter(|(a, _)| a.stays == 0 && *a < holder)
            {
                show(id, other, same)?;
            }
        }
        Ok(())
    }
}
