//! The stages of a join up to its matches: reading, hashing and searching.

use std::rc::Rc;

use super::top::pairs_unless_crowded;
use super::{Join, PairsTable};
use crate::error::Result;
use crate::exec::rows::{Rows, Stream};
use crate::pipeline::Observer;
use crate::pipeline::planning::{Opening, Records};
use crate::pipeline::read::{Fetcher, HolderCounter, SoughtElements};
use crate::pipeline::removal::Rule;
use crate::pipeline::resume::Matches;
use crate::pipeline::rows::{Item, Node, RecordId};
use crate::pipeline::search::{Denominator, Goal, Measure, Nodes, Scope, Search, too_many_pairs};
use crate::plan::{Hashing, Plan};

/// The data that the first pass over the input collects for the search.
pub struct FirstPass<'a> {
    opening: Opening<'a>,
    sought: Option<SoughtElements<'a>>,
}

impl<'a> Join<'a> {
    /// Makes any reading of the input that must precede the first pass: it finds the shingles for
    /// `--ignore-common`, and for containment with `--against`, returns that side's elements.
    pub fn statistics(&self, observer: &mut Observer) -> Result<Option<SoughtElements<'a>>> {
        let ignore = |most| self.input.ignore_common(&*self.plan.hashing.family, most);
        observer.summary.common_shingles = self.plan.most_holders.map(ignore).transpose()?;
        let is_wanted = self.measure().denominator == Some(Denominator::Second);
        is_wanted.then(|| SoughtElements::new(self.input, self.plan.hashing, observer)).transpose()
    }

    /// The first pass: reads and hashes every record, and collapses exact copies.
    pub fn scan(
        &self,
        mut sought: Option<SoughtElements<'a>>,
        observer: &mut Observer,
    ) -> Result<(Records<'a>, FirstPass<'a>)> {
        let counter = || HolderCounter::new(self.input.flow, &*self.plan.hashing.family);
        let mut holders = self.plan.field_weights.is_some().then(counter);
        // The first pass's checkpoints hold band keys but no shingles, one split (unit of input) at
        // a time. So they are not used if the run needs the shingles, or if keys depend on the
        // whole input.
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

    /// Chooses the final banding, and finds the pairs of nodes that match.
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

    /// Returns the number of pairs to list: `of_edges` plus the pairs among exact copies. Returns
    /// `None` if no pairs table is written, and fails if the number exceeds `--max-pairs`.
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

    /// With `--against`, the record number at which that side starts. Otherwise `None`.
    pub fn boundary(&self) -> Option<RecordId> {
        if let Scope::Across(boundary) = self.plan.scope { Some(boundary.record()) } else { None }
    }

    /// The score of a pair of exact copies. `None` with `--against`, where copies on the same side
    /// are not a pair.
    pub fn score_of_copies(&self) -> Option<f64> {
        self.boundary().is_none().then(|| self.plan.hashing.criterion.score_at(0.0))
    }

    /// Whether the counts by threshold need the sizes of the sets, as under containment, where size
    /// decides which record `dedup` would remove.
    fn counts_contained(&self) -> bool {
        self.plan.outputs.pairs.is_some()
            && self.measure().denominator == Some(Denominator::Smaller)
    }

    /// Whether the report quotes the start of each text. For containment it quotes the shared
    /// passage instead.
    pub fn quotes_starts(&self) -> bool {
        self.plan.outputs.excerpts && !self.measure().is_containment()
    }

    pub fn measure(&self) -> Measure<'a> {
        let Hashing { criterion, family, .. } = self.plan.hashing;
        Measure::new(criterion, &**family, self.plan.scope)
    }

    pub fn fetcher<'r>(&'r self, records: &'r Records) -> Fetcher<'r> {
        Fetcher { input: self.input, index: &records.index, family: &*self.plan.hashing.family }
    }
}
