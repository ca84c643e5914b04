//! `update`: the stages of a join, run on what changed and on the stored records that it touches.
//!
//! Each record is a node. One that changes is a node that goes and another that comes, so an
//! update only ever removes old nodes with their edges, and adds new ones with theirs.

mod admit;
mod commit;
mod edges;
mod feed;
mod hash;
mod items;
mod mentions;
mod regroup;
mod segment;

use super::bands::AllBands;
use super::files::Table;
use super::writer::{Delivery, failpoint};
use super::{Manifest, Snapshot, Writer};
use crate::dataflow::read::{Fetcher, Input, Scan, Yield};
use crate::dataflow::results::{Tables, rejections};
use crate::dataflow::rows::{Homes, SHARDS};
use crate::dataflow::{Crew, Outcome, execute};
use crate::error::{Error, Result};
use crate::input::Corpus;
use crate::lsh::Hashing;
use crate::output::{Changes, Destination};
use crate::runtime::Team;
use crate::spill::Rows;
use admit::Admitted;
use feed::NewFeed;
use items::NewItems;
use segment::{Entry, NewSegment};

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
struct Night<'a> {
    update: &'a Update<'a>,
    crew: &'a Crew<'a>,
    store: &'a Snapshot,
    homes: Homes<'a>,
    bands: &'a AllBands<'a>,
    /// For each shard, the least node that is new tonight.
    first_new: [u64; SHARDS],
    delivery: Delivery,
}

impl Update<'_> {
    pub fn run(&self, store: &Snapshot, team: &mut Team) -> Result<Outcome> {
        let assignment = self.corpus.assign(team.peers());
        let bands = AllBands::new(&store.manifest.settings, self.hashing);
        let delivery = self
            .writer
            .map(|writer| writer.delivery(&store.manifest, self.to.directory()))
            .transpose()?;
        execute(team, |crew| {
            let views = crew.gather(&(store.manifest.generation, delivery))?;
            let (generation, Some(delivery)) = views[0] else {
                return Err(Error::failed("the first process holds no lock"));
            };
            if views.iter().any(|view| view.0 != generation) {
                return Err(Error::failed(
                    "the hosts see different generations of the store; \
                     put it on a file system that all share",
                ));
            }
            let (homes, first_new) = (Homes::Shards(crew.peers), store.manifest.next_nodes());
            let night =
                Night { update: self, crew, store, homes, bands: &bands, first_new, delivery };
            night.run(&Input::agreed(crew, self.corpus, &assignment, self.hashing)?)
        })
    }
}

impl Night<'_> {
    fn run(&self, input: &Input) -> Result<Outcome> {
        let (&Update { hashing, to, corpus, .. }, crew) = (self.update, self.crew);
        let (tables, family) = (Tables { crew, to }, &*hashing.family);
        let (mut outcome, mut segment) = (Outcome::new(&hashing.criterion), NewSegment::new(self));

        let mut items = NewItems::new(self);
        let yields = if self.sends_early() { Yield::Item } else { Yield::Nothing };
        let ledger = Scan { input, hashing, yields }.run(|seen| items.offer(&seen))?;
        outcome.count_input(&ledger);
        let (unsent, admitted) = self.admit(input, &ledger, &mut segment, &mut outcome.warnings)?;
        tables.clear()?;
        outcome.warnings.extend(rejections(&tables, corpus, &ledger, &mut outcome.findings)?);
        items.fetch(&Fetcher { input, ledger: &ledger, family }, unsent)?;
        drop(ledger);
        let items = items.finish(&admitted.names)?;

        let (mut changes, mut newer) = (admitted.changes, None);
        let is_first = self.store.manifest.generation == 0;
        if is_first || changes.added + changes.changed + changes.deleted > 0 {
            newer = Some(self.commit(self.apply(items, admitted, segment, &mut outcome)?)?);
        }

        let store = newer.as_ref().unwrap_or(self.store);
        if to.directory().is_some() && store.manifest.settings.pairs {
            let has_feed = newer.is_some() || self.delivery != Delivery::Done;
            [changes.pair_changes, changes.cluster_changes] =
                feed::deliver(&tables, has_feed.then_some(store))?;
            failpoint("delivered");
        }
        self.sum_up(store, changes, &mut outcome)?;
        outcome.close(&tables)
    }

    /// Writes the next generation's files, and gives its manifest.
    fn apply(
        &self,
        items: Rows<Entry>,
        admitted: Admitted,
        mut segment: NewSegment,
        outcome: &mut Outcome,
    ) -> Result<Manifest> {
        let mut manifest = self.store.manifest.clone();
        manifest.generation += 1;
        manifest.counts.empty = admitted.empty;
        manifest.shards.clone_from(&admitted.shards);

        let mut sketches = self.hash_new(&items)?;
        if manifest.settings.pairs {
            let mut feed = NewFeed::new(self)?;
            let edges = self.edges(&sketches[0], &items, &admitted.gone, &mut segment, outcome)?;
            let (counts, findings) = (&mut manifest.counts, &mut outcome.findings);
            self.regroup(&edges, &admitted, &mut segment, &mut feed, counts, findings)?;
            manifest.feed = feed.write()?;
        }
        self.hash_gone(&admitted.gone, &mut sketches, &mut segment)?;
        segment.put_all(Table::Items, items);
        manifest.segments.push(segment.write("new", sketches)?);
        Ok(manifest)
    }

    fn sum_up(&self, store: &Snapshot, changes: Changes, outcome: &mut Outcome) -> Result<()> {
        let Manifest { generation, counts, ref settings, .. } = store.manifest;
        let summary = &mut outcome.summary;
        summary.changes = Some(Changes { generation, stored: store.manifest.records(), ..changes });
        summary.pairs = settings.pairs.then_some(counts.pairs);
        (summary.clusters, summary.clustered) = (counts.clusters, counts.clustered);
        outcome.merge_findings(self.crew, |nodes| {
            let (mut ids, mut names) = (store.read(Table::Ids), Vec::new());
            for &node in nodes.iter().filter(|&&node| self.homes.of(node) == self.crew.index) {
                if let Some((_, id)) = ids.first(node)? {
                    names.push((node, String::from_utf8_lossy(id).into(), None));
                }
            }
            Ok(names)
        })
    }

    fn is_new(&self, node: u64) -> bool {
        node >= self.first_new[super::shard_of(node)]
    }
}
