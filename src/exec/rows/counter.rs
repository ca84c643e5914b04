//! Counts keys over all workers. Each worker adds up counts in its own memory first, to send fewer
//! rows.

use foldhash::HashMap;

use super::{Dataflow, Exchange, Hash, Rows, row};
use crate::error::Result;
use crate::exec::spill::Reservation;

row! {
    pub struct KeyCount { key: Hash, count: u64 };
}

pub struct Counter<'a> {
    flow: Dataflow<'a>,
    /// For each key: the number of the last set that contained it, and how many sets have contained
    /// it.
    counts: HashMap<u64, (u64, u64)>,
    sets: u64,
    sent: Exchange<'a, KeyCount>,
    memory: Reservation,
}

impl<'a> Counter<'a> {
    /// The bytes that a hash table of counts takes per key, including spare capacity.
    pub const ENTRY_BYTES: usize = 48;

    pub fn new(flow: Dataflow<'a>) -> Self {
        let (sent, memory) = (Exchange::new(flow), flow.pool.reserve(flow.pool.slice()));
        Self { flow, counts: HashMap::default(), sets: 0, sent, memory }
    }

    /// Adds one to the count of each distinct key in `keys`.
    pub fn add_set(&mut self, keys: impl ExactSizeIterator<Item = u64>) -> Result<()> {
        self.sets += 1;
        let room = self.memory.bytes() / Self::ENTRY_BYTES / 2;
        if keys.len() > room {
            let mut distinct =
                Vec::from_iter(keys.map(|key| KeyCount { key: Hash(key), count: 1 }));
            distinct.sort_unstable();
            distinct.dedup();
            return distinct.into_iter().try_for_each(|once| self.sent.push(once, ()));
        }
        for key in keys {
            let (last, count) = self.counts.entry(key).or_default();
            *count += u64::from(std::mem::replace(last, self.sets) != self.sets);
        }
        if self.counts.len() > room { self.send() } else { Ok(()) }
    }

    /// Returns how many sets all workers together have added.
    pub fn sets(&self) -> Result<u64> {
        self.flow.sum(self.sets)
    }

    /// Returns the keys that occur in more than `most` sets, with their counts. Each worker gets
    /// only the keys that it owns.
    pub fn held_by_over(mut self, most: u64) -> Result<Rows<KeyCount>> {
        self.send()?;
        let mut parts = self.sent.finish()?;
        self.flow.rows(|totals| {
            parts.each_group(|KeyCount { key, .. }, parts| match parts.sum(|part| part.count)? {
                count if count > most => totals.push(KeyCount { key, count }, ()),
                _ => Ok(()),
            })
        })
    }

    fn send(&mut self) -> Result<()> {
        let mut counts = self.counts.drain();
        counts.try_for_each(|(key, (_, count))| {
            self.sent.push(KeyCount { key: Hash(key), count }, ())
        })
    }
}
