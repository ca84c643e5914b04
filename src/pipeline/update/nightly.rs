//! `dedup --store`: removes the records that match stored ones, deduplicates the rest as `--strict`
//! does, and stores the kept records. One such run is called a night.
//!
//! A night is a `dedup` followed by an update with the kept records. `kept/` is durable before the
//! commit. Otherwise a crash could store a record that is in no result, and later nights would
//! remove its copies too.

mod against;
mod last_run;
mod seen;

use std::rc::Rc;

use against::Blocked;
use serde_json::{Map, Value};

use super::id_refs::IdHash;
use super::items::NewItems;
use super::segment::NewSegment;
use super::{Update, Updater, summarise};
use crate::error::{Error, Result};
use crate::exec::Runtime;
use crate::exec::rows::Rows;
use crate::humanize::counted_with;
use crate::io::output::{ResultDir, ResultTable, TableWriter};
use crate::metric::Banding;
use crate::pipeline::components::connected_components;
use crate::pipeline::planning::{Planning, Records};
use crate::pipeline::read::{Fetcher, Input, RecordIndex};
use crate::pipeline::removal::{Removals, Removed, Rule};
use crate::pipeline::results::kept::{Gaps, KeptWriter};
use crate::pipeline::results::{Clusters, Tables, count_losses, members};
use crate::pipeline::rows::{RecordId, RecordOrder};
use crate::pipeline::search::{Goal, Nodes, Scope, Search, Sketches};
use crate::pipeline::{Observer, Outcome};
use crate::plan::PlanConstraints;
use crate::report::Changes;
use crate::setting::{APPEND, HISTORY};
use crate::store::files::Extent;
use crate::store::writer::failpoint;
use crate::store::{Manifest, Recovery, Snapshot};

pub struct Nightly<'a> {
    pub update: &'a Update<'a>,
    /// The name under which `losses/` lists the store as a source of records.
    pub store_name: &'a str,
    pub excerpts: bool,
    pub has_against: bool,
    /// The run's settings, in the form that `summary.json` records them.
    pub settings: &'a Map<String, Value>,
    /// Writes the report and returns the summary. The store saves the summary, so that a later run
    /// can finish this run's result after a crash.
    pub draft: &'a (dyn Fn(&Outcome) -> Result<Value> + Sync),
}

/// One worker's state during a `dedup --store` run.
struct NightlyWorker<'a> {
    nightly: &'a Nightly<'a>,
    updater: &'a Updater<'a>,
    input: &'a Input<'a>,
    planning: &'a Planning<'a>,
    /// Finds matches among this run's input records, not against the store.
    search: Search<'a>,
    tables: Tables<'a>,
}

impl Nightly<'_> {
    pub fn run(&self, store: &Snapshot, runtime: &mut Runtime) -> Result<Outcome> {
        let Update { signed: hashing, to, .. } = self.update;
        // The store has fixed the banding, so nothing is left to plan.
        let Banding { bands, rows, width, .. } = hashing.plan.banding;
        let fixed = PlanConstraints { recall: None, bands: Some(bands), rows: Some(rows), width };
        let planning = &Planning::new(hashing, fixed, &mut runtime.layout)?;
        self.update.on_workers(store, runtime, |updater, input| {
            let search = Search::new(input.flow, hashing, Scope::All, Goal::Components);
            NightlyWorker {
                nightly: self,
                updater,
                input,
                planning,
                search,
                tables: Tables { ctx: input.flow.ctx, to },
            }
            .run()
        })
    }
}

