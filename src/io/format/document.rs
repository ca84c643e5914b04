//! Reads a whole file as one record. This is the fallback when no other format matches.

use std::io;

use super::chunk::{CHUNK_BYTES, Chunks};
use super::copy::{self, Kept};
use super::edit::TextField;
use super::extent::Extent;
use super::file::InputFile;
use super::framer::Cutter;
use super::lines::PlainText;
use super::text::TextDecoder;
use super::{FileReader, Format, Numbering, Opened, Parser};
use crate::io::codec::Sink;
use crate::io::storage::BlobCursor;
use crate::io::{ReadOptions, RecordLimits};
use crate::metric::Shape;
use crate::setting::INPUT_FORMAT;

pub struct Document;

impl Format for Document {
    fn names(&self) -> &'static [&'static str] {
        &["files"]
    }

    fn open(&self, file: &InputFile, options: &ReadOptions) -> Result<Opened, String> {
        let is_absurd = options.shape != Shape::Text && file.size() > 1 << 20;
        let fault =
            || format!("it would be read as one vector; name its format with {INPUT_FORMAT}");
        Ok(Opened::new(Self, is_absurd.then(fault)))
    }
}

impl FileReader for Document {
    fn chunks(
        &self,
        file: &InputFile,
        _: &Extent,
        limits: &RecordLimits,
    ) -> io::Result<Box<dyn Chunks>> {
        file.frames(Self, limits)
    }

    fn parser<'a>(&'a self, options: &'a ReadOptions) -> Box<dyn Parser + 'a> {
        Box::new(PlainText(TextDecoder::new(options.encoding)))
    }

    fn text_field<'a>(&'a self, options: &'a ReadOptions) -> Result<TextField<'a>, String> {
        Ok(PlainText::field(options, true))
    }

    fn extents(&self, file: &InputFile, _: u64) -> Vec<Extent> {
        vec![Extent::new(Extent::WHOLE, file.size(), file.unpacked)]
    }

    fn layout(&self) -> serde_json::Value {
        serde_json::json!({"format": "files"})
    }

    fn numbering(&self) -> Numbering {
        Numbering::WholeFile
    }

    /// Copies the stored bytes without decoding them, unless `trim` edits the document.
    fn copy(
        &self,
        file: &InputFile,
        kept: Kept<'_>,
        limits: &RecordLimits,
        to: Sink,
    ) -> io::Result<()> {
        if kept.edits.is_some() {
            return file.wrapping.encode(to, &mut copy::bytes(file.stream(0, limits)?.0, 0, kept));
        }
        let capacity = file.size().clamp(1, CHUNK_BYTES as u64) as usize;
        io::copy(
            &mut io::BufReader::with_capacity(capacity, BlobCursor::new(file.blob.open()?, 0)),
            to,
        )
        .map(drop)
    }
}

impl Cutter for Document {
    fn cut(&mut self, _: &[u8]) -> Option<usize> {
        None
    }

    fn finish(&mut self, _: u64) -> Result<bool, String> {
        Ok(true)
    }
}
