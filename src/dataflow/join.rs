//! `join` and `dedup`: the stages, in order.

use std::path::PathBuf;

use super::read::{Collapser, Fetcher, Input, Ledger, Scan, Yield, excerpts};
use super::results::{Clusters, Listing, Removal, Tables, census, kept, rejections, roster};
use super::rows::{Edge, Homes, Member, Twin};
use super::search::{Goal, NoMates, Scope, Search, Sketches, too_many_pairs};
use super::{Outcome, components, execute};
use crate::error::Result;
use crate::input::Corpus;
use crate::lsh::Hashing;
use crate::output::Destination;
use crate::report::Findings;
use crate::runtime::Team;
use crate::spill::Rows;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Task {
    /// Pairs and clusters. The run fails if there are more than `max_pairs`.
    Pairs,
    Clusters,
    Dedup {
        strict: bool,
    },
}

pub struct Join<'a> {
    pub task: Task,
    pub corpus: &'a Corpus,
    /// Whether the corpus has two sides, and only pairs across them count.
    pub against: bool,
    pub hashing: &'a Hashing,
    pub to: &'a Destination,
    pub max_pairs: u64,
    pub audit: Option<usize>,
    pub excerpts: bool,
    pub work_dir: Option<PathBuf>,
}

impl Join<'_> {
    pub fn run(&self, team: &mut Team) -> Result<Outcome> {
        let assignment = self.corpus.assign(team.peers());
        execute(team, |crew| {
            self.on_worker(&Input::agreed(crew, self.corpus, &assignment, self.hashing)?)
        })
    }

    fn on_worker(&self, input: &Input) -> Result<Outcome> {
        let (crew, criterion) = (input.crew, &self.hashing.criterion);
        let (tables, search) = (Tables { crew, to: self.to }, self.search(input));
        let mut outcome = Outcome::new(criterion);
        let excerpts_wanted = self.excerpts && self.to.directory().is_some();
        tables.clear()?;

        let (ledger, sketches, twins, same_pairs) = self.read(input, &mut outcome)?;
        let (fetcher, mut texts) =
            (Fetcher { input, ledger: &ledger, family: search.family }, None);
        let found = search.run(sketches, &mut NoMates, |wanted| {
            let (items, excerpts) = fetcher.items(wanted, excerpts_wanted.then_some(&twins))?;
            texts = excerpts_wanted.then_some(excerpts);
            Ok(items)
        })?;
        let labels = components::label(crew, search.homes, found.edges.read())?;
        let roster = roster(crew, search.homes, &ledger, &twins, &labels)?;

        let same = (!self.against).then_some(criterion.score_at(0.0));
        if self.task == Task::Pairs {
            let listing = Listing::new(crew, search.homes, &roster, &found.edges)?;
            let pairs = self.limit(crew.sum(listing.count()?)?.saturating_add(same_pairs))?;
            tables.pairs(search.homes, &listing, same)?;
            outcome.summary.pairs = Some(pairs);
        }
        let clusters = Clusters::new(
            crew,
            search.homes,
            &roster,
            (&labels, Some(&found.edges)),
            !self.against,
        )?;
        tables.clusters(&clusters)?;
        if let (Task::Dedup { strict }, Some(directory)) = (self.task, self.to.directory()) {
            if search.goal != Goal::Links {
                self.limit(crew.sum(found.edges.count())?)?;
            }
            let mut removal = Removal::new(&search, criterion, &tables);
            match (self.against, strict) {
                (true, _) => removal.against(&roster, &found.edges)?,
                (false, true) => removal.strictly(&roster, &found.edges, &labels)?,
                (false, false) => removal.keep_one_of_each(&clusters, &found.items)?,
            }
            let removed = removal.finish()?;
            kept::write(input, &ledger, removed.gone, directory)?;
            outcome.summary.removed = Some(removed.count);
            outcome.warnings.extend(removed.warning);
        }
        if let Some(size) = self.audit {
            outcome.summary.audit =
                Some(search.audit(&fetcher.all_items(&twins)?, &found.edges, size)?);
        }

        outcome.warnings.extend(rejections(&tables, self.corpus, &ledger, &mut outcome.findings)?);
        crew.begin("report");
        note_pairs(&found.edges, same.map(|score| (&roster, score)), &mut outcome.findings)?;
        census(
            crew,
            &clusters,
            Some(self.corpus),
            // Across two sides, records of one side never pair, so no cluster is complete.
            search.goal != Goal::Links && !self.against,
            &mut outcome.findings,
        )?;
        outcome
            .merge_findings(crew, |records| excerpts(input, &ledger, texts.as_ref(), records))?;
        (outcome.summary.clusters, outcome.summary.clustered) =
            outcome.findings.clusters_and_members();
        outcome.summary.candidates = crew.sum(found.comparisons)?;
        outcome.close(&tables)
    }

    fn search<'a>(&'a self, input: &'a Input) -> Search<'a> {
        let goal = match self.task {
            Task::Pairs => Goal::Pairs(self.max_pairs),
            Task::Clusters if self.against => Goal::Pairs(u64::MAX),
            Task::Dedup { strict } if strict || self.against => Goal::Pairs(self.max_pairs),
            Task::Clusters | Task::Dedup { .. } => Goal::Links,
        };
        let scope = if self.against { Scope::Across(self.corpus.boundary()) } else { Scope::All };
        Search::new(input.crew, self.hashing, Homes::Readers(input.assignment), scope, goal)
    }

    /// Reads every record, and keeps the sketches of the earliest with each item. Also gives the
    /// records that share an item, and the pairs that they make.
    fn read<'a>(
        &'a self,
        input: &'a Input,
        outcome: &mut Outcome,
    ) -> Result<(Ledger<'a>, Sketches, Rows<Twin>, u64)> {
        let mut collapser = Collapser::new(input);
        let mut sketches = Sketches::new(&input.crew.space, self.hashing.plan.banding.bands);
        let yields = self.work_dir.as_deref().map_or(Yield::Keys, Yield::KeptKeys);
        let ledger = Scan { input, hashing: self.hashing, yields }.run(|seen| {
            collapser.push(&seen)?;
            seen.print.map_or(Ok(()), |_| sketches.push(seen.record, seen.keys))
        })?;
        let collapsed = collapser.finish(&ledger)?;
        outcome.count_input(&ledger);
        outcome.warnings.extend(collapsed.warning);
        let same_pairs = if self.task == Task::Pairs && !self.against {
            self.limit(collapsed.pairs)?
        } else {
            0
        };
        let mut twins = collapsed.twins.lookup();
        sketches
            .retain(|record| Ok(twins.find(record)?.is_none_or(|(twin, _)| twin.node == record)))?;
        Ok((ledger, sketches, collapsed.twins, same_pairs))
    }

    fn limit(&self, pairs: u64) -> Result<u64> {
        if pairs > self.max_pairs {
            Err(too_many_pairs(format!("{pairs} or more"), self.max_pairs))
        } else {
            Ok(pairs)
        }
    }
}

/// Notes the edges. Given the roster and a score, also each record that copies an earlier one.
fn note_pairs(
    edges: &Rows<Edge>,
    twins: Option<(&Rows<Member>, f64)>,
    findings: &mut Findings,
) -> Result<()> {
    let mut edges = edges.read();
    while let Some((Edge { b, a, score }, _)) = edges.next()? {
        findings.pair(a, b, f64::from_bits(score));
    }
    let Some((mut members, score)) = twins.map(|(roster, score)| (roster.read(), score)) else {
        return Ok(());
    };
    while let Some((member, _)) = members.next_where(|member| member.record != member.node)? {
        findings.pair(member.node, member.record, score);
    }
    Ok(())
}
