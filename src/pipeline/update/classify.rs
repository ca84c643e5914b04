//! Compares the input's ids with the stored ones: which records are new, changed, unchanged or
//! gone.

use serde::{Deserialize, Serialize};

use super::Updater;
use super::id_refs::{IdRef, Mention, each_named, repeated, unnamed};
use super::segment::NewSegment;
use crate::error::{Error, Result};
use crate::exec::rows::{Exchange, Flag, RowWriter, Rows, Stream, Text, row};
use crate::humanize::{counted, counted_with, grouped};
use crate::pipeline::Observer;
use crate::pipeline::read::RecordIndex;
use crate::pipeline::rows::{NodeId, RecordId, StoreKey};
use crate::report::Changes;
use crate::setting::{DELETE, FORCE, SYNC};
use crate::store::Manifest;
use crate::store::files::{Name, Table};
use crate::store::numbering::shard_of;

row! {
    /// An added or changed record, with its id. `key` and `sub` are the halves of the id's hash,
    /// and `number` is assigned in order of that hash. `low` and `high` are the content's
    /// fingerprint.
    pub struct Arrival { number: NodeId, key: StoreKey, sub: u64, record: RecordId, low: u64, high: u64, is_unsent: Flag } with Text;
    /// A stored record that is deleted or replaced. `copy` distinguishes it from identical records,
    /// which share its node.
    pub struct Departure { node: NodeId, copy: u64, fingerprint: u64 };
    struct SeenId { key: StoreKey, sub: u64 };
}

pub struct Classified {
    pub arrivals: Rows<Arrival>,
    pub departures: Rows<Departure>,
    pub changes: Changes,
    /// The next generation's manifest, so far with only its commit and record counts updated.
    pub manifest: Manifest,
}

#[derive(Default, Serialize, Deserialize)]
struct ChangeCounts {
    added: u64,
    changed: u64,
    deleted: u64,
    unchanged: u64,
    /// How many ids in `--delete` are not in the store.
    unknown: u64,
    empty_came: u64,
    empty_went: u64,
    /// For each shard, how many records are inserted and how many removed.
    by_shard: Vec<[u64; 2]>,
}

