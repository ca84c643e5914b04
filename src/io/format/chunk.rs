//! A few hundred kilobytes of whole records, as yet unparsed.

use std::ops::Range;

use arrow_array::RecordBatch;

/// Small enough to stay in the cache from reading to hashing.
pub const CHUNK_BYTES: usize = 256 << 10;
/// A chunk has fewer frames than two to this power.
pub const FRAME_BITS: u32 = 19;

/// Where a record lies in its file, once that is decompressed. A row of Parquet may have no bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Place {
    pub offset: u64,
    pub length: u64,
    /// Its line or row, from 0, counted as its file's [`Numbering`](super::Numbering) says.
    pub line: u64,
}

pub struct Frame {
    pub place: Place,
    /// Its bytes in the chunk, or its row in the batch. Or why it cannot be read.
    pub body: Result<Range<usize>, Box<str>>,
}

impl Frame {
    /// Stands for all that is left of a file.
    pub fn unreadable_rest(offset: u64, line: u64, reason: &str) -> Self {
        Self { place: Place { offset, length: u64::MAX - offset, line }, body: Err(reason.into()) }
    }
}

#[derive(Default)]
pub struct Chunk {
    pub bytes: Vec<u8>,
    pub batch: Option<RecordBatch>,
    pub frames: Vec<Frame>,
    /// The lines that its frames and the gaps between them take.
    pub lines: u64,
    /// The bytes of the file, as it is on disk, that were read for it.
    pub progress: u64,
}

/// Why a split cannot be read on, even under `--skip-bad`: the line it stopped at, and the reason.
#[derive(Clone)]
pub struct ReadFailure(pub Option<u64>, pub String);

/// The chunks of one split. The same split always gives the same chunks.
pub trait Chunks: Send {
    /// Refills `chunk`, or says that none is left.
    fn next(&mut self, chunk: &mut Chunk) -> Result<bool, ReadFailure>;
}

/// Frames that need no reading: rows held in memory, or the one reason why a file is unreadable.
impl<F: Iterator<Item = Frame> + Send> Chunks for F {
    fn next(&mut self, chunk: &mut Chunk) -> Result<bool, ReadFailure> {
        chunk.frames.clear();
        chunk.frames.extend(self.take(1024));
        (chunk.lines, chunk.progress) = (0, 0);
        Ok(!chunk.frames.is_empty())
    }
}
