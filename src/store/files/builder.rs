//! Writes one part, table by table, from rows in order.

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use twox_hash::XxHash3_64;

use super::block::{BlockBuilder, Pointer};
use super::{MAGIC, Part, Table, Tree};
use crate::error::{IoContext, Result};
use crate::io::output::{Sink, disk};

/// Small, for a look-up reads and checks a whole leaf.
const LEAF_BYTES: usize = 1 << 10;
const BRANCH_BYTES: usize = 2 << 10;
const COMPRESSED_LEAF_BYTES: usize = 64 << 10;

pub struct PartBuilder {
    path: PathBuf,
    file: BufWriter<Sink>,
    part: Part,
    table: Table,
    rows: u64,
    /// The open block of each level, from the leaf up.
    levels: Vec<BlockBuilder>,
}

impl PartBuilder {
    /// Replaces what an update that died may have left under this name.
    pub fn create(store: &Path, generation: u64, kind: &str, index: usize) -> Result<Self> {
        let name = format!("{generation:06}-{kind}-{index:02}.part");
        let path = store.join(&name);
        disk::remove(&path)?;
        let mut file =
            BufWriter::with_capacity(256 << 10, Sink::create(&path).cannot("create", &path)?);
        file.write_all(MAGIC).cannot("write", &path)?;
        let part = Part { name, bytes: MAGIC.len() as u64, trees: Vec::new() };
        Ok(Self {
            path,
            file,
            part,
            table: Table::Bands,
            rows: 0,
            levels: vec![BlockBuilder::default()],
        })
    }

    /// No value marks a deletion.
    #[inline]
    pub fn push(&mut self, table: Table, key: u64, sub: u64, value: Option<&[u8]>) -> Result<()> {
        if table != self.table {
            self.end_tree().cannot("write", &self.path)?;
            self.table = table;
        }
        self.rows += 1;
        self.levels[0].push(key, sub, value);
        if self.levels[0].bytes.len()
            >= if table.is_compressed() { COMPRESSED_LEAF_BYTES } else { LEAF_BYTES }
        {
            self.end_block(0).cannot("write", &self.path)?;
        }
        Ok(())
    }

    fn write_block(&mut self, level: usize) -> io::Result<Pointer> {
        let block = &mut self.levels[level].bytes;
        if level == 0 && self.table.is_compressed() {
            *block = zstd::bulk::compress(block, 1)?;
        }
        let pointer = Pointer(self.part.bytes, block.len() as u64, XxHash3_64::oneshot(block));
        self.file.write_all(block)?;
        self.part.bytes += pointer.1;
        block.clear();
        Ok(pointer)
    }

    fn end_block(&mut self, level: usize) -> io::Result<()> {
        let ((key, sub), pointer) = (self.levels[level].first, self.write_block(level)?);
        if self.levels.len() == level + 1 {
            self.levels.push(BlockBuilder::default());
        }
        self.levels[level + 1].push(key, sub, Some(&pointer.encode()));
        if self.levels[level + 1].bytes.len() >= BRANCH_BYTES {
            self.end_block(level + 1)
        } else {
            Ok(())
        }
    }

    fn end_tree(&mut self) -> io::Result<()> {
        if self.rows == 0 {
            return Ok(());
        }
        let mut height = 0;
        while height + 1 < self.levels.len() {
            if !self.levels[height].bytes.is_empty() {
                self.end_block(height)?;
            }
            height += 1;
        }
        let (root, rows) = (self.write_block(height)?, std::mem::take(&mut self.rows));
        self.part.trees.push(Tree { table: self.table, rows, height, root });
        self.levels.truncate(1);
        Ok(())
    }

    /// The file is durable after [`disk::sync`], which is best left until all are written.
    pub fn finish(mut self) -> Result<Part> {
        let written = self.end_tree().and_then(|()| self.file.flush());
        written.and_then(|()| self.file.get_mut().finish()).cannot("write", &self.path)?;
        Ok(self.part)
    }
}
