//! What a checkpoint holds: some sections, each of rows or of one small value from every worker.
//!
//! Rows are not tied to the worker that wrote them. Whoever loads a checkpoint deals its parts out to
//! the workers that there are then, and those send each row to its present owner.

use std::collections::BTreeMap;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::file::CheckpointWriter;
use crate::error::{Error, Result};
use crate::exec::rows::{
    Bag, Bytes, Dataflow, Key, Row, Rows, TailOf, Words, append, each_encoded, row,
};

const BATCH_WORDS: usize = 8 << 10;

row! {
    /// A row whose only content is one value, as JSON.
    struct Json { unused: u64 } with Bytes;
    /// A row whose only content is a batch of encoded rows from one section of a checkpoint.
    struct Batch { unused: u64 } with Words;
}

/// A stage's output that a checkpoint can hold. Every worker must call each method, and `load` must
/// read values and rows in the order that `save` wrote them.
pub trait Saved: Sized {
    fn save(&self, flow: Dataflow, part: &mut PartWriter) -> Result<()>;

    fn load(sections: &mut Sections) -> Result<Self>;
}

/// Writes one worker's part of a checkpoint.
pub struct PartWriter {
    file: CheckpointWriter,
    section: u64,
    words: Vec<u64>,
}

impl PartWriter {
    pub(super) fn new(file: CheckpointWriter) -> Self {
        Self { file, section: 0, words: Vec::new() }
    }

    pub fn rows<R: Row>(&mut self, rows: &Rows<R>) -> Result<()> {
        rows.each(|row, tail| self.push(row, tail))?;
        self.end_section()
    }

    pub fn value(&mut self, value: &impl Serialize) -> Result<()> {
        self.push(Json { unused: 0 }, &serde_json::to_vec(value).map_err(Error::internal)?)?;
        self.end_section()
    }

    pub(super) fn seal(self) -> Result<()> {
        self.file.seal([0; 2])
    }

    fn push<R: Row>(&mut self, row: R, tail: TailOf<R>) -> Result<()> {
        append(row, tail, &mut self.words);
        if self.words.len() >= BATCH_WORDS { self.flush() } else { Ok(()) }
    }

    fn end_section(&mut self) -> Result<()> {
        self.flush()?;
        self.section += 1;
        Ok(())
    }

    fn flush(&mut self) -> Result<()> {
        self.file.append(&[self.section], &self.words)?;
        self.words.clear();
        Ok(())
    }
}

/// The contents of the checkpoint files that one worker has read. Each section is what one call of
/// `PartWriter::rows` or `PartWriter::value` saved.
pub struct Sections<'a> {
    pub flow: Dataflow<'a>,
    batches: BTreeMap<u64, Bag<Batch>>,
}

impl<'a> Sections<'a> {
    pub(super) fn new(flow: Dataflow<'a>) -> Self {
        Self { flow, batches: BTreeMap::new() }
    }

    pub(super) fn add(&mut self, section: u64, rows: &[u64]) -> Result<()> {
        let batches = self.batches.entry(section).or_insert_with(|| Bag::new(&self.flow.pool));
        batches.push(Batch { unused: 0 }, rows)
    }

    /// Reads the checkpoint's next section as rows, and sends each to the worker that now owns it.
    /// Every worker must call this.
    pub fn rows<R: Row<Key: Key>>(&mut self) -> Result<Rows<R>> {
        self.flow.exchange(|rows| self.each(|row, tail| rows.push(row, tail)))?.into_rows()
    }

    /// Reads the checkpoint's next section as values, one from each file that this worker has
    /// loaded.
    pub fn values<T: DeserializeOwned>(&mut self) -> Result<Vec<T>> {
        let mut values = Vec::new();
        self.each(|_: Json, json| {
            serde_json::from_slice(json).map(|value| values.push(value)).map_err(Error::internal)
        })?;
        Ok(values)
    }

    /// Returns the value that worker 0 saved in the checkpoint's next section. Every worker must
    /// call this.
    pub fn shared<T: Serialize + DeserializeOwned>(&mut self) -> Result<T> {
        let own = self.values()?.into_iter().next();
        self.flow.of_first(&own)?.ok_or_else(|| Error::internal("a checkpoint lacks a value"))
    }

    fn each<R: Row>(&mut self, mut each: impl FnMut(R, TailOf<R>) -> Result<()>) -> Result<()> {
        let Some((_, batches)) = self.batches.pop_first() else { return Ok(()) };
        batches.each(|_, rows| each_encoded(rows, |row, tail| each(row, tail.read())))
    }
}
