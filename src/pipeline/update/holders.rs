//! Lists the records of each node in the clusters that an update affects, before and after it.
//!
//! Pairs of records are not stored: two records are a pair if they share a node, or if an edge
//! joins their nodes. An update changes only the pairs with an inserted or removed record, so the
//! changed pairs can be counted without listing any, and listed without visiting unchanged pairs.

use super::Updater;
use super::nodes::NodeChanges;
use crate::error::Result;
use crate::exec::rows::{Dataflow, Flag, Rows, Sorter, Stream, Text, row, text};
use crate::io::RecordName;
use crate::pipeline::rows::{Edge, Label, Member, Node, NodeId, RecordId, Score, StoreKey};
use crate::store::files::Table;
use crate::store::pairs_among;

row! {
    /// A record of `node`, with its id. `stays` is set if it exists both before and after the
    /// update.
    struct Holder { node: NodeId, stays: Flag, number: RecordId } with Text;
    /// An edge from `a`, with the other node's number of records (`all`), and how many of them the
    /// update leaves unchanged (`staying`).
    struct CountedEdge { a: NodeId, all: u64, staying: u64 };
    /// An edge from `a`, joined to one record of the edge's other node. The text is that record's
    /// id.
    struct HalfPair { a: NodeId, stays: Flag, score: Score } with Text;
}

/// The records of the clusters that an update affects, either before the update or after it.
pub struct Holders<'a> {
    flow: Dataflow<'a>,
    rows: Rows<Holder>,
}

impl<'a> Updater<'a> {
    /// Returns the records before the update and the records after it, for every node in `labels`.
    pub(super) fn holders(
        &self,
        labels: [&Rows<Label>; 2],
        changes: &NodeChanges,
    ) -> Result<[Holders<'a>; 2]> {
        let flow = self.flow;
        flow.begin("name");
        let nodes = flow.sort(|nodes| {
            labels.iter().try_for_each(|labels| {
                labels.each(|Label { node, .. }, ()| nodes.push(Node { node }, ()))
            })
        })?;
        let (mut new_ids, mut departures) = (changes.ids.lookup(), changes.departures.read());
        let (mut stored, mut nodes) = self.store.read_along(Table::Ids, nodes)?;
        let [mut old, mut new] = [(); 2].map(|()| Sorter::new(&flow.pool));
        nodes.each(|Node { node }, ()| {
            let holder = |copy, stays: bool| Holder {
                node,
                stays: stays.into(),
                number: RecordId(node.0 ^ copy),
            };
            new_ids
                .group(StoreKey(node.0))?
                .each(|row, id| new.push(holder(row.sub, false), text(id)))?;
            if self.is_new(node) {
                return Ok(());
            }
            let departures = departures.group(node)?;
            stored.each_of(node.0, |copy, id| {
                let stays = departures.next_if(|departure| departure.copy == copy)?.is_none();
                old.push(holder(copy, stays), text(id))?;
                if stays { new.push(holder(copy, stays), text(id)) } else { Ok(()) }
            })
        })?;
        drop(nodes);
        let holders =
            |rows: Sorter<Holder>| rows.finish()?.into_rows().map(|rows| Holders { flow, rows });
        Ok([holders(old)?, holders(new)?])
    }
}

/// Returns how many records a node has, and how many of them the update leaves unchanged.
fn sizes(holders: &mut Stream<Holder>) -> Result<(u64, u64)> {
    let (mut all, mut staying) = (0, 0);
    holders.each_head(|holder| Ok((all, staying) = (all + 1, staying + holder.stays.0)))?;
    Ok((all, staying))
}

impl Holders<'_> {
    /// Returns the records as the `Member` rows that a join's output stages read. Those stages name
    /// a node after the record with the node's own number, so the record with the smallest id swaps
    /// numbers with that record.
    pub fn members(&self) -> Result<Rows<Member>> {
        let (mut again, mut smallest) = (self.rows.lookup(), String::new());
        self.flow.rows(|members| {
            self.rows.read().each_group(
                |start @ Holder { node, number: mut first, .. }, holders| {
                    holders.each(|holder, id| {
                        if holder == start || *id < *smallest {
                            first = holder.number;
                            id.clone_into(&mut smallest);
                        }
                        Ok(())
                    })?;
                    members.push(
                        Member { node, record: node.record() },
                        (&[], RecordName::of(&smallest)),
                    )?;
                    again.group(node)?.each(|Holder { number, .. }, id| {
                        let record = if number == node.record() { first } else { number };
                        if number == first {
                            Ok(())
                        } else {
                            members.push(Member { node, record }, (&[], RecordName::of(id)))
                        }
                    })
                },
            )
        })
    }

    /// Counts, over all workers, the pairs that [`Self::each_changed_pair`] would visit.
    pub fn count_changed_pairs(&self, edges: [&Rows<Edge>; 2]) -> Result<u64> {
        let (mut edges, mut pairs) = (edges.map(Rows::lookup), 0u64);
        let mut counted = self.flow.exchange(|counted| {
            self.rows.read().each_group(|Holder { node: b, .. }, holders| {
                let (all, staying) = sizes(holders)?;
                pairs = pairs.saturating_add(pairs_among(all) - pairs_among(staying));
                edges.iter_mut().try_for_each(|edges| {
                    edges.group(b)?.each(|Edge { a, .. }, ()| {
                        counted.push(CountedEdge { a, all, staying }, ())
                    })
                })
            })
        })?;
        let mut holders = self.rows.lookup();
        counted.each_group(|CountedEdge { a, .. }, counted| {
            let (all, staying) = sizes(holders.group(a)?)?;
            counted.each(|b, ()| {
                pairs = pairs
                    .saturating_add(all.saturating_mul(b.all) - staying.saturating_mul(b.staying));
                Ok(())
            })
        })?;
        self.flow.sum(pairs)
    }

    /// Calls `each` with the ids (smaller first) and score of every pair that has an inserted or
    /// removed record. `same` is the score of two identical records.
    pub fn each_changed_pair(
        &self,
        edges: [&Rows<Edge>; 2],
        same: f64,
        mut each: impl FnMut(&str, &str, f64) -> Result<()>,
    ) -> Result<()> {
        let mut show = |a: &str, b: &str, score| each(a.min(b), a.max(b), score);
        let mut halves = self.flow.exchange(|halves| {
            edges.iter().try_for_each(|edges| {
                edges.read().join(
                    &self.rows,
                    |(Edge { a, score, .. }, ()), (Holder { stays, .. }, id)| {
                        halves.push(HalfPair { a, stays, score }, id)
                    },
                )
            })
        })?;
        // Within a node, unchanged records sort last, so `each_while` can stop at the first
        // unchanged pair.
        let mut holders = self.rows.lookup();
        halves.each(|half, id| {
            let is_changed = |a: Holder| !(a.stays.is_set() && half.stays.is_set());
            holders
                .group(half.a)?
                .each_while(is_changed, |_, other| show(id, other, half.score.value()))
        })?;
        let mut holders = self.rows.lookup();
        self.rows.each(|holder, id| {
            holders
                .group(holder.node)?
                .each_while(|a| !a.stays.is_set() && a < holder, |_, other| show(id, other, same))
        })
    }
}
