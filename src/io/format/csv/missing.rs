//! Finds missing values, such as a bare `NA`, in CSV that quotes all its texts, as R and MySQL do.

use super::syntax::Syntax;
use crate::io::format::framer::Cutter;
use crate::io::record::missing::is_missing_mark;

/// For each column, whether `rows` quote all its values, apart from empty cells and markers of
/// missing values such as `NA`.
pub fn quoted_columns(syntax: Syntax, mut rows: &[u8], columns: usize) -> Vec<bool> {
    let (mut cutter, mut verdicts) = (syntax.cutter(), vec![None; columns]);
    while !rows.is_empty() {
        let (row, rest) = rows.split_at(cutter.cut(rows).unwrap_or(rows.len()));
        for (cell, verdict) in raw_cells(syntax, row).zip(&mut verdicts) {
            if !cell.is_empty() && !is_bare_mark(cell) {
                *verdict = Some(verdict.unwrap_or(true) && cell.first() == syntax.quote.as_ref());
            }
        }
        rows = rest;
    }
    verdicts.into_iter().map(|verdict| verdict == Some(true)).collect()
}

pub fn is_bare_mark(raw_cell: &[u8]) -> bool {
    str::from_utf8(raw_cell).is_ok_and(is_missing_mark)
}

/// The cells of a row as they are written, with their quotes.
pub fn raw_cells(syntax: Syntax, row: &[u8]) -> impl Iterator<Item = &[u8]> {
    let (mut is_inside, mut is_escaped) = (false, false);
    let ends_cell = move |&byte: &u8| {
        let was_escaped = std::mem::take(&mut is_escaped);
        is_escaped = !was_escaped && is_inside && syntax.has_escapes && byte == b'\\';
        is_inside ^= !was_escaped && Some(byte) == syntax.quote;
        !is_inside && byte == syntax.delimiter
    };
    row.split(ends_cell).map(<[u8]>::trim_ascii)
}
