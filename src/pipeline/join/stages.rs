//! The stages of a join's graph. Each takes from the plan what it needs, and may have nothing to do.

use std::rc::Rc;

use super::top::pairs_unless_crowded;
use super::{Join, PairsTable};
use crate::error::Result;
use crate::exec::rows::{Rows, Stream};
use crate::io::output::{Destination, ResultTable};
use crate::pipeline::Observer;
use crate::pipeline::planning::{Opening, Records};
use crate::pipeline::read::{Fetcher, HolderCounter, SharedText, SoughtElements, passages};
use crate::pipeline::removal::{Removals, Removed, Rule, contained_in_kept};
use crate::pipeline::results::kept::{Gaps, note_dropped_rows};
use crate::pipeline::results::{
    Clusters, Listing, by_threshold, count_losses, count_matched, listed_matches, members,
};
use crate::pipeline::resume::Matches;
use crate::pipeline::rows::{Item, Label, Member, Node, RecordId, RecordOrder};
use crate::pipeline::search::{
    Audited, Denominator, Found, Goal, Measure, Nodes, Scope, Search, too_many_pairs,
};
use crate::plan::{Hashing, Plan};

/// What the first pass leaves for the search.
pub struct FirstPass<'a> {
    opening: Opening<'a>,
    sought: Option<SoughtElements<'a>>,
}

type Graph<'g> = (&'g Rows<Label>, &'g Rows<Member>, &'g Clusters);

