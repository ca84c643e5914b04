//! Measures the recall of a run's result, by comparing a sample of the items with all the others.

use std::collections::BinaryHeap;

use foldhash::{HashMap, HashSet};
use twox_hash::XxHash3_64;

use super::Search;
use crate::error::Result;
use crate::exec::rows::{Rows, row};
use crate::pipeline::rows::{Edge, Item, Label, Node, NodeId};
use crate::plan::wilson;
use crate::report::Audit;

row! {
    /// A true pair with a node of the sample, at the owner of its other node.
    struct TruePair { node: NodeId, sampled: NodeId };
}

/// The result in which a true pair must show.
pub enum Audited<'a> {
    /// It is one of these edges.
    Pairs(&'a Rows<Edge>),
    /// Its nodes have the same label.
    Clusters(&'a Rows<Label>),
    /// One of its nodes is among these, all of whose records were removed.
    Removals(&'a Rows<Node>),
}

impl Search<'_> {
    /// `items` are those of all this worker's nodes.
    pub fn audit(&self, items: &Rows<Item>, result: Audited, size: usize) -> Result<Audit> {
        let flow = self.flow;
        flow.begin("audit");
        let sample = self.draw(items, size)?;
        let true_pairs = flow.sort(|true_pairs| {
            let is_turn = |visitor, own| visitor < own || !sample.contains(&own);
            self.visit(
                items,
                |node| sample.contains(&node),
                is_turn,
                |visitor, own| {
                    let [a, b] =
                        if visitor.node < own.node { [visitor, own] } else { [own, visitor] };
                    match self.measure.matches(a.words, b.words) {
                        Some(_) => {
                            true_pairs.push(TruePair { node: own.node, sampled: visitor.node }, ())
                        }
                        None => Ok(()),
                    }
                },
            )
        })?;
        let true_pairs = true_pairs.into_rows()?;
        let found = match result {
            Audited::Pairs(edges) => {
                let is_sampled =
                    |edge: Edge| Ok(sample.contains(&edge.a) || sample.contains(&edge.b));
                edges.read().filter(is_sampled)?.count()
            }
            Audited::Clusters(labels) => {
                self.count_where(&true_pairs, &sample, labels, |a, b| a.is_some() && a == b)?
            }
            Audited::Removals(removed) => {
                let marks = removed
                    .read()
                    .map(|Node { node }, (), marks| marks.push(Label { node, label: node }, ()))?;
                self.count_where(&true_pairs, &sample, &marks, |a, b| a.or(b).is_some())?
            }
        };
        let (true_pairs, found) = (flow.sum(true_pairs.count())?, flow.sum(found)?);
        let (low, high) = wilson(found, true_pairs);
        let recall = (true_pairs > 0).then(|| found as f64 / true_pairs as f64);
        Ok(Audit { records: sample.len() as u64, true_pairs, found, recall, low, high })
    }

    /// Counts the pairs for whose two labels `holds` does.
    fn count_where(
        &self,
        pairs: &Rows<TruePair>,
        sample: &HashSet<NodeId>,
        labels: &Rows<Label>,
        holds: fn(Option<u64>, Option<u64>) -> bool,
    ) -> Result<u64> {
        let mut own = Vec::new();
        labels.each(|row, ()| {
            own.extend(sample.get(&row.node).map(|_| (row.node.0, row.label.0)));
            Ok(())
        })?;
        let of_sample = HashMap::from_iter(self.flow.gather(&own)?.concat());
        let mut labels = labels.lookup();
        let found = pairs.read().filter(|TruePair { node, sampled }| {
            Ok(holds(labels.head(node)?.map(|row| row.label.0), of_sample.get(&sampled.0).copied()))
        });
        Ok(found?.count())
    }

    /// The items with the lowest hashes, so that the sample is the same on any workers.
    pub(super) fn draw(&self, items: &Rows<Item>, size: usize) -> Result<HashSet<NodeId>> {
        let mut lowest = BinaryHeap::new();
        items.each(|Item { node }, item| {
            lowest.push((XxHash3_64::oneshot_with_seed(1, bytemuck::cast_slice(item)), node.0));
            if lowest.len() > size {
                lowest.pop();
            }
            Ok(())
        })?;
        let mut lowest = self.flow.gather(&lowest.into_vec())?.concat();
        lowest.sort_unstable();
        Ok(lowest.into_iter().take(size).map(|(_, node)| NodeId(node)).collect())
    }
}
