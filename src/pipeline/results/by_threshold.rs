//! What a join would have found, and a `dedup` removed, at each tighter threshold.
//!
//! The thresholds are called *steps*. A spanning forest that takes the best edges first has the
//! same components as the whole graph at every step. So each of its edges merges two clusters at
//! every step that its score meets.

mod contained;

use super::Listing;
use crate::error::Result;
use crate::exec::rows::{Dataflow, Hash, Rows, Stream, row};
use crate::metric::Steps;
use crate::pipeline::components::{Forest, connected_components};
use crate::pipeline::rows::{Edge, Label, Member, NodeId};
use crate::pipeline::search::{Denominator, Found, Search};
use crate::report::Step;
use crate::text::mix;

row! {
    /// An edge. `missed` is how many of the reported thresholds its score fails, and `cluster` is a
    /// hash of its component's label.
    struct Link { cluster: Hash, missed: u64, a: NodeId, b: NodeId };
    /// One node of an edge, with the number of reported thresholds that the edge fails.
    struct End { node: NodeId, missed: u64 };
}

/// A histogram: entry `i` counts the things that fail exactly the `i` tightest thresholds.
#[derive(Clone)]
struct Tally(Vec<u64>);

impl Tally {
    fn new(steps: &Steps) -> Self {
        Self(vec![0; steps.limits.len() + 1])
    }

    fn add(&mut self, missed: usize, count: u64) {
        self.0[missed] = self.0[missed].saturating_add(count);
    }

    /// Returns, for each threshold from the tightest, how many counted things meet it, summed over
    /// all workers.
    fn totals(mut self, flow: Dataflow) -> Result<Vec<u64>> {
        self.0.pop();
        (1..self.0.len()).for_each(|missed| self.add(missed, self.0[missed - 1]));
        flow.all_reduce(&mut self.0, u64::saturating_add).map(|()| self.0)
    }
}

/// Counts the pairs, clusters and removals that each tighter threshold would give. `found` must
/// have every edge, and for containment without `--against`, their items too.
pub fn by_threshold(
    search: &Search,
    found: &Found,
    labels: &Rows<Label>,
    listing: &Listing,
) -> Result<Vec<Step>> {
    let (flow, steps) = (search.flow, &Steps::of(search.measure.criterion));
    flow.begin("thresholds");
    let (forest, merges) = best_forest(flow, steps, &found.edges, labels)?;
    let [mut pairs, mut nodes, mut removed] = [(); 3].map(|()| Tally::new(steps));
    listing.each_count(|score, count| pairs.add(steps.missed(score), count))?;

    // A node is in a cluster at every threshold that its best edge meets, and the forest includes
    // that edge.
    let mut ends = forest.read().exchange(flow, |Link { missed, a, b, .. }, (), ends| {
        [a, b].into_iter().try_for_each(|node| ends.push(End { node, missed }, ()))
    })?;
    listing.members.read().each_group(|Member { node, .. }, members| {
        let records = members.count()?;
        let best = ends.skip_while(|end| end.node < node)?.peek()?.filter(|end| end.node == node);
        let missed = best.map_or(steps.limits.len(), |end| end.missed as usize);
        match search.scope.is_second(node) {
            // Without `--against`, exact copies form a cluster at every threshold.
            None if records > 1 => {
                pairs.add(0, records.saturating_mul(records - 1) / 2);
                removed.add(0, records - 1);
                nodes.add(0, 1);
            }
            None | Some(true) => nodes.add(missed, 1),
            Some(false) => {
                removed.add(missed, records);
                nodes.add(missed, 1);
            }
        }
        Ok(())
    })?;
    drop(ends);

    let (pairs, nodes, removed) = (pairs.totals(flow)?, nodes.totals(flow)?, removed.totals(flow)?);
    let removed_nodes = match search.measure.denominator {
        _ if search.scope.is_second(NodeId(0)).is_some() => vec![0; merges.len()],
        Some(Denominator::Smaller) => contained::removed_nodes(flow, steps, found, labels)?,
        _ => merges.clone(),
    };
    let step = |(at, &limit): (usize, &f64)| Step {
        threshold: steps.is_similarity.then_some(limit),
        radius: (!steps.is_similarity).then_some(limit),
        pairs: pairs[at],
        clusters: nodes[at] - merges[at],
        removed: removed[at] + removed_nodes[at],
    };
    Ok(steps.limits.iter().rev().enumerate().map(step).rev().collect())
}

/// Returns a subset of `edges` with the same components at every threshold, and the number of
/// cluster merges at each threshold, the tightest first.
fn best_forest(
    flow: Dataflow,
    steps: &Steps,
    edges: &Rows<Edge>,
    labels: &Rows<Label>,
) -> Result<(Rows<Link>, Vec<u64>)> {
    let mut labels = labels.lookup();
    let own = edges.read().sort(|Edge { b, a, score }, (), links| {
        let (cluster, missed) = (Hash(mix(labels.get(b)?.0.label.0)), steps.missed(score.value()));
        links.push(Link { cluster, missed: missed as u64, a, b }, ())
    })?;
    // Each worker first reduces its own edges to a forest, so that a dense cluster's edges do not
    // all go to one worker.
    let thinned = flow.exchange(|links| span(flow, own, |link| links.push(link, ())).map(drop))?;
    let (mut merges, mut is_forest) = (Tally::new(steps), true);
    let forest = flow.rows(|forest| {
        let keep = |link: Link| {
            merges.add(link.missed as usize, 1);
            forest.push(link, ())
        };
        is_forest = span(flow, thinned, keep)?;
        Ok(())
    })?;
    let merges = match flow.all(is_forest)? {
        true => merges.totals(flow)?,
        false => (0..steps.limits.len() as u64)
            .map(|missed| merges_by_components(flow, &forest, missed))
            .collect::<Result<_>>()?,
    };
    Ok((forest, merges))
}

/// Runs Kruskal's algorithm on each cluster, and calls `keep` with the chosen links. Returns false
/// if a cluster did not fit in memory, in which case some kept links may close a cycle.
fn span(
    flow: Dataflow,
    mut links: Stream<Link>,
    mut keep: impl FnMut(Link) -> Result<()>,
) -> Result<bool> {
    let (mut all_fit, mut memory) = (true, flow.pool.reserve(0));
    links.each_group(|_, links| {
        let mut forest = Forest::default();
        links.each_head(|link| {
            if !forest.unite(link.a, link.b, |node| mix(node.0)) {
                return Ok(());
            }
            if forest.bytes() > memory.bytes() {
                memory.resize(forest.bytes());
            }
            if forest.is_full(flow) {
                (forest, all_fit) = (Forest::default(), false);
            }
            keep(link)
        })
    })?;
    Ok(all_fit)
}

/// Returns how many cluster merges are made by the links that fail at most `most` thresholds. Works
/// even if a cluster does not fit in memory.
fn merges_by_components(flow: Dataflow, links: &Rows<Link>, most: u64) -> Result<u64> {
    let edges = links.read().exchange(flow, |Link { missed, a, b, .. }, (), edges| {
        if missed <= most { edges.push(Edge::between(a, b, 0.0), ()) } else { Ok(()) }
    })?;
    let labels = connected_components(flow, &edges.into_rows()?)?;
    flow.sum(labels.read().filter(|Label { node, label }| Ok(node != label))?.count())
}
