//! Opens a file lazily, on its first read, when another process has already detected its format.

use std::io::{self, Write};
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::chunk::{Chunks, Place};
use super::copy::Kept;
use super::detect::FormatProbe;
use super::edit::TextField;
use super::extent::Extent;
use super::file::InputFile;
use super::unreadable::Unreadable;
use super::{FileReader, Numbering, Parser, RowSelector, format_named};
use crate::io::codec::codec_named;
use crate::io::storage::StoredFile;
use crate::io::{ReadOptions, RecordLimits};

/// What a process needs to know about an input file in order to plan the run without opening it.
#[derive(Serialize, Deserialize)]
pub struct FileMetadata {
    format: String,
    codec: Option<String>,
    unpacked: u64,
    line_ending: u8,
    is_by_content: bool,
    numbering: Numbering,
    is_seekable: bool,
    layout: Value,
    extents: Vec<Extent>,
}

impl FileMetadata {
    /// Opens the file and divides it into parts of about `split_bytes`. Returns `None` for an
    /// archive, a spreadsheet, a file in an encoding such as UTF-16, or a faulty file: every
    /// process inspects those itself.
    pub fn read(file: StoredFile, options: &ReadOptions, split_bytes: u64) -> Option<Self> {
        let probe = FormatProbe::new(file, options);
        if probe.is_archive_or_sheet() || probe.file.wrapping.charset.is_some() {
            return None;
        }
        let (format, is_by_content) = (probe.format.names()[0].into(), probe.is_by_content);
        let file = probe.open(options);
        file.fault.is_none().then(|| Self {
            format,
            codec: file.wrapping.codec.map(|codec| codec.extensions()[0].into()),
            unpacked: file.unpacked,
            line_ending: file.line_ending,
            is_by_content,
            numbering: file.reader.numbering(),
            is_seekable: file.reader.is_seekable(&file),
            layout: file.reader.layout(),
            extents: file.reader.extents(&file, split_bytes),
        })
    }

    /// Builds the result of format detection from this metadata, without reading the file.
    pub fn probe(self: Arc<Self>, file: StoredFile, options: Arc<ReadOptions>) -> FormatProbe {
        let mut probe = FormatProbe::unread(file);
        probe.format = format_named(&self.format).unwrap_or(probe.format);
        probe.is_by_content = self.is_by_content;
        probe.file.wrapping.codec = self.codec.as_deref().and_then(codec_named);
        (probe.file.unpacked, probe.file.line_ending) = (self.unpacked, self.line_ending);
        let reader = DeferredReader {
            metadata: self,
            probe: probe.clone(),
            options,
            opened: OnceLock::new(),
        };
        FormatProbe { deferred: Some(Arc::new(reader)), ..probe }
    }
}

struct DeferredReader {
    metadata: Arc<FileMetadata>,
    probe: FormatProbe,
    options: Arc<ReadOptions>,
    opened: OnceLock<Result<Arc<dyn FileReader>, String>>,
}

impl DeferredReader {
    /// Opens the file on first use. Another process has opened it successfully, so a failure here
    /// is an I/O error, which `--skip-bad` does not skip.
    fn open(&self) -> io::Result<&dyn FileReader> {
        let opened = self.opened.get_or_init(|| {
            let file = self.probe.clone().open(&self.options);
            file.fault.map_or(Ok(file.reader), Err)
        });
        opened.as_deref().map_err(|fault| io::Error::other(fault.clone()))
    }

    /// The opened reader, or a placeholder if opening fails, for methods that cannot return an
    /// error. Reading or copying the file reports the error later.
    fn reader(&self) -> &dyn FileReader {
        self.open().unwrap_or(&Unreadable)
    }
}

impl FileReader for DeferredReader {
    fn layout(&self) -> Value {
        self.metadata.layout.clone()
    }

    fn extents(&self, _: &InputFile, _: u64) -> Vec<Extent> {
        self.metadata.extents.clone()
    }

    fn numbering(&self) -> Numbering {
        self.metadata.numbering
    }

    fn is_seekable(&self, _: &InputFile) -> bool {
        self.metadata.is_seekable
    }

    fn chunks(
        &self,
        file: &InputFile,
        extent: &Extent,
        limits: &RecordLimits,
    ) -> io::Result<Box<dyn Chunks>> {
        self.open()?.chunks(file, extent, limits)
    }

    fn parser<'a>(&'a self, options: &'a ReadOptions) -> Box<dyn Parser + 'a> {
        self.reader().parser(options)
    }

    fn extension(&self) -> &'static str {
        self.reader().extension()
    }

    fn stored_ranges(&self, file: &InputFile, extent: &Extent) -> Vec<Range<u64>> {
        self.reader().stored_ranges(file, extent)
    }

    fn row_selector(&self) -> Option<&dyn RowSelector> {
        self.reader().row_selector()
    }

    fn gap(&self, place: Place) -> Range<u64> {
        self.reader().gap(place)
    }

    fn text_field<'a>(&'a self, options: &'a ReadOptions) -> Result<TextField<'a>, String> {
        self.open().map_err(|cause| cause.to_string())?.text_field(options)
    }

    fn copy(
        &self,
        file: &InputFile,
        kept: Kept<'_>,
        limits: &RecordLimits,
        to: &mut (dyn Write + Send),
    ) -> io::Result<()> {
        self.open()?.copy(file, kept, limits, to)
    }
}
