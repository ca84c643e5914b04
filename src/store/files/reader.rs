//! Reads one table, by merging its segments.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::cursor::SegmentCursor;
use super::prefetch::Prefetched;
use super::{Segment, Snapshot, Table};
use crate::error::Result;
use crate::exec::WorkerContext;

/// The number of rows that a long scan reads between checks for other workers' messages.
pub(super) const ROWS_PER_TICK: u64 = 1 << 14;

/// A stored row: its key, its subkey, and its value, which is `None` if the row marks a deletion.
type Written<'a> = (u64, u64, Option<&'a [u8]>);

/// Returns the next key in ascending order on each call, and `None` at the end.
type Keys<'a> = Box<dyn FnMut() -> Result<Option<u64>> + 'a>;

pub struct TableReader<'a> {
    store: &'a Snapshot,
    table: Table,
    /// One cursor for each segment of the table, newest first.
    cursors: Vec<SegmentCursor<'a>>,
    last: u64,
    /// The key and subkey of the row last returned. The next step moves the cursors past that row.
    given: Option<(u64, u64)>,
    expected: Option<Expected<'a>>,
}

/// The keys that the caller expects to look up, so their blocks can be prefetched from object
/// storage.
struct Expected<'a> {
    keys: Keys<'a>,
    /// Keys taken from `keys` whose blocks have not been fetched yet.
    waiting: Vec<u64>,
    /// The largest key whose blocks have been fetched.
    fetched: Option<u64>,
}

impl<'a> TableReader<'a> {
    /// `segments` must be ordered oldest first.
    pub(super) fn new(store: &'a Snapshot, table: Table, segments: &'a [Segment]) -> Self {
        let ahead =
            (store.source.budget.reader / 2 / segments.len().max(1)).clamp(64 << 10, 8 << 20);
        let cursor = |segment| SegmentCursor::new(&store.source, segment, table, ahead as u64);
        let cursors = segments.iter().rev().map(cursor).collect();
        Self { store, table, cursors, last: 0, given: None, expected: None }
    }

    /// Whether this reader fetches blocks ahead: true if the table has segments in object storage.
    pub(super) fn prefetches(&self) -> bool {
        self.store.location().is_remote() && !self.cursors.is_empty()
    }

    /// Announces the ascending keys that may be looked up next, so their blocks can be prefetched.
    pub fn expect(&mut self, keys: impl FnMut() -> Result<Option<u64>> + 'a) {
        if self.prefetches() {
            self.expected =
                Some(Expected { keys: Box::new(keys), waiting: Vec::new(), fetched: None });
        }
    }

    pub fn expect_all(&mut self, keys: impl Iterator<Item = u64>) {
        if self.prefetches() {
            let mut keys = Vec::from_iter(keys).into_iter();
            self.expect(move || Ok(keys.next()));
        }
    }

    /// Fetches the blocks for keys that will be looked up in any order, as far as the budget allows.
    pub fn prefetch(&mut self, keys: impl Iterator<Item = u64>) -> Result<()> {
        if self.prefetches() {
            let mut keys = Vec::from_iter(keys);
            keys.sort_unstable();
            self.expected = None;
            self.fetch(&keys)?;
        }
        Ok(())
    }

    /// Lets this reader use prefetched `blocks`, which may be shared with another table's reader.
    pub fn adopt(&mut self, blocks: &Arc<Prefetched>) {
        self.cursors.iter_mut().for_each(|cursor| cursor.prefetched = Some(blocks.clone()));
    }

    fn fetch(&mut self, keys: &[u64]) -> Result<usize> {
        let earlier = self.cursors.first().and_then(|cursor| cursor.prefetched.as_deref());
        let (blocks, covered) = self.store.prefetch(&[self.table], keys, earlier)?;
        self.adopt(&blocks);
        Ok(covered)
    }

    /// Fetches the blocks for `key`, and for the expected keys that follow it.
    fn fetch_from(&mut self, key: u64, mut expected: Expected<'a>) -> Result<()> {
        let (most, waiting) = (self.store.most_prefetched(&[self.table]), &mut expected.waiting);
        waiting.splice(..waiting.partition_point(|&other| other <= key), [key]);
        while waiting.len() < most
            && let Some(next) = (expected.keys)()?
        {
            waiting.extend((waiting.last() < Some(&next)).then_some(next));
        }
        let covered = self.fetch(waiting)?;
        expected.fetched = waiting.drain(..covered).next_back();
        self.expected = Some(expected);
        Ok(())
    }

