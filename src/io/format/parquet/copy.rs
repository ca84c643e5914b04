//! Writes a Parquet file again, less some of its rows.

use std::io::Write;
use std::sync::Arc;

use arrow_array::BooleanArray;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder,
};
use parquet::arrow::{ARROW_SCHEMA_META_KEY, ArrowWriter};
use parquet::errors::Result;
use parquet::file::metadata::{ParquetMetaData, RowGroupMetaData};
use parquet::file::properties::WriterProperties;

use super::batch_rows;
use super::pages::Pages;
use crate::io::RecordLimits;
use crate::io::storage::BlobReader;

/// Writes the rows that `stays` chooses, with every column, the schema and the codecs of the file.
pub fn copy(
    file: Arc<dyn BlobReader>,
    to: impl Write + Send,
    limits: &RecordLimits,
    mut stays: impl FnMut(u64) -> bool,
) -> Result<()> {
    let metadata = ArrowReaderMetadata::load(
        &Pages::new(file.clone(), usize::MAX),
        ArrowReaderOptions::new(),
    )?;
    let groups = metadata.metadata().row_groups();
    let mut writer =
        ArrowWriter::try_new(to, metadata.schema().clone(), Some(properties(metadata.metadata())))?;
    let mut end = 0;
    for (index, group) in groups.iter().enumerate() {
        let rows = group.num_rows() as u64;
        end += rows;
        let pages = Pages::new(file.clone(), usize::MAX);
        let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(pages, metadata.clone());
        let batch_size = batch_rows(rows, group.total_byte_size() as u64);
        let mut row = end - rows;
        for batch in builder.with_row_groups(vec![index]).with_batch_size(batch_size).build()? {
            // Rows that could not be read were rejected, so all is well if none of them stays.
            let batch = match batch {
                Err(_) if !(row..end).any(&mut stays) => break,
                batch => batch?,
            };
            let chosen: BooleanArray =
                (row..).take(batch.num_rows()).map(|row| Some(stays(row))).collect();
            row += batch.num_rows() as u64;
            writer.write(&arrow_select::filter::filter_record_batch(&batch, &chosen)?)?;
            if writer.memory_size() > limits.bytes().min(128 << 20) {
                writer.flush()?;
            }
        }
        writer.flush()?;
    }
    writer.close().map(drop)
}

/// The file's own metadata and codecs.
fn properties(metadata: &ParquetMetaData) -> WriterProperties {
    let groups = metadata.row_groups();
    let mut pairs = metadata.file_metadata().key_value_metadata().cloned();
    pairs.iter_mut().for_each(|pairs| pairs.retain(|pair| pair.key != ARROW_SCHEMA_META_KEY));
    let mut properties = WriterProperties::builder().set_key_value_metadata(pairs);
    for (index, column) in groups.iter().take(1).flat_map(RowGroupMetaData::columns).enumerate() {
        properties = match index {
            0 => properties.set_compression(column.compression()),
            _ => properties
                .set_column_compression(column.column_path().clone(), column.compression()),
        };
    }
    properties.build()
}
