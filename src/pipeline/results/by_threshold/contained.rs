//! Counts what a `dedup` by containment would remove at each tighter threshold. Connected
//! components cannot tell that, because a node is removed only if a kept node contains it directly.

use foldhash::HashMap;

use crate::error::Result;
use crate::exec::rows::{Dataflow, Hash, Rows, row};
use crate::metric::Steps;
use crate::pipeline::rows::{Edge, Label, NodeId};
use crate::pipeline::search::Found;
use crate::text::mix;

row! {
    /// An edge with `b_turn`, the sort key that says when `b` is processed. Larger sets come first.
    struct HalfOrdered { a: NodeId, b: NodeId, b_turn: u64, missed: u64 };
    /// An edge from `node` to a node that is processed before it. `turn` is the sort key that says
    /// when `node` is processed.
    struct Ordered { cluster: Hash, turn: u64, node: NodeId, earlier: NodeId, missed: u64 };
}

/// Returns, for each threshold from the tightest, how many nodes would have all their records
/// removed.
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
        // For each node, a bit for each threshold at which it is removed.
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
