//! A chunk is a few hundred kilobytes of whole records that have been read but not yet parsed.

use std::ops::Range;

use arrow_array::RecordBatch;

/// The bytes read for one chunk: few enough to stay in the CPU cache from reading to hashing.
pub const CHUNK_BYTES: usize = 256 << 10;
/// The bits needed for a record's index in its chunk: a chunk has under 2^`FRAME_BITS` records.
pub const FRAME_BITS: u32 = 19;

/// Where a record lies in its decompressed file. A Parquet row may have a `line` but no bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Place {
    pub offset: u64,
    pub length: u64,
    /// The record's line or row from 0, counted as its file's [`Numbering`](super::Numbering) says.
    pub line: u64,
}

pub struct Frame {
    pub place: Place,
    /// The record's range in the chunk's bytes, or its row in the chunk's Arrow batch. An error
    /// says why the record cannot be read.
    pub body: Result<Range<usize>, Box<str>>,
}

impl Frame {
    /// One bad record that covers the file from `offset` to its end.
    pub fn unreadable_rest(offset: u64, line: u64, reason: &str) -> Self {
        Self { place: Place { offset, length: u64::MAX - offset, line }, body: Err(reason.into()) }
    }
}

#[derive(Default)]
pub struct Chunk {
    pub bytes: Vec<u8>,
    pub batch: Option<RecordBatch>,
    pub frames: Vec<Frame>,
    /// The number of lines that the chunk covers, including any between its records.
    pub lines: u64,
    /// How many bytes of the stored file were read for this chunk, before decompression.
    pub progress: u64,
}

/// An error that stops reading even under `--skip-bad`: the line, if known, and the reason.
#[derive(Clone)]
pub struct ReadFailure(pub Option<u64>, pub String);

/// Reads one part of a file, a chunk of records at a time.
/// Reading that part again must yield the same chunks.
pub trait Chunks: Send {
    /// Refills `chunk` with the next records. Returns `false` if there are no more.
    fn next(&mut self, chunk: &mut Chunk) -> Result<bool, ReadFailure>;
}

/// Makes chunks from records that need no reading: rows held in memory, or the one bad record that
/// stands for an unreadable file.
impl<F: Iterator<Item = Frame> + Send> Chunks for F {
    fn next(&mut self, chunk: &mut Chunk) -> Result<bool, ReadFailure> {
        chunk.frames.clear();
        chunk.frames.extend(self.take(1024));
        (chunk.lines, chunk.progress) = (0, 0);
        Ok(!chunk.frames.is_empty())
    }
}
