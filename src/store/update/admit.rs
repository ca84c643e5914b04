//! Compares tonight's ids with the stored ones: which records are new, changed, unchanged or gone.

use bytemuck::pod_read_unaligned;

use super::segment::NewSegment;
use super::{Delivery, Night};
use crate::dataflow::Shuffle;
use crate::dataflow::read::{Input, Ledger};
use crate::error::{Error, Result};
use crate::input::Reader;
use crate::output::Changes;
use crate::spill::{Recorder, Rows, Sorted, Sorter, row, text};
use crate::store::files::Table;
use crate::store::manifest::Shard;
use crate::store::{name_key, own_shards, shard_of};

row! {
    /// An id, at the home of its hash. `by` says how it came to be mentioned.
    struct Mention { key, sub, by, record, print } + Payload;
    /// At the record's home.
    pub struct Fresh { record, node };
    pub struct Gone { node };
    pub struct Id { node } + Payload;
}

const ID: u64 = 0;
const POSITION: u64 = 1;
const DELETION: u64 = 2;

pub struct Admitted {
    pub fresh: Sorted<Fresh>,
    pub gone: Rows<Gone>,
    /// Of the new nodes.
    pub ids: Rows<Id>,
    pub changes: Changes,
    /// As they will be in the whole store.
    pub shards: Vec<Shard>,
    pub empty: u64,
}

/// One worker's decisions.
struct Desk<'a, 's> {
    segment: &'a mut NewSegment<'s>,
    gone: Sorter<Gone>,
    shards: Vec<Shard>,
    /// Added, changed, deleted, unchanged, unknown, and empty ones that came and went.
    counts: [u64; 7],
}

const ADDED: usize = 0;
const CHANGED: usize = 1;
const DELETED: usize = 2;
const UNCHANGED: usize = 3;
const UNKNOWN: usize = 4;
const EMPTY_CAME: usize = 5;
const EMPTY_WENT: usize = 6;

/// The node and the fingerprint in a row of the names.
pub fn entry(value: &[u8]) -> [u64; 2] {
    value
        .first_chunk::<16>()
        .map_or([0; 2], |bytes| pod_read_unaligned::<[u64; 2]>(bytes).map(u64::from_le))
}

impl Desk<'_, '_> {
    fn retire(&mut self, [node, print]: [u64; 2]) -> Result<()> {
        self.shards[shard_of(node)].records -= 1;
        self.counts[EMPTY_WENT] += u64::from(print == 0);
        self.segment.delete(Table::Ids, node, 0)?;
        self.gone.push(Gone { node }, &[])
    }

    fn delete(&mut self, (key, sub): (u64, u64), entry: [u64; 2]) -> Result<()> {
        self.counts[DELETED] += 1;
        self.segment.delete(Table::Names, key, sub)?;
        self.retire(entry)
    }
}

