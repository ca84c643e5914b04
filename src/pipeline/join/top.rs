//! `join --top` by Jaccard similarity. Among many near-copies it searches for each record's best
//! few and only counts the other pairs, because listing them all would take quadratic time.

use std::rc::Rc;

use super::Join;
use super::connected::Connected;
use crate::error::Result;
use crate::exec::rows::{Rows, Stream};
use crate::pipeline::Observer;
use crate::pipeline::components::connected_components;
use crate::pipeline::results::{Listing, count_matched, tallied_matches};
use crate::pipeline::rows::{Item, Node, RecordOrder};
use crate::pipeline::search::{Denominator, Found, Goal, Nodes, Search, Sketches};

/// Finds every matching pair, unless some connected component has hundreds of nodes or more. Then
/// finds only enough pairs to connect the components, and marks the result incomplete.
pub fn pairs_unless_crowded(
    search: Search,
    sketches: Rc<Sketches>,
    fetch: &mut dyn FnMut(Stream<Node>) -> Result<Rows<Item>>,
) -> Result<Found> {
    let nodes = Nodes { sketches: sketches.clone(), stored: None, fetch };
    let found = Search { goal: Goal::PairsIfFew, ..search }.run(nodes)?;
    if search.has_crowd(&connected_components(search.flow, &found.edges)?)? {
        return Ok(Found { is_complete: false, ..found });
    }
    if found.is_complete { Ok(found) } else { search.run(Nodes { sketches, stored: None, fetch }) }
}

impl Join<'_> {
    /// The K of `join --top K`, if pairs are scored by Jaccard similarity.
    pub fn top_of_sets(&self) -> Option<usize> {
        self.plan.outputs.pairs?.top.filter(|_| {
            matches!(self.plan.goal, Goal::Pairs(_))
                && self.measure().denominator == Some(Denominator::Union)
        })
    }
}

impl Connected<'_> {
    /// Writes `pairs/` and `matched/` when the search did not list every pair, by searching each
    /// connected component for each record's `top` best.
    pub(super) fn write_top(&self, top: usize, observer: &mut Observer) -> Result<()> {
        let Self { join, records, search, found, labels, members, .. } = self;
        let (flow, criterion) = (search.flow, search.measure.criterion);
        let (edges, tallies) = search.top_in_components((&found.items, labels, members), top)?;
        let matches = tallied_matches(flow, tallies, members, criterion)?;
        count_matched(matches, true, &records.index, join.tables, observer)?;

        // Ties go to the earlier record, so only the first `top` exact copies of an item can be
        // among any record's best.
        let earliest = members.read().top_per_key(top)?;
        let mut listing = Listing::new(flow, RecordOrder::Input, &earliest, &edges)?;
        listing.members = members;
        listing.keep_top(top, criterion)?;
        observer.summary.pairs = join.count_pairs(records, flow.sum(listing.count()?)?)?;
        join.tables.pairs(&listing, None)
    }
}
