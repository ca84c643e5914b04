//! What `dedup` keeps of records in memory. The program has them, and needs only to know which go.

use super::removal::RemovedRecord;
use crate::error::{Error, Result};
use crate::exec::spill::Sorted;
use crate::io::Corpus;
use crate::io::output::MemoryResult;
use crate::lock::lock;
use crate::pipeline::read::RecordIndex;

pub fn note_dropped_rows(
    corpus: &Corpus,
    records: &RecordIndex,
    mut removed: Sorted<RemovedRecord>,
    result: &MemoryResult,
) -> Result<()> {
    let (mut good, mut bad, mut rows) = (records.good.lookup(), records.bad.read(), Vec::new());
    while let Some((RemovedRecord { record }, _)) = removed.next()? {
        rows.push(
            good.find(record)?
                .ok_or_else(|| Error::internal("a removed record was never read"))?
                .0
                .line,
        );
    }
    while let Some((rejected, _)) = bad.next_if(|meta| meta.record < corpus.boundary())? {
        rows.push(rejected.line);
    }
    lock(&result.dropped_rows).append(&mut rows);
    Ok(())
}
