//! One input file, with all that detection has found out about it.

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
    /// The argument as typed, and the path beneath it.
    pub path: PathBuf,
    /// How many of the path's last components name it under `kept/`.
    pub depth: usize,
    pub blob: Arc<dyn Blob>,
    /// About how large it is once decompressed.
    pub unpacked: u64,
    pub wrapping: Wrapping,
    pub line_ending: u8,
    /// The values that its directories give to the wanted fields.
    pub partition: Box<[Option<String>]>,
    pub reader: Arc<dyn FileReader>,
    /// Why none of its records can be used.
    pub fault: Option<String>,
    /// Whether the fault ends the run even where bad records are skipped.
    pub stops_run: bool,
}

impl InputFile {
    /// A file of which nothing is known yet.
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

    /// Records that lie in no blob, for their reader holds them.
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

    /// The decoded bytes from `offset` on, and a count of the stored bytes read for them.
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

    /// Up to `most` decoded bytes from the start. Damage only cuts them short, since reading the
    /// file will say where it lies. A failure of the storage is an error, or the file might be
    /// taken for another format.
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

    /// The decompressed bytes, for a format that is not read from start to end.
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

    /// The records that start within `offsets` of the decoded bytes, the first being at `line`.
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

    /// All the records of the decoded bytes.
    pub fn frames(
        &self,
        cutter: impl Cutter + 'static,
        limits: &RecordLimits,
    ) -> io::Result<Box<dyn Chunks>> {
        Ok(Box::new(self.framer(cutter, Extent::WHOLE, 0, limits)?))
    }

    /// The number that a person gives to the line or row that is `line` from the start.
    pub fn number(&self, line: u64) -> Option<u64> {
        match self.reader.numbering() {
            Numbering::Lines | Numbering::LinesByExtent => Some(line + 1),
            Numbering::Rows | Numbering::Index => Some(line),
            Numbering::WholeFile => None,
        }
    }

    /// The name of a record without an id.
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

/// Why this kind of file could not be unpacked.
pub fn unpacking_fault(kind: &str, cause: &io::Error) -> String {
    match cause.kind() {
        _ if cause.raw_os_error().is_some() => format!("cannot read it: {cause}"),
        ErrorKind::QuotaExceeded | ErrorKind::Unsupported | ErrorKind::OutOfMemory => {
            cause.to_string()
        }
        _ => format!("the {kind} is cut off or damaged ({cause}); fetch it again"),
    }
}
