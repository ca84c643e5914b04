//! CSV and TSV: tables of text.

pub(super) mod dialect;
mod missing;
mod syntax;

use std::io;
use std::ops::Range;

use dialect::Dialect;
pub use dialect::Given;
use missing::{is_bare_mark, quoted_columns, raw_cells};
use serde_json::{Value, json};
use syntax::{Cells, Syntax};

use super::chunk::{Chunk, Chunks};
use super::detect::{LONG_HEAD, extension_of};
use super::edit::TextField;
use super::extent::Extent;
use super::file::InputFile;
use super::json::JsonLines;
use super::text::TextDecoder;
use super::{FileReader, Format, Opened, Parser};
use crate::humanize::counted;
use crate::io::record::missing::is_missing_mark;
use crate::io::record::value::FieldValue;
use crate::io::record::{Record, RecordBuilder};
use crate::io::{ReadOptions, RecordLimits};
use crate::setting::{DELIMITER, QUOTE};

pub struct Csv;

impl Format for Csv {
    fn names(&self) -> &'static [&'static str] {
        &["csv", "tsv"]
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["csv", "tsv"]
    }

    fn fits(&self, file: &InputFile, head: &[u8], options: &ReadOptions) -> bool {
        could_start_table(head, options)
            && file
                .head(LONG_HEAD, &options.limits)
                .and_then(|head| dialect_of(file, &head, options))
                .is_ok_and(|dialect| dialect.is_some_and(|found| is_plain_table(&found, options)))
    }

    fn open(&self, file: &InputFile, options: &ReadOptions) -> Result<Opened, String> {
        let head = file.head(LONG_HEAD, &options.limits)?;
        Ok(match dialect_of(file, &head, options)? {
            Some(mut dialect) => {
                if !options.legacy_values {
                    let rows = &head[dialect.header_bytes as usize..];
                    dialect.quoted =
                        quoted_columns(dialect.syntax, rows, dialect.header.names.len());
                }
                let fault = dialect.header.fault(&options.wanted());
                Opened::new(dialect, fault)
            }
            // No row could be read, as from a damaged compressed file.
            // Reading it as lines reports why.
            None => Opened::new(JsonLines, None),
        })
    }
}

fn dialect_of(
    file: &InputFile,
    head: &[u8],
    options: &ReadOptions,
) -> Result<Option<Dialect>, String> {
    let usual = if extension_of(&file.path).is_some_and(|end| end == "csv") { b',' } else { b'\t' };
    Ok(Dialect::detect(head, &options.wanted(), Given::of(options)?, usual))
}

/// Whether the first line could be a CSV header that names the compared field. This rejects most
/// plain documents cheaply.
pub fn could_start_table(head: &[u8], options: &ReadOptions) -> bool {
    let line = &head[..memchr::memchr2(b'\n', b'\r', head).unwrap_or(head.len())];
    let (text, wanted) = (String::from_utf8_lossy(line).to_lowercase(), options.wanted());
    let is_named = |name: &String| name.to_lowercase().split('*').all(|part| text.contains(part));
    (options.no_header || wanted.iter().flat_map(|field| &field.names).any(is_named))
        && Given::of(options).is_ok_and(|given| {
            Dialect::detect(line, &wanted, given, b'\t')
                .is_some_and(|found| is_plain_table(&found, options))
        })
}

fn is_plain_table(Dialect { header, .. }: &Dialect, options: &ReadOptions) -> bool {
    let is_said = options.no_header || options.delimiter.is_some();
    header.has_content && header.rows <= 1 && (header.fits || is_said)
}

impl FileReader for Dialect {
    fn chunks(
        &self,
        file: &InputFile,
        _: &Extent,
        limits: &RecordLimits,
    ) -> io::Result<Box<dyn Chunks>> {
        let records = self.header_bytes..u64::MAX;
        Ok(Box::new(file.framer(self.syntax.cutter(), records, self.header_lines, limits)?))
    }

    fn parser<'a>(&'a self, options: &'a ReadOptions) -> Box<dyn Parser + 'a> {
        let decoder = TextDecoder::new(options.encoding);
        Box::new(RowParser { dialect: self, cells: self.syntax.cells(), decoder })
    }

