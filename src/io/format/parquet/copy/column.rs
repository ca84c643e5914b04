//! Copies the kept rows of one column, a row group at a time.

use std::any::Any;
use std::io::Write;
use std::sync::Arc;

use parquet::basic::Type;
use parquet::column::writer::{ColumnCloseResult, ColumnWriterImpl};
use parquet::data_type::*;
use parquet::errors::Result;
use parquet::file::writer::{SerializedPageWriter, TrackedWrite};

use super::categories::{self, Categories};
use super::hints::ColumnHints;
use super::properties;
use super::source::{Batch, Source};
use crate::io::format::edit::Edits;

pub struct ColumnCopier {
    leaf: usize,
    hints: ColumnHints,
    categories: Option<Categories>,
}

impl ColumnCopier {
    pub fn new((leaf, hints): (usize, ColumnHints)) -> Self {
        Self { leaf, hints, categories: hints.category.map(Categories::new) }
    }

    /// How many categories remain, if the whole column has a single dictionary.
    pub fn category_count(&self) -> Option<usize> {
        self.categories.as_ref()?.count()
    }

    /// Stops treating the column as categorical, for when `trim` changes its values.
    pub fn forget_categories(&mut self) {
        self.categories = None;
    }

    pub fn copy<W: Write + Send>(
        &mut self,
        source: &Source,
        group: usize,
        edits: Option<&mut Edits>,
        out: &mut TrackedWrite<W>,
    ) -> Result<ColumnCloseResult> {
        let copy = match source.groups[group].column(self.leaf).column_type() {
            Type::BOOLEAN => Self::copy_as::<BoolType, W>,
            Type::INT32 => Self::copy_as::<Int32Type, W>,
            Type::INT64 => Self::copy_as::<Int64Type, W>,
            Type::INT96 => Self::copy_as::<Int96Type, W>,
            Type::FLOAT => Self::copy_as::<FloatType, W>,
            Type::DOUBLE => Self::copy_as::<DoubleType, W>,
            Type::BYTE_ARRAY => Self::copy_as::<ByteArrayType, W>,
            Type::FIXED_LEN_BYTE_ARRAY => Self::copy_as::<FixedLenByteArrayType, W>,
        };
        copy(self, source, group, edits, out)
    }

    fn copy_as<T: DataType, W: Write + Send>(
        &mut self,
        source: &Source,
        group: usize,
        mut edits: Option<&mut Edits>,
        out: &mut TrackedWrite<W>,
    ) -> Result<ColumnCloseResult> {
        let chunk = source.open(group, self.leaf)?;
        let properties = properties::like(&chunk, self.hints, source.limits);
        if let Some(categories) = &mut self.categories {
            let values = categories.left_in::<T>(source, &chunk, group, self.leaf)?;
            if !values.is_empty() {
                return categories::copy::<T, W>(chunk, values, properties.build(), out);
            }
        }
        let (column, properties) = (chunk.metadata.column_descr_ptr(), properties.build());
        let has_dictionary = properties.dictionary_enabled(column.path());
        let old_dictionary = chunk.dictionary.clone().unwrap_or_default().0;
        let pages = Box::new(SerializedPageWriter::new(out));
        let mut writer = ColumnWriterImpl::<T>::new(column, Arc::new(properties), pages);
        let (kept, present) = (chunk.kept, chunk.metadata.column_descr().max_def_level());
        let mut rows = kept.runs().flatten().map(|row| kept.first + row as u64);
        chunk.each_batch(|batch: &mut Batch<T>| {
            if let Some(edits) = &mut edits {
                batch.edit(edits, &mut rows, present)?;
            }
            // Until the writer's first output it is building its dictionary, which would keep the
            // values' whole source pages in memory. So copy the values out of those pages.
            if has_dictionary && writer.get_total_bytes_written() == 0 {
                batch.values.iter_mut().for_each(|value| detach(value, &old_dictionary));
            }
            batch.write_to(&mut writer)
        })?;
        writer.close()
    }
}

impl<T: DataType> Batch<T> {
    /// Applies `trim`'s cuts to the batch's strings. `rows` yields the file's row numbers from this
    /// batch on, and `present` is the definition level of a row that is not null.
    fn edit(
        &mut self,
        edits: &mut Edits,
        rows: impl Iterator<Item = u64>,
        present: i16,
    ) -> Result<()> {
        let rows = rows.take(self.values.len().max(self.definitions.len())).enumerate();
        let has_value = |at: usize| self.definitions.get(at).is_none_or(|&level| level == present);
        for ((_, row), value) in rows.filter(|&(at, _)| has_value(at)).zip(&mut self.values) {
            if let Some(text) = (value as &mut dyn Any).downcast_mut::<ByteArray>()
                && let Some(left) = edits.at(row, text.data())?
            {
                *text = left.into();
            }
        }
        Ok(())
    }

    pub fn write_to(&self, writer: &mut ColumnWriterImpl<T>) -> Result<()> {
        let [definitions, repetitions] = [&self.definitions, &self.repetitions]
            .map(|levels| Some(&levels[..]).filter(|levels| !levels.is_empty()));
        writer.write_batch(&self.values, definitions, repetitions).map(drop)
    }
}

/// Copies a string out of its data page, which the new dictionary would otherwise keep alive.
fn detach(value: &mut dyn Any, old_dictionary: &[u8]) {
    let bytes = match value.downcast_mut::<FixedLenByteArray>() {
        Some(fixed) => Some(&mut **fixed),
        None => value.downcast_mut::<ByteArray>(),
    };
    if let Some(bytes) = bytes
        && !old_dictionary.as_ptr_range().contains(&bytes.data().as_ptr())
    {
        *bytes = bytes.data().to_vec().into();
    }
}
