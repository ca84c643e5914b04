//! The stages of a join that follow its search: from matching nodes to the tables about records.

use super::{Join, PairsTable};
use crate::error::Result;
use crate::exec::rows::Rows;
use crate::io::output::{Destination, ResultTable};
use crate::pipeline::Observer;
use crate::pipeline::components::connected_components;
use crate::pipeline::planning::Records;
use crate::pipeline::read::{Excerpt, SharedText, passages};
use crate::pipeline::removal::{Removals, Removed, Rule, contained_in_kept};
use crate::pipeline::results::kept::{Gaps, note_dropped_rows};
use crate::pipeline::results::{
    Clusters, Listing, by_threshold, count_losses, count_matched, listed_matches, members,
};
use crate::pipeline::resume::Matches;
use crate::pipeline::rows::{Label, Member, RecordOrder};
use crate::pipeline::search::{Audited, Found, Goal, Search, too_many_pairs};

/// The matches of a join, connected into components. Its methods are stages.
pub struct Connected<'a> {
    pub(super) join: &'a Join<'a>,
    pub(super) records: &'a Records<'a>,
    pub(super) search: Search<'a>,
    pub(super) found: Found,
    pub(super) labels: Rows<Label>,
    pub(super) members: Rows<Member>,
    excerpts: Rows<Excerpt>,
}

impl<'a> Join<'a> {
    /// Labels each matching node with its component, and names the records of those nodes.
    pub fn connect(&'a self, records: &'a Records, matches: Matches) -> Result<Connected<'a>> {
        let Matches { plan, mut found, excerpts } = matches;
        let (flow, search) = (self.input.flow, self.search_by(plan));
        let mut labels = connected_components(flow, &found.edges)?;
        // A `dedup` by containment has one cluster per kept record, instead of one per connected
        // component.
        if self.plan.outputs.removal == Some(Rule::Contained) {
            let members = members(flow, records, &labels)?;
            labels = contained_in_kept(&search, &mut found, &labels, &members)?;
        }
        let members = members(flow, records, &labels)?;
        Ok(Connected { join: self, records, search, found, labels, members, excerpts })
    }
}

