//! Walks one table of one segment, checking each block that it reads.

use std::os::unix::fs::FileExt;
use std::sync::Arc;

use foldhash::HashMap;
use twox_hash::XxHash3_64;

use super::access::OpenPart;
use super::block::{Pointer, Row};
use super::{Table, Tree, damaged, part_of};
use crate::error::{IoContext, Result};

/// So many blocks in a row, each this near the end of the last, are taken for a scan.
const STREAK: usize = 4;
const NEAR: u64 = 4 << 10;
const READ_AHEAD: u64 = 32 << 10;

/// The first key and subkey of each block below, and where it is.
type Branch = Arc<[((u64, u64), Pointer)]>;

pub struct TreeCursor<'a> {
    parts: &'a [OpenPart],
    table: Table,
    part: usize,
    /// From the root down, with the child taken at each.
    path: Vec<(Branch, usize)>,
    leaf: Vec<u8>,
    leaf_at: Option<(usize, u64)>,
    /// No row before the current one in this leaf has a key this large.
    passed: u64,
    pub row: Option<Row>,
    branches: HashMap<(usize, u64), Branch>,
    most_branches: usize,
    window: Vec<u8>,
    window_at: (usize, u64),
    last_end: u64,
    streak: usize,
}

impl<'a> TreeCursor<'a> {
    pub fn new(parts: &'a [OpenPart], table: Table, cache_bytes: usize) -> Self {
        let (path, leaf, branches, window) = Default::default();
        let (most_branches, window_at) = (8 + cache_bytes / (5 << 10), (usize::MAX, 0));
        Self {
            parts,
            table,
            part: 0,
            path,
            leaf,
            leaf_at: None,
            passed: 0,
            row: None,
            branches,
            most_branches,
            window,
            window_at,
            last_end: 0,
            streak: 0,
        }
    }

    pub fn value(&self) -> &[u8] {
        self.row.as_ref().map_or(&[], |row| &self.leaf[row.value.clone()])
    }

    /// Goes to the first row from `key` on. It looks into no part that starts after `last`.
    pub fn seek(&mut self, key: u64, last: u64) -> Result<()> {
        self.enter(part_of(key, self.parts.len()), key, last)?;
        while self.row.as_ref().is_some_and(|row| row.key < key) {
            self.advance(last)?;
        }
        Ok(())
    }

    #[inline]
    pub fn advance(&mut self, last: u64) -> Result<()> {
        let Some(row) = &self.row else { return Ok(()) };
        self.passed = row.key.saturating_add(1);
        self.row = row.next(&self.leaf);
        if self.row.is_some() { Ok(()) } else { self.next_leaf(last) }
    }

    fn next_leaf(&mut self, last: u64) -> Result<()> {
        let height = self.path.len();
        while let Some((branch, taken)) = self.path.pop() {
            if let Some(&(_, pointer)) = branch.get(taken + 1) {
                self.path.push((branch, taken + 1));
                return self.descend(pointer, height, 0);
            }
        }
        self.enter(self.part + 1, 0, last)
    }

    fn enter(&mut self, first_part: usize, key: u64, last: u64) -> Result<()> {
        let tree = |part: usize| {
            Some((part, *self.parts[part].part.trees.iter().find(|tree| tree.table == self.table)?))
        };
        let Some((part, Tree { root, height, .. })) =
            (first_part..=part_of(last, self.parts.len())).find_map(tree)
        else {
            self.row = None;
            return Ok(());
        };
        self.part = part;
        self.path.clear();
        self.descend(root, height, key)
    }

    fn descend(&mut self, mut pointer: Pointer, height: usize, key: u64) -> Result<()> {
        while self.path.len() < height {
            let branch = self.branch(pointer)?;
            let taken = branch.partition_point(|&(first, _)| first <= (key, 0)).saturating_sub(1);
            pointer = branch[taken].1;
            self.path.push((branch, taken));
        }
        if self.leaf_at != Some((self.part, pointer.0)) {
            let (mut leaf, compressed) =
                (std::mem::take(&mut self.leaf), self.table.is_compressed());
            (self.leaf_at, self.row) = (None, None);
            leaf.clear();
            let block = self.read(pointer)?;
            if compressed {
                zstd::stream::copy_decode(block, &mut leaf)
                    .cannot("decompress", &self.parts[self.part].path)?;
            } else {
                leaf.extend_from_slice(block);
            }
            (self.leaf, self.leaf_at) = (leaf, Some((self.part, pointer.0)));
        }
        if self.row.is_none() || key < self.passed {
            (self.row, self.passed) = (Row::default().next(&self.leaf), 0);
        }
        Ok(())
    }

    fn branch(&mut self, pointer: Pointer) -> Result<Branch> {
        if let Some(branch) = self.branches.get(&(self.part, pointer.0)) {
            return Ok(branch.clone());
        }
        let block = self.read(pointer)?;
        let rows = std::iter::successors(Row::default().next(block), |row| row.next(block));
        let branch: Option<Branch> = rows
            .map(|row| Some(((row.key, row.sub), Pointer::decode(&block[row.value])?)))
            .collect();
        let branch = branch.filter(|branch| !branch.is_empty());
        let branch =
            branch.ok_or_else(|| damaged(&self.parts[self.part].path, "a block is malformed"))?;
        if self.branches.len() >= self.most_branches {
            self.branches.clear();
        }
        self.branches.insert((self.part, pointer.0), branch.clone());
        Ok(branch)
    }

    fn read(&mut self, Pointer(offset, length, checksum): Pointer) -> Result<&[u8]> {
        let OpenPart { path, file, part } = &self.parts[self.part];
        let Some(end) = offset.checked_add(length).filter(|&end| end <= part.bytes) else {
            return Err(damaged(path, "a block lies past its end"));
        };
        let (start, held) = (self.window_at.1, self.window.len() as u64);
        let follows = self.window_at.0 == self.part && offset >= start;
        let is_near = offset < std::mem::replace(&mut self.last_end, end) + NEAR && follows;
        self.streak = if is_near { self.streak + 1 } else { 0 };
        if !follows || end > start + held {
            let ahead = if self.streak >= STREAK { READ_AHEAD } else { 0 };
            self.window.resize(length.max(ahead).min(part.bytes - offset) as usize, 0);
            self.window_at = (usize::MAX, 0);
            file.read_exact_at(&mut self.window, offset).cannot("read", path)?;
            self.window_at = (self.part, offset);
        }
        let block = &self.window[(offset - self.window_at.1) as usize..][..length as usize];
        match XxHash3_64::oneshot(block) == checksum {
            true => Ok(block),
            false => Err(damaged(path, &format!("the block at byte {offset} fails its checksum"))),
        }
    }
}
