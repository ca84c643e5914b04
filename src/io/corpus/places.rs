//! Says where a record is, as its name and in errors.

use std::io::{self, Read};

use crate::error::Error;
use crate::io::format::chunk::ReadFailure;
use crate::io::format::file::{InputFile, Kind};
use crate::io::{Corpus, split_of};

impl Corpus {
    /// From the lines in each split, those before it in its file, for [`Self::position`].
    pub fn lines_before(&self, lines: &[u64]) -> Vec<u64> {
        let mut before = vec![0; self.splits.len()];
        for split in (1..self.splits.len()).filter(|&split| self.counts_own_lines(split)) {
            before[split] = before[split - 1] + lines[split - 1];
        }
        before
    }

    pub(in crate::io) fn counts_own_lines(&self, split: usize) -> bool {
        self.splits[split].part.start > 0
            && matches!(self.source(split).kind, Kind::JsonLines | Kind::Lines)
    }

    /// The name of a record without an id. `line` counts from the start of its file.
    pub fn position(&self, record: u64, line: u64) -> String {
        self.source(split_of(record)).position(line)
    }

    pub fn line_number(&self, record: u64, line: u64) -> Option<u64> {
        self.source(split_of(record)).number(line)
    }

    /// Ends a run at a bad record.
    pub fn bad_record(&self, split: usize, line: u64, reason: &str) -> Error {
        let remedy = match self.source(split).kind {
            Kind::Held(_) => "",
            _ => ", or add --skip-bad to list it and go on",
        };
        self.fault(split, line, &format!("{reason}{remedy}"))
    }

    /// An error about the record at this line of a split.
    /// The lines before the split are counted now.
    pub fn fault(&self, split: usize, line: u64, reason: &str) -> Error {
        let count = || -> io::Result<u64> {
            let mut stream = self
                .source(split)
                .stream(0, &self.options.limits)?
                .0
                .take(self.splits[split].part.start - 1);
            let (mut buffer, mut lines) = (vec![0; 1 << 16], 1);
            while let count @ 1.. = stream.read(&mut buffer)? {
                lines += memchr::memchr_iter(self.source(split).line_ending, &buffer[..count])
                    .count() as u64;
            }
            Ok(lines)
        };
        let before = if self.counts_own_lines(split) { count().unwrap_or(0) } else { 0 };
        match self.source(split) {
            InputFile { kind: Kind::Held(_), .. } => {
                Error::failed(format!("record {line}: {reason}"))
            }
            source => Error::failed(format!("{}: {reason}", source.position(before + line))),
        }
    }

    pub(in crate::io) fn read_error(
        &self,
        split: usize,
        ReadFailure(line, reason): ReadFailure,
    ) -> Error {
        match line {
            Some(line) => self.fault(split, line, &reason),
            None => Error::failed(format!(
                "cannot read {}: {reason}",
                self.source(split).path.display()
            )),
        }
    }

    pub fn changed(&self, record: u64) -> Error {
        let file = self.file_name(self.file_of(record));
        Error::failed(format!("{file} changed during the run; run again when it is still"))
    }
}