impl<'a> Join<'a> {
    /// Reads what must be known of the corpus before its records can be encoded.
    pub fn statistics(&self, observer: &mut Observer) -> Result<Option<SoughtElements<'a>>> {
        let ignore = |most| self.input.ignore_common(&*self.plan.hashing.family, most);
        observer.summary.common_shingles = self.plan.most_holders.map(ignore).transpose()?;
        let is_wanted = self.measure().denominator == Some(Denominator::Second);
        is_wanted.then(|| SoughtElements::new(self.input, self.plan.hashing, observer)).transpose()
    }

    pub fn scan(
        &self,
        mut sought: Option<SoughtElements<'a>>,
        observer: &mut Observer,
    ) -> Result<(Records<'a>, FirstPass<'a>)> {
        let counter = || HolderCounter::new(self.input.flow, &*self.plan.hashing.family);
        let mut holders = self.plan.field_weights.is_some().then(counter);
        // A split's checkpoint has no drafts, which `sought` and `holders` need. Nor may its keys
        // depend on other splits.
        let is_plain = sought.is_none() && holders.is_none() && self.plan.most_holders.is_none();
        let work_dir = self.plan.work_dir.as_ref().filter(|_| is_plain);
        let (mut records, opening) =
            self.planning.first_pass(self.input, self.boundary(), work_dir, |seen| {
                holders.as_mut().map_or(Ok(()), |holders| holders.push(seen.draft))?;
                sought.as_mut().map_or(Ok(()), |sought| sought.push(seen))
            })?;
        records.holders = holders.map(HolderCounter::finish).transpose()?;
        observer.input(&records.index);
        observer.warn(records.collapsed.warning.take());
        if !matches!(self.plan.goal, Goal::Best(_)) {
            self.count_pairs(&records, 0)?;
        }
        Ok((records, FirstPass { opening, sought }))
    }

    /// Settles the banding, and finds the nodes that match.
    pub fn search(
        &self,
        records: &Records,
        FirstPass { opening, sought }: FirstPass,
    ) -> Result<Matches> {
        let (plan, sketches) = self.planning.settle(self.input, records, opening)?;
        let (fetcher, duplicates) = (self.fetcher(records), &records.collapsed.duplicates);
        let (mut scanned, mut excerpts) =
            (sought.map(SoughtElements::into_items), self.input.flow.no_rows());
        let mut read = |wanted: Stream<Node>| match scanned.take() {
            Some(items) => items.read().semi_join(&wanted.into_rows()?),
            None if self.quotes_starts() => {
                fetcher.items_and_excerpts(wanted, duplicates).map(|(items, texts)| {
                    excerpts = texts;
                    items
                })
            }
            None => fetcher.items(wanted),
        };
        let fetch = &mut |wanted| self.weighed(records, read(wanted)?);
        let (search, sketches) = (self.search_by(plan), Rc::new(sketches));
        let mut found = match self.top_of_sets() {
            Some(_) => pairs_unless_crowded(search, sketches, fetch)?,
            None => search.run(Nodes { sketches, stored: None, fetch })?,
        };
        let needs_items = match self.plan.outputs.removal {
            None if self.counts_contained() => true,
            None => self.top_of_sets().is_some() && !found.is_complete,
            Some(rule) => rule != Rule::Against || !found.is_complete,
        };
        if !needs_items {
            found.items = self.input.flow.no_rows();
        }
        Ok(Matches { plan, found, excerpts })
    }

    pub fn all_items(&self, records: &Records) -> Result<Rows<Item>> {
        let nodes = records.index.nodes(&records.collapsed.duplicates)?;
        self.weighed(records, self.fetcher(records).items(nodes.read())?)
    }

    /// Under `tfidf`, an item can be compared only once its shingles have their weights.
    fn weighed(&self, records: &Records, items: Rows<Item>) -> Result<Rows<Item>> {
        let Some((holders, weights)) =
            records.holders.as_ref().zip(self.plan.field_weights.as_ref())
        else {
            return Ok(items);
        };
        holders.weigh(items, |node| {
            &weights[usize::from(self.plan.scope.is_second(node) == Some(true))]
        })
    }

    pub fn search_by(&self, plan: Plan) -> Search<'a> {
        let search =
            Search::new(self.input.flow, self.plan.hashing, self.plan.scope, self.plan.goal);
        Search { banding: plan.banding, sketcher: self.planning.sketcher(plan), ..search }
    }

    /// A `dedup` by containment has a cluster for each record that stays, and not for each component.
    pub fn split_by_keeper(
        &self,
        search: &Search,
        records: &Records,
        found: &mut Found,
        labels: Rows<Label>,
    ) -> Result<Rows<Label>> {
        match self.plan.outputs.removal {
            Some(Rule::Contained) => {
                contained_in_kept(search, found, &labels, &members(search.flow, records, &labels)?)
            }
            _ => Ok(labels),
        }
    }

    /// Writes `pairs/`, and `matched/` where there are two sides. Counts the pairs by threshold.
    pub fn write_pairs(
        &self,
        search: &Search,
        records: &Records,
        (labels, members): (&Rows<Label>, &Rows<Member>),
        found: &Found,
        observer: &mut Observer,
    ) -> Result<()> {
        if let Some(top) = self.top_of_sets().filter(|_| !found.is_complete) {
            return self.write_top(search, records, (&found.items, labels, members), top, observer);
        }
        let (flow, outputs, criterion) =
            (self.input.flow, &self.plan.outputs, &self.plan.hashing.criterion);
        if outputs.pairs.is_none() && self.boundary().is_none() {
            return Ok(());
        }
        let mut listing = Listing::new(flow, RecordOrder::Input, members, &found.edges)?;
        if self.boundary().is_some() {
            let (table, matches) = (
                self.tables.open(ResultTable::Matched),
                listed_matches(flow, &listing, criterion)?,
            );
            count_matched(matches, found.is_complete, &records.index, table, observer)?;
        }
        let Some(PairsTable { top, .. }) = outputs.pairs else { return Ok(()) };
        top.map_or(Ok(()), |top| listing.keep_top(top, criterion))?;
        observer.summary.pairs = self.count_pairs(records, flow.sum(listing.count()?)?)?;
        self.tables.pairs(&listing, self.score_of_copies())?;
        by_threshold(search, found, labels, &listing).map(|steps| observer.steps(criterion, steps))
    }

    pub fn write_clusters(
        &self,
        labels: &Rows<Label>,
        members: &Rows<Member>,
        found: &Found,
        observer: &mut Observer,
    ) -> Result<Clusters> {
        let is_one_side = self.boundary().is_none();
        let clusters = Clusters::new(
            self.input.flow,
            RecordOrder::Input,
            members,
            (labels, &found.edges),
            is_one_side,
        )?;
        self.tables.clusters(&clusters)?;
        // Across two sides, records of one side never pair, so no cluster has all its edges.
        observer.clusters(&clusters, self.plan.goal != Goal::Components && is_one_side)?;
        observer.duplicates_by_file(&clusters, self.plan.corpus)?;
        Ok(clusters)
    }

    /// For a `dedup`, decides which records go, and writes `removed/` and `losses/`.
    pub fn write_removed(
        &self,
        search: &Search,
        records: &Records,
        found: &mut Found,
        graph: Graph,
        observer: &mut Observer,
    ) -> Result<Option<Rows<Removed>>> {
        let Some(rule) = self.plan.outputs.removal else { return Ok(None) };
        if let Goal::Pairs(most) = search.goal
            && let pairs = search.flow.sum(found.edges.count())?
            && pairs > most
        {
            return Err(too_many_pairs(format!("{pairs} or more"), most));
        }
        let removals = self.removals(records);
        let removed = removals.name_keepers(rule.losers(search, found, graph)?)?;
        removals.write(&removed, self.tables, observer)?;
        let table = self.tables.open(ResultTable::Losses);
        count_losses(search.flow, (&records.index, &removed), "", table, observer)?;
        Ok(Some(removed))
    }

    pub fn audit(
        &self,
        search: &Search,
        records: &Records,
        found: &Found,
        (labels, members, _): Graph,
        removed: Option<&Rows<Removed>>,
        observer: &mut Observer,
    ) -> Result<()> {
        let Some(size) = self.plan.outputs.audit else { return Ok(()) };
        let removed = removed.filter(|_| self.plan.outputs.removal != Some(Rule::BestOfCluster));
        let emptied = removed
            .map(|removed| self.removals(records).emptied_nodes(members, removed))
            .transpose()?;
        let result = match (&emptied, search.goal) {
            (Some(nodes), _) => Audited::Removals(nodes),
            (None, Goal::Pairs(_)) if found.is_complete => Audited::Pairs(&found.edges),
            (None, _) => Audited::Clusters(labels),
        };
        let items = self.all_items(records)?;
        observer.summary.audit = Some(search.audit(&items, result, size)?);
        Ok(())
    }

    /// Notes the commonest passages, and warns if many removals rest on such text.
    pub fn shared_text(
        &self,
        records: &Records,
        found: &Found,
        removed: Option<&Rows<Removed>>,
        observer: &mut Observer,
    ) -> Result<()> {
        let Hashing { criterion, family, .. } = self.plan.hashing;
        self.input.flow.begin("report");
        let shared = SharedText::new(self.input, criterion, &**family, records.collapsed.nodes)?;
        if let Some(removed) = removed.filter(|_| self.plan.most_holders.is_none()) {
            observer.warn(shared.warning(self.input, &**family, removed, &found.items)?);
        }
        if self.plan.outputs.excerpts {
            observer.common_passages(shared.passages);
        }
        Ok(())
    }

    /// Shows the observer the matches, and names and quotes the records that the report shows.
    pub fn report(
        &self,
        records: &Records,
        matches: &Matches,
        members: &Rows<Member>,
        observer: &mut Observer,
    ) -> Result<()> {
        observer.summary.plan = Some(matches.plan);
        observer.matches(&matches.found)?;
        self.score_of_copies().map_or(Ok(()), |score| observer.exact_duplicates(members, score))?;
        let fetcher = self.fetcher(records);
        observer.describe_records(|report| {
            let shown = report.wanted();
            let mut described =
                fetcher.describe(&shown, self.quotes_starts().then_some(&matches.excerpts))?;
            if self.plan.outputs.excerpts && self.measure().is_containment() {
                let mut texts =
                    passages(&fetcher, &shown, &Vec::from_iter(report.sampled_pairs()))?;
                described.iter_mut().for_each(|(record, _, text)| *text = texts.remove(record));
            }
            Ok(described)
        })
    }

    pub fn gaps(&self, records: &Records, removed: Option<Rows<Removed>>) -> Result<Option<Gaps>> {
        let Some(removed) = removed else { return Ok(None) };
        match self.plan.outputs.to {
            Destination::Memory(result, _) => {
                note_dropped_rows(&records.index, &removed, result).map(|()| None)
            }
            _ => Gaps::new(self.input, &records.index, &removed).map(Some),
        }
    }

    /// The pairs to be listed, if any are: those of edges, and those of exact copies among themselves.
    pub fn count_pairs(&self, records: &Records, of_edges: u64) -> Result<Option<u64>> {
        let pairs =
            of_edges.saturating_add(self.score_of_copies().map_or(0, |_| records.collapsed.pairs));
        match self.plan.outputs.pairs {
            Some(PairsTable { most, .. }) if pairs > most => {
                Err(too_many_pairs(format!("{pairs} or more"), most))
            }
            table => Ok(table.map(|_| pairs)),
        }
    }

    /// Across two sides, the first record of the second.
    fn boundary(&self) -> Option<RecordId> {
        if let Scope::Across(boundary) = self.plan.scope { Some(boundary.record()) } else { None }
    }

    /// The score of two records with one item. Across two sides they are no pair.
    fn score_of_copies(&self) -> Option<f64> {
        self.boundary().is_none().then(|| self.plan.hashing.criterion.score_at(0.0))
    }

    /// Whether `by_threshold` must know the sizes of the sets, to say which would be removed.
    fn counts_contained(&self) -> bool {
        self.plan.outputs.pairs.is_some()
            && self.measure().denominator == Some(Denominator::Smaller)
    }

    /// Whether the report quotes the starts of texts. For containment it quotes [`passages`].
    fn quotes_starts(&self) -> bool {
        self.plan.outputs.excerpts && !self.measure().is_containment()
    }

    pub fn measure(&self) -> Measure<'a> {
        let Hashing { criterion, family, .. } = self.plan.hashing;
        Measure::new(criterion, &**family, self.plan.scope)
    }

    pub fn fetcher<'r>(&'r self, records: &'r Records) -> Fetcher<'r> {
        Fetcher { input: self.input, index: &records.index, family: &*self.plan.hashing.family }
    }

    fn removals<'r>(&'r self, records: &'r Records) -> Removals<'r> {
        Removals {
            flow: self.input.flow,
            index: &records.index,
            criterion: &self.plan.hashing.criterion,
        }
    }
}