impl Connected<'_> {
    /// Writes `pairs/`, and with `--against` also `matched/`. Counts the pairs at each tighter
    /// threshold for the summary.
    pub fn write_pairs(&self, observer: &mut Observer) -> Result<()> {
        let Self { join, records, search, found, .. } = self;
        if let Some(top) = join.top_of_sets().filter(|_| !found.is_complete) {
            return self.write_top(top, observer);
        }
        let (flow, criterion) = (search.flow, search.measure.criterion);
        if join.plan.outputs.pairs.is_none() && join.boundary().is_none() {
            return Ok(());
        }
        let mut listing = Listing::new(flow, RecordOrder::Input, &self.members, &found.edges)?;
        if join.boundary().is_some() {
            let matches = listed_matches(flow, &listing, criterion)?;
            count_matched(matches, found.is_complete, &records.index, join.tables, observer)?;
        }
        let Some(PairsTable { top, .. }) = join.plan.outputs.pairs else { return Ok(()) };
        top.map_or(Ok(()), |top| listing.keep_top(top, criterion))?;
        observer.summary.pairs = join.count_pairs(records, flow.sum(listing.count()?)?)?;
        join.tables.pairs(&listing, join.score_of_copies())?;
        observer.steps(criterion, by_threshold(search, found, &self.labels, &listing)?);
        Ok(())
    }

    pub fn write_clusters(&self, observer: &mut Observer) -> Result<Clusters> {
        let (Self { join, search, .. }, graph) = (self, (&self.labels, &self.found.edges));
        let is_one_side = join.boundary().is_none();
        let clusters =
            Clusters::new(search.flow, RecordOrder::Input, &self.members, graph, is_one_side)?;
        join.tables.clusters(&clusters)?;
        // With `--against`, records of the same side never pair, so no cluster has all its edges.
        observer.clusters(&clusters, search.goal != Goal::Components && is_one_side)?;
        observer.duplicates_by_file(&clusters, join.plan.corpus).map(|()| clusters)
    }

    /// For `dedup`, chooses the records to remove, writes `removed/` and `losses/`, and returns
    /// those records. Returns `None` for other commands.
    pub fn write_removed(
        &mut self,
        clusters: &Clusters,
        observer: &mut Observer,
    ) -> Result<Option<Rows<Removed>>> {
        let Self { join, records, search, found, labels, members, .. } = self;
        let Some(rule) = join.plan.outputs.removal else { return Ok(None) };
        if let Goal::Pairs(most) = search.goal
            && let pairs = search.flow.sum(found.edges.count())?
            && pairs > most
        {
            return Err(too_many_pairs(format!("{pairs} or more"), most));
        }
        let (flow, index, criterion) = (search.flow, &records.index, search.measure.criterion);
        let removals = Removals { flow, index, criterion };
        let losers = rule.losers(search, found, (labels, members, clusters))?;
        let removed = removals.name_keepers(losers)?;
        removals.write(&removed, join.tables, observer)?;
        let table = join.tables.open(ResultTable::Losses);
        count_losses(flow, (index, &removed), "", table, observer).map(|()| Some(removed))
    }

    /// Under `--audit`, measures the recall of the result that the run gives.
    pub fn audit(&self, removed: Option<&Rows<Removed>>, observer: &mut Observer) -> Result<()> {
        let Self { join, search, found, .. } = self;
        let Some(size) = join.plan.outputs.audit else { return Ok(()) };
        let removed = removed.filter(|_| join.plan.outputs.removal != Some(Rule::BestOfCluster));
        let result = match (removed, search.goal) {
            (Some(removed), _) => Audited::Removals(&self.members, removed),
            (None, Goal::Pairs(_)) if found.is_complete => Audited::Pairs(&found.edges),
            (None, _) => Audited::Clusters(&self.labels),
        };
        observer.summary.audit =
            Some(search.audit(&join.all_items(self.records)?, result, size)?);
        Ok(())
    }

    /// Adds the most widely shared passages to the report, and warns if many removed records
    /// consist mostly of widely shared text.
    pub fn note_shared_text(
        &self,
        removed: Option<&Rows<Removed>>,
        observer: &mut Observer,
    ) -> Result<()> {
        let (Join { input, plan, .. }, Search { family, measure, .. }) = (self.join, self.search);
        input.flow.begin("report");
        let shared =
            SharedText::new(input, measure.criterion, family, self.records.collapsed.nodes)?;
        if let Some(removed) = removed.filter(|_| plan.most_holders.is_none()) {
            observer.warn(shared.warning(input, family, removed, &self.found.items)?);
        }
        if plan.outputs.excerpts {
            observer.common_passages(shared.passages);
        }
        Ok(())
    }

    /// Passes the matches to the observer for the report, and fetches the names and text excerpts
    /// of the records that the report shows.
    pub fn report(&self, observer: &mut Observer) -> Result<()> {
        let (join, fetcher) = (self.join, self.join.fetcher(self.records));
        observer.matches(&self.found)?;
        if let Some(score) = join.score_of_copies() {
            observer.exact_duplicates(&self.members, score)?;
        }
        observer.describe_records(|report| {
            let shown = report.wanted();
            let excerpts = join.quotes_starts().then_some(&self.excerpts);
            let mut described = fetcher.describe(&shown, excerpts)?;
            if join.plan.outputs.excerpts && self.search.measure.is_containment() {
                let pairs = Vec::from_iter(report.sampled_pairs());
                let mut texts = passages(&fetcher, &shown, &pairs)?;
                described.iter_mut().for_each(|(record, _, text)| *text = texts.remove(record));
            }
            Ok(described)
        })
    }

    /// Returns the byte ranges to omit from `kept/`. If the calling program holds the records in
    /// memory, tells it which rows to drop instead, and returns `None`.
    pub fn gaps(&self, removed: Option<Rows<Removed>>) -> Result<Option<Gaps>> {
        let (Some(removed), index) = (removed, &self.records.index) else { return Ok(None) };
        match self.join.plan.outputs.to {
            Destination::Memory(result, _) => {
                note_dropped_rows(index, &removed, result).map(|()| None)
            }
            _ => Gaps::new(self.join.input, index, &removed).map(Some),
        }
    }
}
