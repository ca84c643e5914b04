//! Walks one table of one segment, checking each block that it reads.

use std::fs::File;
use std::ops::Range;
use std::sync::Arc;

use super::block::{Pointer, Row};
use super::branch::Branch;
use super::prefetch::Prefetched;
use super::source::Source;
use super::{Part, Segment, Table, bloom};
use crate::error::{Error, Result};

/// After this many consecutive reads that each start within `NEAR` bytes of the end of the last,
/// the cursor assumes a sequential scan and reads ahead.
const STREAK: usize = 4;
const NEAR: u64 = 8 << 10;
const READ_AHEAD: u64 = 32 << 10;
/// How many bytes to read ahead for a branch block: enough for all branches that share a parent.
const BRANCHES_AHEAD: u64 = 320 << 10;

pub struct SegmentCursor<'a> {
    source: &'a Source,
    segment: &'a Segment,
    table: Table,
    /// How many bytes a scan of object storage reads ahead.
    remote_ahead: u64,
    pub prefetched: Option<Arc<Prefetched>>,
    /// The largest key sought. `is_point` is true if no other key is sought.
    last: u64,
    is_point: bool,
    /// The part file being read, and the height of this table's tree in it.
    part: Option<(&'a Part, usize)>,
    file: Option<Arc<File>>,
    /// The branch blocks from the root down to the current leaf.
    path: Vec<Step>,
    leaf: Vec<u8>,
    leaf_at: Option<u64>,
    /// Every row before the current one in `leaf` has a key below this value.
    passed: u64,
    pub row: Option<Row>,
    /// The read buffers: one for leaf blocks, and one for branch blocks.
    windows: [Window; 2],
}

struct Step {
    offset: u64,
    branch: Arc<Branch>,
    taken: usize,
}

/// A buffer of the bytes most recently read from the current part file.
#[derive(Default)]
struct Window {
    bytes: Vec<u8>,
    held: Range<u64>,
    last_end: u64,
    streak: usize,
}

impl<'a> SegmentCursor<'a> {
    pub fn new(source: &'a Source, segment: &'a Segment, table: Table, remote_ahead: u64) -> Self {
        let (prefetched, part, file, path, leaf, leaf_at, row, windows) = Default::default();
        Self {
            source,
            segment,
            table,
            remote_ahead,
            prefetched,
            last: 0,
            is_point: false,
            part,
            file,
            path,
            leaf,
            leaf_at,
            passed: 0,
            row,
            windows,
        }
    }

    pub fn value(&self) -> &[u8] {
        self.row.as_ref().map_or(&[], |row| &self.leaf[row.value.clone()])
    }

    /// Moves to the first row whose key is at least `key`. Reads no block that starts after the key
    /// `last`.
    pub fn seek(&mut self, key: u64, last: u64) -> Result<()> {
        (self.last, self.is_point) = (last, key == last);
        let key = key.max(self.segment.from);
        self.enter(Some(key))?;
        while self.row.as_ref().is_some_and(|row| row.key < key) {
            self.advance()?;
        }
        Ok(())
    }

    #[inline]
    pub fn advance(&mut self) -> Result<()> {
        let Some(row) = &self.row else { return Ok(()) };
        self.passed = row.key.saturating_add(1);
        self.row = row.next(&self.leaf);
        if self.row.is_some() { Ok(()) } else { self.next_leaf() }
    }

    fn next_leaf(&mut self) -> Result<()> {
        self.row = None;
        let Some(level) = self.path.iter().rposition(|step| step.taken + 1 < step.branch.len())
        else {
            return self.enter(self.part.and_then(|(part, _)| part.last.checked_add(1)));
        };
        let Step { branch, taken, .. } = &mut self.path[level];
        if branch.first_key(*taken + 1) > self.last {
            return Ok(());
        }
        *taken += 1;
        let child = branch.child(*taken).map(|(pointer, _)| pointer);
        self.descend(level + 1, child.ok_or_else(|| self.malformed())?, 0)
    }

