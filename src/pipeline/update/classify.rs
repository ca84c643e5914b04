//! Compares the input's ids with the stored ones: which records are new, changed, unchanged or
//! gone.

use serde::{Deserialize, Serialize};

use super::Updater;
use super::id_refs::{IdRef, Mention, repeated, unnamed};
use super::segment::NewSegment;
use crate::error::{Error, Result};
use crate::exec::rows::{Exchange, Flag, RowWriter, Rows, Stream, Text, row};
use crate::humanize::{counted, counted_with, grouped};
use crate::pipeline::Observer;
use crate::pipeline::read::RecordIndex;
use crate::pipeline::rows::{NodeId, RecordId, StoreKey};
use crate::report::Changes;
use crate::setting::{DELETE, FORCE, SYNC};
use crate::store::files::{Name, Table};
use crate::store::manifest::{Counts, Manifest, Shard};
use crate::store::shard_of;

row! {
    /// A record that comes, with its id. `number` is its new number in the shard of its id's hash,
    /// which `key` and `sub` are. `low` and `high` are its fingerprint.
    pub struct Arrival { number: NodeId, key: StoreKey, sub: u64, record: RecordId, low: u64, high: u64, is_unsent: Flag } with Text;
    /// A record that goes. `copy` tells it from the other records of its node.
    pub struct Departure { node: NodeId, copy: u64, fingerprint: u64 };
    struct SeenId { key: StoreKey, sub: u64 };
}

pub struct Classified {
    pub arrivals: Rows<Arrival>,
    pub departures: Rows<Departure>,
    pub changes: Changes,
    /// The shards, and the number of empty records, as they will be in the whole store.
    shards: Vec<Shard>,
    empty: u64,
}

impl Classified {
    /// The manifest that follows `last`, as far as the records decide it.
    pub fn next(&self, last: &Manifest) -> Manifest {
        let counts = Counts { empty: self.empty, ..last.counts };
        Manifest {
            generation: last.generation + 1,
            counts,
            shards: self.shards.clone(),
            ..last.clone()
        }
    }
}

#[derive(Default, Serialize, Deserialize)]
struct ChangeCounts {
    added: u64,
    changed: u64,
    deleted: u64,
    unchanged: u64,
    /// Ids to delete that are not stored.
    unknown: u64,
    empty_came: u64,
    empty_went: u64,
}

/// One worker's decisions.
struct Classifier<'a, 's> {
    updater: &'a Updater<'a>,
    index: &'a RecordIndex<'a>,
    segment: &'a mut NewSegment<'s>,
    arrivals: RowWriter<Arrival>,
    departures: Exchange<'a, Departure>,
    shards: Vec<Shard>,
    counts: ChangeCounts,
}

impl Updater<'_> {
    pub(super) fn classify(
        &self,
        index: &RecordIndex,
        id_refs: Stream<IdRef>,
        segment: &mut NewSegment,
        observer: &mut Observer,
    ) -> Result<Classified> {
        let (flow, manifest) = (self.flow, &self.store.manifest);

        let mut classifier = Classifier {
            updater: self,
            index,
            segment,
            arrivals: RowWriter::new(&flow.pool),
            departures: Exchange::new(flow),
            shards: manifest.shards.clone(),
            counts: ChangeCounts::default(),
        };
        let seen_ids = classifier.decide(id_refs)?;
        if self.update.sync {
            classifier.sweep(&seen_ids)?;
        }
        let Classifier { arrivals, departures, shards, counts, .. } = classifier;
        let (arrivals, departures) = (arrivals.finish(), departures.finish()?.into_rows()?);

        let (all_counts, shards): (Vec<_>, Vec<_>) =
            flow.gather(&(counts, shards))?.into_iter().unzip();
        let total = |count: fn(&ChangeCounts) -> u64| all_counts.iter().map(count).sum::<u64>();
        let changes = Changes {
            added: total(|counts| counts.added),
            changed: total(|counts| counts.changed),
            deleted: total(|counts| counts.deleted),
            unchanged: total(|counts| counts.unchanged),
            ..Changes::default()
        };
        if let unknown @ 1.. = total(|counts| counts.unknown) {
            let ids = counted_with(unknown, "id", ["is", "are"]);
            observer.warn(format!("of those in {DELETE}, {ids} not in the store"));
        }
        if self.update.sync {
            observer.warn(self.guard_sync(changes.deleted, index)?);
        }
        let (came, went) = (total(|counts| counts.empty_came), total(|counts| counts.empty_went));
        let shards = (0..manifest.shards.len()).map(|at| shards[at % flow.peers][at]).collect();
        let empty = manifest.counts.empty + came - went;
        Ok(Classified { arrivals, departures, changes, shards, empty })
    }

    /// Refuses to delete most of the store, and warns where records may go by mistake.
    fn guard_sync(&self, deleted: u64, index: &RecordIndex) -> Result<Option<String>> {
        let stored = self.store.manifest.records();
        if !self.update.force && 2 * deleted > stored {
            return Err(Error::failed(format!(
                "{SYNC} would delete {} of the store's {}; \
                 check that the input is all there, and add {FORCE} if it is",
                grouped(deleted),
                counted(stored, "record")
            )));
        }
        let warning = format!(
            "{SYNC} takes a skipped record for one that is gone; \
             mend it and update again to bring it back"
        );
        Ok((deleted > 0 && index.total(|counts| counts.rejected) > 0).then_some(warning))
    }
}

