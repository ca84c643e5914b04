//! Reads the record batches of an Arrow file, and yields their rows a few at a time.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_ipc::MetadataVersion;
use arrow_ipc::reader::FileDecoder;
use arrow_schema::ArrowError;

use super::index::Index;
use crate::io::format::chunk::{CHUNK_BYTES, Chunk, Chunks, Frame, Place, ReadFailure};
use crate::io::storage::BlobReader;

/// The message for an Arrow file or batch that cannot be read.
pub fn fault_of(cause: ArrowError) -> String {
    match cause {
        ArrowError::NotYetImplemented(fault) => fault,
        _ => format!("the Arrow file is cut off or damaged ({cause}); fetch it again"),
    }
}

/// Decodes batches in ascending order.
pub struct BatchReader {
    file: Arc<dyn BlobReader>,
    index: Arc<Index>,
    decoder: FileDecoder,
    /// The index of the first message not yet checked for a dictionary.
    /// Earlier dictionaries are loaded.
    next: usize,
}

impl BatchReader {
    pub fn new(file: Arc<dyn BlobReader>, index: &Arc<Index>, columns: Option<Vec<usize>>) -> Self {
        // Passing `V1` turns off the library's check that all messages have one metadata version.
        let mut decoder = FileDecoder::new(index.schema.clone(), MetadataVersion::V1);
        if let Some(columns) = columns {
            decoder = decoder.with_projection(columns);
        }
        Self { file, index: index.clone(), decoder, next: 0 }
    }

    /// Decodes the batch in message number `at`.
    /// The library may panic on damage, which becomes an error.
    pub fn read(&mut self, at: usize) -> Result<RecordBatch, ArrowError> {
        let undecodable = || ArrowError::IpcError("it cannot be decoded".into());
        let Self { file, index, decoder, next } = self;
        let load = |at: usize| {
            let message = &index.messages[at];
            let bytes = file.read_vec(message.block.offset() as u64, message.stored() as usize);
            bytes.map(|bytes| (&message.block, bytes))
        };
        let decode = || {
            for earlier in (*next..at).filter(|&earlier| index.messages[earlier].is_dictionary) {
                let (block, bytes) = load(earlier)?;
                decoder.read_dictionary(block, &bytes.into())?;
                *next = earlier + 1;
            }
            *next = at;
            let (block, bytes) = load(at)?;
            decoder.read_record_batch(block, &bytes.into())?.ok_or_else(undecodable)
        };
        catch_unwind(AssertUnwindSafe(decode)).unwrap_or_else(|_| Err(undecodable()))
    }
}

/// Yields a range of an Arrow file's rows in chunks. The range starts and ends at batch boundaries.
pub struct Rows {
    reader: BatchReader,
    rows: Range<u64>,
    /// The current batch's index among the messages, and the decoded batch or the reason that it
    /// failed.
    current: Option<(usize, Result<RecordBatch, String>)>,
}

impl Rows {
    pub fn new(reader: BatchReader, rows: Range<u64>) -> Self {
        Self { reader, rows, current: None }
    }
}

impl Chunks for Rows {
    fn next(&mut self, chunk: &mut Chunk) -> Result<bool, ReadFailure> {
        let (index, first) = (self.reader.index.clone(), self.rows.start);
        let at = index.messages.partition_point(|message| message.rows.end <= first);
        let Some(message) = index.messages.get(at).filter(|_| !self.rows.is_empty()) else {
            return Ok(false);
        };
        chunk.batch = None;
        self.current.take_if(|(old, _)| *old != at);
        let (_, batch) = match self.current.take() {
            Some(same) => self.current.insert(same),
            None => self.current.insert(match self.reader.read(at) {
                Err(ArrowError::IoError(_, cause)) if cause.raw_os_error().is_some() => {
                    return Err(ReadFailure(None, cause.to_string()));
                }
                read => (at, read.map_err(fault_of)),
            }),
        };
        let all = message.rows.end - message.rows.start;
        let count = (CHUNK_BYTES as u64 * all / message.unpacked.max(1)).clamp(1, 1024);
        let rows = first..message.rows.end.min(first + count);
        chunk.frames.clear();
        chunk.frames.extend(rows.clone().map(|line| {
            let row = (line - message.rows.start) as usize;
            let body =
                batch.as_ref().map(|_| row..row + 1).map_err(|reason| reason.as_str().into());
            Frame { place: Place { line, ..Place::default() }, body }
        }));
        chunk.batch = batch.as_ref().ok().cloned();
        (chunk.lines, chunk.progress) = (0, message.stored() * (rows.end - first) / all);
        self.rows.start = rows.end;
        Ok(true)
    }
}
