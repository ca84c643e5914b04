//! A file that could not be opened. It reads as one bad record, so that `--skip-bad` lists it.

use std::io;

use super::chunk::{Chunks, Frame};
use super::extent::Extent;
use super::file::InputFile;
use super::lines::PlainText;
use super::text::TextDecoder;
use super::{FileReader, Numbering, Parser};
use crate::io::{ReadOptions, RecordLimits};

pub struct Unreadable;

impl FileReader for Unreadable {
    fn chunks(
        &self,
        file: &InputFile,
        _: &Extent,
        _: &RecordLimits,
    ) -> io::Result<Box<dyn Chunks>> {
        let reason = file.fault.as_deref().unwrap_or("it cannot be read");
        Ok(Box::new([Frame::unreadable_rest(0, 0, reason)].into_iter()))
    }

    /// The parser is never used, because this reader's only record is an error.
    fn parser<'a>(&'a self, _: &'a ReadOptions) -> Box<dyn Parser + 'a> {
        Box::new(PlainText(TextDecoder::new(None)))
    }

    fn extents(&self, file: &InputFile, _: u64) -> Vec<Extent> {
        vec![Extent::new(Extent::WHOLE, file.size(), 0)]
    }

    fn numbering(&self) -> Numbering {
        Numbering::WholeFile
    }

    fn is_seekable(&self, _: &InputFile) -> bool {
        false
    }
}