impl Classifier<'_, '_> {
    /// Under `--sync`, gives the hashes of the ids that were mentioned.
    fn decide(&mut self, mut id_refs: Stream<IdRef>) -> Result<Rows<SeenId>> {
        let Updater { flow, store, update, owes_feed, .. } = *self.updater;
        let (mut names, mut seen_ids) = (store.read(Table::Names), RowWriter::new(&flow.pool));
        let takes_positions = update.sync || store.manifest.generation == 0;
        let mut last = None::<IdRef>;
        id_refs.each(|id_ref @ IdRef { key, sub, by, low, .. }, id| {
            match last.replace(id_ref).filter(|last| (last.key, last.sub) == (key, sub)) {
                Some(last) if last.by == Mention::DELETION => return Ok(()),
                Some(last) => return Err(repeated(self.index.corpus, id, last, id_ref)),
                None if update.sync => seen_ids.push(SeenId { key, sub }, ())?,
                None => {}
            }
            let stored = names.get(key.0, sub)?.map(Name::decode);
            let is_same = stored.is_some_and(|stored| stored.fingerprint == low);
            // The update that made a store may be run again for its feed.
            if by == Mention::POSITION && !takes_positions && !(is_same && owes_feed) {
                return Err(unnamed(id));
            }
            match (by, stored) {
                (Mention::DELETION, Some(stored)) => self.delete(key, sub, stored)?,
                (Mention::DELETION, None) => self.counts.unknown += 1,
                _ if is_same => self.counts.unchanged += 1,
                (_, Some(stored)) => {
                    self.counts.changed += 1;
                    self.remove(key, stored)?;
                    self.insert(id_ref, id)?;
                }
                (_, None) => {
                    self.counts.added += 1;
                    self.insert(id_ref, id)?;
                }
            }
            Ok(())
        })?;
        Ok(seen_ids.finish())
    }

    /// Deletes every stored record that was not mentioned.
    fn sweep(&mut self, seen_ids: &Rows<SeenId>) -> Result<()> {
        let (Updater { flow, store, .. }, mut seen_ids) = (self.updater, seen_ids.read());
        store.read(Table::Names).each_own(flow, |key, sub, name| {
            let is_seen = seen_ids.seek(SeenId { key: StoreKey(key), sub })?.is_some();
            if is_seen { Ok(()) } else { self.delete(StoreKey(key), sub, Name::decode(name)) }
        })
    }

    /// Gives a record the next number of its shard.
    fn insert(&mut self, IdRef { key, sub, by, record, low, high }: IdRef, id: &str) -> Result<()> {
        let number = NodeId(self.shards[shard_of(key.0)].issue(shard_of(key.0)));
        self.counts.empty_came += u64::from(low == 0);
        let is_unsent = (low != 0 && !(by == Mention::FIELD && self.updater.sends_early())).into();
        self.arrivals.push(Arrival { number, key, sub, record, low, high, is_unsent }, id)
    }

    /// Takes out the stored version of the record whose id has this hash.
    fn remove(&mut self, key: StoreKey, Name { node, copy, fingerprint }: Name) -> Result<()> {
        self.shards[shard_of(key.0)].records -= 1;
        self.counts.empty_went += u64::from(fingerprint == 0);
        self.departures.push(Departure { node: NodeId(node), copy, fingerprint }, ())
    }

    fn delete(&mut self, key: StoreKey, sub: u64, stored: Name) -> Result<()> {
        self.counts.deleted += 1;
        self.segment.delete(Table::Names, key.0, sub)?;
        self.remove(key, stored)
    }
}
