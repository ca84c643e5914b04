//! The dialect of a table: its delimiter, quoting and header, which decide how a row is cut and split.

use csv_core::{ReadRecordResult, Reader, ReaderBuilder};
use encoding_rs::Encoding;

use crate::io::format::framer::{BOM, Cutter, count_lines};
use crate::io::format::position_of;
use crate::io::options::{Role, WantedField, lacks};

/// How many rows of a title may stand above the header.
const MAX_TITLE: usize = 20;

#[derive(Clone, Debug, Default)]
pub struct Dialect {
    delimiter: u8,
    /// Tab-separated text often has no quoting, and then a quote is a character like any other.
    quoting: bool,
    /// The bytes and lines up to the first record.
    pub header_bytes: u64,
    pub header_lines: u64,
    pub names: Vec<String>,
    /// The column of each wanted field.
    pub columns: Vec<Option<usize>>,
}

impl Dialect {
    /// Also says why its records cannot be used, if a field is missing.
    pub fn detect(
        head: &[u8],
        wanted: &[WantedField],
        encoding: Option<&'static Encoding>,
    ) -> (Self, Option<String>) {
        let decode = |bytes: &[u8]| match (str::from_utf8(bytes), encoding) {
            (Err(_), Some(encoding)) => {
                encoding.decode_without_bom_handling(bytes).0.trim().to_owned()
            }
            _ => String::from_utf8_lossy(bytes).trim().to_owned(),
        };
        let mut best = (None, Self::default());
        for delimiter in *b",\t;|" {
            let mut dialect = Self { delimiter, quoting: true, ..Self::default() };
            let rows = dialect.rows(head);
            for (index, (end, cells)) in rows.iter().enumerate().take(MAX_TITLE) {
                if !could_be_header(cells, &rows[..index]) {
                    continue;
                }
                dialect.names = cells.iter().map(|cell| decode(cell)).collect();
                let column = |field: &WantedField| {
                    field.names.iter().find_map(|name| position_of(dialect.names.iter(), name))
                };
                dialect.columns = wanted.iter().map(column).collect();
                let fits = rows.get(index + 1).is_none_or(|(_, next)| next.len() == cells.len());
                let has_content = wanted
                    .iter()
                    .zip(&dialect.columns)
                    .any(|(field, column)| field.role == Role::Content && column.is_some());
                let merit = Some((
                    has_content,
                    fits && cells.len() > 1,
                    cells.len() > 1,
                    MAX_TITLE - index,
                    cells.len(),
                ));
                if merit > best.0 {
                    (dialect.header_bytes, dialect.header_lines) =
                        (*end as u64, count_lines(&head[..*end]));
                    best = (merit, dialect.clone());
                }
            }
        }
        let (found, mut dialect) = best;
        dialect.quoting =
            dialect.delimiter != b'\t' || quotes_fields(&head[dialect.header_bytes as usize..]);
        let missing = |&index: &usize| wanted[index].required && dialect.columns[index].is_none();
        let missing = found.and_then(|_| (0..wanted.len()).rfind(missing));
        let fault = missing.map(|index| lacks(wanted, index, &dialect.names));
        (dialect, fault)
    }

    /// The first rows, and where each ends.
    fn rows(&self, head: &[u8]) -> Vec<(usize, Vec<Vec<u8>>)> {
        let (mut cutter, mut cells) = (self.cutter(), self.cells());
        let mut rows = Vec::new();
        let mut start = if head.starts_with(BOM) { BOM.len() } else { 0 };
        while start < head.len() && rows.len() <= MAX_TITLE {
            let end = start + cutter.cut(&head[start..]).unwrap_or(head.len() - start);
            if cutter.lead_in(&head[start..end]).is_some() {
                let count = cells.split(&head[start..end]);
                rows.push((end, (0..count).map(|column| cells.get(column).to_vec()).collect()));
            }
            start = end;
        }
        rows
    }

    fn reader(&self) -> Reader {
        let mut reader =
            ReaderBuilder::new().delimiter(self.delimiter).quoting(self.quoting).build();
        restart(&mut reader);
        reader
    }

    pub fn cutter(&self) -> CsvCutter {
        CsvCutter { reader: self.reader(), after_return: false, unwanted: vec![0; 4096] }
    }

    pub fn cells(&self) -> Cells {
        Cells { reader: self.reader(), bytes: Vec::new(), ends: vec![0; 16] }
    }
}

