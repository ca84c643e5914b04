//! Divides a new segment into part files by key range, and chooses the worker that writes each.
//!
//! A part is written by the owner of its first key. Most rows are already on the owners of their
//! keys, so few have to move if there are many more parts than workers.

use std::ops::RangeInclusive;

use crate::exec::rows::{Partition, Slot};
use crate::pipeline::update::Updater;
use crate::store::files::{Table, keys_of_range, range_of};

/// The approximate bytes added to a table: under keys that are stored nodes, and under other keys.
pub type TableBytes = [u64; 2];

pub struct Layout {
    /// The table that the part files hold, or `None` if they hold all tables.
    pub table: Option<Table>,
    /// The first key of each part file, and the worker that writes the file.
    parts: Vec<(u64, usize)>,
    is_even: bool,
    /// The number of part files in earlier layouts, added to make part numbers unique.
    offset: usize,
}

impl Updater<'_> {
    /// Plans the part files for each entry of `stacks` (a table, or `None` for all tables). `bytes`
    /// and `new_nodes`, the count of new node numbers, are totals over all workers.
    pub(super) fn layouts(
        &self,
        stacks: &[Option<Table>],
        bytes: &[TableBytes],
        new_nodes: u64,
    ) -> Vec<Layout> {
        let (sizes, workers, mut offset) = (self.files.sizes, self.flow.peers, 0);
        let parts_for = |bytes| if bytes == 0 { 0 } else { sizes.parts_for(bytes) };
        let even = |parts| {
            let starts = (0..parts).map(|part| *keys_of_range(part, parts).start());
            Vec::from_iter(starts.map(|start| (start, range_of(start, workers))))
        };
        let layout = |&table: &Option<Table>| {
            let all = bytes.as_flattened().iter().sum();
            let is_even = table.is_none_or(|table| !table.is_keyed_by_node());
            let mut parts = match table.map(|table| bytes[table as usize]) {
                None if self.files.is_legacy => even(sizes.legacy_parts_for(all)),
                None => even(parts_for(all)),
                Some([_, bytes]) if is_even => even(parts_for(bytes)),
                Some([stored, new]) => {
                    let (stored, new) = (parts_for(stored), parts_for(new));
                    let stored = (0..stored).map(|part| {
                        (self.numbering.start_of_share(part, stored), part * workers / stored)
                    });
                    let first = self.numbering.next[self.store.manifest.shard_of_id(0)];
                    let new = (0..new).map(|part| {
                        first + (u128::from(new_nodes) * part as u128 / new as u128) as u64
                    });
                    stored
                        .chain(new.map(|start| (start, self.flow.partition.owner(start))))
                        .collect()
                }
            };
            parts.dedup_by_key(|&mut (start, _)| start);
            offset += parts.len();
            Layout { table, is_even, offset: offset - parts.len(), parts }
        };
        stacks.iter().map(layout).collect()
    }
}

impl Layout {
    pub fn holds(&self, table: Table) -> bool {
        self.table.is_none_or(|own| own == table)
    }

    #[inline]
    pub fn part_of(&self, key: u64) -> usize {
        match self.is_even {
            true => range_of(key, self.parts.len()),
            false => self.parts.partition_point(|&(start, _)| start <= key) - 1,
        }
    }

    pub fn keys(&self, part: usize) -> RangeInclusive<u64> {
        self.parts[part].0..=self.parts.get(part + 1).map_or(u64::MAX, |next| next.0 - 1)
    }

    pub fn parts_of(&self, worker: usize) -> impl Iterator<Item = usize> {
        (0..self.parts.len()).filter(move |&part| self.parts[part].1 == worker)
    }

    /// Returns a sort key that routes a row to the worker writing `part`, and orders rows by part
    /// and then by `table`.
    #[inline]
    pub fn place(&self, part: usize, table: u8) -> Slot {
        Slot::new(self.parts[part].1, ((self.offset + part) as u64) << 8 | u64::from(table))
    }
}

/// A key belongs to the worker that writes the part file covering that key.
impl Partition for Layout {
    #[inline]
    fn owner(&self, key: u64) -> usize {
        self.parts[self.part_of(key)].1
    }
}
