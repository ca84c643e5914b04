//! `update`: runs the stages of a join on the changed records and the stored records they affect.
//!
//! A changed record is treated as a removal and an insertion. Identical records share a node
//! ([`nodes`]), so the search handles only new nodes, and pairs of records are derived from pairs
//! of nodes ([`holders`]).

mod buckets;
mod classify;
mod commit;
mod edges;
mod feed;
mod hash;
mod holders;
mod id_refs;
mod items;
mod nightly;
mod nodes;
mod observe;
mod owners;
mod recluster;
mod rollback;
mod segment;

use std::cell::OnceCell;
use std::rc::Rc;

use feed::NewFeed;
use id_refs::HighHalf;
use items::NewItems;
pub use nightly::Nightly;
use nodes::NodeChanges;
use observe::summarise;
use owners::NodeOwners;
use recluster::Reclustering;
pub use rollback::Revision;
use segment::NewSegment;

use crate::error::{Error, Result};
use crate::exec::rows::{Dataflow, RowWriter, Rows};
use crate::exec::{Runtime, execute};
use crate::io::Corpus;
use crate::io::output::Destination;
use crate::metric::Filter;
use crate::pipeline::read::{Fetcher, Input, RecordIndex, Scan, ScanOutput};
use crate::pipeline::results::Tables;
use crate::pipeline::rows::{Item, NodeId};
use crate::pipeline::{Observer, Outcome};
use crate::plan::Hashing;
use crate::report::Changes;
use crate::store::files::{Extent, NewFiles};
use crate::store::writer::failpoint;
use crate::store::{AllBands, Kind, Manifest, Numbering, Snapshot, Writer};

pub struct Update<'a> {
    /// The store's writer, which holds its lock. `None` in every process but the first.
    pub writer: Option<&'a Writer>,
    /// The token that identifies this run's `Writer`. Every process has it, not only the first.
    pub token: &'a str,
    /// The name of the command, as the store's log will show it.
    pub command: &'static str,
    /// How many earlier generations to keep for rollback, if `--history` was given.
    pub history: Option<u64>,
    /// Whether the update writes files in the older store formats, 1 or 2.
    pub is_legacy: bool,
    pub corpus: &'a Corpus,
    /// The `--delete` files, in which each record is one id to delete.
    pub deletions: Option<&'a Corpus>,
    pub sync: bool,
    pub force: bool,
    pub hashing: &'a Hashing,
    /// Like `hashing`, but also computes signatures if the store keeps them.
    pub signed: &'a Hashing,
    pub to: &'a Destination,
    pub max_pairs: u64,
}

/// One worker's state during an update.
#[derive(Clone, Copy)]
struct Updater<'a> {
    update: &'a Update<'a>,
    /// This worker's dataflow, which assigns nodes to workers according to `owners`.
    flow: Dataflow<'a>,
    store: &'a Snapshot,
    bands: &'a AllBands<'a>,
    /// The node numbers that the store had assigned before this update.
    numbering: &'a Numbering,
    owners: &'a NodeOwners<'a>,
    files: &'a NewFiles<'a>,
    /// Whether the store's last change feed has yet to be written to an output directory.
    owes_feed: bool,
}

impl Update<'_> {
    pub fn run(&self, store: &Snapshot, runtime: &mut Runtime) -> Result<Outcome> {
        self.on_workers(store, runtime, |updater, input| updater.run(input))
    }

    /// Runs `work` on every worker, once all agree on the store and the input.
    fn on_workers(
        &self,
        store: &Snapshot,
        runtime: &mut Runtime,
        work: impl for<'w> Fn(&'w Updater<'w>, &'w Input<'w>) -> Result<Outcome> + Sync,
    ) -> Result<Outcome> {
        let assignment = self.corpus.assign(runtime.peers());
        let bands = &AllBands::new(&store.manifest.settings, self.signed);
        let numbering = &store.manifest.numbering();
        let owes_feed = self
            .writer
            .map(|writer| writer.owes_feed(&store.manifest, self.to.directory()))
            .transpose()?;
        execute(runtime, |ctx| {
            let Some(owes_feed) = ctx.gather(&owes_feed)?[0] else {
                return Err(Error::failed("the first process holds no lock"));
            };
            let owners =
                &NodeOwners { stored: numbering, workers: ctx.peers, issuers: OnceCell::new() };
            let (flow, generation) =
                (Dataflow { ctx, partition: owners }, store.manifest.generation + 1);
            let files = &NewFiles::new(store.location(), generation, self.token, self.is_legacy);
            let updater =
                Updater { update: self, flow, store, bands, numbering, owners, files, owes_feed };
            work(&updater, &Input::agreed(ctx, self.corpus, &assignment, self.hashing)?)
        })
    }
}

