//! Copies a Parquet file without its removed rows.
//!
//! Columns are copied one at a time, as levels and physical values, and the schema as its bytes.
//! No logical type is interpreted, so none can be lost.

mod categories;
mod column;
pub(super) mod hints;
mod properties;

mod source;

use std::io::{self, Write};
use std::sync::Arc;

use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::page_index::PageIndexBuilder;
use parquet::file::metadata::{
    FileMetaData, ParquetMetaDataBuilder, ParquetMetaDataWriter, RowGroupMetaData,
};
use parquet::file::properties::DEFAULT_CREATED_BY;
use parquet::file::writer::TrackedWrite;

use self::column::ColumnCopier;
use self::source::Source;
use super::footer::{Footer, Int96As, MAGIC};
use super::pages::Pages;
use crate::io::RecordLimits;
use crate::io::format::copy::{KeptFilter, KeptRows};
use crate::io::format::edit::Edits;
use crate::io::storage::BlobReader;

pub fn copy(
    file: Arc<dyn BlobReader>,
    to: &mut (dyn Write + Send),
    limits: &RecordLimits,
    filter: &mut KeptFilter,
) -> Result<()> {
    let pages = Pages::new(file, usize::MAX);
    let footer = Footer::read(&pages)?;
    let (metadata, leaves) = footer.decode(Int96As::Itself)?;
    let sizes = metadata.row_groups().iter().map(|group| group.num_rows().clamp(0, 1 << 32) as u64);
    let kept = KeptRows::of_groups(sizes, filter)?;
    let source = Source { pages: &pages, groups: metadata.row_groups(), kept: &kept, limits };
    let schema = metadata.file_metadata().schema_descr_ptr();
    let hints = hints::of_columns(&footer, &schema, &leaves);
    let mut copiers: Vec<_> = hints.into_iter().enumerate().map(ColumnCopier::new).collect();

    let edited = filter.edits.as_ref().and_then(Edits::column);
    edited.inspect(|&leaf| copiers[leaf].forget_categories());

    let mut sink = Sink { to, ending: None };
    let mut out = TrackedWrite::new(&mut sink);
    out.write_all(MAGIC)?;
    let left: Vec<_> = (0..kept.len()).filter(|&group| kept[group].count() > 0).collect();
    let mut index = PageIndexBuilder::try_new(left.len(), copiers.len())?;
    let mut groups = Vec::new();
    for (ordinal, &group) in left.iter().enumerate() {
        // `trim` changes the edited column's values, so rows are no longer sorted by it.
        let sorting = source.groups[group].sorting_columns().filter(|columns| {
            columns.iter().all(|column| Some(column.column_idx as usize) != edited)
        });
        let mut builder = RowGroupMetaData::builder(schema.clone())
            .set_num_rows(kept[group].count() as i64)
            .set_sorting_columns(sorting.cloned())
            .set_file_offset(out.bytes_written() as i64);
        let (mut bytes, mut chunks) = (0, Vec::new());
        for (leaf, copier) in copiers.iter_mut().enumerate() {
            let edits = filter.edits.as_mut().filter(|_| edited == Some(leaf));
            let chunk = copier.copy(&source, group, edits, &mut out);
            chunks.push(chunk.map_err(|cause| match pages.log.oversize() {
                Some(bytes) => too_large(bytes, limits),
                None => cause,
            })?);
        }
        for (leaf, chunk) in chunks.into_iter().enumerate() {
            bytes += chunk.metadata.uncompressed_size();
            let mut column = chunk.metadata.into_builder();
            if let Some(filter) = chunk.bloom_filter {
                let start = out.bytes_written();
                filter.write(&mut out)?;
                column = column
                    .set_bloom_filter_offset(Some(start as i64))
                    .set_bloom_filter_length(Some((out.bytes_written() - start) as i32));
            }
            builder = builder.add_column_metadata(column.build()?);
            if let Some(bounds) = chunk.column_index {
                index.try_put_column_index(bounds, ordinal, leaf)?;
            }
            if let Some(offsets) = chunk.offset_index {
                index.try_put_offset_index(offsets, ordinal, leaf)?;
            }
        }
        groups.push(builder.set_total_byte_size(bytes).build()?);
    }

    // Readers work around known bugs of the writer named in the footer, so name the library that
    // wrote this copy.
    let (version, writer) = (metadata.file_metadata().version(), DEFAULT_CREATED_BY.to_owned());
    let rows = groups.iter().map(RowGroupMetaData::num_rows).sum();
    let written = FileMetaData::new(version, rows, Some(writer), None, schema.clone(), None);
    let written = ParquetMetaDataBuilder::new(written)
        .set_row_groups(groups)
        .set_page_index(Some(Arc::new(index.try_build()?)))
        .build();
    out.flush()?;
    out.inner_mut().ending = Some(Vec::new());
    ParquetMetaDataWriter::new_with_tracked(out, &written).finish()?;
    let mut ending = sink.ending.take().unwrap_or_default();
    let categories = |name: &str| {
        let leaf = schema.columns().iter().position(|column| column.path().parts() == [name])?;
        copiers[leaf].category_count()
    };
    footer.transplant(&mut ending, |key, value| hints::revise(key, value, &kept, &categories))?;
    sink.to.write_all(&ending)?;
    Ok(sink.to.flush()?)
}

fn too_large(bytes: usize, limits: &RecordLimits) -> ParquetError {
    io::Error::other(format!("a page of its Parquet data {}", limits.remedy(bytes))).into()
}

/// Writes the Parquet copy.
/// Once `ending` is set, bytes collect there so that the footer can be edited.
struct Sink<'a> {
    to: &'a mut (dyn Write + Send),
    ending: Option<Vec<u8>>,
}

impl Write for Sink<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match &mut self.ending {
            Some(ending) => ending.write(bytes),
            None => self.to.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