/// Classifies one worker's share of the ids as added, changed, unchanged or deleted.
struct Classifier<'a, 's> {
    updater: &'a Updater<'a>,
    index: &'a RecordIndex<'a>,
    segment: &'a mut NewSegment<'s>,
    arrivals: RowWriter<Arrival>,
    departures: Exchange<'a, Departure>,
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
            counts: ChangeCounts {
                by_shard: vec![[0; 2]; manifest.shards.len()],
                ..ChangeCounts::default()
            },
        };
        let seen_ids = classifier.decide(id_refs)?;
        if self.update.sync {
            classifier.sweep(&seen_ids)?;
        }
        let Classifier { arrivals, departures, counts, .. } = classifier;
        let (arrivals, departures) = (arrivals.finish(), departures.finish()?.into_rows()?);

        let all_counts = flow.gather(&counts)?;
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
        let mut manifest = self.successor(manifest, changes);
        manifest.counts.empty = manifest.counts.empty + came - went;
        let arrivals = self.issue_numbers(arrivals, &all_counts, &mut manifest)?;
        Ok(Classified { arrivals, departures, changes, manifest })
    }

    /// Makes the numbers of inserted records unique, and updates the shards' counts in `manifest`.
    /// Each worker numbered its records from the same start. Shifting them past those of earlier
    /// workers makes the numbers independent of the worker count.
    fn issue_numbers(
        &self,
        arrivals: Rows<Arrival>,
        counts: &[ChangeCounts],
        manifest: &mut Manifest,
    ) -> Result<Rows<Arrival>> {
        let (mut issuers, mut offsets) = (Vec::new(), Vec::new());
        for (at, shard) in manifest.shards.iter_mut().enumerate() {
            let (mut came, mut went) = (0, 0);
            for (worker, [own_came, own_went]) in
                counts.iter().map(|counts| counts.by_shard[at]).enumerate()
            {
                offsets.extend((worker == self.flow.index).then_some(came));
                issuers.extend((own_came > 0).then_some((self.numbering.next[at] + came, worker)));
                (came, went) = (came + own_came, went + own_went);
            }
            (shard.records, shard.issued) = (shard.records + came - went, shard.issued + came);
        }
        self.owners
            .issuers
            .set(issuers)
            .map_err(|_| Error::internal("numbers were issued twice"))?;
        if offsets.iter().all(|&offset| offset == 0) {
            return Ok(arrivals);
        }
        arrivals.read().map(|arrival @ Arrival { number: NodeId(number), .. }, id, arrivals| {
            arrivals
                .push(Arrival { number: NodeId(number + offsets[shard_of(number)]), ..arrival }, id)
        })
    }

    /// Fails if `--sync` would delete over half of the store without `--force`. Returns a warning
    /// if skipped bad records may have been deleted by mistake.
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
    /// Classifies each id in `id_refs` by comparing it with the store. Returns the hashes of those
    /// ids under `--sync`, and no rows otherwise.
    fn decide(&mut self, id_refs: Stream<IdRef>) -> Result<Rows<SeenId>> {
        let Updater { flow, store, update, owes_feed, .. } = *self.updater;
        let (mut names, mut id_refs) = store.read_along(Table::Names, id_refs)?;
        let (mut seen_ids, append) = (RowWriter::new(&flow.pool), store.manifest.settings.append);
        let takes_positions = update.sync || store.manifest.generation == 0;
        let mut last = None::<IdRef>;
        id_refs.each(|id_ref @ IdRef { key, sub, by, low, .. }, id| {
            match last.replace(id_ref).filter(|last| (last.key, last.sub) == (key, sub)) {
                Some(last) if last.by == Mention::DELETION => return Ok(()),
                Some(_) if append && by != Mention::DELETION => {}
                Some(last) => return Err(repeated(self.index.corpus, id, last, id_ref)),
                None if update.sync => seen_ids.push(SeenId { key, sub }, ())?,
                None => {}
            }
            if by == Mention::DELETION {
                let deleted = self.counts.deleted;
                each_named(&mut names, key, sub, |sub, stored| self.delete(key, sub, stored))?;
                self.counts.unknown += u64::from(self.counts.deleted == deleted);
                return Ok(());
            }
            let stored = if append { None } else { names.get(key.0, sub)?.map(Name::decode) };
            let is_same = stored.is_some_and(|stored| stored.fingerprint == low);
            // Positions are unsafe as ids here, unless the record is unchanged and the store's
            // change feed is undelivered: the update that made the store may be rerun for that
            // feed.
            if by == Mention::POSITION && !takes_positions && !(is_same && owes_feed) {
                return Err(unnamed(id));
            }
            match stored {
                _ if is_same => self.counts.unchanged += 1,
                Some(stored) => {
                    self.counts.changed += 1;
                    self.remove(key, stored)?;
                    self.insert(id_ref, id)?;
                }
                None => {
                    self.counts.added += 1;
                    self.insert(id_ref, id)?;
                }
            }
            Ok(())
        })?;
        Ok(seen_ids.finish())
    }

    /// For `--sync`: deletes every stored record whose id is not in `seen_ids`.
    fn sweep(&mut self, seen_ids: &Rows<SeenId>) -> Result<()> {
        let (Updater { flow, store, .. }, mut seen_ids) = (self.updater, seen_ids.read());
        store.read(Table::Names).each_own(flow, |key, sub, name| {
            let is_seen = seen_ids.seek(SeenId { key: StoreKey(key), sub })?.is_some();
            if is_seen { Ok(()) } else { self.delete(StoreKey(key), sub, Name::decode(name)) }
        })
    }

    /// Adds a new or changed record to `arrivals`, with this worker's next number in its shard.
    fn insert(&mut self, IdRef { key, sub, by, record, low, high }: IdRef, id: &str) -> Result<()> {
        let shard = self.updater.store.manifest.shard_of_id(key.0);
        let number = NodeId(self.updater.numbering.next[shard] + self.counts.by_shard[shard][0]);
        self.counts.by_shard[shard][0] += 1;
        self.counts.empty_came += u64::from(low == 0);
        let is_unsent = (low != 0 && !(by == Mention::FIELD && self.updater.sends_early())).into();
        self.arrivals.push(Arrival { number, key, sub, record, low, high, is_unsent }, id)
    }

    /// Adds a stored record to `departures`, and counts its removal. `key` is the hash of its id.
    fn remove(&mut self, key: StoreKey, Name { node, copy, fingerprint, .. }: Name) -> Result<()> {
        self.counts.by_shard[self.updater.store.manifest.shard_of_id(key.0)][1] += 1;
        self.counts.empty_went += u64::from(fingerprint == 0);
        self.departures.push(Departure { node: NodeId(node), copy, fingerprint }, ())
    }

    fn delete(&mut self, key: StoreKey, sub: u64, stored: Name) -> Result<()> {
        self.counts.deleted += 1;
        self.segment.delete(Table::Names, key.0, sub)?;
        self.remove(key, stored)
    }
}
