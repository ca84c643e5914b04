//! Blobs that are made from others: a part of one, or what one unpacks to.

use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use super::{Blob, BlobReader};
use crate::net::Control;
use crate::setting::TEMP_DIR;
use crate::size::Size;

/// A file may unpack to this many times its size, or to [`ALWAYS_ALLOWED`] bytes if that is more.
const MAX_RATIO: u64 = 200;
const ALWAYS_ALLOWED: u64 = 256 << 20;

/// Fails if `bytes` is so much larger than the packed file `origin` that it may be a zip bomb.
pub fn check_unpacked_size(bytes: u64, origin: &dyn Blob) -> io::Result<()> {
    let most = origin.size().saturating_mul(MAX_RATIO).max(ALWAYS_ALLOWED);
    if bytes <= most {
        return Ok(());
    }
    let most = Size(most as usize);
    Err(refusal(format!(
        "it unpacks to over {most}, the limit for a file of its size; \
         unpack it yourself if you trust it"
    )))
}

/// Makes an error whose kind tells callers that the file is not damaged, and that the message is
/// complete as it stands.
fn refusal(message: String) -> io::Error {
    io::Error::new(io::ErrorKind::QuotaExceeded, message)
}

/// One unnamed temporary file that holds everything a run unpacks, to stay under the limit on open
/// files.
pub struct Scratch {
    directory: PathBuf,
    file: Mutex<Option<Arc<File>>>,
}

impl Scratch {
    pub fn new(directory: PathBuf) -> Self {
        Self { directory, file: Mutex::default() }
    }

    /// Appends what `unpack` writes to the temporary file, and returns those bytes as a blob.
    /// `origin` is the packed file.
    pub fn keep(
        &self,
        origin: &Arc<dyn Blob>,
        control: &Control,
        unpack: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> io::Result<Arc<dyn Blob>> {
        let mut slot = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        let file =
            slot.take().map_or_else(|| tempfile::tempfile_in(&self.directory).map(Arc::new), Ok);
        let mut file = slot.insert(file.map_err(|cause| self.no_room(cause))?).clone();
        let start = file.stream_position()?;
        let appender =
            Appender { scratch: self, file: &file, origin: &**origin, control, written: 0 };
        let mut writer = BufWriter::with_capacity(256 << 10, appender);
        unpack(&mut writer)?;
        let length = writer.into_inner()?.written;
        origin.check_unchanged()?;
        Ok(Arc::new(Part {
            origin: origin.clone(),
            copy: Some(file),
            range: start..start + length,
        }))
    }

    fn no_room(&self, cause: io::Error) -> io::Error {
        let directory = self.directory.display();
        refusal(format!(
            "cannot unpack it into {directory}: {cause}; \
             make room there, or choose another {TEMP_DIR}"
        ))
    }
}

struct Appender<'a> {
    scratch: &'a Scratch,
    file: &'a File,
    origin: &'a dyn Blob,
    control: &'a Control,
    written: u64,
}

impl Write for Appender<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.control.check().map_err(|error| refusal(error.to_string()))?;
        self.written += bytes.len() as u64;
        check_unpacked_size(self.written, self.origin)?;
        self.file.write_all(bytes).map_err(|cause| self.scratch.no_room(cause))?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A blob that is a byte range of the temporary file `copy` if that is set, and otherwise of
/// `origin`.
struct Part {
    origin: Arc<dyn Blob>,
    copy: Option<Arc<File>>,
    range: Range<u64>,
}

pub fn part_of(origin: &Arc<dyn Blob>, range: Range<u64>) -> Arc<dyn Blob> {
    Arc::new(Part { origin: origin.clone(), copy: None, range })
}

impl Blob for Part {
    fn size(&self) -> u64 {
        self.range.end - self.range.start
    }

    fn open(&self) -> io::Result<Arc<dyn BlobReader>> {
        let range = self.range.clone();
        Ok(Arc::new(match self.copy.clone() {
            Some(file) => {
                PartReader { range, read_at: Box::new(move |to, at| file.read_at(to, at)) }
            }
            None => {
                let whole = self.origin.open()?;
                PartReader { range, read_at: Box::new(move |to, at| whole.read_at(to, at)) }
            }
        }))
    }

    fn version(&self) -> Option<String> {
        self.origin.version()
    }

    fn local_path(&self) -> Option<&Path> {
        self.origin.local_path()
    }
}

type ReadAt = dyn Fn(&mut [u8], u64) -> io::Result<usize> + Send + Sync;

struct PartReader {
    range: Range<u64>,
    read_at: Box<ReadAt>,
}

impl BlobReader for PartReader {
    fn size(&self) -> u64 {
        self.range.end - self.range.start
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        match self.size().saturating_sub(offset).min(buffer.len() as u64) as usize {
            0 => Ok(0),
            count => (self.read_at)(&mut buffer[..count], self.range.start + offset),
        }
    }
}

/// An open blob with `Read` and `Seek`, which the zip and tar libraries need.
pub struct Seekable {
    reader: Arc<dyn BlobReader>,
    position: u64,
}

impl Seekable {
    pub fn open(blob: &dyn Blob) -> io::Result<io::BufReader<Self>> {
        Ok(io::BufReader::new(Self { reader: blob.open()?, position: 0 }))
    }
}

impl Read for Seekable {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.reader.read_at(buffer, self.position).inspect(|&count| self.position += count as u64)
    }
}

impl Seek for Seekable {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(offset) => self.reader.size().checked_add_signed(offset),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
        };
        self.position =
            position.filter(|&at| at <= i64::MAX as u64).ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