/// Whether a row may be the header, and the rows `above` it a title. A row of data must never pass,
/// even where it holds the name of a wanted field, or the wrong column would be compared.
fn could_be_header(cells: &[Vec<u8>], above: &[(usize, Vec<Vec<u8>>)]) -> bool {
    const LONGEST_NAME: usize = 128;
    let is_filled = |cell: &Vec<u8>| !cell.trim_ascii().is_empty();
    let filled = |cells: &[Vec<u8>]| cells.iter().filter(|cell| is_filled(cell)).count();
    // A header may leave names out, as pandas does that of its index, but not its last.
    let is_title = |row: &[Vec<u8>]| {
        let spans_table = row.len() >= cells.len() && row.last().is_some_and(is_filled);
        filled(row) < filled(cells) && !(spans_table && filled(row) > 1)
    };
    let is_number =
        |cell: &Vec<u8>| is_filled(cell) && cell.trim_ascii().iter().all(u8::is_ascii_digit);
    let looks_like_data =
        cells.first().is_some_and(is_number) || cells.iter().any(|cell| cell.len() > LONGEST_NAME);
    above.is_empty() || !looks_like_data && above.iter().all(|(_, row)| is_title(row))
}

/// A fresh reader drops a byte order mark, but only if that arrives whole. This one has started.
fn restart(reader: &mut Reader) {
    reader.reset();
    reader.read_record(b"\n", &mut [0], &mut [0]);
}

/// Whether every tab-separated field that opens with a quote also closes with one.
fn quotes_fields(mut rest: &[u8]) -> bool {
    let is_end = |byte: &u8| b"\t\r\n".contains(byte);
    while let Some(&first) = rest.first() {
        if first == b'"' {
            loop {
                let Some(at) = memchr::memchr(b'"', &rest[1..]) else { return true };
                rest = &rest[at + 2..];
                match rest.first() {
                    Some(b'"') => {}
                    Some(byte) if !is_end(byte) => return false,
                    _ => break,
                }
            }
        }
        rest = rest.iter().position(is_end).map_or(&[], |at| &rest[at + 1..]);
    }
    true
}

pub struct CsvCutter {
    reader: Reader,
    /// A row has ended with a carriage return, and takes a line feed with it if one follows.
    after_return: bool,
    unwanted: Vec<u8>,
}

impl Cutter for CsvCutter {
    fn cut(&mut self, bytes: &[u8]) -> Option<usize> {
        let mut at = 0;
        while at < bytes.len() {
            if std::mem::take(&mut self.after_return) {
                return Some(at + usize::from(bytes[at] == b'\n'));
            }
            let (outcome, read, ..) =
                self.reader.read_record(&bytes[at..], &mut self.unwanted, &mut [0; 32]);
            at += read;
            if outcome == ReadRecordResult::Record {
                self.after_return = bytes[..at].ends_with(b"\r");
                if !self.after_return {
                    return Some(at);
                }
            }
        }
        None
    }

    fn finish(&mut self, left: u64) -> Result<bool, String> {
        // Outside quotes a character and a line break end a row.
        match self.after_return || self.cut(b"x\n").is_some() {
            true => Ok(left > 0),
            false => Err("a quote is never closed; mend the row, or fetch the file again".into()),
        }
    }

    fn lead_in(&self, bytes: &[u8]) -> Option<(usize, u64)> {
        let start = bytes.iter().position(|byte| !b"\r\n".contains(byte))?;
        let blank = bytes[start..].iter().all(|byte| b" \r\n".contains(byte));
        (!blank).then(|| (start, count_lines(&bytes[..start])))
    }

    fn lines(&self, bytes: &[u8]) -> u64 {
        count_lines(bytes).max(1)
    }
}

/// The cells of the row that was last split.
pub struct Cells {
    reader: Reader,
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Cells {
    /// Gives the number of cells.
    pub fn split(&mut self, mut row: &[u8]) -> usize {
        restart(&mut self.reader);
        self.bytes.resize(row.len() + 1, 0);
        let (mut filled, mut count) = (0, 0);
        loop {
            let (outcome, read, written, ended) =
                self.reader.read_record(row, &mut self.bytes[filled..], &mut self.ends[count..]);
            (row, filled, count) = (&row[read..], filled + written, count + ended);
            match outcome {
                ReadRecordResult::OutputEndsFull => self.ends.resize(2 * count, 0),
                ReadRecordResult::InputEmpty => {}
                _ => return count,
            }
        }
    }

    pub fn get(&self, column: usize) -> &[u8] {
        &self.bytes[column.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[column]]
    }
}
