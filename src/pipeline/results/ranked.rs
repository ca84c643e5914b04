//! For `match`: from the best nodes of each node to the best records of each record.

use crate::error::Result;
use crate::exec::rows::{Bag, Dataflow, Flag, Rows, row};
use crate::io::NameTail;
use crate::metric::Criterion;
use crate::pipeline::rows::{Edge, Member, NodeId, RecordId, Score};
use crate::pipeline::search::{BestK, Scope};

row! {
    /// A record that is among the best matches of node `a`. The tail is the record's name.
    struct Neighbour { a: NodeId, order: u64, record: RecordId, node: NodeId, score: Score } with NameTail;
    /// Says that `record` is the best match of the record `by`.
    struct Chosen { node: NodeId, record: RecordId, by: RecordId };
    /// A row of `pairs/` for `match`. The tail has both records' names. Rows with the same `a` are
    /// consecutive.
    pub struct Ranked { a: RecordId, rank: u64, b: RecordId, score: Score, mutual: Flag } with (NameTail, NameTail);
}

/// Turns each node's best matching nodes into each record's best matching records, with ranks. In
/// `edges`, `b` is one of the best matches of `a`. `members` must have the records of all nodes.
pub fn ranked_pairs(
    flow: Dataflow,
    (edges, members): (&Rows<Edge>, &Rows<Member>),
    (criterion, scope, wanted): (&Criterion, Scope, BestK),
) -> Result<Bag<Ranked>> {
    flow.begin("pairs");
    // Ties go to the earlier record, so only the first `count` exact copies of an item can be among
    // any record's best.
    let count = wanted.nodes(scope);
    let earliest = members.read().top_per_key(count)?;
    let neighbours = flow.exchange(|neighbours| {
        edges.read().join(&earliest, |(Edge { a, score, .. }, ()), (member, (_, name))| {
            let (Member { node, record }, order) = (member, criterion.order(score.value()));
            neighbours.push(Neighbour { a, order, record, node, score }, name)
        })
    })?;
    let neighbours = neighbours.top_per_key(count)?;

    let mut lookup = neighbours.lookup();
    let mut chosen = members.read().exchange(flow, |Member { node, record: by }, _, chosen| {
        let best = lookup.group(node)?.skip_while(|it| it.record == by)?.peek()?;
        best.map_or(Ok(()), |Neighbour { node, record, .. }| {
            chosen.push(Chosen { node, record, by }, ())
        })
    })?;

    let (mut lookup, mut pairs) = (neighbours.lookup(), Bag::new(&flow.pool));
    members.each(|Member { node, record: a }, (_, a_name)| {
        if scope.is_second(node) == Some(true) {
            return Ok(());
        }
        let mut rank = 0;
        lookup.group(node)?.each(|Neighbour { record: b, score, .. }, b_name| {
            if b == a || rank == wanted.count as u64 {
                return Ok(());
            }
            rank += 1;
            let mutual = rank == 1 && chosen.seek(Chosen { node, record: a, by: b })?.is_some();
            pairs.push(Ranked { a, rank, b, score, mutual: mutual.into() }, (a_name, b_name))
        })
    })?;
    Ok(pairs)
}
