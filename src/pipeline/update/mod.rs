//! `update`: the stages of a join, run on what changed and on the stored records that it touches.
//!
//! Each record is a node. One that changes is a node that goes and another that comes, so an
//! update only ever removes old nodes with their edges, and adds new ones with theirs.

mod classify;
mod commit;
mod edges;
mod feed;
mod hash;
mod id_refs;
mod items;
mod recluster;
mod segment;

use classify::Classified;
use feed::NewFeed;
use items::NewItems;
use segment::{NewSegment, TableRow};

use crate::error::{Error, Result};
use crate::exec::spill::Rows;
use crate::exec::{Runtime, WorkerContext, execute};
use crate::io::Corpus;
use crate::io::output::Destination;
use crate::pipeline::read::{Fetcher, Input, RecordIndex, Scan, ScanOutput};
use crate::pipeline::results::Tables;
use crate::pipeline::rows::Partitioner;
use crate::pipeline::{Observer, Outcome};
use crate::plan::Hashing;
use crate::report::Changes;
use crate::store::files::Table;
use crate::store::writer::failpoint;
use crate::store::{AllBands, Manifest, SHARDS, Snapshot, Writer};

pub struct Update<'a> {
    /// Held by the first process.
    pub writer: Option<&'a Writer>,
    pub corpus: &'a Corpus,
    /// The ids to delete, one a record.
    pub deletions: &'a Corpus,
    pub sync: bool,
    pub force: bool,
    pub hashing: &'a Hashing,
    pub to: &'a Destination,
    pub max_pairs: u64,
}

/// One worker's part in an update.
struct Updater<'a> {
    update: &'a Update<'a>,
    ctx: &'a WorkerContext<'a>,
    store: &'a Snapshot,
    partitioner: Partitioner<'a>,
    bands: &'a AllBands<'a>,
    /// For each shard, the least node that is new in this update.
    first_new: [u64; SHARDS],
    /// Whether the store's last feed has yet to be delivered.
    owes_feed: bool,
}

impl Update<'_> {
    pub fn run(&self, store: &Snapshot, runtime: &mut Runtime) -> Result<Outcome> {
        let assignment = self.corpus.assign(runtime.peers());
        let bands = AllBands::new(&store.manifest.settings, self.hashing);
        let owes_feed = self
            .writer
            .map(|writer| writer.owes_feed(&store.manifest, self.to.directory()))
            .transpose()?;
        execute(runtime, |ctx| {
            let views = ctx.gather(&(store.manifest.generation, owes_feed))?;
            let (generation, Some(owes_feed)) = views[0] else {
                return Err(Error::failed("the first process holds no lock"));
            };
            if views.iter().any(|view| view.0 != generation) {
                return Err(Error::failed(
                    "the hosts see different generations of the store; \
                     put it on a file system that all share",
                ));
            }
            let (partitioner, first_new) =
                (Partitioner::Shards(ctx.peers), store.manifest.next_nodes());
            let updater = Updater {
                update: self,
                ctx,
                store,
                partitioner,
                bands: &bands,
                first_new,
                owes_feed,
            };
            updater.run(&Input::agreed(ctx, self.corpus, &assignment, self.hashing)?)
        })
    }
}

