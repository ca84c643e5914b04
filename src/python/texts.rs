//! Wraps Python strings in an Arrow string-view column, so that long texts are not copied.

use std::sync::Arc;

use arrow_array::builder::StringViewBuilder;
use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::ArrowError;
use bytes::Bytes;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedStr;

use super::arrow::Stream;

/// A text of fewer bytes than this is copied, which costs less than an Arrow buffer of its own.
const LEAST_BORROWED: usize = 1024;
const BATCH_ROWS: usize = 8192;

/// Returns a table whose one column holds `texts`. It keeps alive the Python strings that it
/// borrows.
#[pyfunction]
pub fn view_texts(texts: Vec<Option<PyBackedStr>>) -> PyResult<Stream> {
    let mut texts = texts.into_iter().peekable();
    let mut batches = Vec::new();
    while batches.is_empty() || texts.peek().is_some() {
        let batch = batch_of(texts.by_ref().take(BATCH_ROWS));
        batches.push(batch.map_err(|fault| PyValueError::new_err(fault.to_string()))?);
    }
    Ok(Stream(batches))
}

enum Text {
    Borrowed { block: u32, length: u32 },
    Copied(Option<PyBackedStr>),
}

fn batch_of(texts: impl Iterator<Item = Option<PyBackedStr>>) -> Result<RecordBatch, ArrowError> {
    // Append all borrowed blocks before any row, because appending a block closes the buffer that
    // short texts are copied into.
    let (mut column, mut rows) = (StringViewBuilder::new(), Vec::new());
    for text in texts {
        rows.push(match text {
            Some(text) if text.len() >= LEAST_BORROWED => {
                let too_long = |_| ArrowError::OffsetOverflowError(text.len());
                let length = i32::try_from(text.len()).map_err(too_long)? as u32;
                let block = column.append_block(Bytes::from_owner(text).into());
                Text::Borrowed { block, length }
            }
            short => Text::Copied(short),
        });
    }
    for row in rows {
        match row {
            // SAFETY: the block was appended above, and is a whole `str` of this length. The
            // checked call would read every byte again, on one thread.
            Text::Borrowed { block, length } => unsafe {
                column.append_view_unchecked(block, 0, length);
            },
            Text::Copied(text) => column.append_option(text.as_deref()),
        }
    }
    let column: ArrayRef = Arc::new(column.finish());
    RecordBatch::try_from_iter_with_nullable([("text", column, true)])
}