    fn text_field<'a>(&'a self, options: &'a ReadOptions) -> Result<TextField<'a>, String> {
        let (mut decoder, mut cells) = (TextDecoder::new(options.encoding), self.syntax.cells());
        let columns = self.header.text_columns();
        Ok(TextField::InRecord(Box::new(move |row, cuts| {
            decoder.splice(row, |row| {
                let count = cells.split(row.as_bytes());
                let text = |column: usize| str::from_utf8(cells.get(column)).unwrap_or_default();
                let is_filled =
                    |&&column: &&usize| column < count && !text(column).trim().is_empty();
                // `trim` never cuts part of a missing-value marker such as `NA`, so skip those
                // cells.
                let &column =
                    columns.iter().filter(is_filled).find(|&&at| !is_missing_mark(text(at)))?;
                self.syntax.cut(row, (column, text(column)), cuts)
            })
        })))
    }

    fn extension(&self) -> &'static str {
        if self.syntax.delimiter == b'\t' && self.header.names.len() > 1 { "tsv" } else { "csv" }
    }

    fn layout(&self) -> Value {
        let Syntax { delimiter, quote, has_escapes } = self.syntax;
        json!({
            "format": "csv",
            "delimiter": char::from(delimiter),
            "quote": quote.map(char::from),
            "escape": has_escapes.then_some('\\'),
            "header_line": (self.header.rows > 0).then_some(self.header_lines.max(1)),
        })
    }
}

struct RowParser<'a> {
    dialect: &'a Dialect,
    cells: Cells,
    decoder: TextDecoder,
}

impl Parser for RowParser<'_> {
    fn parse<'a>(
        &'a mut self,
        chunk: &'a Chunk,
        body: Range<usize>,
        builder: &'a mut RecordBuilder,
    ) -> Result<Record<'a>, String> {
        let row = self.decoder.decode(&chunk.bytes[body])?;
        self.dialect.check_row(row, self.cells.split(row.as_bytes()))?;
        let is_missing = |column| {
            self.dialect.quoted.get(column) == Some(&true)
                && raw_cells(self.dialect.syntax, row.as_bytes())
                    .nth(column)
                    .is_some_and(is_bare_mark)
        };
        let cell = |column| match str::from_utf8(self.cells.get(column)) {
            Ok(text) if is_missing_mark(text) && is_missing(column) => FieldValue::Null,
            Ok(text) => FieldValue::Cell(text),
            Err(_) => FieldValue::Other("a broken character"),
        };
        builder.of_fields(|index| self.dialect.header.field(index, cell))
    }
}

impl Dialect {
    /// Fails if the row's count of `cells` differs from the header's, or if the row may be several
    /// rows that a stray quote has joined.
    fn check_row(&self, row: &str, cells: usize) -> Result<(), String> {
        let (row, named) = (row.trim_end_matches(['\r', '\n']), self.header.names.len());
        let has_lines = memchr::memchr(b'\n', row.as_bytes()).is_some();
        let delimiter = char::from(self.syntax.delimiter);
        // Prose contains commas and semicolons, so only a count of other delimiters can show that
        // each line is a row of its own.
        let lines_are_rows = || {
            let is_row = |line: &str| line.split(delimiter).count() == named;
            !",;".contains(delimiter)
                && named > 1
                && row.lines().filter(|line| !line.is_empty()).all(is_row)
        };
        let is_misquoted = has_lines && !self.syntax.is_well_quoted(row.as_bytes());
        let has_escapes = || {
            !self.syntax.has_escapes
                && (row.contains("\\\"")
                    || row.contains(&format!("\\{delimiter}"))
                    || row.ends_with('\\'))
        };
        if (cells != named || is_misquoted) && has_escapes() {
            Err("the row seems to escape with backslashes, which only works within quotes and where the first rows do it too; \
                 export it with quotes doubled instead".into())
        } else if cells != named {
            let cells = counted(cells as u64, "cell");
            let first = if self.header.rows == 0 { "first" } else { "header" };
            Err(format!(
                "the row has {cells} and the {first} {named}; \
                 mend its quotes, or check {DELIMITER} and {QUOTE}"
            ))
        } else if has_lines && !self.is_quoting_given && (is_misquoted || lines_are_rows()) {
            Err(format!(
                "a quote here could be text, or could join {} lines into one row; \
                 say which with {QUOTE}='' or {QUOTE}='\"'",
                row.lines().count()
            ))
        } else {
            Ok(())
        }
    }
}
