//! Measures the recall of a run's result, by comparing a sample of the items with all the others.

use std::collections::BinaryHeap;

use foldhash::{HashMap, HashSet};
use twox_hash::XxHash3_64;

use super::Search;
use crate::error::Result;
use crate::exec::rows::{Rows, row};
use crate::pipeline::removal::Removed;
use crate::pipeline::rows::{Edge, Item, Label, Member, Node, NodeId, RecordId};
use crate::report::Audit;

row! {
    /// A truly matching pair of a sampled node and another, keyed by the other node.
    struct TruePair { node: NodeId, sampled: NodeId };
    struct NodeOf { record: RecordId, node: NodeId };
}

/// The run's result, in the form that `--audit` checks true pairs against.
pub enum Audited<'a> {
    /// A true pair counts as found if it is one of these edges.
    Pairs(&'a Rows<Edge>),
    /// A true pair counts as found if its nodes are in the same component.
    Clusters(&'a Rows<Label>),
    /// A true pair counts as found if all the records of one of its nodes were removed.
    Removals(&'a Rows<Member>, &'a Rows<Removed>),
}

impl Search<'_> {
    /// Measures the recall of `result` by comparing `size` sampled items with all others. `items`
    /// must have the items of all this worker's nodes.
    pub fn audit(&self, items: &Rows<Item>, result: Audited, size: usize) -> Result<Audit> {
        let flow = self.flow;
        flow.begin("audit");
        let sample = self.draw(items, size)?;
        let true_pairs = flow.sort(|true_pairs| {
            let is_sampled = |node| sample.contains(&node);
            let is_turn = |visitor, own| visitor < own || !is_sampled(own);
            self.visit(items, is_sampled, is_turn, |visitor, own| {
                let [a, b] = if visitor.node < own.node { [visitor, own] } else { [own, visitor] };
                let pair = TruePair { node: own.node, sampled: visitor.node };
                self.measure.matches(a.words, b.words).map_or(Ok(()), |_| true_pairs.push(pair, ()))
            })
        })?;
        let true_pairs = true_pairs.into_rows()?;
        let found = match result {
            Audited::Pairs(edges) => edges
                .read()
                .sum(|Edge { a, b, .. }| (sample.contains(&a) || sample.contains(&b)).into())?,
            Audited::Clusters(labels) => {
                self.count_where(&true_pairs, &sample, labels, |a, b| a.is_some() && a == b)?
            }
            Audited::Removals(members, removed) => {
                let emptied = self.emptied_nodes(members, removed)?;
                self.count_where(&true_pairs, &sample, &emptied, |a, b| a.or(b).is_some())?
            }
        };
        let [true_pairs, found] = flow.sums([true_pairs.count(), found])?;
        Ok(Audit::new(sample.len(), true_pairs, found))
    }

    /// Returns the nodes whose records were all removed, each labelled with itself.
    fn emptied_nodes(
        &self,
        members: &Rows<Member>,
        removed: &Rows<Removed>,
    ) -> Result<Rows<Label>> {
        let by_record =
            members.read().exchange(self.flow, |Member { node, record }, _, rows| {
                rows.push(NodeOf { record, node }, ())
            })?;
        let kept = by_record.anti_join(removed)?.read();
        let kept =
            kept.exchange(self.flow, |NodeOf { node, .. }, (), kept| kept.push(Node { node }, ()))?;
        let emptied = members.read().anti_join(&kept.into_rows()?)?.read().top_per_key(1)?;
        emptied
            .read()
            .map(|Member { node, .. }, _, nodes| nodes.push(Label { node, label: node }, ()))
    }

    /// Counts the `pairs` for which `holds` returns true, given the labels of their two nodes.
    fn count_where(
        &self,
        pairs: &Rows<TruePair>,
        sample: &HashSet<NodeId>,
        labels: &Rows<Label>,
        holds: fn(Option<u64>, Option<u64>) -> bool,
    ) -> Result<u64> {
        let own = labels
            .read()
            .collect(|row, ()| sample.get(&row.node).map(|_| (row.node.0, row.label.0)))?;
        let of_sample = HashMap::from_iter(self.flow.gather(&own)?.concat());
        let mut labels = labels.lookup();
        let found = pairs.read().filter(|TruePair { node, sampled }| {
            Ok(holds(labels.head(node)?.map(|row| row.label.0), of_sample.get(&sampled.0).copied()))
        });
        Ok(found?.count())
    }

    /// Samples the `size` nodes whose items have the lowest hashes, so that the sample does not
    /// depend on the number of workers.
    pub(super) fn draw(&self, items: &Rows<Item>, size: usize) -> Result<HashSet<NodeId>> {
        let mut lowest = BinaryHeap::new();
        items.for_each(|Item { node }, item| {
            lowest.push((XxHash3_64::oneshot_with_seed(1, bytemuck::cast_slice(item)), node.0));
            if lowest.len() > size {
                lowest.pop();
            }
        })?;
        let mut lowest = self.flow.gather(&lowest.into_vec())?.concat();
        lowest.sort_unstable();
        Ok(lowest.into_iter().take(size).map(|(_, node)| NodeId(node)).collect())
    }
}