    pub fn seek(&mut self, keys: RangeInclusive<u64>) -> Result<()> {
        let (first, last) = keys.into_inner();
        if let Some(expected) =
            self.expected.take_if(|it| first == last && it.fetched < Some(first))
        {
            self.fetch_from(first, expected)?;
        }
        (self.last, self.given) = (last, None);
        self.cursors.iter_mut().try_for_each(|cursor| cursor.seek(first, last))
    }

    /// Returns the next row's key, subkey and value in the range given to `seek`, skipping
    /// deletions.
    #[inline]
    pub fn next(&mut self) -> Result<Option<(u64, u64, &[u8])>> {
        while let Some((newest, key, sub, is_live)) = self.step()? {
            if is_live {
                return Ok(Some((key, sub, self.cursors[newest].value())));
            }
        }
        Ok(None)
    }

    /// Like [`Self::next`], but also returns rows that mark deletions, with `None` as their value.
    pub(super) fn next_written(&mut self) -> Result<Option<Written<'_>>> {
        Ok(self.step()?.map(|(newest, key, sub, is_live)| {
            (key, sub, is_live.then(|| self.cursors[newest].value()))
        }))
    }

    #[inline]
    fn step(&mut self) -> Result<Option<(usize, u64, u64, bool)>> {
        let mut least: Option<(usize, u64, u64, bool)> = None;
        for (index, cursor) in self.cursors.iter_mut().enumerate() {
            if cursor.row.as_ref().is_some_and(|row| Some((row.key, row.sub)) == self.given) {
                cursor.advance()?;
            }
            if let Some(row) = &cursor.row
                && row.key <= self.last
                && least.is_none_or(|(_, key, sub, _)| (row.key, row.sub) < (key, sub))
            {
                least = Some((index, row.key, row.sub, row.is_live));
            }
        }
        self.given = least.map(|(_, key, sub, _)| (key, sub));
        Ok(least)
    }

    /// Calls `each` with the subkey and value of every row that has `key`.
    pub fn each_of(
        &mut self,
        key: u64,
        mut each: impl FnMut(u64, &[u8]) -> Result<()>,
    ) -> Result<()> {
        self.seek(key..=key)?;
        while let Some((_, sub, value)) = self.next()? {
            each(sub, value)?;
        }
        Ok(())
    }

    /// Calls `each` with the key, subkey and value of every row in this worker's share of the keys.
    pub fn each_own(
        &mut self,
        ctx: &WorkerContext,
        mut each: impl FnMut(u64, u64, &[u8]) -> Result<()>,
    ) -> Result<()> {
        self.seek(self.store.own_keys(self.table, ctx))?;
        for row in 0.. {
            let Some((key, sub, value)) = self.next()? else { break };
            each(key, sub, value)?;
            if row % ROWS_PER_TICK == 0 {
                ctx.tick()?;
            }
        }
        Ok(())
    }

    /// The subkey and value of the first row with this key.
    pub fn first(&mut self, key: u64) -> Result<Option<(u64, &[u8])>> {
        self.seek(key..=key)?;
        Ok(self.next()?.map(|(_, sub, value)| (sub, value)))
    }

    /// How many rows have this key.
    pub fn count(&mut self, key: u64) -> Result<u64> {
        let mut count = 0;
        self.seek(key..=key)?;
        while self.next()?.is_some() {
            count += 1;
        }
        Ok(count)
    }

    pub fn get(&mut self, key: u64, sub: u64) -> Result<Option<&[u8]>> {
        self.seek(key..=key)?;
        while let Some((newest, _, other, is_live)) = self.step()? {
            if other == sub {
                return Ok(is_live.then(|| self.cursors[newest].value()));
            }
        }
        Ok(None)
    }

    /// Replaces `words` with the value of the first row that has `key`. Returns whether a row
    /// exists.
    pub fn words(&mut self, key: u64, words: &mut Vec<u64>) -> Result<bool> {
        let value = self.first(key)?.map(|(_, value)| value);
        words.clear();
        words.extend(
            value.unwrap_or_default().as_chunks().0.iter().map(|&word| u64::from_le_bytes(word)),
        );
        Ok(value.is_some())
    }
}