    /// Moves to the leaf block for `key`, in the first part file that may have that key or a later
    /// one.
    fn enter(&mut self, key: Option<u64>) -> Result<()> {
        let key = key.filter(|&key| key <= self.last);
        let find = |key| self.segment.find(&self.source.store, self.table, key..=self.last);
        let Some((key, (part, tree))) = key.zip(key.map(find).transpose()?.flatten()) else {
            self.row = None;
            return Ok(());
        };
        if self.part.is_none_or(|(current, _)| !std::ptr::eq(current, part)) {
            (self.part, self.file, self.leaf_at) = (Some((part, tree.height)), None, None);
            self.path.clear();
            self.windows.iter_mut().for_each(|window| window.held = 0..0);
        }
        self.descend(0, tree.root, key)
    }

    /// Descends to the leaf for `key`, from the block at `pointer`, `level` levels below the root.
    fn descend(&mut self, level: usize, mut pointer: Pointer, key: u64) -> Result<()> {
        let (part, height) = self.part.ok_or_else(|| Error::internal("a cursor has no part"))?;
        for level in level..height {
            if self.path.get(level).is_none_or(|step| step.offset != pointer.0) {
                let branch = self.branch(part, pointer, level + 1 == height)?;
                self.path.truncate(level);
                self.path.push(Step { offset: pointer.0, branch, taken: 0 });
            }
            let Step { branch, taken, .. } = &mut self.path[level];
            *taken = branch.child_for(key);
            let Some((child, filter)) = branch.child(*taken) else { return Err(self.malformed()) };
            if self.is_point && !bloom::may_hold(filter, self.last) {
                return self.next_leaf();
            }
            pointer = child;
        }
        if self.leaf_at != Some(pointer.0) {
            self.load_leaf(part, pointer)?;
        }
        if self.row.is_none() || key < self.passed {
            (self.row, self.passed) = (Row::default().next(&self.leaf), 0);
        }
        Ok(())
    }

    fn load_leaf(&mut self, part: &Part, pointer: Pointer) -> Result<()> {
        let (mut leaf, is_compressed) = (std::mem::take(&mut self.leaf), self.table.is_in_feed());
        (self.leaf_at, self.row) = (None, None);
        leaf.clear();
        let prefetched = self.prefetched.as_ref().and_then(|all| all.leaves.get(&pointer).cloned());
        let block = match &prefetched {
            Some(block) => block,
            None => self.read(part, pointer, false)?,
        };
        if !is_compressed {
            leaf.extend_from_slice(block);
        } else if zstd::stream::copy_decode(block, &mut leaf).is_err() {
            return Err(self.malformed());
        }
        (self.leaf, self.leaf_at) = (leaf, Some(pointer.0));
        Ok(())
    }

    fn branch(&mut self, part: &Part, pointer: Pointer, is_lowest: bool) -> Result<Arc<Branch>> {
        let cache = &self.source.cache;
        let prefetched = self.prefetched.as_ref().and_then(|all| all.branches.get(&pointer));
        if let Some(branch) = prefetched.cloned().or_else(|| cache.get(pointer)) {
            return Ok(branch);
        }
        let branch = Branch::decode(self.read(part, pointer, true)?);
        let branch = Arc::new(branch.ok_or_else(|| self.malformed())?);
        if self.is_point {
            cache.insert(pointer, &branch, is_lowest);
        }
        Ok(branch)
    }

    fn read(&mut self, part: &Part, pointer: Pointer, is_branch: bool) -> Result<&[u8]> {
        let (source, window) = (self.source, &mut self.windows[usize::from(is_branch)]);
        let Range { start, end } = source.range(part, pointer)?;
        let is_near = (window.last_end..window.last_end + NEAR).contains(&start);
        (window.streak, window.last_end) = (if is_near { window.streak + 1 } else { 0 }, end);
        if start < window.held.start || end > window.held.end {
            let ahead = match source.store.is_remote() {
                true if self.is_point => 0,
                true if is_branch => self.remote_ahead.min(BRANCHES_AHEAD),
                true => self.remote_ahead,
                false if window.streak >= STREAK => READ_AHEAD,
                false => 0,
            };
            let range = start..end.max(start + ahead).min(part.bytes);
            window.held = 0..0;
            source.read(part, &mut self.file, range.clone(), &mut window.bytes)?;
            window.held = range;
        }
        source.block(part, pointer, (window.held.start, &window.bytes))
    }

    fn malformed(&self) -> Error {
        let name = self.part.map_or("", |(part, _)| &part.name);
        super::damaged(&self.source.store.path_of(name), "a block is malformed")
    }
}
