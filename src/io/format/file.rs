//! One input file: its bytes, its detected compression and format, and any reason it is unusable.

use std::io::{self, ErrorKind, Read};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use super::chunk::Chunks;
use super::extent::Extent;
use super::framer::{Cutter, Framer};
use super::unreadable::Unreadable;
use super::{FileReader, Numbering};
use crate::io::codec::Wrapping;
use crate::io::storage::{Blob, BlobCursor, MemoryBlob, StoredFile, Stream};
use crate::io::{ReadOptions, RecordLimits};

#[derive(Clone)]
pub struct InputFile {
    /// The input argument as the user typed it, joined with the file's path beneath that argument.
    pub path: PathBuf,
    /// How many trailing components of `path` form the file's path under `kept/`.
    pub depth: usize,
    pub blob: Arc<dyn Blob>,
    /// The file's approximate size in bytes after decompression.
    pub unpacked: u64,
    pub wrapping: Wrapping,
    pub line_ending: u8,
    /// For each field being read, the value from the file's directory names, as in `lang=en/`.
    pub partition: Box<[Option<String>]>,
    pub reader: Arc<dyn FileReader>,
    /// If set, the reason why none of the file's records can be used.
    pub fault: Option<String>,
    /// Whether `fault` ends the run even under `--skip-bad`, as when memory is too small for it.
    pub stops_run: bool,
}

impl InputFile {
    /// A file whose compression and format have not been detected yet.
    pub fn new(StoredFile { path, depth, blob }: StoredFile) -> Self {
        let (unpacked, wrapping, reader) = (blob.size(), Wrapping::default(), Arc::new(Unreadable));
        Self {
            path,
            depth,
            blob,
            unpacked,
            wrapping,
            line_ending: b'\n',
            partition: Box::default(),
            reader,
            fault: None,
            stops_run: false,
        }
    }

    /// An input with no stored bytes, because `reader` holds its records in memory.
    pub fn without_bytes(path: PathBuf, reader: Arc<dyn FileReader>) -> Self {
        let blob = Arc::new(MemoryBlob::default());
        Self { reader, ..Self::new(StoredFile { path, depth: 1, blob }) }
    }

    /// A file that counts as one bad record.
    pub fn unreadable(path: PathBuf, fault: String) -> Self {
        Self { fault: Some(fault), ..Self::without_bytes(path, Arc::new(Unreadable)) }
    }

    pub fn size(&self) -> u64 {
        self.blob.size()
    }

    /// Returns a stream of the decoded bytes from `offset`, and a counter of stored bytes read.
    pub fn stream(
        &self,
        offset: u64,
        limits: &RecordLimits,
    ) -> io::Result<(Stream, Arc<AtomicU64>)> {
        let start = if self.wrapping.is_bare() { offset } else { 0 };
        let cursor = BlobCursor::new(self.blob.open()?, start);
        let meter = cursor.meter.clone();
        let mut stream = self.wrapping.decode(Box::new(cursor), limits.bytes())?;
        io::copy(&mut stream.by_ref().take(offset - start), &mut io::sink())?;
        Ok((stream, meter))
    }

    /// Returns up to `most` decoded bytes from the start of the file. Damaged data only shortens
    /// the result, since the full read will report it. An I/O failure is an error, because a short
    /// result could make detection choose the wrong format.
    pub fn head(&self, most: u64, limits: &RecordLimits) -> Result<Vec<u8>, String> {
        let unopened =
            |cause| format!("cannot open it: {cause}; check the path and its permissions");
        let packed = Box::new(BlobCursor::new(self.blob.open().map_err(unopened)?, 0));
        let stream = self.wrapping.decode(packed, limits.bytes());
        let stream = stream.map_err(|cause| unpacking_fault("archive", &cause))?;
        let mut head = Vec::with_capacity(most.min(8 << 10) as usize);
        match stream.take(most).read_to_end(&mut head) {
            Err(cause) if cause.raw_os_error().is_some() => Err(format!("cannot read it: {cause}")),
            _ => Ok(head),
        }
    }

    /// The size of the first compression window, if that is more than the limits allow.
    pub fn excessive_window(&self, limits: &RecordLimits) -> Option<usize> {
        let is_too_little = |memory: usize| {
            let packed = self.blob.open().map(|file| Box::new(BlobCursor::new(file, 0)));
            let read =
                packed.and_then(|packed| self.wrapping.decode(packed, memory)?.read(&mut [0]));
            read.is_err_and(|cause| cause.kind() == ErrorKind::OutOfMemory)
        };
        is_too_little(limits.bytes())
            .then(|| (23..32).map(|log| 1 << log).find(|&window| !is_too_little(window)))?
    }

    /// Returns the decompressed bytes with random access, using a temporary file if necessary.
    pub fn seekable(&self, options: &ReadOptions) -> Result<Arc<dyn Blob>, String> {
        if self.wrapping.is_bare() {
            return Ok(self.blob.clone());
        }
        let unpack = |to: &mut dyn io::Write| {
            io::copy(&mut self.stream(0, &options.limits)?.0, to).map(drop)
        };
        let copy = options.scratch.keep(&self.blob, &options.control, unpack);
        copy.map_err(|cause| unpacking_fault("archive", &cause))
    }

    /// Returns a reader of the records that start within `offsets` of the decoded bytes. `line` is
    /// the line number of the first record.
    pub fn framer(
        &self,
        cutter: impl Cutter + 'static,
        offsets: Range<u64>,
        line: u64,
        limits: &RecordLimits,
    ) -> io::Result<Framer> {
        let (stream, meter) = self.stream(offsets.start, limits)?;
        let mut framer = Framer::new(stream, Box::new(cutter), limits, offsets, line);
        framer.meter = meter;
        Ok(framer)
    }

    /// Returns a reader of all the file's records, which `cutter` separates.
    pub fn frames(
        &self,
        cutter: impl Cutter + 'static,
        limits: &RecordLimits,
    ) -> io::Result<Box<dyn Chunks>> {
        Ok(Box::new(self.framer(cutter, Extent::WHOLE, 0, limits)?))
    }

    /// Converts a `line` counted from 0 to the number shown to users: lines count from 1, and rows
    /// from 0.
    pub fn number(&self, line: u64) -> Option<u64> {
        match self.reader.numbering() {
            Numbering::Lines | Numbering::LinesByExtent => Some(line + 1),
            Numbering::Rows | Numbering::Index => Some(line),
            Numbering::WholeFile => None,
        }
    }

    /// The name for a record that has no id, such as `PATH:LINE`.
    pub fn position(&self, line: u64) -> String {
        let path = self.path.display();
        match self.reader.numbering() {
            Numbering::Lines | Numbering::LinesByExtent => format!("{path}:{}", line + 1),
            Numbering::Rows => format!("{path}[{line}]"),
            Numbering::WholeFile => path.to_string(),
            Numbering::Index => line.to_string(),
        }
    }
}

/// The message for a failure to unpack a file. `kind` is what to call the file, such as "archive".
pub fn unpacking_fault(kind: &str, cause: &io::Error) -> String {
    match cause.kind() {
        _ if cause.raw_os_error().is_some() => format!("cannot read it: {cause}"),
        ErrorKind::QuotaExceeded | ErrorKind::Unsupported | ErrorKind::OutOfMemory => {
            cause.to_string()
        }
        _ => format!("the {kind} is cut off or damaged ({cause}); fetch it again"),
    }
}
