//! What formats share in writing a file again for `trim`, with parts of some texts cut out.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, LargeStringArray, RecordBatch, StringArray, StringViewArray};
use arrow_schema::{DataType, Fields};

use crate::io::record::arrow::FieldPath;

/// Bytes of a text in UTF-8, without any escapes. They ascend, and do not overlap.
pub type Cuts = [Range<usize>];

/// Gives a record's bytes less the cuts of its text, or nothing if the text is not as it was read.
pub type Rewrite<'a> = Box<dyn FnMut(&[u8], &Cuts) -> Option<Vec<u8>> + 'a>;

/// Where the compared text of a file's records lies.
pub enum TextField<'a> {
    /// Among the bytes of each record.
    InRecord(Rewrite<'a>),
    /// In a column, which the format numbers as it likes.
    Column(usize),
}

/// A record that stays, less some of its text.
pub struct Edit {
    /// The gap that the record would leave.
    pub record: Range<u64>,
    pub cuts: Vec<Range<usize>>,
}

/// The edits of one file, in its order.
pub struct Edits<'a> {
    field: TextField<'a>,
    next: Option<Edit>,
    more: &'a mut dyn FnMut() -> io::Result<Option<Edit>>,
}

impl<'a> Edits<'a> {
    /// Gives nothing for a file that has no edit.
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

    /// `bytes` are a whole record, or a value of the column.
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

    /// The record or value that starts at `start`, if it has an edit. Starts must ascend.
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

/// For a table of Arrow's whose last wanted field has this path.
pub fn string_column(fields: &Fields, paths: &[FieldPath]) -> Result<TextField<'static>, String> {
    let column = paths.last().and_then(FieldPath::sole_column).and_then(|name| fields.find(name));
    match column.map(|(at, field)| (at, field.data_type())) {
        Some((at, DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View)) => {
            Ok(TextField::Column(at))
        }
        _ => Err("in Arrow, the text must be one plain column of strings".into()),
    }
}

/// Replaces ranges of `bytes`, which must ascend and lie within them.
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

/// Where cuts lie in a record whose text starts at `start`, and has escapes. `next_escape` finds the
/// first in the bytes that it is given: its offset, its length, and that of what it stands for.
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
            // An escape that starts before the place may end after it.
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
