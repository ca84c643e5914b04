//! The sizes of a data frame's rows, by which it is shared among the workers.

use arrow_array::cast::AsArray;
use arrow_array::{Array, RecordBatch};
use arrow_schema::DataType;

/// What a row weighs beside its values.
const ROW_BYTES: u64 = 16;

/// About how many bytes each row holds. Only texts are taken to differ from row to row.
pub fn row_sizes(batch: &RecordBatch) -> impl Iterator<Item = u64> {
    let (mut texts, mut others) = (Vec::new(), ROW_BYTES);
    for column in batch.columns() {
        match text_lengths(column) {
            Some(lengths) => texts.push(lengths),
            None => others += (column.get_buffer_memory_size() / column.len().max(1)) as u64,
        }
    }
    let of_row = move |row| others + texts.iter().map(|length| length(row)).sum::<u64>();
    (0..batch.num_rows()).map(of_row)
}

fn text_lengths(column: &dyn Array) -> Option<Box<dyn Fn(usize) -> u64 + '_>> {
    match column.data_type() {
        DataType::Utf8 => {
            let texts = column.as_string::<i32>();
            Some(Box::new(|row| texts.value_length(row) as u64))
        }
        DataType::LargeUtf8 => {
            let texts = column.as_string::<i64>();
            Some(Box::new(|row| texts.value_length(row) as u64))
        }
        DataType::Utf8View => {
            // The low 32 bits of a view are its length.
            let views = column.as_string_view().views();
            Some(Box::new(|row| u64::from(views[row] as u32)))
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use arrow_array::{ArrayRef, LargeStringArray, StringArray, StringViewArray};

    use super::*;

    #[test]
    fn a_row_of_a_sliced_column_weighs_its_own_text() {
        let long = "x".repeat(1000);
        let texts = vec![Some("left out"), Some(long.as_str()), None, Some("four")];
        let columns: [ArrayRef; 3] = [
            Arc::new(StringArray::from(texts.clone())),
            Arc::new(LargeStringArray::from(texts.clone())),
            Arc::new(StringViewArray::from(texts)),
        ];
        for column in columns {
            let batch = RecordBatch::try_from_iter([("text", column.slice(1, 3))]).unwrap();
            assert_eq!(Vec::from_iter(row_sizes(&batch)), [1016, 16, 20]);
        }
    }
}
