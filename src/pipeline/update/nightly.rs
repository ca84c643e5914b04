//! `dedup --store`: removes what a store has seen, dedups the rest strictly, and stores what is
//! kept.
//!
//! It is a `dedup` and then an update with the kept records. `kept/` is durable before the commit,
//! so no record is stored, and so removed from later nights, that no result holds.

mod last_run;
mod seen;

use serde_json::{Map, Value};

use super::id_refs::refuse_repeats;
use super::items::NewItems;
use super::segment::NewSegment;
use super::{Update, Updater, summarise};
use crate::error::{Error, Result};
use crate::exec::Runtime;
use crate::exec::spill::{RowWriter, Rows, Sorter};
use crate::io::output::ResultDir;
use crate::metric::Banding;
use crate::pipeline::planning::Planning;
use crate::pipeline::read::{Fetcher, Input, RecordIndex, excerpts};
use crate::pipeline::results::{
    Clusters, Evidence, Removal, RemovedRecord, Tables, kept, member_rows,
};
use crate::pipeline::rows::{ExactDuplicate, Partitioner};
use crate::pipeline::search::{Goal, NoStoredBuckets, Scope, Search, Sketches};
use crate::pipeline::{Observer, Outcome, components};
use crate::plan::PlanConstraints;
use crate::report::Changes;
use crate::store::writer::failpoint;
use crate::store::{Manifest, Snapshot};

pub struct Nightly<'a> {
    pub update: &'a Update<'a>,
    pub excerpts: bool,
    /// As the summary will have them.
    pub settings: &'a Map<String, Value>,
    /// Writes the report, and gives the summary with which a later run could finish this one.
    pub draft: &'a (dyn Fn(&Outcome) -> Result<Value> + Sync),
}

/// One worker's part in a night.
struct NightlyWorker<'a> {
    nightly: &'a Nightly<'a>,
    updater: &'a Updater<'a>,
    input: &'a Input<'a>,
    planning: &'a Planning<'a>,
    /// Among tonight's records.
    search: Search<'a>,
    tables: Tables<'a>,
}

/// What the first pass leaves.
struct Records<'a> {
    index: RecordIndex<'a>,
    duplicates: Rows<ExactDuplicate>,
    sketches: Sketches,
}

impl Nightly<'_> {
    pub fn run(&self, store: &Snapshot, runtime: &mut Runtime) -> Result<Outcome> {
        let Update { hashing, to, .. } = self.update;
        // The store has fixed the banding, so nothing is left to plan.
        let Banding { bands, rows, width, .. } = hashing.plan.banding;
        let fixed = PlanConstraints { recall: None, bands: Some(bands), rows: Some(rows), width };
        let planning = &Planning::new(hashing, fixed, &mut runtime.layout)?;
        self.update.on_workers(store, runtime, |updater, input| {
            let (ctx, partitioner) = (updater.ctx, Partitioner::Readers(input.assignment));
            let search = Search::new(ctx, hashing, partitioner, Scope::All, Goal::Links);
            NightlyWorker {
                nightly: self,
                updater,
                input,
                planning,
                search,
                tables: Tables { ctx, to },
            }
            .run()
        })
    }
}

impl<'a> NightlyWorker<'a> {
    fn run(&self) -> Result<Outcome> {
        let Updater { ctx, update, store, .. } = *self.updater;
        let mut observer = Observer::new(ctx, &update.hashing.criterion);
        let mut records = self.read(&mut observer)?;
        let digest = self.digest(&records.index)?;
        let repeated = store.manifest.last_run.filter(|last| last.digest == digest);
        let generation = store.manifest.generation + u64::from(repeated.is_none());
        self.name_positions(&mut records.index, generation)?;
        refuse_repeats(self.input, self.updater.id_refs(self.input, &records.index, None)?)?;

        let is_written = self.finish_last_run(repeated.is_some(), &mut observer)?;
        if !is_written {
            self.tables.clear()?;
            failpoint("cleared");
            self.tables.rejected(update.corpus, &records.index, &mut observer)?;
        }
        if let Some(last) = repeated {
            if !is_written {
                self.repeat_removals(&records.index, &mut observer)?;
            }
            summarise(&store.manifest, Changes::default(), &mut observer.summary);
            last.show(&mut observer.summary);
            return self.conclude(&store.manifest, observer);
        }
        let (removed, evidence) = self.decide(&mut records, &mut observer)?;
        self.write_kept(&records.index, &removed)?;
        let (mut manifest, changes) = self.store_kept(records.index, &removed, &mut observer)?;
        let last = self.remember(&mut manifest, digest, &evidence, &observer.summary)?;
        summarise(&manifest, changes, &mut observer.summary);
        last.show(&mut observer.summary);
        let next = self.updater.prepare(manifest)?;
        let outcome = self.conclude(&next.manifest, observer)?;
        self.updater.commit(&next)?;
        failpoint("delivered");
        Ok(outcome)
    }

