//! Arrow's own formats: the stream, and the file that is also called Feather.

mod batches;
mod copy;
pub(super) mod index;

use std::io;
use std::ops::Range;
use std::sync::Arc;

use batches::{BatchReader, Rows, fault_of};
use index::{CONTINUATION, FILE_MAGIC, Index};

use super::chunk::{Chunk, Chunks, Place};
use super::copy::{Kept, KeptFilter};
use super::edit::{TextField, string_column};
use super::extent::Extent;
use super::file::InputFile;
use super::{FileReader, Format, Numbering, Opened, Parser};
use crate::io::codec::Sink;
use crate::io::record::{Record, RecordBuilder, arrow};
use crate::io::storage::Blob;
use crate::io::{ReadOptions, RecordLimits};

pub struct ArrowIpc;

impl Format for ArrowIpc {
    fn names(&self) -> &'static [&'static str] {
        &["arrow", "feather"]
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["arrow", "arrows", "feather", "ipc"]
    }

    /// An Arrow file starts with `ARROW1`. A stream starts with a continuation marker and then its
    /// schema's length, which is a multiple of eight.
    fn has_magic(&self, head: &[u8]) -> bool {
        let is_length =
            |rest: &[u8]| matches!(rest, [low, _, _, 0, 1..=255, 0, 0, 0, ..] if low % 8 == 0);
        head.strip_prefix(FILE_MAGIC).is_some_and(|rest| rest.starts_with(&[0, 0]))
            || head.strip_prefix(&CONTINUATION).is_some_and(is_length)
    }

    fn is_text(&self) -> bool {
        false
    }

    fn open(&self, file: &InputFile, options: &ReadOptions) -> Result<Opened, String> {
        if file.head(4, &options.limits)? == b"FEA1" {
            return Err("it is in the first version of Feather; save it again with pyarrow".into());
        }
        let blob = file.seekable(options)?;
        let index =
            Index::of(&*blob.open().map_err(|cause| cause.to_string())?).map_err(fault_of)?;
        // The largest batch must fit the limit: a batch is decoded whole, and copying holds it
        // three times.
        let largest = |is_dictionary| {
            let messages =
                index.messages.iter().filter(|message| message.is_dictionary == is_dictionary);
            messages.map(|message| message.unpacked.min(1 << 50) as usize).max().unwrap_or(0)
        };
        let bytes = largest(false) + largest(true);
        if bytes > options.limits.bytes() {
            let remedy = options.limits.remedy(bytes);
            return Ok(Opened::refusal(format!(
                "a batch of its rows {remedy}; or save it in smaller batches"
            )));
        }
        let fields = index.schema.fields();
        let (paths, fault) = arrow::resolve_all(fields, &options.wanted());
        let mut columns: Vec<_> = paths.iter().flat_map(|path| path.columns(fields)).collect();
        columns.sort();
        columns.dedup();
        let fault = fault.filter(|_| index.messages.last().is_some_and(|last| last.rows.end > 0));
        Ok(Opened::new(ArrowFile { blob, index: Arc::new(index), paths, columns }, fault))
    }
}

struct ArrowFile {
    /// The file, decompressed if need be.
    blob: Arc<dyn Blob>,
    index: Arc<Index>,
    /// For each field being read, the path of nested columns that leads to it.
    paths: Vec<arrow::FieldPath>,
    /// The indexes of the top-level columns that must be decoded, sorted and without repeats.
    columns: Vec<usize>,
}

impl FileReader for ArrowFile {
    fn chunks(
        &self,
        _: &InputFile,
        extent: &Extent,
        _: &RecordLimits,
    ) -> io::Result<Box<dyn Chunks>> {
        let reader = BatchReader::new(self.blob.open()?, &self.index, Some(self.columns.clone()));
        Ok(Box::new(Rows::new(reader, extent.range.clone())))
    }

    fn parser<'a>(&'a self, _: &'a ReadOptions) -> Box<dyn Parser + 'a> {
        Box::new(self)
    }

    fn text_field<'a>(&'a self, _: &'a ReadOptions) -> Result<TextField<'a>, String> {
        string_column(self.index.schema.fields(), &self.paths)
    }

    fn extension(&self) -> &'static str {
        "arrow"
    }

    /// Merges small batches into extents of up to `target` bytes. A larger batch is one extent that
    /// several workers share, so that it is decoded only once.
    fn extents(&self, _: &InputFile, target: u64) -> Vec<Extent> {
        let mut extents = Vec::<Extent>::new();
        for batch in self.index.messages.iter().filter(|message| !message.rows.is_empty()) {
            let (bytes, weight) = (batch.stored(), batch.unpacked);
            match extents.last_mut().filter(|last| last.bytes + bytes <= target) {
                Some(last) => {
                    *last = Extent::new(
                        last.range.start..batch.rows.end,
                        last.bytes + bytes,
                        last.weight + weight,
                    )
                }
                None => extents.push(Extent {
                    is_shareable: bytes > target,
                    ..Extent::new(batch.rows.clone(), bytes, weight)
                }),
            }
        }
        extents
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

    fn copy(&self, file: &InputFile, kept: Kept<'_>, _: &RecordLimits, to: Sink) -> io::Result<()> {
        let mut filter = KeptFilter::new(kept)?;
        file.wrapping.encode(to, &mut |to| {
            let reader = BatchReader::new(self.blob.open()?, &self.index, None);
            copy::copy(reader, &self.index, &mut filter, to).map_err(io::Error::other)
        })
    }
}

impl Parser for &ArrowFile {
    fn parse<'a>(
        &'a mut self,
        chunk: &'a Chunk,
        body: Range<usize>,
        builder: &'a mut RecordBuilder,
    ) -> Result<Record<'a>, String> {
        let batch = chunk.batch.as_ref().ok_or("its batch was not read")?;
        builder.of_fields(|index| self.paths[index].value(batch, body.start))
    }
}
