//! Describes where a record is in its file, to name a record that has no id and for error messages.

use std::io::{self, Read};

use super::{Corpus, split_of};
use crate::error::Error;
use crate::io::format::Numbering;
use crate::io::format::chunk::ReadFailure;
use crate::setting::SKIP_BAD;

impl Corpus {
    /// Given the number of lines in each split, returns how many lines precede each split in its
    /// file, for use with [`Self::position`].
    pub fn lines_before(&self, lines: &[u64]) -> Vec<u64> {
        let mut before = vec![0; self.splits.len()];
        for split in (1..self.splits.len()).filter(|&split| self.counts_own_lines(split)) {
            before[split] = before[split - 1] + lines[split - 1];
        }
        before
    }

    /// Whether the split starts in the middle of a file, at a line whose number is not known.
    pub(super) fn counts_own_lines(&self, split: usize) -> bool {
        self.splits[split].extent.range.start > 0
            && self.numbering(split) == Numbering::LinesByExtent
    }

    /// The name of a record without an id. `line` counts from the start of its file.
    pub fn position(&self, record: u64, line: u64) -> String {
        self.file_at(split_of(record)).position(line)
    }

    pub fn line_number(&self, record: u64, line: u64) -> Option<u64> {
        self.file_at(split_of(record)).number(line)
    }

    /// Returns the error that ends a run at a bad record. It suggests `--skip-bad` if that would
    /// help.
    pub fn bad_record(&self, split: usize, line: u64, reason: &str) -> Error {
        match self.numbering(split) {
            Numbering::Index => self.fault(split, line, reason),
            _ if !self.has_good_records(split) => self.fault(split, line, reason),
            _ => self.fault(
                split,
                line,
                &format!("{reason}, or add {SKIP_BAD} to list it and go on"),
            ),
        }
    }

    /// An error about the record at this line of a split.
    pub fn fault(&self, split: usize, line: u64, reason: &str) -> Error {
        let file = self.file_at(split);
        Error::input(match (self.numbering(split), self.count_lines_before(split)) {
            (Numbering::Index, _) => format!("record {line}: {reason}"),
            (_, Ok(before)) => format!("{}: {reason}", file.position(before + line)),
            (_, Err(_)) => format!("{}: {reason}", file.path.display()),
        })
    }

    /// Counts the lines before a split by reading its file from the start. That is slow, so it is
    /// done only for error messages.
    fn count_lines_before(&self, split: usize) -> io::Result<u64> {
        if !self.counts_own_lines(split) {
            return Ok(0);
        }
        let (file, start) = (self.file_at(split), self.splits[split].extent.range.start);
        let mut stream = file.stream(0, &self.options.limits)?.0.take(start - 1);
        let (mut buffer, mut lines) = (vec![0; 1 << 16], 1);
        while let count @ 1.. = stream.read(&mut buffer)? {
            lines += memchr::memchr_iter(file.line_ending, &buffer[..count]).count() as u64;
        }
        Ok(lines)
    }

    pub(super) fn read_error(&self, split: usize, ReadFailure(line, reason): ReadFailure) -> Error {
        match line {
            Some(line) => self.fault(split, line, &reason),
            None => {
                Error::io(format!("cannot read {}: {reason}", self.file_at(split).path.display()))
            }
        }
    }

    pub fn changed(&self, record: u64) -> Error {
        let file = self.file_name(self.file_of(record));
        Error::input(format!("{file} changed during the run; run again when it is still"))
    }
}
