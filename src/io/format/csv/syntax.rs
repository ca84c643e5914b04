//! Cuts a table's text into rows, and a row into cells.

use std::ops::Range;

use csv_core::{ReadFieldResult, ReadRecordResult, Reader, ReaderBuilder};

use crate::io::format::edit::{Cuts, past_escapes, spliced};
use crate::io::format::framer::{Cutter, count_lines};

/// The delimiter, quote and escape rule of a CSV file.
#[derive(Clone, Copy, Debug, Default)]
pub struct Syntax {
    pub delimiter: u8,
    /// Tab-separated text often has no quoting, and then a quote is a character like any other.
    pub quote: Option<u8>,
    /// Whether a backslash escapes a character within quotes, as in MySQL's and Spark's output.
    pub has_escapes: bool,
}

impl Syntax {
    fn reader(self) -> Reader {
        let mut reader = ReaderBuilder::new()
            .delimiter(self.delimiter)
            .quoting(self.quote.is_some())
            .quote(self.quote.unwrap_or(b'"'))
            .escape(self.has_escapes.then_some(b'\\'))
            .build();
        restart(&mut reader);
        reader
    }

    pub fn cutter(self) -> CsvCutter {
        CsvCutter { reader: self.reader(), after_return: false, unwanted: vec![0; 4096] }
    }

    pub fn cells(self) -> Cells {
        Cells { reader: self.reader(), bytes: Vec::new(), ends: vec![0; 16] }
    }

    /// Returns the byte ranges of `row` to replace, each with its replacement, in order to remove
    /// `cuts` from `text`, which is the unquoted value of the cell at `column`.
    pub fn cut(
        self,
        row: &str,
        (column, text): (usize, &str),
        cuts: &Cuts,
    ) -> Option<Vec<(Range<usize>, String)>> {
        let (mut reader, mut unwanted, mut cell) = (self.reader(), vec![0; row.len() + 1], 0..0);
        for at in 0..=column {
            let start = cell.end + usize::from(at > 0);
            let (outcome, read, _) = reader.read_field(&row.as_bytes()[start..], &mut unwanted);
            cell = start..start + read - usize::from(outcome != ReadFieldResult::InputEmpty);
        }
        let written = row.get(cell.clone())?;
        let is_quoted = written != text;
        let quote = self.quote.unwrap_or(b'"');
        if is_quoted && self.is_well_quoted(written.as_bytes()) {
            let escape = if self.has_escapes { b'\\' } else { quote };
            let next_escape = |rest: &[u8]| Some((memchr::memchr2(quote, escape, rest)?, 2, 1));
            return past_escapes(row, cell.start + 1, cuts, next_escape);
        }
        let left = spliced(text.as_bytes(), cuts.iter().map(|cut| (cut.clone(), [])))?;
        let mut left = String::from_utf8(left).ok()?;
        // If the remaining text starts with a quote, even a bare cell must be quoted.
        if is_quoted || left.as_bytes().first() == self.quote.as_ref() {
            let quote = char::from(quote);
            left = match self.has_escapes {
                true => left.replace('\\', "\\\\").replace(quote, &format!("\\{quote}")),
                false => left.replace(quote, &format!("{quote}{quote}")),
            };
            left = format!("{quote}{left}{quote}");
        }
        Some(vec![(cell, left)])
    }

    /// Whether every cell that opens with a quote ends at its closing quote. `rest` may be
    /// truncated anywhere.
    pub fn is_well_quoted(self, mut rest: &[u8]) -> bool {
        let Some(quote) = self.quote else { return true };
        let is_end = |&byte: &u8| [self.delimiter, b'\r', b'\n'].contains(&byte);
        let escape = if self.has_escapes { b'\\' } else { quote };
        while let Some(&first) = rest.first() {
            // Skip the first byte of `rest`: it is an opening quote or an escaped character.
            let mut is_open = first == quote;
            while is_open {
                let Some(at) = memchr::memchr2(quote, escape, &rest[1..]) else { return true };
                let is_escape = rest[at + 1] != quote;
                rest = &rest[at + 2..];
                match rest.first() {
                    Some(&byte) if is_escape || byte == quote => {}
                    Some(byte) if !is_end(byte) => return false,
                    _ => is_open = false,
                }
            }
            rest = rest.iter().position(is_end).map_or(&[], |at| &rest[at + 1..]);
        }
        true
    }
}

/// Resets the reader and feeds it a blank line, so that it never drops a byte order mark. A fresh
/// reader drops one, but only if all its bytes arrive in the same call.
fn restart(reader: &mut Reader) {
    reader.reset();
    reader.read_record(b"\n", &mut [0], &mut [0]);
}

pub struct CsvCutter {
    reader: Reader,
    /// Whether a row has just ended with a carriage return, so a line feed belongs to that row.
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
        // Test for an open quote: a character and a line break end the row only outside quotes.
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
    /// Splits `row` into cells, and returns their number.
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
