//! One sheet of an Excel workbook. Its XML is slow to parse and a run reads its input many times,
//! so the rows are first put in a temporary file, each as a JSON list of strings on a line.

mod cell;
mod digits;
mod workbook;
mod writer;

use std::borrow::Cow;
use std::io;
use std::ops::Range;
use std::sync::Arc;

use calamine::Data;
use cell::Cell;
use serde_json::{Value, json};
use workbook::Workbook;
use writer::SheetWriter;

use super::chunk::{Chunk, Chunks, Place};
use super::copy::{Kept, KeptFilter};
use super::edit::TextField;
use super::extent::Extent;
use super::file::{InputFile, unpacking_fault};
use super::lines::LineCutter;
use super::table::{Header, MAX_TITLE, Row};
use super::{FileReader, Format, Numbering, Opened, Parser};
use crate::io::codec::Sink;
use crate::io::record::names::position_of;
use crate::io::record::value::FieldValue;
use crate::io::record::{Record, RecordBuilder};
use crate::io::storage::{Blob, StoredFile, open_zip};
use crate::io::{ReadOptions, RecordLimits};
use crate::setting::SHEET;

pub struct Xlsx;

impl Format for Xlsx {
    fn names(&self) -> &'static [&'static str] {
        &["xlsx"]
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["xlsx"]
    }

    fn is_text(&self) -> bool {
        false
    }

    fn fits(&self, file: &InputFile, head: &[u8], _: &ReadOptions) -> bool {
        head.starts_with(b"PK\x03\x04")
            && open_zip(&*file.blob)
                .is_ok_and(|zip| zip.index_for_name("xl/workbook.xml").is_some())
    }

    fn open(&self, file: &InputFile, options: &ReadOptions) -> Result<Opened, String> {
        let (blob, fault) = (file.seekable(options)?, |cause| unpacking_fault("workbook", &cause));
        let strings = shared_string_bytes(&*blob).map_err(fault)?;
        if strings > options.limits.bytes() {
            return Ok(Opened::refusal(format!(
                "its table of strings {}",
                options.limits.remedy(strings)
            )));
        }
        let mut workbook = Workbook::open(&blob).map_err(fault)?;
        let mut names = workbook.sheet_names();
        if options.sheet.is_none() {
            let filled = Vec::from_iter(names.extract_if(.., |name| !workbook.is_blank(name)));
            names = if filled.is_empty() { names.into_iter().take(1).collect() } else { filled };
        }
        let at = options.sheet.as_ref().map_or(Some(0), |name| position_of(names.iter(), name));
        let Some(name) = at.and_then(|at| names.get(at)).cloned() else {
            return Err(format!(
                "it has no such sheet; its sheets are {names:?}, so name one with {SHEET}"
            ));
        };
        let formats = workbook.number_formats(&name).map_err(fault)?;
        let text = |cell: &Cell| match options.legacy_values {
            true => cell.value_text(),
            false => cell.text(&formats),
        };
        let (numbers, first_rows) = first_rows(&mut workbook, &name, text).map_err(fault)?;
        let wanted = options.wanted();
        let header = Header::find(&first_rows, &wanted, options.no_header);
        let missing = header.as_ref().and_then(|header| header.fault(&wanted));
        let header = header.unwrap_or_default();
        let header_row = header.rows.checked_sub(1).map(|last| numbers[last]);
        let rows = options.scratch.keep(&file.blob, &options.control, |to| {
            workbook.each_row(&name, |number, cells| {
                if Some(number) > header_row {
                    writeln!(to, "{}", Value::from_iter(cells.iter().map(text)))?;
                }
                Ok(true)
            })
        });
        let rows = InputFile::new(StoredFile {
            path: file.path.clone(),
            depth: 1,
            blob: rows.map_err(fault)?,
        });
        let missing = missing.map(|missing| match names.len() {
            1 => missing,
            _ => format!("{missing}; that is in the sheet {name:?}, and {SHEET} names another"),
        });
        let unread = if options.sheet.is_none() { names.split_off(1) } else { Vec::new() };
        Ok(Opened::new(Sheet { blob, name, unread, header, header_row, rows }, missing))
    }
}

/// An upper bound on the memory needed for the workbook's shared strings.
fn shared_string_bytes(workbook: &dyn Blob) -> io::Result<usize> {
    let zip = open_zip(workbook)?;
    let entry =
        zip.index_for_name("xl/sharedStrings.xml").map(|at| zip.by_index_data(at)).transpose()?;
    Ok(entry.map_or(0, |entry| entry.size() as usize))
}