impl<'a> NightlyWorker<'a> {
    fn run(&self) -> Result<Outcome> {
        let Updater { flow, update, store, .. } = *self.updater;
        let mut observer = Observer::new(flow, &update.hashing.criterion);
        let boundary = self.nightly.has_against.then(|| RecordId(self.input.corpus.boundary()));
        let (mut records, opening) =
            self.planning.first_pass(self.input, boundary, None, |_| Ok(()))?;
        observer.input(&records.index);
        let (_, sketches) = self.planning.settle(self.input, &records, opening)?;
        let deleted = self.updater.deleted_ids()?;
        let digest = self.digest(&records.index, &deleted)?;
        let repeated = store.manifest.last_run.filter(|last| last.digest == digest);
        let generation = store.manifest.generation + u64::from(repeated.is_none());
        self.name_positions(&mut records.index, generation)?;
        self.updater.refuse_repeated_ids(&records.index)?;

        let (out, repeat) = (Some(self.out()?), repeated.map(|_| self.nightly.settings));
        let recovery = self
            .updater
            .recover(|writer| writer.recover(&store.manifest, out, repeat, false), &mut observer)?;
        // The store does not save `matched/`, so a run with `--against` must write its result
        // again.
        let is_written = recovery == Recovery::LeftToThisRun && !self.nightly.has_against;
        if !is_written {
            self.tables.clear()?;
            failpoint("cleared");
            self.tables.rejected(&records.index, &mut observer)?;
        }
        let (blocked, sketches) = self.remove_blocked(&records, sketches, &mut observer)?;
        if let Some(last) = repeated {
            if self.updater.changes_history() {
                observer.warn(format!(
                    "this run repeats the last and changes nothing, so {HISTORY} stays as it was"
                ));
            }
            let removed = self.removed_before(&records.index)?;
            match is_written {
                true => {
                    self.losses(&records.index, &removed, TableWriter::nowhere(), &mut observer)?
                }
                false => self.write(&records.index, &removed, &mut observer)?,
            }
            summarise(&store.manifest, Changes::default(), &mut observer.summary);
            last.show(&mut observer.summary);
            return self.conclude(&store.manifest, observer);
        }
        let removed = self.decide(&records, sketches, (&blocked, &deleted), &mut observer)?;
        self.write(&records.index, &removed, &mut observer)?;
        let evidence = self.evidence(&records.index, &removed)?;
        let (mut manifest, changes) = self.store_kept(records.index, &removed, &mut observer)?;
        let last = self.remember(&mut manifest, digest, evidence, &observer.summary)?;
        summarise(&manifest, changes, &mut observer.summary);
        last.show(&mut observer.summary);
        let next = self.updater.prepare(manifest, Some(Extent::Step))?;
        let outcome = self.conclude(&next.manifest, observer)?;
        self.updater.commit(&next)?;
        failpoint("delivered");
        Ok(outcome)
    }

    /// Returns the records to remove: those that match an `--against` record, or else a stored
    /// record, or else a record that this run keeps.
    fn decide(
        &self,
        records: &Records,
        sketches: Sketches,
        (blocked, deleted): (&Blocked, &Rows<IdHash>),
        observer: &mut Observer,
    ) -> Result<Rows<Removed>> {
        let (flow, fetcher) = (self.input.flow, self.fetcher(&records.index));
        let (seen, sketches) = self.remove_seen(records, sketches, deleted, observer)?;
        let mut excerpts = None;
        let fetch = &mut |wanted| match self.nightly.excerpts {
            true => fetcher.items_and_excerpts(wanted, &records.collapsed.duplicates).map(
                |(items, texts)| {
                    excerpts = Some(texts);
                    items
                },
            ),
            false => fetcher.items(wanted),
        };
        let mut found =
            self.search.run(Nodes { sketches: Rc::new(sketches), stored: None, fetch })?;
        let labels = connected_components(flow, &found.edges)?;
        let (mut seen_members, mut blocked_nodes) = (seen.members.read(), blocked.labels.lookup());
        let boundary = self.input.corpus.boundary();
        let members = members(flow, records, &labels)?.read().filter(|member| {
            Ok(member.node.0 < boundary
                && !blocked_nodes.has(member.node)?
                && seen_members.seek(member)?.is_none())
        })?;
        let clusters =
            Clusters::new(flow, RecordOrder::Input, &members, (&labels, &flow.no_rows()), true)?;
        let losers =
            Rule::Strict.losers(&self.search, &mut found, (&labels, &members, &clusters))?;
        let tonight = self.removals(&records.index).name_keepers(losers)?;

        observer.matches(&found)?;
        observer.exact_duplicates(&members, self.search.measure.criterion.score_at(0.0))?;
        observer.clusters(&clusters, false)?;
        observer.describe_records(|shown| {
            let shown = shown.wanted();
            let (tonight, stored) = seen::split_sides(&shown);
            Ok([fetcher.describe(tonight, excerpts.as_ref())?, self.describe_stored(stored)?]
                .concat())
        })?;
        if let spared @ 1.. = flow.sum(seen.spared.read().anti_join(&tonight)?.count())? {
            observer.warn(format!(
                "{} kept only because a record is not compared with the stored one that has its id; \
                 a store that is made with {APPEND} removes such records",
                counted_with(spared, "record", ["is", "are"])
            ));
        }
        let removed = [&blocked.removed, &seen.removed, &tonight];
        flow.sort(|all| removed.into_iter().try_for_each(|removed| all.extend(removed)))?
            .into_rows()
    }

