//! Code that the formats share for copying a file for `trim`, with parts of some texts cut out.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, LargeStringArray, RecordBatch, StringArray, StringViewArray};
use arrow_schema::{DataType, Fields};

use crate::io::record::arrow::FieldPath;

/// The byte ranges to cut from a text, counted in its unescaped UTF-8.
/// They ascend and do not overlap.
pub type Cuts = [Range<usize>];

/// Returns a record's bytes with the cuts removed from its text, or `None` if the text has changed
/// since it was read or cannot be encoded.
pub type Rewrite<'a> = Box<dyn FnMut(&[u8], &Cuts) -> Option<Vec<u8>> + 'a>;

/// Where a file's records hold the text that `trim` cuts.
pub enum TextField<'a> {
    /// The text is part of each record's bytes, and this function removes the cuts from it.
    InRecord(Rewrite<'a>),
    /// The text is in the column with this number. Each format numbers its columns in its own way.
    Column(usize),
}

/// The parts that `trim` cuts from the text of one kept record.
pub struct Edit {
    /// The record's range in its file: byte offsets, or row numbers in a table format.
    pub record: Range<u64>,
    pub cuts: Vec<Range<usize>>,
}

/// The cuts that `trim` makes to the records of one file, in file order.
pub struct Edits<'a> {
    field: TextField<'a>,
    next: Option<Edit>,
    more: &'a mut dyn FnMut() -> io::Result<Option<Edit>>,
}

impl<'a> Edits<'a> {
    /// Returns `None` if `more` yields no edit, so that the file needs no rewriting.
    pub fn new(
        more: &'a mut dyn FnMut() -> io::Result<Option<Edit>>,
        field: impl FnOnce() -> Result<TextField<'a>, String>,
    ) -> io::Result<Option<Self>> {
        let next @ Some(_) = more()? else { return Ok(None) };
        Ok(Some(Self { field: field().map_err(io::Error::other)?, next, more }))
    }

    pub fn column(&self) -> Option<usize> {
        if let TextField::Column(column) = self.field { Some(column) } else { None }
    }

    /// The next edit, if its record starts before `end`.
    pub fn before(&mut self, end: u64) -> io::Result<Option<Edit>> {
        let due = self.next.take_if(|edit| edit.record.start < end);
        if due.is_some() {
            self.next = (self.more)()?;
        }
        Ok(due)
    }

    /// Returns `bytes` without the edit's cuts.
    /// `bytes` is a whole record, or one value of the text column.
    pub fn apply(&mut self, bytes: &[u8], edit: &Edit) -> io::Result<Vec<u8>> {
        let edited = match &mut self.field {
            TextField::InRecord(rewrite) => rewrite(bytes, &edit.cuts),
            TextField::Column(_) => spliced(bytes, edit.cuts.iter().map(|cut| (cut.clone(), []))),
        };
        edited.ok_or_else(|| {
            io::Error::other(
                "a text has changed during the run, or cannot be written in the file's encoding",
            )
        })
    }

    /// Returns the edited `bytes` of the record or value at `start`, or `None` if it has no edit.
    /// `start` must ascend from call to call.
    pub fn at(&mut self, start: u64, bytes: &[u8]) -> io::Result<Option<Vec<u8>>> {
        self.before(start + 1)?.map(|edit| self.apply(bytes, &edit)).transpose()
    }

    pub fn text_at(&mut self, row: u64, text: &str) -> io::Result<Option<String>> {
        self.at(row, text.as_bytes())?.map(String::from_utf8).transpose().map_err(io::Error::other)
    }

    /// Applies the edits of a batch that starts at row `first`.
    pub fn of_batch(&mut self, batch: RecordBatch, first: u64) -> io::Result<RecordBatch> {
        let Some(at) = self.column() else { return Ok(batch) };
        let (schema, mut columns, _) = batch.into_parts();
        let edit = |(row, text): (u64, Option<&str>)| {
            let edited =
                text.map(|text| Ok(self.text_at(row, text)?.unwrap_or_else(|| text.into())));
            edited.transpose() as io::Result<_>
        };
        let (rows, old) = (first.., &columns[at]);
        columns[at] = match old.data_type() {
            DataType::Utf8 => collect::<StringArray>(rows.zip(old.as_string::<i32>()).map(edit)),
            DataType::LargeUtf8 => {
                collect::<LargeStringArray>(rows.zip(old.as_string::<i64>()).map(edit))
            }
            _ => collect::<StringViewArray>(rows.zip(old.as_string_view()).map(edit)),
        }?;
        RecordBatch::try_new(schema, columns).map_err(io::Error::other)
    }
}

fn collect<A: FromIterator<Option<String>> + arrow_array::Array + 'static>(
    texts: impl Iterator<Item = io::Result<Option<String>>>,
) -> io::Result<ArrayRef> {
    Ok(Arc::new(A::from_iter(texts.collect::<io::Result<Vec<_>>>()?)))
}

/// Finds the Arrow column whose text `trim` cuts: the last of `paths`. Fails unless that is a plain
/// column of strings.
pub fn string_column(fields: &Fields, paths: &[FieldPath]) -> Result<TextField<'static>, String> {
    let column = paths.last().and_then(FieldPath::sole_column).and_then(|name| fields.find(name));
    match column.map(|(at, field)| (at, field.data_type())) {
        Some((at, DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View)) => {
            Ok(TextField::Column(at))
        }
        _ => Err("in Arrow, the text must be one plain column of strings".into()),
    }
}

/// Returns `bytes` with each range replaced. `None` unless the ranges ascend and lie within them.
pub fn spliced(
    bytes: &[u8],
    splices: impl IntoIterator<Item = (Range<usize>, impl AsRef<[u8]>)>,
) -> Option<Vec<u8>> {
    let (mut left, mut at) = (Vec::with_capacity(bytes.len()), 0);
    for (range, with) in splices {
        left.extend_from_slice(bytes.get(at..range.start)?);
        left.extend_from_slice(with.as_ref());
        at = range.end;
    }
    left.extend_from_slice(bytes.get(at..)?);
    Some(left)
}

/// Converts `cuts`, which are offsets in unescaped text, to the ranges to delete from `record`, in
/// which the escaped text begins at `start`. `next_escape` returns the offset, the length and the
/// unescaped length of the first escape in the bytes that it is passed.
pub fn past_escapes(
    record: &str,
    start: usize,
    cuts: &Cuts,
    next_escape: impl Fn(&[u8]) -> Option<(usize, usize, usize)>,
) -> Option<Vec<(Range<usize>, String)>> {
    let (mut written, mut meant) = (start, 0);
    let mut locate = |wanted: usize| {
        loop {
            let (rest, left) = (record.as_bytes().get(written..)?, wanted.checked_sub(meant)?);
            // Search 12 bytes past the target offset, because an escape may straddle it.
            match next_escape(&rest[..rest.len().min(left + 12)]).filter(|next| next.0 < left) {
                Some((at, length, means)) => {
                    (written, meant) = (written + at + length, meant + at + means);
                }
                None => {
                    (written, meant) = (written + left, wanted);
                    return Some(written);
                }
            }
        }
    };
    cuts.iter().map(|cut| Some((locate(cut.start)?..locate(cut.end)?, String::new()))).collect()
}