/// Returns the numbers and cell texts of the rows that could be the header, padded to equal width.
fn first_rows(
    workbook: &mut Workbook,
    sheet: &str,
    text: impl Fn(&Cell) -> String,
) -> io::Result<(Vec<u32>, Vec<Row>)> {
    let (mut numbers, mut rows) = (Vec::new(), Vec::<Row>::new());
    workbook.each_row(sheet, |number, cells| {
        numbers.push(number);
        rows.push(cells.iter().map(&text).collect());
        Ok(rows.len() <= MAX_TITLE)
    })?;
    let width = rows.iter().map(Vec::len).max().unwrap_or(0);
    rows.iter_mut().for_each(|row| row.resize(width, String::new()));
    Ok((numbers, rows))
}

struct Sheet {
    /// The workbook, decompressed if need be.
    blob: Arc<dyn Blob>,
    name: String,
    /// The other sheets that are not blank, for a warning.
    /// Empty if the user named the sheet to read.
    unread: Vec<String>,
    header: Header,
    /// The header's row number, from 0. The rows below it that are not blank are the records.
    header_row: Option<u32>,
    rows: InputFile,
}

impl FileReader for Sheet {
    fn chunks(
        &self,
        _: &InputFile,
        _: &Extent,
        limits: &RecordLimits,
    ) -> io::Result<Box<dyn Chunks>> {
        self.rows.frames(LineCutter { skips_blanks: false, ending: b'\n' }, limits)
    }

    fn parser<'a>(&'a self, _: &'a ReadOptions) -> Box<dyn Parser + 'a> {
        Box::new(RowParser { header: &self.header, cells: Row::new() })
    }

    fn text_field<'a>(&'a self, _: &'a ReadOptions) -> Result<TextField<'a>, String> {
        match self.header.text_columns()[..] {
            [column] => Ok(TextField::Column(column)),
            [] if self.header_row.is_none() => Ok(TextField::Column(0)),
            _ => Err("in a sheet, the text must be one column".into()),
        }
    }

    fn extension(&self) -> &'static str {
        "xlsx"
    }

    fn extents(&self, _: &InputFile, _: u64) -> Vec<Extent> {
        vec![Extent::stream(&self.rows)]
    }

    fn numbering(&self) -> Numbering {
        Numbering::Rows
    }

    fn is_seekable(&self, _: &InputFile) -> bool {
        false
    }

    fn gap(&self, place: Place) -> Range<u64> {
        place.line..place.line + 1
    }

    fn layout(&self) -> Value {
        json!({"format": "xlsx", "sheet": self.name, "header_line": self.header_row.map(|row| row + 1)})
    }

    fn warning(&self) -> Option<String> {
        let Self { name, unread, .. } = self;
        (!unread.is_empty()).then(|| {
            format!(
                "read the sheet {name:?} and left out {unread:?}; {SHEET} names the one to read"
            )
        })
    }

    /// Writes a workbook of this sheet's kept rows, with any cuts by `trim` applied to their text.
    /// The rows below a removed row move up.
    fn copy(&self, file: &InputFile, kept: Kept<'_>, _: &RecordLimits, to: Sink) -> io::Result<()> {
        let (mut filter, mut workbook) = (KeptFilter::new(kept)?, Workbook::open(&self.blob)?);
        let writer = SheetWriter {
            name: &self.name,
            number_formats: &workbook.number_formats(&self.name)?,
            has_1904_epoch: workbook.has_1904_epoch(),
            is_large: self.rows.size() > 256 << 20,
        };
        let (mut records, mut removed) = (0, 0);
        let mut rows = |to: &mut dyn io::Write| {
            workbook.each_row(&self.name, |number, cells| {
                let is_record = Some(number) > self.header_row;
                records += u64::from(is_record);
                let mut cells = Cow::Borrowed(cells);
                if let Some(edits) = filter.edits.as_mut().filter(|_| is_record)
                    && let Some(at) = edits.column()
                    && let Some(Cell { value: Data::String(text), .. }) = cells.get(at)
                    && let Some(left) = edits.text_at(records - 1, text)?
                {
                    cells.to_mut()[at].value = Data::String(left);
                }
                match is_record && !filter.stays(records - 1)? {
                    true => removed += 1,
                    false => writer.write_row(to, number.saturating_sub(removed), &cells)?,
                }
                Ok(true)
            })
        };
        file.wrapping.encode(to, &mut |to| writer.write(to, &mut rows))
    }
}

struct RowParser<'a> {
    header: &'a Header,
    cells: Row,
}

impl Parser for RowParser<'_> {
    fn parse<'a>(
        &'a mut self,
        chunk: &'a Chunk,
        body: Range<usize>,
        builder: &'a mut RecordBuilder,
    ) -> Result<Record<'a>, String> {
        self.cells =
            serde_json::from_slice(&chunk.bytes[body]).map_err(|cause| cause.to_string())?;
        let cell =
            |column: usize| FieldValue::Cell(self.cells.get(column).map_or("", String::as_str));
        builder.of_fields(|index| self.header.field(index, cell))
    }
}
