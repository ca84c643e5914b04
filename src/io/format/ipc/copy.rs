//! Copies an Arrow file or stream without its removed rows.

use std::io::BufWriter;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, BooleanArray, RecordBatch, RecordBatchOptions, RecordBatchWriter};
use arrow_ipc::writer::{DictionaryHandling, FileWriter, IpcWriteOptions, StreamWriter};
use arrow_schema::{ArrowError, DataType, Schema};
use arrow_select::filter::filter;

use super::batches::BatchReader;
use super::index::Index;
use crate::io::codec::Sink;
use crate::io::format::copy::{KeptFilter, KeptRows};
use crate::io::format::pandas;

pub fn copy(
    mut reader: BatchReader,
    index: &Index,
    stays: &mut KeptFilter,
    to: Sink,
) -> Result<(), ArrowError> {
    let sizes = index.messages.iter().map(|message| message.rows.end - message.rows.start);
    let kept = KeptRows::of_groups(sizes, stays)?;
    let mut schema = Schema::clone(&index.schema);
    let old = schema.metadata.get(pandas::KEY);
    if let Some(new) = old.and_then(|json| pandas::revise(json.as_bytes(), &kept, &|_| None)) {
        schema.metadata.insert(pandas::KEY.to_owned(), String::from_utf8_lossy(&new).into_owned());
    }
    let schema = Arc::new(schema);
    let batches = kept.iter().enumerate().filter(|(_, rows)| rows.count() > 0).map(|(at, rows)| {
        let mut batch = reader.read(at)?;
        if let Some(edits) = &mut stays.edits {
            batch = edits.of_batch(batch, rows.first)?;
        }
        let chosen =
            BooleanArray::from_iter((0..batch.num_rows()).map(|row| Some(rows.contains(row))));
        let columns = batch.columns().iter().map(|column| filter(column, &chosen).map(compacted));
        let options = RecordBatchOptions::new().with_row_count(Some(rows.count()));
        RecordBatch::try_new_with_options(
            schema.clone(),
            columns.collect::<Result<_, _>>()?,
            &options,
        )
    });
    let options = IpcWriteOptions::default().try_with_compression(index.compression)?;
    let to = BufWriter::new(to);
    match index.is_file {
        // An Arrow file, unlike a stream, cannot replace a dictionary, so write changes as deltas.
        true => {
            let options = options.with_dictionary_handling(DictionaryHandling::Delta);
            write_all(FileWriter::try_new_with_options(to, &schema, options)?, batches)
        }
        false => write_all(StreamWriter::try_new_with_options(to, &schema, options)?, batches),
    }
}

fn write_all(
    mut writer: impl RecordBatchWriter,
    mut batches: impl Iterator<Item = Result<RecordBatch, ArrowError>>,
) -> Result<(), ArrowError> {
    batches.try_for_each(|batch| writer.write(&batch?))?;
    writer.close()
}

/// Rebuilds the buffers of a filtered view array, which otherwise still hold the removed texts.
fn compacted(column: ArrayRef) -> ArrayRef {
    match column.data_type() {
        DataType::Utf8View => Arc::new(column.as_string_view().gc()),
        DataType::BinaryView => Arc::new(column.as_binary_view().gc()),
        _ => column,
    }
}
