//! What a `dedup` by containment would remove at each step. It follows no chains, so the components
//! do not tell: a node goes only for a larger one that is kept.

use foldhash::HashMap;

use crate::error::Result;
use crate::exec::rows::{Dataflow, Hash, Rows, row};
use crate::metric::Steps;
use crate::pipeline::rows::{Edge, Label, NodeId};
use crate::pipeline::search::Found;
use crate::text::mix;

row! {
    /// An edge with the turn of its `b`. Larger sets have earlier turns.
    struct HalfOrdered { a: NodeId, b: NodeId, b_turn: u64, missed: u64 };
    /// An edge from `node`, whose turn this is, to a node that is visited before it.
    struct Ordered { cluster: Hash, turn: u64, node: NodeId, earlier: NodeId, missed: u64 };
}

/// For each step, the tightest first, how many nodes lose all their records.
pub fn removed_nodes(
    flow: Dataflow,
    steps: &Steps,
    Found { edges, items, .. }: &Found,
    labels: &Rows<Label>,
) -> Result<Vec<u64>> {
    let mut sets = items.lookup();
    let halves = edges.read().exchange(flow, |Edge { b, a, score }, (), halves| {
        let (b_turn, missed) = (!sets.get(b)?.1.len() as u64, steps.missed(score.value()) as u64);
        halves.push(HalfOrdered { a, b, b_turn, missed }, ())
    })?;
    let (mut sets, mut labels) = (items.lookup(), labels.lookup());
    let mut ordered =
        halves.exchange(flow, |HalfOrdered { a, b, b_turn, missed }, (), ordered| {
            let (a, b) = ((!sets.get(a)?.1.len() as u64, a), (b_turn, b));
            let (cluster, (turn, node)) = (Hash(mix(labels.get(a.1)?.0.label.0)), a.max(b));
            ordered.push(Ordered { cluster, turn, node, earlier: a.min(b).1, missed }, ())
        })?;

    let mut counts = vec![0u64; steps.limits.len()];
    ordered.each_group(|_, edges| {
        // For each node, a bit for each step at which it goes.
        let mut goes = HashMap::<NodeId, u32>::default();
        edges.for_each_head(|Ordered { node, earlier, missed, .. }| {
            let earlier_stays = !goes.get(&earlier).copied().unwrap_or(0);
            *goes.entry(node).or_default() |= earlier_stays & u32::MAX << missed;
        })?;
        for (step, count) in counts.iter_mut().enumerate() {
            *count += goes.values().filter(|&&bits| bits >> step & 1 == 1).count() as u64;
        }
        Ok(())
    })?;
    flow.all_reduce(&mut counts, u64::saturating_add).map(|()| counts)
}