impl Updater<'_> {
    fn run(&self, input: &Input) -> Result<Outcome> {
        let (&Update { hashing, to, .. }, flow) = (self.update, self.flow);
        let (tables, family) = (Tables { ctx: flow.ctx, to }, &*hashing.family);
        let mut observer = Observer::new(flow, &hashing.criterion);
        let (mut segment, mut items) = (NewSegment::new(self), NewItems::new(self));

        let (index, high_halves) = self.read(input, &mut items, &mut observer)?;
        let id_refs = self.id_refs(&index, &high_halves)?;
        let classified = self.classify(&index, id_refs, &mut segment, &mut observer)?;
        let (mut manifest, mut changes) = (classified.manifest, classified.changes);
        let (nodes, unsent) =
            self.assign_nodes(input, classified.arrivals, classified.departures, &mut segment)?;
        tables.clear()?;
        failpoint("cleared");
        tables.rejected(&index, &mut observer)?;
        items.fetch(&Fetcher { input, index: &index, family }, unsent)?;
        drop((index, high_halves));
        let items = items.finish(&nodes.names)?;
        let mut newer = None;
        if self.store.manifest.generation == 0 || changes.are_any() || self.changes_history() {
            self.apply(items, nodes, segment, &mut manifest, &mut observer)?;
            self.commit(newer.insert(self.prepare(manifest, Some(Extent::Step))?))?;
        }
        observer.summary.feed = self.deliver_feed(tables, newer.as_ref(), &mut changes)?;
        summarise(&newer.as_ref().unwrap_or(self.store).manifest, changes, &mut observer.summary);
        observer.finish(tables)
    }

    /// Makes the first pass over the input, and passes the items of records that are likely to be
    /// new to `items`. Returns the records' index and the high halves of their fingerprints.
    fn read<'i>(
        &'i self,
        input: &'i Input<'i>,
        items: &mut NewItems,
        observer: &mut Observer,
    ) -> Result<(RecordIndex<'i>, Rows<HighHalf>)> {
        let output = if self.sends_early() { ScanOutput::Item } else { ScanOutput::Nothing };
        let mut high_halves = RowWriter::new(&self.flow.pool);
        let index = Scan { input, hashing: self.update.hashing, output }.run(&mut |seen| {
            let [_, high] = seen.fingerprint.unwrap_or_default();
            high_halves.push(HighHalf { record: seen.record, high }, ())?;
            items.offer(&seen)
        })?;
        observer.input(&index);
        Ok((index, high_halves.finish()))
    }

    /// Writes to `--out` the change feed of `newer` (the generation just committed), or else an
    /// undelivered earlier feed, or else empty tables. Returns the feed's id, if there is a feed.
    fn deliver_feed(
        &self,
        tables: Tables,
        newer: Option<&Snapshot>,
        changes: &mut Changes,
    ) -> Result<Option<String>> {
        let Some(out) = tables.to.directory().filter(|_| self.kind().has_clusters()) else {
            return Ok(None);
        };
        let source = newer.or(self.owes_feed.then_some(self.store));
        if let (Some(writer), Some(source)) = (self.writer(), source) {
            writer.begin_delivery(&source.manifest, out, None)?;
        }
        [changes.pair_changes, changes.cluster_changes] =
            feed::deliver(tables, self.kind(), source)?;
        failpoint("delivered");
        Ok(source.and_then(|source| source.manifest.feed_id()))
    }

    /// Writes the next generation's files, and lists them in `manifest`.
    fn apply<'s>(
        &'s self,
        items: Rows<Item>,
        nodes: NodeChanges,
        mut segment: NewSegment<'s>,
        manifest: &mut Manifest,
        observer: &mut Observer,
    ) -> Result<()> {
        let mut sketches = self.hash_new(&items)?;
        let buckets = match self.kind().has_clusters() {
            true => self.buckets(&sketches[0], Some(&NodeId))?,
            false => self.crowded_buckets(&sketches[0])?,
        };
        // Turn off the signature filter when searching stored nodes, since most have no signature.
        if self.store.manifest.records() > 0 {
            sketches[0].replace_filter(Filter::NONE);
        }
        let sketches = Vec::from_iter(sketches.into_iter().map(Rc::new));
        if self.kind().has_clusters() {
            let mut feed = NewFeed::new(self)?;
            let edges = self.edges(
                (sketches[0].clone(), &buckets),
                &items,
                &nodes,
                &mut segment,
                observer,
            )?;
            let (segment, counts) = (&mut segment, &mut manifest.counts);
            let members = Reclustering { updater: self, segment, feed: &mut feed, counts }
                .run(&edges, &nodes, observer)?;
            self.describe(&members, observer)?;
            manifest.feed = feed.write()?;
        }
        let mut sketches = Vec::from_iter(sketches.into_iter().filter_map(Rc::into_inner));
        self.hash_gone(&nodes.gone, &mut sketches, &mut segment)?;
        drop(nodes);
        segment.put_items(items);
        segment.put_bands(sketches, buckets.signed);
        segment.write(manifest)
    }

    fn changes_history(&self) -> bool {
        let kept = self.store.manifest.history.as_ref().map_or(0, |history| history.keep);
        self.update.history.is_some_and(|keep| keep != kept)
    }

    /// Returns the store's writer on worker 0, which alone commits, and `None` on other workers.
    fn writer(&self) -> Option<&Writer> {
        self.update.writer.filter(|_| self.flow.index == 0)
    }

    fn kind(&self) -> Kind {
        self.store.manifest.settings.kind()
    }

    fn is_new(&self, NodeId(node): NodeId) -> bool {
        !self.numbering.has(node)
    }
}
