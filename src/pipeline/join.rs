//! `join` and `dedup`: the stages, in order.

use std::path::PathBuf;

use super::read::{Collapser, Fetcher, Input, RecordIndex, Scan, ScanOutput, excerpts};
use super::results::{
    Clusters, Listing, Removal, Tables, cluster_stats, kept, member_rows, rejections,
};
use super::rows::{Edge, ExactDuplicate, Member, Partitioner};
use super::search::{Goal, NoStoredBuckets, Scope, Search, Sketches, too_many_pairs};
use super::{Outcome, components};
use crate::error::Result;
use crate::exec::spill::Rows;
use crate::exec::{Runtime, execute};
use crate::io::Corpus;
use crate::io::output::Destination;
use crate::plan::Hashing;
use crate::report::ReportData;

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
    pub fn run(&self, runtime: &mut Runtime) -> Result<Outcome> {
        let assignment = self.corpus.assign(runtime.peers());
        execute(runtime, |ctx| {
            self.on_worker(&Input::agreed(ctx, self.corpus, &assignment, self.hashing)?)
        })
    }

    fn on_worker(&self, input: &Input) -> Result<Outcome> {
        let (ctx, criterion) = (input.ctx, &self.hashing.criterion);
        let (tables, search) = (Tables { ctx, to: self.to }, self.search(input));
        let mut outcome = Outcome::new(criterion);
        let excerpts_wanted = self.excerpts && self.to.directory().is_some();
        tables.clear()?;

        let (record_index, sketches, duplicates, same_pairs) = self.read(input, &mut outcome)?;
        let (fetcher, mut texts) =
            (Fetcher { input, record_index: &record_index, family: search.family }, None);
        let found = search.run(sketches, &mut NoStoredBuckets, |wanted| {
            let (items, excerpts) =
                fetcher.items(wanted, excerpts_wanted.then_some(&duplicates))?;
            texts = excerpts_wanted.then_some(excerpts);
            Ok(items)
        })?;
        let labels = components::label(ctx, search.partitioner, found.edges.read())?;
        let member_rows =
            member_rows(ctx, search.partitioner, &record_index, &duplicates, &labels)?;

        let same = (!self.against).then_some(criterion.score_at(0.0));
        if self.task == Task::Pairs {
            let listing = Listing::new(ctx, search.partitioner, &member_rows, &found.edges)?;
            let pairs = self.limit(ctx.sum(listing.count()?)?.saturating_add(same_pairs))?;
            tables.pairs(search.partitioner, &listing, same)?;
            outcome.summary.pairs = Some(pairs);
        }
        let clusters = Clusters::new(
            ctx,
            search.partitioner,
            &member_rows,
            (&labels, Some(&found.edges)),
            !self.against,
        )?;
        tables.clusters(&clusters)?;
        if let (Task::Dedup { strict }, Some(directory)) = (self.task, self.to.directory()) {
            if search.goal != Goal::Links {
                self.limit(ctx.sum(found.edges.count())?)?;
            }
            let mut removal = Removal::new(&search, criterion, &tables);
            match (self.against, strict) {
                (true, _) => removal.against(&member_rows, &found.edges)?,
                (false, true) => removal.strictly(&member_rows, &found.edges, &labels)?,
                (false, false) => removal.keep_one_of_each(&clusters, &found.items)?,
            }
            let removed = removal.finish()?;
            kept::write(input, &record_index, removed.gone, directory)?;
            outcome.summary.removed = Some(removed.count);
            outcome.warnings.extend(removed.warning);
        }
        if let Some(size) = self.audit {
            outcome.summary.audit =
                Some(search.audit(&fetcher.all_items(&duplicates)?, &found.edges, size)?);
        }

        outcome.warnings.extend(rejections(
            &tables,
            self.corpus,
            &record_index,
            &mut outcome.report_data,
        )?);
        ctx.begin("report");
        note_pairs(
            &found.edges,
            same.map(|score| (&member_rows, score)),
            &mut outcome.report_data,
        )?;
        cluster_stats(
            ctx,
            &clusters,
            Some(self.corpus),
            // Across two sides, records of one side never pair, so no cluster is complete.
            search.goal != Goal::Links && !self.against,
            &mut outcome.report_data,
        )?;
        outcome.merge_report_data(ctx, |records| {
            excerpts(input, &record_index, texts.as_ref(), records)
        })?;
        (outcome.summary.clusters, outcome.summary.clustered) =
            outcome.report_data.clusters_and_members();
        outcome.summary.candidates = ctx.sum(found.comparisons)?;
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
        Search::new(input.ctx, self.hashing, Partitioner::Readers(input.assignment), scope, goal)
    }

    /// Reads every record, and keeps the sketches of the earliest with each item. Also gives the
    /// records that share an item, and the pairs that they make.
    fn read<'a>(
        &'a self,
        input: &'a Input,
        outcome: &mut Outcome,
    ) -> Result<(RecordIndex<'a>, Sketches, Rows<ExactDuplicate>, u64)> {
        let mut collapser = Collapser::new(input);
        let mut sketches = Sketches::new(&input.ctx.pool, self.hashing.plan.banding.bands);
        let output = self.work_dir.as_deref().map_or(ScanOutput::Keys, ScanOutput::KeptKeys);
        let record_index = Scan { input, hashing: self.hashing, output }.run(|seen| {
            collapser.push(&seen)?;
            seen.fingerprint.map_or(Ok(()), |_| sketches.push(seen.record, seen.keys))
        })?;
        let collapsed = collapser.finish(&record_index)?;
        outcome.count_input(&record_index);
        outcome.warnings.extend(collapsed.warning);
        let same_pairs = if self.task == Task::Pairs && !self.against {
            self.limit(collapsed.pairs)?
        } else {
            0
        };
        let mut duplicates = collapsed.duplicates.lookup();
        sketches.retain(|record| {
            Ok(duplicates.find(record)?.is_none_or(|(duplicate, _)| duplicate.node == record))
        })?;
        Ok((record_index, sketches, collapsed.duplicates, same_pairs))
    }

    fn limit(&self, pairs: u64) -> Result<u64> {
        if pairs > self.max_pairs {
            Err(too_many_pairs(format!("{pairs} or more"), self.max_pairs))
        } else {
            Ok(pairs)
        }
    }
}

/// Notes the edges. Given the member rows and a score, also each record that copies an earlier one.
fn note_pairs(
    edges: &Rows<Edge>,
    duplicates: Option<(&Rows<Member>, f64)>,
    report_data: &mut ReportData,
) -> Result<()> {
    let mut edges = edges.read();
    while let Some((Edge { b, a, score }, _)) = edges.next()? {
        report_data.pair(a, b, f64::from_bits(score));
    }
    let Some((mut members, score)) =
        duplicates.map(|(member_rows, score)| (member_rows.read(), score))
    else {
        return Ok(());
    };
    while let Some((member, _)) = members.next_where(|member| member.record != member.node)? {
        report_data.pair(member.node, member.record, score);
    }
    Ok(())
}
