//! `review.csv`, which a person fills in. Once they have, no run removes or replaces it.

use std::path::PathBuf;

use super::{MARKED_BYTES, ResultDir};
use crate::error::{IoContext, Result};
use crate::io::output::{Cell, ResultTable, lines};

const REVIEW: &str = "review.csv";

impl ResultDir {
    /// Writes `review.csv`. Returns false, writing nothing, if an existing one may hold labels.
    pub fn write_review(&self, rows: &[[Cell; 6]]) -> Result<bool> {
        if self.folder.read(REVIEW.as_ref(), 1)?.is_some() && self.unlabelled_review()?.is_none() {
            return Ok(false);
        }
        let mut bytes = lines::csv_header(&self.schema.columns(ResultTable::Review)).into_bytes();
        let written = rows.iter().try_for_each(|row| lines::csv_row(row, &mut bytes));
        written.cannot("write", &self.folder.path(REVIEW.as_ref()))?;
        self.folder.put(REVIEW.as_ref(), &bytes, self.if_concluded()).map(|()| true)
    }

    /// Returns the name `review.csv` if that file is safe to replace: it has nearjoin's columns and
    /// nobody has labelled a row.
    pub(super) fn unlabelled_review(&self) -> Result<Option<PathBuf>> {
        let bytes = self.folder.read(REVIEW.as_ref(), MARKED_BYTES)?.unwrap_or_default();
        let mut table = csv::Reader::from_reader(&bytes[..]);
        let is_ours = table.headers().is_ok_and(|header| {
            header.iter().take(2).eq(["a", "b"])
                && header.iter().skip(3).eq(["a_text", "b_text", "same"])
        });
        let is_blank = |row: csv::Result<csv::ByteRecord>| row.is_ok_and(|row| row[5].is_empty());
        Ok((is_ours && table.byte_records().all(is_blank)).then(|| REVIEW.into()))
    }
}
