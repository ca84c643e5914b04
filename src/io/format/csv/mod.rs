//! CSV and TSV: tables of text with a header.

pub(super) mod dialect;

use std::io::{self};
use std::ops::Range;

use dialect::{Cells, Dialect};

use super::chunk::{Chunk, Chunks};
use super::detect::LONG_HEAD;
use super::extent::Extent;
use super::file::InputFile;
use super::json::JsonLines;
use super::text::TextDecoder;
use super::{FileReader, Format, Opened, Parser};
use crate::humanize::counted;
use crate::io::record::value::FieldValue;
use crate::io::record::{Record, RecordBuilder};
use crate::io::{ReadOptions, RecordLimits};

pub struct Csv;

impl Format for Csv {
    fn names(&self) -> &'static [&'static str] {
        &["csv", "tsv"]
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["csv", "tsv"]
    }

    fn open(&self, file: &InputFile, options: &ReadOptions) -> Result<Opened, String> {
        let head = file.head(LONG_HEAD, &options.limits)?;
        let (dialect, fault) = Dialect::detect(&head, &options.wanted(), options.encoding);
        // Where not even a header came out of an archive, reading it as lines says why.
        Ok(if dialect.names.is_empty() {
            Opened::new(JsonLines, fault)
        } else {
            Opened::new(dialect, fault)
        })
    }
}

impl FileReader for Dialect {
    fn chunks(
        &self,
        file: &InputFile,
        _: &Extent,
        limits: &RecordLimits,
    ) -> io::Result<Box<dyn Chunks>> {
        Ok(Box::new(file.framer(
            self.cutter(),
            self.header_bytes..u64::MAX,
            self.header_lines,
            limits,
        )?))
    }

    fn parser<'a>(&'a self, options: &'a ReadOptions) -> Box<dyn Parser + 'a> {
        Box::new(RowParser {
            dialect: self,
            cells: self.cells(),
            decoder: TextDecoder::new(options.encoding),
        })
    }

    fn extension(&self) -> &'static str {
        "csv"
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
        let found = self.cells.split(self.decoder.decode(&chunk.bytes[body])?.as_bytes());
        let named = self.dialect.names.len();
        if found != named {
            let found = counted(found as u64, "cell");
            return Err(format!(
                "the row has {found} and the header {named}; mend its quotes or remove it"
            ));
        }
        let cell = |column| match str::from_utf8(self.cells.get(column)) {
            Ok(text) => FieldValue::Cell(text),
            Err(_) => FieldValue::Other("a broken character"),
        };
        builder.of_fields(|index| self.dialect.columns[index].map_or(FieldValue::Absent, cell))
    }
}
