//! A run's results, kept in memory for a Rust or Python caller instead of written to files.

use std::io;
use std::sync::{Arc, Mutex};

use arrow_array::RecordBatch;

use super::batch::BatchBuilder;
use super::schema::Column;
use super::{Cell, ResultTable};
use crate::lock::lock;

const BATCH_BYTES: usize = 4 << 20;

#[derive(Default)]
pub struct MemoryResult {
    /// Whether the caller wants only the pairs, without the other tables or the report.
    pub only_pairs: bool,
    /// The Arrow batches of all result tables. The batches of the pairs table are in order.
    pub batches: Mutex<Vec<(ResultTable, RecordBatch)>>,
    /// The row numbers of an in-memory input that the run removes, in no order.
    pub dropped_rows: Mutex<Vec<u64>>,
    /// What `trim` cuts from an in-memory input, in no order: `[row, start, end]`, in code points.
    pub cuts: Mutex<Vec<[u64; 3]>>,
    pub report: Mutex<Option<String>>,
}

/// One worker's rows of one table.
pub(super) struct MemoryPart {
    result: Arc<MemoryResult>,
    table: ResultTable,
    batch: BatchBuilder,
}

impl MemoryPart {
    pub fn new(result: Arc<MemoryResult>, table: ResultTable, columns: &[Column]) -> Self {
        Self { result, table, batch: BatchBuilder::new(columns) }
    }

    pub fn row(&mut self, cells: &[Cell]) -> io::Result<()> {
        self.batch.push(cells).map_err(io::Error::other)?;
        if self.batch.bytes >= BATCH_BYTES { self.flush() } else { Ok(()) }
    }

    /// Adds the pending rows to the result as a batch, even if there are none, because an empty
    /// batch still tells the caller the table's columns.
    pub fn flush(&mut self) -> io::Result<()> {
        let batch = self.batch.take().map_err(io::Error::other)?;
        lock(&self.result.batches).push((self.table, batch));
        Ok(())
    }
}