    /// Writes `removed/`, `losses/` and `kept/`.
    fn write(
        &self,
        index: &RecordIndex,
        removed: &Rows<Removed>,
        observer: &mut Observer,
    ) -> Result<()> {
        self.removals(index).write(removed, self.tables, observer)?;
        self.losses(index, removed, self.tables.open(ResultTable::Losses), observer)?;
        KeptWriter::new(self.input, Gaps::new(self.input, index, removed)?, self.out()?)?
            .write_all()?;
        failpoint("kept");
        Ok(())
    }

    fn losses(
        &self,
        index: &RecordIndex,
        removed: &Rows<Removed>,
        table: TableWriter,
        observer: &mut Observer,
    ) -> Result<()> {
        let store = self.nightly.store_name;
        count_losses(self.input.flow, (index, removed), store, table, observer)
    }

    /// Writes the next generation's files, as an update with the kept records would.
    fn store_kept(
        &self,
        mut index: RecordIndex,
        removed: &Rows<Removed>,
        observer: &mut Observer,
    ) -> Result<(Manifest, Changes)> {
        let (updater, input) = (self.updater, self.input);
        index.good = index.good.read().anti_join(removed)?;
        let (mut segment, mut items) = (NewSegment::new(updater), NewItems::new(updater));
        let id_refs = updater.id_refs(&index, &input.flow.no_rows())?;
        let classified = updater.classify(&index, id_refs, &mut segment, observer)?;
        let mut manifest = classified.manifest;
        let (nodes, unsent) = updater.assign_nodes(
            input,
            classified.arrivals,
            classified.departures,
            &mut segment,
        )?;
        items.fetch(&self.fetcher(&index), unsent)?;
        updater.apply(items.finish(&nodes.names)?, nodes, segment, &mut manifest, observer)?;
        Ok((manifest, classified.changes))
    }

    /// Makes the result tables durable, and saves the summary and the result's path in the store,
    /// so that a later run can finish this result after a crash.
    fn conclude(&self, manifest: &Manifest, mut observer: Observer) -> Result<Outcome> {
        observer.summary.feed = manifest.feed_id();
        let outcome = observer.finish(self.tables)?;
        if let Some(writer) = self.updater.writer() {
            writer.begin_delivery(manifest, self.out()?, Some((self.nightly.draft)(&outcome)?))?;
        }
        self.input.flow.barrier().map(|()| outcome)
    }

    fn out(&self) -> Result<&ResultDir> {
        self.tables.to.directory().ok_or_else(|| Error::failed("a night has no result directory"))
    }

    fn fetcher<'r>(&'r self, index: &'r RecordIndex) -> Fetcher<'r> {
        Fetcher { input: self.input, index, family: self.search.family }
    }

    fn removals<'r>(&'r self, index: &'r RecordIndex) -> Removals<'r> {
        Removals { flow: self.input.flow, index, criterion: self.search.measure.criterion }
    }
}
