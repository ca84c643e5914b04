//! `update`: the stages of a join, run on what changed and on the stored records that it touches.
//!
//! Each record is a node. One that changes is a node that goes and another that comes, so an
//! update only ever removes old nodes with their edges, and adds new ones with theirs.

pub(super) mod admit;
pub(super) mod edges;
mod feed;
mod hash;
mod regroup;
mod segment;

use super::files::Table;
use super::manifest::{Counts, Feed};
use super::writer::{Delivery, failpoint};
use super::{Manifest, Snapshot, Writer};
use crate::dataflow::read::{Fetcher, Input, Scan};
use crate::dataflow::results::{Tables, rejections};
use crate::dataflow::rows::Homes;
use crate::dataflow::{Crew, Outcome, execute};
use crate::error::{Error, Result};
use crate::input::Corpus;
use crate::lsh::{Hashing, Sketcher};
use crate::output::{Changes, Destination};
use crate::report::Findings;
use crate::runtime::Team;
use admit::Admitted;
use segment::NewSegment;

pub struct Update<'a> {
    pub store: &'a Snapshot,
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
    rungs: &'a [Box<dyn Sketcher>],
    /// For each shard, the least node that is new tonight.
    first_new: [u64; crate::dataflow::rows::SHARDS],
    delivery: Delivery,
}

impl Update<'_> {
    pub fn run(&self, team: &mut Team) -> Result<Outcome> {
        let assignment = self.corpus.assign(team.peers());
        let rungs = self.store.manifest.settings.rung_sketchers(&*self.hashing.family);
        let delivery = self
            .writer
            .map(|writer| writer.delivery(&self.store.manifest, self.to.directory()))
            .transpose()?;
        execute(team, |crew| {
            let views = crew.gather(&(self.store.manifest.generation, delivery))?;
            let (generation, Some(delivery)) = views[0] else {
                return Err(Error::failed("the first process holds no lock"));
            };
            if views.iter().any(|view| view.0 != generation) {
                return Err(Error::failed(
                    "the hosts see different generations of the store; put it on a file system that all share",
                ));
            }
            let (homes, first_new) = (Homes::Shards(crew.peers), self.store.manifest.next_nodes());
            let night = Night {
                update: self,
                crew,
                store: self.store,
                homes,
                rungs: &rungs,
                first_new,
                delivery,
            };
            night.run(&Input::agreed(crew, self.corpus, &assignment, self.hashing)?)
        })
    }
}

impl Night<'_> {
    fn run(&self, input: &Input) -> Result<Outcome> {
        let (&Update { hashing, to, corpus, .. }, crew) = (self.update, self.crew);
        let (tables, family) = (Tables { crew, to }, &*hashing.family);
        let mut outcome =
            Outcome { findings: Findings::new(&hashing.criterion), ..Outcome::default() };
        let ledger = Scan { input, family, sketcher: None, work: None }.run(|_| Ok(()))?;
        outcome.count_input(&ledger);
        let mut segment = NewSegment::new(self);
        let admitted = self.admit(input, &ledger, &mut segment, &mut outcome.warnings)?;
        tables.clear()?;

        let (mut changes, mut newer) = (admitted.changes, None);
        if changes.added + changes.changed + changes.deleted > 0
            || self.store.manifest.generation == 0
        {
            let manifest = self.apply(
                &Fetcher { input, ledger: &ledger, family },
                admitted,
                segment,
                &mut outcome,
            )?;
            newer = Some(self.commit(manifest)?);
        }
        let store = newer.as_ref().unwrap_or(self.store);
        if to.directory().is_some() && store.manifest.settings.pairs {
            let has_feed = newer.is_some() || self.delivery != Delivery::Done;
            [changes.pair_changes, changes.cluster_changes] =
                feed::deliver(&tables, has_feed.then_some(store))?;
            failpoint("delivered");
        }
        outcome.warnings.extend(rejections(&tables, corpus, &ledger, &mut outcome.findings)?);

        let Manifest { generation, counts, ref settings, .. } = store.manifest;
        let summary = &mut outcome.summary;
        summary.changes = Some(Changes { generation, stored: store.manifest.records(), ..changes });
        (summary.pairs, summary.clusters, summary.clustered) =
            (settings.pairs.then_some(counts.pairs), counts.clusters, counts.clustered);
        outcome.merge_findings(crew, |nodes| {
            let (mut ids, mut names) = (store.read(Table::Ids), Vec::new());
            for &node in nodes.iter().filter(|&&node| self.homes.of(node) == crew.index) {
                names.extend(
                    ids.first(node)?
                        .map(|(_, id)| (node, String::from_utf8_lossy(id).into(), None)),
                );
            }
            Ok(names)
        })?;
        outcome.close(&tables)
    }

    /// Writes the next generation's files, and gives its manifest.
    fn apply(
        &self,
        fetcher: &Fetcher,
        admitted: Admitted,
        mut segment: NewSegment,
        outcome: &mut Outcome,
    ) -> Result<Manifest> {
        let old = &self.store.manifest;
        let mut manifest = Manifest {
            generation: old.generation + 1,
            shards: admitted.shards,
            feed: None,
            ..old.clone()
        };
        manifest.counts = Counts { empty: admitted.empty, ..old.counts };
        let items = self.new_items(fetcher, admitted.fresh)?;
        let sketches = self.hash(&items, &admitted.gone, &mut segment)?;
        if let Some(sketches) = sketches {
            // A feed that is owed keeps its destination until it has been delivered somewhere.
            let owed = old.feed.as_ref().filter(|_| self.delivery == Delivery::Owed);
            let directory = self
                .update
                .to
                .directory()
                .map(|out| out.absolute())
                .or(owed.map(|feed| feed.directory.clone()));
            let mut feed = feed::Changes::new(self, directory.is_some(), owed.is_some())?;
            let edges = self.edges(sketches, &items, &admitted.gone, &mut segment, outcome)?;
            let nodes = (&admitted.gone, &admitted.ids);
            self.regroup(
                &edges,
                nodes,
                (&mut segment, &mut feed),
                &mut manifest.counts,
                &mut outcome.findings,
            )?;
            manifest.feed = directory
                .map(|directory| Ok(Feed { directory, segment: feed.write()? }))
                .transpose()?;
        }
        manifest.segments.push(segment.write("new", &items)?);
        failpoint("written");
        self.compact(&mut manifest)?;
        failpoint("merged");
        Ok(manifest)
    }

    fn commit(&self, manifest: Manifest) -> Result<Snapshot> {
        let crew = self.crew;
        crew.begin("commit");
        let prefix = format!("{:06}-", manifest.generation);
        for segment in manifest.all_segments() {
            let own = segment
                .parts
                .iter()
                .skip(crew.index)
                .step_by(crew.peers)
                .filter(|part| part.name.starts_with(&prefix));
            own.into_iter().try_for_each(|part| {
                crate::output::disk::sync(&self.store.path.join(&part.name))
            })?;
        }
        crew.barrier()?;
        // Opening shows that every host can see the parts that the others wrote.
        let snapshot = Snapshot::of(&self.store.path, manifest)?;
        crew.barrier()?;
        self.update
            .writer
            .filter(|_| crew.index == 0)
            .map_or(Ok(()), |writer| writer.commit(&snapshot.manifest))?;
        crew.barrier().map(|()| snapshot)
    }

    fn is_new(&self, node: u64) -> bool {
        node >= self.first_new[super::shard_of(node)]
    }
}
