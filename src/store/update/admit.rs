//! Compares tonight's ids with the stored ones: which records are new, changed, unchanged or gone.

use serde::{Deserialize, Serialize};

use super::items::Unsent;
use super::mentions::{DELETION, FIELD, Mention, POSITION, repeated, unnamed};
use super::segment::{Entry, NewSegment};
use super::{Delivery, Night};
use crate::dataflow::Shuffle;
use crate::dataflow::read::{Input, Ledger};
use crate::error::{Error, Result};
use crate::output::Changes;
use crate::spill::{Recorder, Rows, Sorted, Sorter, row, text};
use crate::store::files::{Name, Table};
use crate::store::manifest::Shard;
use crate::store::{own_shards, shard_of};
use crate::words::{counted, counted_with, grouped};

row! {
    pub struct Gone { node };
    struct Mentioned { key, sub };
}

pub struct Admitted {
    pub gone: Rows<Gone>,
    /// Of the new nodes.
    pub names: Rows<Entry>,
    pub ids: Rows<Entry>,
    pub changes: Changes,
    /// As they will be in the whole store.
    pub shards: Vec<Shard>,
    pub empty: u64,
}

#[derive(Default, Serialize, Deserialize)]
struct Tally {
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
struct Desk<'a, 's> {
    night: &'a Night<'a>,
    input: &'a Input<'a>,
    segment: &'a mut NewSegment<'s>,
    unsent: Shuffle<'a, Unsent>,
    gone: Sorter<Gone>,
    names: Recorder<Entry>,
    ids: Recorder<Entry>,
    shards: Vec<Shard>,
    tally: Tally,
}

impl Night<'_> {
    pub(super) fn admit(
        &self,
        input: &Input,
        ledger: &Ledger,
        segment: &mut NewSegment,
        warnings: &mut Vec<String>,
    ) -> Result<(Sorted<Unsent>, Admitted)> {
        let (crew, manifest) = (self.crew, &self.store.manifest);
        crew.begin("compare");
        let mentions = self.mentions(input, ledger)?;
        let mut desk = Desk {
            night: self,
            input,
            segment,
            unsent: crew.shuffle(),
            gone: Sorter::new(&crew.space),
            names: Recorder::new(&crew.space),
            ids: Recorder::new(&crew.space),
            shards: manifest.shards.clone(),
            tally: Tally::default(),
        };
        let mentioned = desk.decide(mentions)?;
        if self.update.sync {
            desk.sweep(&mentioned)?;
        }
        let Desk { unsent, gone, names, ids, shards, tally, .. } = desk;
        let (unsent, gone, ids) = (unsent.finish()?, gone.finish()?.into_rows()?, ids.finish());
        let names = names.finish();
        segment.put_all(Table::Names, names.clone());
        segment.put_all(Table::Ids, ids.clone());

        let (tallies, shards): (Vec<_>, Vec<_>) =
            crew.gather(&(tally, shards))?.into_iter().unzip();
        let total = |count: fn(&Tally) -> u64| tallies.iter().map(count).sum::<u64>();
        let changes = Changes {
            added: total(|tally| tally.added),
            changed: total(|tally| tally.changed),
            deleted: total(|tally| tally.deleted),
            unchanged: total(|tally| tally.unchanged),
            ..Changes::default()
        };
        if let unknown @ 1.. = total(|tally| tally.unknown) {
            let unknown = counted_with(unknown, "id", ["in --delete is", "in --delete are"]);
            warnings.push(format!("{unknown} not in the store"));
        }
        if self.update.sync {
            warnings.extend(self.guard_sync(changes.deleted, ledger)?);
        }
        let (came, went) = (total(|tally| tally.empty_came), total(|tally| tally.empty_went));
        let shards = (0..manifest.shards.len()).map(|at| shards[at % crew.peers][at]).collect();
        let empty = manifest.counts.empty + came - went;
        Ok((unsent, Admitted { gone, names, ids, changes, shards, empty }))
    }