impl Updater<'_> {
    fn run(&self, input: &Input) -> Result<Outcome> {
        let (&Update { hashing, to, corpus, .. }, ctx) = (self.update, self.ctx);
        let (tables, family) = (Tables { ctx, to }, &*hashing.family);
        let mut observer = Observer::new(ctx, &hashing.criterion);
        let (mut segment, mut items) = (NewSegment::new(self), NewItems::new(self));

        let record_index = self.read(input, &mut items, &mut observer)?;
        let (unsent, classified) =
            self.classify(input, &record_index, &mut segment, &mut observer)?;
        tables.clear()?;
        failpoint("cleared");
        tables.rejected(corpus, &record_index, &mut observer)?;
        items.fetch(&Fetcher { input, record_index: &record_index, family }, unsent)?;
        drop(record_index);
        let (items, mut changes) = (items.finish(&classified.names)?, classified.changes);
        let newer = match self.store.manifest.generation == 0 || changes.are_any() {
            true => Some(self.commit(self.apply(items, classified, segment, &mut observer)?)?),
            false => None,
        };
        observer.summary.feed = self.deliver_feed(&tables, newer.as_ref(), &mut changes)?;
        self.report(newer.as_ref().unwrap_or(self.store), changes, &mut observer)?;
        observer.finish(&tables)
    }

    /// The first pass, which also sends off the items that are likely to be new.
    fn read<'i>(
        &'i self,
        input: &'i Input<'i>,
        items: &mut NewItems,
        observer: &mut Observer,
    ) -> Result<RecordIndex<'i>> {
        let output = if self.sends_early() { ScanOutput::Item } else { ScanOutput::Nothing };
        let index =
            Scan { input, hashing: self.update.hashing, output }.run(|seen| items.offer(&seen))?;
        observer.input(&index);
        Ok(index)
    }

    /// Writes the feed of the generation just committed, or one that is owed, or else empty tables.
    /// Gives its id.
    fn deliver_feed(
        &self,
        tables: &Tables,
        newer: Option<&Snapshot>,
        changes: &mut Changes,
    ) -> Result<Option<String>> {
        let Some(out) = tables.to.directory().filter(|_| self.store.manifest.settings.pairs) else {
            return Ok(None);
        };
        let source = newer.or(self.owes_feed.then_some(self.store));
        if let (0, Some(writer), Some(source)) = (self.ctx.index, self.update.writer, source) {
            writer.begin_delivery(&source.manifest, out)?;
        }
        [changes.pair_changes, changes.cluster_changes] = feed::deliver(tables, source)?;
        failpoint("delivered");
        Ok(source.and_then(|source| source.manifest.feed_id()))
    }

    /// Writes the next generation's files, and gives its manifest.
    fn apply(
        &self,
        items: Rows<TableRow>,
        classified: Classified,
        mut segment: NewSegment,
        observer: &mut Observer,
    ) -> Result<Manifest> {
        let mut manifest = self.store.manifest.clone();
        manifest.generation += 1;
        manifest.counts.empty = classified.empty;
        manifest.shards.clone_from(&classified.shards);

        let mut sketches = self.hash_new(&items)?;
        if manifest.settings.pairs {
            let mut feed = NewFeed::new(self)?;
            let edges =
                self.edges(&sketches[0], &items, &classified.gone, &mut segment, observer)?;

            self.recluster(
                &edges,
                &classified,
                &mut segment,
                &mut feed,
                &mut manifest.counts,
                observer,
            )?;
            manifest.feed = feed.write()?;
        }
        self.hash_gone(&classified.gone, &mut sketches, &mut segment)?;
        segment.put_all(Table::Items, items);
        manifest.segments.push(segment.write("new", sketches)?);
        Ok(manifest)
    }

    fn report(&self, store: &Snapshot, changes: Changes, observer: &mut Observer) -> Result<()> {
        let Manifest { generation, counts, ref settings, .. } = store.manifest;
        let summary = &mut observer.summary;
        summary.changes = Some(Changes { generation, stored: store.manifest.records(), ..changes });
        summary.pairs = settings.pairs.then_some(counts.pairs);
        (summary.clusters, summary.clustered) = (counts.clusters, counts.clustered);
        observer.describe_records(|nodes| {
            let (mut ids, mut names) = (store.read(Table::Ids), Vec::new());
            for &node in nodes.iter().filter(|&&node| self.partitioner.of(node) == self.ctx.index) {
                if let Some((_, id)) = ids.first(node)? {
                    names.push((node, String::from_utf8_lossy(id).into(), None));
                }
            }
            Ok(names)
        })
    }

    fn is_new(&self, node: u64) -> bool {
        node >= self.first_new[crate::store::shard_of(node)]
    }
}
