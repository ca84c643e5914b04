//! Estimates the sizes of a data frame's rows, in order to divide the rows evenly among workers.

use arrow_array::cast::AsArray;
use arrow_array::{Array, RecordBatch};
use arrow_schema::DataType;

/// The bytes counted for each row in addition to its values.
const ROW_BYTES: usize = 16;

/// About how many bytes each row holds. Only texts are taken to differ from row to row.
pub fn row_sizes(batch: &RecordBatch) -> impl Iterator<Item = u64> {
    let (mut texts, mut others) = (Vec::new(), ROW_BYTES);
    for column in batch.columns() {
        match text_lengths(column) {
            Some(lengths) => texts.push(lengths),
            None => others += column.get_buffer_memory_size() / column.len().max(1),
        }
    }
    let of_row = move |_| others + texts.iter_mut().filter_map(Iterator::next).sum::<usize>();
    (0..batch.num_rows()).map(of_row).map(|bytes| bytes as u64)
}

fn text_lengths(column: &dyn Array) -> Option<Box<dyn Iterator<Item = usize> + '_>> {
    Some(match column.data_type() {
        DataType::Utf8 => Box::new(column.as_string::<i32>().offsets().lengths()),
        DataType::LargeUtf8 => Box::new(column.as_string::<i64>().offsets().lengths()),
        DataType::Utf8View => Box::new(column.as_string_view().lengths().map(|n| n as usize)),
        _ => return None,
    })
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
