//! Copies categorical Parquet columns, whose readers take the categories, in order, from the
//! dictionary page.
//!
//! The library's writer orders a dictionary by first appearance. So it is first given a *primer*:
//! one page of made-up rows that name the categories in order. That page is never written to the
//! file.

use std::io::{self, Write};
use std::sync::Arc;

use bytes::Bytes;
use foldhash::HashSet;
use parquet::basic::PageType;
use parquet::column::page::{CompressedPage, PageWriteSpec, PageWriter};
use parquet::column::writer::{ColumnCloseResult, ColumnWriterImpl};
use parquet::data_type::{AsBytes, DataType};
use parquet::errors::Result;
use parquet::file::metadata::OffsetIndexBuilder;
use parquet::file::properties::{
    DEFAULT_DATA_PAGE_ROW_COUNT_LIMIT, DEFAULT_PAGE_SIZE, EnabledStatistics, WriterProperties,
};
use parquet::file::writer::{SerializedPageWriter, TrackedWrite};
use twox_hash::XxHash3_128;

use super::hints::Category;
use super::source::{Batch, ColumnChunk, Source};

/// Decides which categories of a column stay in the copy: all if they are ordered, and otherwise
/// only those in kept rows, so that no removed text remains. Row groups that shared a dictionary
/// still share one, as fastparquet requires.
pub struct Categories {
    kind: Category,
    /// The digest of the latest dictionary, and whether each of its values stays.
    latest: Option<(u128, Vec<bool>)>,
    dictionaries: usize,
}

impl Categories {
    pub fn new(kind: Category) -> Self {
        Self { kind, latest: None, dictionaries: 0 }
    }

    pub fn count(&self) -> Option<usize> {
        let (_, stay) = self.latest.as_ref().filter(|_| self.dictionaries == 1)?;
        Some(stay.iter().filter(|&&stays| stays).count())
    }

    /// The categories that stay for this column chunk, in order.
    /// Its new dictionary starts with them.
    pub fn left_in<T: DataType>(
        &mut self,
        source: &Source,
        chunk: &ColumnChunk,
        group: usize,
        leaf: usize,
    ) -> Result<Vec<T::T>> {
        let values = chunk.dictionary_values::<T>()?;
        let Some((page, _)) = &chunk.dictionary else { return Ok(values) };
        if self.kind == Category::Ordered {
            return Ok(values);
        }
        let digest = XxHash3_128::oneshot(page);
        let stay = match self.latest.take_if(|latest| latest.0 == digest) {
            Some((_, stay)) => stay,
            None => {
                self.dictionaries += 1;
                in_kept_rows::<T>(&values, page, source, group, leaf)?
            }
        };
        let (_, stay) = self.latest.insert((digest, stay));
        Ok(values
            .into_iter()
            .zip(stay)
            .filter_map(|(value, stays)| stays.then_some(value))
            .collect())
    }
}

/// For each of `values`, whether a kept row uses it, in the consecutive row groups from `first` on
/// that share `dictionary`.
fn in_kept_rows<T: DataType>(
    values: &[T::T],
    dictionary: &Bytes,
    source: &Source,
    first: usize,
    leaf: usize,
) -> Result<Vec<bool>> {
    let mut unseen: HashSet<_> = values.iter().map(AsBytes::as_bytes).collect();
    for group in (first..source.groups.len()).filter(|&group| source.kept[group].count() > 0) {
        let chunk = source.open(group, leaf)?;
        if unseen.is_empty()
            || chunk.dictionary.as_ref().is_some_and(|(page, _)| page != dictionary)
        {
            break;
        }
        chunk.each_batch(|batch: &mut Batch<T>| {
            for value in &batch.values {
                unseen.remove(value.as_bytes());
            }
            Ok(())
        })?;
    }
    Ok(values.iter().map(|value| !unseen.contains(value.as_bytes())).collect())
}

