//! Passes tables from and to Python through Arrow's C stream interface.

use std::ffi::CStr;
use std::sync::Arc;

use arrow_array::ffi_stream::{FFI_ArrowArrayStream, RecordBatchStreamReader};
use arrow_array::{RecordBatch, RecordBatchIterator, RecordBatchReader};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::io::DataFrame;
use crate::io::output::MemoryResult;
use crate::lock::lock;

const CAPSULE: &CStr = c"arrow_array_stream";

/// Reads all record batches from a Python object that has `__arrow_c_stream__`.
pub fn import(source: &Bound<'_, PyAny>, result: Arc<MemoryResult>) -> PyResult<DataFrame> {
    let capsule = source.call_method0("__arrow_c_stream__")?;
    let stream = capsule.cast::<PyCapsule>()?.pointer_checked(Some(CAPSULE))?;
    let read = || {
        // SAFETY: a capsule of this name holds a stream, which this moves out and marks as
        // released.
        let reader = unsafe { RecordBatchStreamReader::from_raw(stream.as_ptr().cast()) }?;
        Ok((reader.schema(), reader.collect::<Result<_, _>>()?))
    };
    let (schema, batches) = read().map_err(|fault: arrow_schema::ArrowError| {
        PyValueError::new_err(format!("cannot read the frame: {fault}"))
    })?;
    Ok(DataFrame::new(schema, batches, result))
}

/// One table, which Python can read as an Arrow stream. It has at least one batch.
#[pyclass(frozen, module = "nearjoin._native")]
pub struct Stream(pub Vec<RecordBatch>);

#[pymethods]
impl Stream {
    /// Exports the table. It ignores `requested_schema`, as Arrow's interface allows.
    #[pyo3(signature = (requested_schema = None))]
    fn __arrow_c_stream__<'py>(
        &self,
        py: Python<'py>,
        requested_schema: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyCapsule>> {
        drop(requested_schema);
        let batches =
            RecordBatchIterator::new(self.0.clone().into_iter().map(Ok), self.0[0].schema());
        PyCapsule::new_with_value(py, FFI_ArrowArrayStream::new(Box::new(batches)), CAPSULE)
    }
}

/// Takes the tables out of `result`, and returns each with its name.
pub fn export(py: Python<'_>, result: &MemoryResult) -> PyResult<Vec<(&'static str, Py<Stream>)>> {
    let mut batches = std::mem::take(&mut *lock(&result.batches));
    batches.sort_by_key(|(table, _)| table.directory());
    let table = |batches: &[(_, RecordBatch)]| {
        Py::new(py, Stream(batches.iter().map(|(_, batch)| batch.clone()).collect()))
    };
    batches
        .chunk_by(|a, b| a.0 == b.0)
        .map(|batches| Ok((batches[0].0.directory(), table(batches)?)))
        .collect()
}
