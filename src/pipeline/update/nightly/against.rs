//! Removes the input records that match `--against` records, as a `dedup` without a store does. The
//! `--against` records are never stored.

use std::rc::Rc;

use super::NightlyWorker;
use crate::error::{Error, Result};
use crate::exec::rows::Rows;
use crate::pipeline::Observer;
use crate::pipeline::components::connected_components;
use crate::pipeline::planning::Records;
use crate::pipeline::removal::{Removed, Rule};
use crate::pipeline::results::{Clusters, Listing, count_matched, listed_matches, members};
use crate::pipeline::rows::{Label, NodeId, RecordOrder};
use crate::pipeline::search::{Goal, Nodes, Scope, Search, Sketches};

/// The input records that are removed because they match an `--against` record.
pub struct Blocked {
    pub removed: Rows<Removed>,
    /// The component label of each node that has a match, in the input or in `--against`.
    pub labels: Rows<Label>,
}

impl NightlyWorker<'_> {
    /// Finds the input records that match `--against` records, and writes `matched/`. Also returns
    /// the sketches of the input nodes that have no such match.
    pub(super) fn remove_blocked(
        &self,
        records: &Records,
        sketches: Sketches,
        observer: &mut Observer,
    ) -> Result<(Blocked, Sketches)> {
        let (flow, index, boundary) =
            (self.input.flow, &records.index, NodeId(self.input.corpus.boundary()));
        if !self.nightly.has_against {
            return Ok((Blocked { removed: flow.no_rows(), labels: flow.no_rows() }, sketches));
        }
        let search = Search::new(
            flow,
            self.updater.update.signed,
            Scope::Across(boundary),
            Goal::PairsIfFew,
        );
        let (sketches, fetch) =
            (Rc::new(sketches), &mut |wanted| self.fetcher(index).items(wanted));
        let mut found = search.run(Nodes { sketches: sketches.clone(), stored: None, fetch })?;
        let labels = connected_components(flow, &found.edges)?;
        let members = members(flow, records, &labels)?;
        let listing = Listing::new(flow, RecordOrder::Input, &members, &found.edges)?;
        let matches = listed_matches(flow, &listing, search.measure.criterion)?;
        count_matched(matches, found.is_complete, index, self.tables, observer)?;
        let clusters =
            Clusters::new(flow, RecordOrder::Input, &members, (&labels, &flow.no_rows()), false)?;
        let losers = Rule::Against.losers(&search, &mut found, (&labels, &members, &clusters))?;
        let removed = self.removals(index).name_keepers(losers)?;
        observer.matches(&found)?;

        let mut sketches = Rc::into_inner(sketches)
            .ok_or_else(|| Error::internal("a search kept its sketches"))?;
        let mut blocked = labels.lookup();
        sketches.retain(|node| Ok(node < boundary && !blocked.has(node)?))?;
        Ok((Blocked { removed, labels }, sketches))
    }
}
