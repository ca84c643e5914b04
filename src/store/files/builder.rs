//! Writes one part file of a store from sorted rows, with a tree of blocks for each table.

use std::io::{self, BufWriter, Write};
use std::ops::RangeInclusive;

use twox_hash::XxHash3_64;

use super::block::{BlockBuilder, Pointer};
use super::segment::Tree;
use super::{MAGIC, NewFiles, Part, Table, bloom};
use crate::error::{IoContext, Result};
use crate::io::output::Sink;

/// Leaf blocks are small, because a look-up reads and checksums a whole leaf.
const LEAF_BYTES: usize = 1 << 10;
const COMPRESSED_LEAF_BYTES: usize = 64 << 10;
const LOWEST_BRANCH_BYTES: usize = 4 << 10;
/// The most children of a branch whose children are branches too. They are adjacent in the file, so
/// that one request can fetch them all.
const FAN_OUT: usize = 64;

pub struct PartBuilder<'a> {
    files: &'a NewFiles<'a>,
    /// The output file, which is not created until bytes are first written to it.
    file: BufWriter<Sink>,
    part: Part,
    table: Table,
    rows: u64,
    deletions: u64,
    leaf: BlockBuilder,
    /// The distinct keys in `leaf`, for its Bloom filter. `None` if the table has no filters.
    keys: Option<Vec<u64>>,
    lowest: BlockBuilder,
    /// For each level from the lowest branches up, the finished blocks that have no parent yet.
    waiting: Vec<Vec<BlockBuilder>>,
    value: Vec<u8>,
}

impl<'a> PartBuilder<'a> {
    pub(super) fn new(files: &'a NewFiles<'a>, name: String, sink: Sink) -> Self {
        let (leaf, lowest, waiting, value) = Default::default();
        Self {
            files,
            file: BufWriter::with_capacity(256 << 10, sink),
            part: Part { name, bytes: 0, first: u64::MAX, last: 0, trees: Vec::new() },
            table: Table::Bands,
            rows: 0,
            deletions: 0,
            leaf,
            keys: None,
            lowest,
            waiting,
            value,
        }
    }

    /// Appends a row. A `value` of `None` marks a deletion.
    #[inline]
    pub fn push(&mut self, table: Table, key: u64, sub: u64, value: Option<&[u8]>) -> Result<()> {
        if table != self.table || self.rows == 0 {
            self.begin_tree(table, key)?;
        }
        (self.rows, self.deletions) = (self.rows + 1, self.deletions + u64::from(value.is_none()));
        self.part.last = self.part.last.max(key);
        if let Some(keys) = self.keys.as_mut().filter(|keys| keys.last() != Some(&key)) {
            keys.push(key);
        }
        self.leaf.push(key, sub, value);
        let most = if table.is_in_feed() { COMPRESSED_LEAF_BYTES } else { LEAF_BYTES };
        if self.leaf.bytes.len() < most { Ok(()) } else { self.writing(Self::end_leaf) }
    }

    /// Returns the number of bytes written so far.
    pub fn bytes(&self) -> u64 {
        self.part.bytes
    }

    fn writing(&mut self, write: impl FnOnce(&mut Self) -> io::Result<()>) -> Result<()> {
        write(self)
            .or_else(|cause| Err(cause).cannot("write", &self.files.store.path_of(&self.part.name)))
    }

    fn begin_tree(&mut self, table: Table, key: u64) -> Result<()> {
        self.writing(Self::end_tree)?;
        (self.table, self.part.first) = (table, self.part.first.min(key));
        self.keys = (table.has_bloom_filters() && !self.files.is_legacy).then(Vec::new);
        Ok(())
    }

    fn start_file(&mut self) -> io::Result<()> {
        if self.part.bytes == 0 {
            self.file.write_all(MAGIC)?;
            self.part.bytes = MAGIC.len() as u64;
        }
        Ok(())
    }

    fn write_block(&mut self, block: &[u8]) -> io::Result<Pointer> {
        self.start_file()?;
        let pointer = Pointer(self.part.bytes, block.len() as u64, XxHash3_64::oneshot(block));
        self.part.bytes += pointer.1;
        self.file.write_all(block).map(|()| pointer)
    }

    fn end_leaf(&mut self) -> io::Result<()> {
        let mut block = std::mem::take(&mut self.leaf.bytes);
        let pointer = match self.table.is_in_feed() {
            true => self.write_block(&zstd::bulk::compress(&block, 1)?)?,
            false => self.write_block(&block)?,
        };
        block.clear();
        self.leaf.bytes = block;
        self.value.clear();
        pointer.encode(&mut self.value);
        if let Some(keys) = &mut self.keys {
            bloom::append(keys, &mut self.value);
            keys.clear();
        }
        self.lowest.push(self.leaf.first.0, self.leaf.first.1, Some(&self.value));
        if self.lowest.bytes.len() < LOWEST_BRANCH_BYTES {
            return Ok(());
        }
        let lowest = std::mem::take(&mut self.lowest);
        self.add_branch(0, lowest)
    }

    fn add_branch(&mut self, level: usize, branch: BlockBuilder) -> io::Result<()> {
        if self.waiting.len() == level {
            self.waiting.push(Vec::new());
        }
        self.waiting[level].push(branch);
        if self.waiting[level].len() < FAN_OUT { Ok(()) } else { self.end_level(level) }
    }

    /// Writes the finished branch blocks of `level`, and adds a parent block that points to them.
    fn end_level(&mut self, level: usize) -> io::Result<()> {
        let mut parent = BlockBuilder::default();
        for child in std::mem::take(&mut self.waiting[level]) {
            let pointer = self.write_block(&child.bytes)?;
            self.value.clear();
            pointer.encode(&mut self.value);
            parent.push(child.first.0, child.first.1, Some(&self.value));
        }
        if parent.bytes.is_empty() { Ok(()) } else { self.add_branch(level + 1, parent) }
    }

    fn end_tree(&mut self) -> io::Result<()> {
        if self.rows == 0 {
            return Ok(());
        } else if !self.leaf.bytes.is_empty() {
            self.end_leaf()?;
        }
        let lowest = std::mem::take(&mut self.lowest);
        if !lowest.bytes.is_empty() {
            self.add_branch(0, lowest)?;
        }
        let mut level = 0;
        while level + 1 < self.waiting.len() || self.waiting[level].len() > 1 {
            self.end_level(level)?;
            level += 1;
        }
        let root = std::mem::take(&mut self.waiting).swap_remove(level).swap_remove(0);
        let (root, rows) = (self.write_block(&root.bytes)?, std::mem::take(&mut self.rows));
        let deletions = std::mem::take(&mut self.deletions);
        let deletions = if self.files.is_legacy { 0 } else { deletions };
        self.part.trees.push(Tree { table: self.table, rows, deletions, height: level + 1, root });
        Ok(())
    }

    /// Finishes the file and returns its description, or `None` if it has no rows. In store formats
    /// 1 and 2, even an empty file is kept, and it covers the whole planned range of `keys`.
    pub fn finish(mut self, keys: RangeInclusive<u64>) -> Result<Option<Part>> {
        self.writing(Self::end_tree)?;
        if self.files.is_legacy {
            (self.part.first, self.part.last) = keys.into_inner();
        } else if self.part.trees.is_empty() {
            return Ok(None);
        }
        self.writing(|builder| {
            builder.start_file()?;
            builder.file.flush()?;
            builder.file.get_mut().finish()
        })?;
        self.files.note_written(&self.part.name);
        Ok(Some(self.part))
    }
}
