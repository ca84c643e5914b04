//! Compares the input's ids with the stored ones: which records are new, changed, unchanged or
//! gone.

use serde::{Deserialize, Serialize};

use super::Updater;
use super::id_refs::{DELETION, FIELD, IdRef, POSITION, repeated, unnamed};
use super::segment::NewSegment;
use crate::error::{Error, Result};
use crate::exec::Shuffle;
use crate::exec::spill::{RowWriter, Rows, Sorted, row, text};
use crate::humanize::{counted, counted_with, grouped};
use crate::pipeline::Observer;
use crate::pipeline::read::{Input, RecordIndex};
use crate::report::Changes;
use crate::setting::{DELETE, FORCE, SYNC};
use crate::store::files::{Name, Table};
use crate::store::manifest::{Counts, Manifest, Shard};
use crate::store::{own_shards, shard_of};

row! {
    /// A record that comes, with its id, at the owner of that id's hash and so of its new `number`.
    pub struct Arrival { number, key, sub, record, fingerprint, fingerprint_high, is_unsent } + Payload;
    /// A record that goes, at the owner of its node.
    pub struct Departure { node, copy, fingerprint };
    struct SeenId { key, sub };
}

pub struct Classified {
    pub arrivals: Rows<Arrival>,
    pub departures: Rows<Departure>,
    pub changes: Changes,
    /// As they will be in the whole store.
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
    input: &'a Input<'a>,
    segment: &'a mut NewSegment<'s>,
    arrivals: RowWriter<Arrival>,
    departures: Shuffle<'a, Departure>,
    shards: Vec<Shard>,
    counts: ChangeCounts,
}

impl Updater<'_> {
    pub(super) fn classify(
        &self,
        input: &Input,
        record_index: &RecordIndex,
        id_refs: Sorted<IdRef>,
        segment: &mut NewSegment,
        observer: &mut Observer,
    ) -> Result<Classified> {
        let (ctx, manifest) = (self.ctx, &self.store.manifest);

        let mut classifier = Classifier {
            updater: self,
            input,
            segment,
            arrivals: RowWriter::new(&ctx.pool),
            departures: ctx.shuffle(),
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
            ctx.gather(&(counts, shards))?.into_iter().unzip();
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
            observer.warn(self.guard_sync(changes.deleted, record_index)?);
        }
        let (came, went) = (total(|counts| counts.empty_came), total(|counts| counts.empty_went));
        let shards = (0..manifest.shards.len()).map(|at| shards[at % ctx.peers][at]).collect();
        let empty = manifest.counts.empty + came - went;
        Ok(Classified { arrivals, departures, changes, shards, empty })
    }

    /// Refuses to delete most of the store, and warns where records may go by mistake.
    fn guard_sync(&self, deleted: u64, record_index: &RecordIndex) -> Result<Option<String>> {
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
        Ok((deleted > 0 && record_index.total(|counts| counts.rejected) > 0).then_some(warning))
    }
}

impl Classifier<'_, '_> {
    /// Under `--sync`, gives the names that were mentioned.
    fn decide(&mut self, mut id_refs: Sorted<IdRef>) -> Result<Rows<SeenId>> {
        let Updater { ctx, store, update, owes_feed, .. } = *self.updater;
        let (mut names, mut seen_ids) = (store.read(Table::Names), RowWriter::new(&ctx.pool));
        let takes_positions = update.sync || store.manifest.generation == 0;
        let mut last = None::<IdRef>;
        while let Some((id_ref @ IdRef { key, sub, by, fingerprint, .. }, id)) = id_refs.next()? {
            match last.replace(id_ref).filter(|last| (last.key, last.sub) == (key, sub)) {
                Some(last) if last.by == DELETION => continue,
                Some(last) => return Err(repeated(self.input, text(id), last, id_ref)),
                None if update.sync => seen_ids.push(SeenId { key, sub }, &[])?,
                None => {}
            }
            let stored = names.get(key, sub)?.map(Name::decode);
            let is_same = stored.is_some_and(|stored| stored.fingerprint == fingerprint);
            // The update that made a store may be run again for its feed.
            if by == POSITION && !takes_positions && !(is_same && owes_feed) {
                return Err(unnamed(text(id)));
            }
            match (by, stored) {
                (DELETION, Some(stored)) => self.delete((key, sub), stored)?,
                (DELETION, None) => self.counts.unknown += 1,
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
        }
        Ok(seen_ids.finish())
    }

    /// Deletes every stored record that was not mentioned.
    fn sweep(&mut self, seen_ids: &Rows<SeenId>) -> Result<()> {
        let (mut seen_ids, mut names) = (seen_ids.read(), self.updater.store.read(Table::Names));
        for shard in own_shards(self.updater.ctx) {
            names.seek(shard)?;
            while let Some((key, sub, value)) = names.next()? {
                let name = SeenId { key, sub };
                while seen_ids.next_if(|&earlier| earlier < name)?.is_some() {}
                if seen_ids.peek()? != Some(name) {
                    self.delete((key, sub), Name::decode(value))?;
                }
            }
            self.updater.ctx.tick()?;
        }
        Ok(())
    }

    /// Gives a record the next number of its shard.
    fn insert(&mut self, id_ref: IdRef, id: &[u8]) -> Result<()> {
        let IdRef { key, sub, by, record, fingerprint, fingerprint_high } = id_ref;
        let number = self.shards[shard_of(key)].issue(shard_of(key));
        self.counts.empty_came += u64::from(fingerprint == 0);
        let is_unsent = u64::from(fingerprint != 0 && !(by == FIELD && self.updater.sends_early()));
        self.arrivals.push(
            Arrival { number, key, sub, record, fingerprint, fingerprint_high, is_unsent },
            id,
        )
    }

    /// Takes out the stored version of the record whose id has this hash.
    fn remove(&mut self, key: u64, Name { node, copy, fingerprint }: Name) -> Result<()> {
        self.shards[shard_of(key)].records -= 1;
        self.counts.empty_went += u64::from(fingerprint == 0);
        self.departures.send(
            self.updater.partitioner.of(node),
            Departure { node, copy, fingerprint },
            &[],
        )
    }

    fn delete(&mut self, (key, sub): (u64, u64), stored: Name) -> Result<()> {
        self.counts.deleted += 1;
        self.segment.delete(Table::Names, key, sub)?;
        self.remove(key, stored)
    }
}
