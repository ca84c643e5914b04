//! `join --top` among near-copies, whose pairs are too many to list. The connected components are
//! already known, so each is searched separately.

use super::blocks::{Blocks, load};
use crate::error::Result;
use crate::exec::rows::{Counter, Rows, Stream, row};
use crate::nearest::{SetCounter, Sets};
use crate::pipeline::rows::{Edge, Item, Label, Member, NodeId, Score};
use crate::pipeline::search::{GroupedItem, Search};
use crate::text::mix;

/// A connected component with more nodes than this has too many pairs to list.
const CROWD: u64 = 256;

row! {
    /// For an `--against` node: how many records in one block of the input match it, and the best
    /// of their scores.
    pub struct Tally { node: NodeId, count: u64, best: Score };
}

impl Search<'_> {
    /// Whether some connected component has more than [`CROWD`] nodes. The answer does not depend
    /// on the number of workers.
    pub fn has_crowd(&self, labels: &Rows<Label>) -> Result<bool> {
        let mut nodes = Counter::new(self.flow);
        labels.each(|Label { label, .. }, ()| nodes.add_set([mix(label.0)].into_iter()))?;
        self.flow.any(nodes.held_by_over(CROWD)?.count() > 0)
    }

    /// Searches within each connected component. Returns the edges from each input set to its `top`
    /// best matches, and the match counts of each `--against` set.
    pub fn top_in_components(
        &self,
        (items, labels, members): (&Rows<Item>, &Rows<Label>, &Rows<Member>),
        top: usize,
    ) -> Result<(Rows<Edge>, Stream<Tally>)> {
        let (flow, threshold) = (self.flow, self.measure.criterion.limit);
        // Append two words to each item: its number of records, and its component's label.
        let (mut members, mut words) = (members.lookup(), Vec::new());
        let counted = flow.rows(|counted| {
            labels.read().join(items, |(Label { node, label }, ()), (_, item)| {
                self.family.elements(item).0.clone_into(&mut words);
                words.extend([members.group(node)?.count()?, label.0]);
                counted.push(Item { node }, &words)
            })
        })?;
        let but_last =
            |count: usize| move |item: &[u64]| (item.len() - count, item[item.len() - 1]);
        let [first, second] = self.spread_by(&counted, but_last(2))?;
        let mut blocks = Blocks { flow, method: &Sets, comparisons: 0 };
        let best = blocks.best(&first, &second, flow.no_rows(), (top, -threshold))?;
        let edges = self.edges([&best])?.into_rows()?;

        let [first, _] = self.spread_by(&counted, but_last(1))?;
        let tallies = flow.exchange(|tallies| {
            blocks.each_block(&first, |_, mut targets| {
                let mut queries = second.lookup();
                targets.each_group(|GroupedItem { group, .. }, targets| {
                    let mut records = Vec::new();
                    let block = load(targets, |item| {
                        records.extend(item.last());
                        item.len() - 1
                    })?;
                    let mut counter = SetCounter::new(&block, &records);
                    queries.group(group)?.each(|GroupedItem { node, .. }, query| {
                        flow.control.check()?;
                        match counter.count(query, threshold) {
                            (0, _) => Ok(()),
                            (count, best) => {
                                tallies.push(Tally { node, count, best: Score::of(best) }, ())
                            }
                        }
                    })
                })
            })
        })?;
        Ok((edges, tallies))
    }
}