    /// Reads every record, and keeps the band keys of the earliest with each item.
    fn read(&self, observer: &mut Observer) -> Result<Records<'a>> {
        let mut pass = self.planning.first_pass(self.input, false, None, |_| Ok(()))?;
        observer.input(&pass.index);
        let sketches = self.planning.sketches(self.input, &mut pass)?.sketches;
        Ok(Records { index: pass.index, duplicates: pass.collapsed.duplicates, sketches })
    }

    /// Writes `removed/`, and gives the records that go, each at its owner, and the evidence.
    fn decide(
        &self,
        records: &mut Records,
        observer: &mut Observer,
    ) -> Result<(Rows<RemovedRecord>, Rows<Evidence>)> {
        let (&Search { ctx, partitioner, .. }, update) = (&self.search, self.updater.update);
        let mut removal = Removal::new(&self.search, &update.hashing.criterion, &self.tables);
        removal.keep_evidence();
        let seen = self.remove_seen(records, &mut removal, observer)?;

        let mut texts = None;
        let found = self.search.run(&records.sketches, &mut NoStoredBuckets, |wanted| {
            let duplicates = self.nightly.excerpts.then_some(&records.duplicates);
            let (items, excerpts) = self.fetcher(&records.index).items(wanted, duplicates)?;
            texts = self.nightly.excerpts.then_some(excerpts);
            Ok(items)
        })?;
        observer.matches(&found.edges, found.comparisons)?;
        let labels = components::label(ctx, partitioner, found.edges.read())?;
        let members = member_rows(ctx, partitioner, &records.index, &records.duplicates, &labels)?;
        let members = self.without_seen(&members, &seen)?;
        observer.exact_duplicates(&members, update.hashing.criterion.score_at(0.0))?;
        observer
            .clusters(&Clusters::new(ctx, partitioner, &members, (&labels, None), true)?, false)?;
        observer.summary.candidates +=
            ctx.sum(removal.greedily(&members, &labels, &found.items)?)?;

        observer.describe_records(|shown| {
            let shown = shown.wanted();
            let (tonight, stored) = seen::split_sides(&shown);
            let tonight = excerpts(self.input, &records.index, texts.as_ref(), tonight)?;
            Ok([tonight, self.describe_stored(stored)?].concat())
        })?;
        let evidence = removal.evidence();
        Ok((removal.finish(observer)?.into_rows()?, evidence))
    }

    fn write_kept(&self, index: &RecordIndex, removed: &Rows<RemovedRecord>) -> Result<()> {
        let mut gone = Sorter::new(&self.input.ctx.pool);
        gone.push_all(removed)?;
        kept::write(self.input, index, gone.finish()?, self.tables.to)?;
        failpoint("kept");
        Ok(())
    }

    /// Writes the next generation's files, as an update with the kept records would.
    fn store_kept(
        &self,
        mut index: RecordIndex,
        removed: &Rows<RemovedRecord>,
        observer: &mut Observer,
    ) -> Result<(Manifest, Changes)> {
        let (updater, input) = (self.updater, self.input);
        let (mut all, mut removed, mut kept) =
            (index.good.read(), removed.lookup(), RowWriter::new(&input.ctx.pool));
        while let Some((meta, tail)) = all.next()? {
            if removed.find(meta.record)?.is_none() {
                kept.push(meta, tail)?;
            }
        }
        index.good = kept.finish();

        let (mut segment, mut items) = (NewSegment::new(updater), NewItems::new(updater));
        let id_refs = updater.id_refs(input, &index, None)?;
        let classified = updater.classify(input, &index, id_refs, &mut segment, observer)?;
        let mut manifest = classified.next(&updater.store.manifest);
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

    /// Makes the tables durable, and leaves the store all that it takes to finish this result.
    fn conclude(&self, manifest: &Manifest, mut observer: Observer) -> Result<Outcome> {
        observer.summary.feed = manifest.feed_id();
        let outcome = observer.finish(&self.tables)?;
        if let Some(writer) = self.updater.writer() {
            writer.begin_delivery(manifest, self.out()?, Some((self.nightly.draft)(&outcome)?))?;
        }
        self.input.ctx.barrier().map(|()| outcome)
    }

    /// A name without the values that it carries, which a store has no use for.
    fn id_in<'n>(&self, name: &'n str) -> &'n str {
        self.input.corpus.split_name(name).0
    }

    /// A stored id as the tables take a name. It has no values to carry.
    fn name_of_stored(&self, id: &str) -> String {
        if self.input.corpus.options.carry.is_empty() { id.into() } else { format!("{id}\n[]") }
    }

    fn out(&self) -> Result<&ResultDir> {
        self.tables.to.directory().ok_or_else(|| Error::failed("a night has no result directory"))
    }

    fn fetcher<'r>(&'r self, record_index: &'r RecordIndex) -> Fetcher<'r> {
        Fetcher { input: self.input, record_index, family: self.search.family }
    }
}