    /// Refuses to delete most of the store, and warns where records may go by mistake.
    fn guard_sync(&self, deleted: u64, ledger: &Ledger) -> Result<Option<String>> {
        let stored = self.store.manifest.records();
        if !self.update.force && 2 * deleted > stored {
            return Err(Error::failed(format!(
                "--sync would delete {} of the store's {}; \
                 check that the input is all there, and add --force if it is",
                grouped(deleted),
                counted(stored, "record")
            )));
        }
        let warning = "--sync takes a skipped record for one that is gone; \
                       mend it and update again to bring it back";
        Ok((deleted > 0 && ledger.total(|tally| tally.rejected) > 0).then(|| warning.into()))
    }
}

impl Desk<'_, '_> {
    /// Under `--sync`, gives the names that were mentioned.
    fn decide(&mut self, mut mentions: Sorted<Mention>) -> Result<Rows<Mentioned>> {
        let Night { crew, store, update, delivery, .. } = *self.night;
        let (mut names, mut mentioned) = (store.read(Table::Names), Recorder::new(&crew.space));
        let takes_positions = update.sync || store.manifest.generation == 0;
        let mut last = None::<Mention>;
        while let Some((mention @ Mention { key, sub, by, print, .. }, id)) = mentions.next()? {
            match last.replace(mention).filter(|last| (last.key, last.sub) == (key, sub)) {
                Some(last) if last.by == DELETION => continue,
                Some(last) => return Err(repeated(self.input, text(id), last, mention)),
                None if update.sync => mentioned.push(Mentioned { key, sub }, &[])?,
                None => {}
            }
            let stored = names.get(key, sub)?.map(Name::decode);
            let is_same = stored.is_some_and(|stored| stored.print == print);
            // The update that made a store may be run again for its feed.
            if by == POSITION && !takes_positions && !(is_same && delivery != Delivery::Done) {
                return Err(unnamed(text(id)));
            }
            match (by, stored) {
                (DELETION, Some(stored)) => self.delete((key, sub), stored)?,
                (DELETION, None) => self.tally.unknown += 1,
                _ if is_same => self.tally.unchanged += 1,
                (_, Some(stored)) => {
                    self.tally.changed += 1;
                    self.retire(stored)?;
                    self.enrol(mention, id)?;
                }
                (_, None) => {
                    self.tally.added += 1;
                    self.enrol(mention, id)?;
                }
            }
        }
        Ok(mentioned.finish())
    }

    /// Deletes every stored record that was not mentioned.
    fn sweep(&mut self, mentioned: &Rows<Mentioned>) -> Result<()> {
        let (mut mentioned, mut names) = (mentioned.read(), self.night.store.read(Table::Names));
        for shard in own_shards(self.night.crew) {
            names.seek(shard)?;
            while let Some((key, sub, value)) = names.next()? {
                let name = Mentioned { key, sub };
                while mentioned.next_if(|&earlier| earlier < name)?.is_some() {}
                if mentioned.peek()? != Some(name) {
                    self.delete((key, sub), Name::decode(value))?;
                }
            }
            self.night.crew.tick()?;
        }
        Ok(())
    }

    /// Gives a record the next node of its shard.
    fn enrol(&mut self, mention: Mention, id: &[u8]) -> Result<()> {
        let Mention { key, sub, by, record, print } = mention;
        let node = self.shards[shard_of(key)].issue(shard_of(key));
        self.tally.empty_came += u64::from(print == 0);
        self.names.push(Entry { key, sub }, &Name { node, print }.encode())?;
        self.ids.push(Entry::of_node(node), id)?;
        if print == 0 || (by == FIELD && self.night.sends_early()) {
            return Ok(());
        }
        self.unsent.send(self.input.assignment.home(record), Unsent { record, key, sub }, &[])
    }

    fn retire(&mut self, Name { node, print }: Name) -> Result<()> {
        self.shards[shard_of(node)].records -= 1;
        self.tally.empty_went += u64::from(print == 0);
        self.segment.delete(Table::Ids, node, 0)?;
        self.gone.push(Gone { node }, &[])
    }

    fn delete(&mut self, (key, sub): (u64, u64), stored: Name) -> Result<()> {
        self.tally.deleted += 1;
        self.segment.delete(Table::Names, key, sub)?;
        self.retire(stored)
    }
}