/// Copies a column chunk so that its dictionary starts with `categories`, which must not be empty.
pub fn copy<T: DataType, W: Write + Send>(
    chunk: ColumnChunk,
    mut categories: Vec<T::T>,
    properties: WriterProperties,
    out: &mut TrackedWrite<W>,
) -> Result<ColumnCloseResult> {
    let column = chunk.metadata.column_descr_ptr();
    // Pages are set to end only at `rows` rows, so that the made-up rows that list the categories
    // fill exactly the first page.
    let rows = chunk.kept.count().min(DEFAULT_DATA_PAGE_ROW_COUNT_LIMIT).max(categories.len());
    let old_bytes = chunk.dictionary.as_ref().map_or(0, |(page, _)| page.len());
    let primed = (properties.clone().into_builder())
        .set_dictionary_enabled(true)
        .set_dictionary_page_size_limit(old_bytes + DEFAULT_PAGE_SIZE)
        .set_data_page_row_count_limit(rows)
        .set_data_page_size_limit(8 * rows + DEFAULT_PAGE_SIZE)
        .set_statistics_enabled(EnabledStatistics::None);
    let pages = WithoutPrimer { out, has_dropped: false };
    let mut writer =
        ColumnWriterImpl::<T>::new(column.clone(), Arc::new(primed.build()), Box::new(pages));
    categories.resize(rows, categories[0].clone());
    let (definitions, repetitions) = (vec![column.max_def_level(); rows], vec![0; rows]);
    writer.write_batch(&categories, Some(&definitions), Some(&repetitions))?;

    // Statistics and Bloom filters must not count the made-up rows, so a second writer, which gets
    // only the real rows, computes them.
    let mut nowhere = TrackedWrite::new(io::sink());
    let pages = Box::new(SerializedPageWriter::new(&mut nowhere));
    let mut unprimed = ColumnWriterImpl::<T>::new(column, Arc::new(properties), pages);
    chunk.each_batch(|batch| batch.write_to(&mut writer).and(batch.write_to(&mut unprimed)))?;
    without_primer(writer.close()?, unprimed.close()?, rows as i64)
}

/// Corrects the metadata of a `written` column chunk whose first page, of made-up rows, was
/// dropped. Counts and statistics come from `unprimed`, which saw only the real rows.
fn without_primer(
    mut written: ColumnCloseResult,
    unprimed: ColumnCloseResult,
    primer_rows: i64,
) -> Result<ColumnCloseResult> {
    let mut counts = written.metadata.page_encoding_stats().cloned().unwrap_or_default();
    if let Some(first) =
        counts.iter_mut().find(|pages| pages.page_type != PageType::DICTIONARY_PAGE)
    {
        first.count -= 1;
    }
    let mut metadata = written.metadata.into_builder().set_page_encoding_stats(counts);
    if let Some(statistics) = unprimed.metadata.statistics() {
        metadata = metadata.set_statistics(statistics.clone());
    }
    let pages = written.offset_index.take().map(|index| index.page_locations().clone());
    let pages = pages.unwrap_or_default();
    let ends = pages.iter().map(|page| page.first_row_index).skip(2);
    let ends = ends.chain([primer_rows + unprimed.rows_written as i64]);
    let mut offsets = OffsetIndexBuilder::new();
    for (page, end) in pages.iter().skip(1).zip(ends) {
        offsets.append_offset_and_size(page.offset, page.compressed_page_size);
        offsets.append_row_count(end - page.first_row_index);
    }
    Ok(ColumnCloseResult {
        bytes_written: written.bytes_written,
        metadata: metadata.build()?,
        column_index: None,
        offset_index: Some(offsets.build()),
        ..unprimed
    })
}

/// Writes every page except the first data page, whose made-up rows only order the dictionary.
struct WithoutPrimer<'a, W: Write> {
    out: &'a mut TrackedWrite<W>,
    has_dropped: bool,
}

impl<W: Write + Send> PageWriter for WithoutPrimer<'_, W> {
    fn write_page(&mut self, page: CompressedPage) -> Result<PageWriteSpec> {
        if page.compressed_page().is_data_page() && !std::mem::replace(&mut self.has_dropped, true)
        {
            let offset = self.out.bytes_written() as u64;
            return Ok(PageWriteSpec { page_type: page.page_type(), offset, ..Default::default() });
        }
        SerializedPageWriter::new(self.out).write_page(page)
    }

    fn close(&mut self) -> Result<()> {
        Ok(())
    }
}