impl Night<'_> {
    pub(super) fn admit(
        &self,
        input: &Input,
        ledger: &Ledger,
        segment: &mut NewSegment,
        warnings: &mut Vec<String>,
    ) -> Result<Admitted> {
        let (crew, manifest) = (self.crew, &self.store.manifest);
        crew.begin("compare");
        let mentions = self.mentions(input, ledger)?;
        let mut desk = Desk {
            segment,
            gone: Sorter::new(&crew.space),
            shards: manifest.shards.clone(),
            counts: [0; _],
        };
        let (mut fresh, mut ids) = (crew.shuffle(), Recorder::new(&crew.space));
        self.decide(&mentions, &mut desk, input, &mut fresh, &mut ids)?;
        if self.update.sync {
            self.sweep(&mentions, &mut desk)?;
        }
        let (fresh, gone) = (fresh.finish()?, desk.gone.finish()?.into_rows()?);

        let desks = crew.gather(&(desk.counts, desk.shards))?;
        let total = |count: usize| desks.iter().map(|desk| desk.0[count]).sum::<u64>();
        let [added, changed, deleted, unchanged] = [ADDED, CHANGED, DELETED, UNCHANGED].map(total);
        if self.update.sync && !self.update.force && 2 * deleted > manifest.records() {
            return Err(Error::failed(format!(
                "--sync would delete {deleted} of the store's {} records; check that the input is all there, and add --force if it is",
                manifest.records()
            )));
        }
        if let unknown @ 1.. = total(UNKNOWN) {
            warnings.push(format!("{unknown} ids in --delete are not in the store"));
        }
        if self.update.sync && deleted > 0 && ledger.total(|tally| tally.rejected) > 0 {
            warnings.push("--sync takes a skipped record for one that is gone; mend it and update again to bring it back".into());
        }
        Ok(Admitted {
            fresh,
            gone,
            ids: ids.finish(),
            changes: Changes { added, changed, deleted, unchanged, ..Changes::default() },
            shards: (0..manifest.shards.len())
                .map(|shard| desks[shard % crew.peers].1[shard])
                .collect(),
            empty: manifest.counts.empty + total(EMPTY_CAME) - total(EMPTY_WENT),
        })
    }

    fn mentions(&self, input: &Input, ledger: &Ledger) -> Result<Rows<Mention>> {
        let (mut mentions, mut lines) = (self.crew.shuffle(), ledger.good.read());
        let mut mention = |id: &str, by, record, print| {
            let (key, sub) = name_key(id.as_bytes());
            mentions.send(
                self.homes.of(key),
                Mention { key, sub, by, record, print },
                id.as_bytes(),
            )
        };
        while let Some((line, id)) = lines.next()? {
            let by = if id.is_empty() && !input.corpus.is_whole_file(line.record) {
                POSITION
            } else {
                ID
            };
            mention(&ledger.name(line, id), by, line.record, line.print)?;
        }
        if let (0, deletions) = (self.crew.index, self.update.deletions) {
            Reader::alone(deletions).read_all(|entry| {
                let fault = |reason| {
                    Error::failed(format!(
                        "{}: {reason}",
                        deletions.position(entry.number, entry.place.line)
                    ))
                };
                let id = entry.record.map_err(fault)?.content.text().filter(|id| !id.is_empty());
                id.map_or(Ok(()), |id| mention(&id, DELETION, 0, 0)).map(|()| true)
            })?;
        }
        mentions.finish()?.into_rows()
    }

    fn decide(
        &self,
        mentions: &Rows<Mention>,
        desk: &mut Desk,
        input: &Input,
        fresh: &mut Shuffle<Fresh>,
        ids: &mut Recorder<Id>,
    ) -> Result<()> {
        let (mut mentions, mut names, mut last) =
            (mentions.read(), self.store.read(Table::Names), None::<Mention>);
        let takes_positions = self.update.sync || self.store.manifest.generation == 0;
        while let Some((mention @ Mention { key, sub, by, record, print }, id)) = mentions.next()? {
            match last.replace(mention).filter(|last| (last.key, last.sub) == (key, sub)) {
                Some(last) if last.by == DELETION => continue,
                Some(last) => return Err(repeated(input, text(id), last, mention)),
                None => names.seek(key..=key)?,
            }
            let mut stored = None;
            while let Some((_, other, value)) = names.next()? {
                stored = stored.or((other == sub).then(|| entry(value)));
            }
            let is_same = stored.is_some_and(|[_, stored]| stored == print);
            // The update that made a store may be run again for its feed.
            if by == POSITION && !takes_positions && !(is_same && self.delivery != Delivery::Done) {
                return Err(Error::failed(format!(
                    "{} has no id, and its position could be that of another record in the store; \
                     name the ids' field with --id, or add --sync if this is the whole corpus",
                    text(id)
                )));
            }
            match (by, stored) {
                (DELETION, Some(stored)) => desk.delete((key, sub), stored)?,
                (DELETION, None) => desk.counts[UNKNOWN] += 1,
                _ if is_same => desk.counts[UNCHANGED] += 1,
                _ => {
                    desk.counts[if stored.is_some() { CHANGED } else { ADDED }] += 1;
                    desk.counts[EMPTY_CAME] += u64::from(print == 0);
                    stored.map_or(Ok(()), |stored| desk.retire(stored))?;
                    let (shard, before) = (
                        &mut desk.shards[shard_of(key)],
                        self.store.manifest.shards[shard_of(key)],
                    );
                    let node = self.first_new[shard_of(key)] + (shard.issued - before.issued);
                    *shard = Shard { records: shard.records + 1, issued: shard.issued + 1 };
                    desk.segment.put(
                        Table::Names,
                        key,
                        sub,
                        [node, print].map(u64::to_le_bytes).as_flattened(),
                    )?;
                    desk.segment.put(Table::Ids, node, 0, id)?;
                    ids.push(Id { node }, id)?;
                    fresh.send(input.assignment.home(record), Fresh { record, node }, &[])?;
                }
            }
        }
        Ok(())
    }

    /// Deletes every stored record that was not mentioned.
    fn sweep(&self, mentions: &Rows<Mention>, desk: &mut Desk) -> Result<()> {
        let (mut mentions, mut names) = (mentions.read(), self.store.read(Table::Names));
        for shard in own_shards(self.crew) {
            names.seek(shard)?;
            while let Some((key, sub, value)) = names.next()? {
                while mentions.next_if(|mention| (mention.key, mention.sub) < (key, sub))?.is_some()
                {
                }
                if mentions.peek()?.is_none_or(|mention| (mention.key, mention.sub) != (key, sub)) {
                    desk.delete((key, sub), entry(value))?;
                }
            }
            self.crew.tick()?;
        }
        Ok(())
    }
}

fn repeated(input: &Input, id: &str, first: Mention, second: Mention) -> Error {
    let file = |mention: Mention| input.corpus.file_name(input.corpus.file_of(mention.record));
    Error::failed(match second.by {
        DELETION => {
            format!("the id {id:?} is both in {} and in --delete; take it out of one", file(first))
        }
        _ => format!(
            "the id {id:?} is repeated, in {} and again in {}; a store needs each id once, so mend that or name another field with --id",
            file(first),
            file(second)
        ),
    })
}
