//! Cuts the input files into splits (units of reading), and numbers the records in them.
//!
//! A record's number packs the index of its split, of its chunk in the split, and of the record in
//! the chunk. So numbers follow input order, need no counting pass, and tell which worker read the
//! record.

use crate::io::format::chunk::FRAME_BITS;
use crate::io::format::extent::Extent;
use crate::io::format::file::InputFile;

const SPLIT_SHIFT: u32 = 40;
pub const MAX_SPLITS: usize = (1 << (64 - SPLIT_SHIFT)) - 1;
pub const MAX_CHUNKS: u64 = 1 << (SPLIT_SHIFT - FRAME_BITS);

pub fn number(split: usize, chunk: u64, frame: usize) -> u64 {
    (split as u64) << SPLIT_SHIFT | chunk << FRAME_BITS | frame as u64
}

pub fn split_of(record: u64) -> usize {
    (record >> SPLIT_SHIFT) as usize
}

pub fn chunk_of(record: u64) -> u64 {
    record >> FRAME_BITS & (MAX_CHUNKS - 1)
}

/// The unit of reading: a byte range, a row group or the whole stream of one input file.
#[derive(Clone, Debug)]
pub struct Split {
    pub file: usize,
    pub extent: Extent,
}

/// Returns the size to aim for when cutting the input into splits. It depends only on the input's
/// size, so that a resumed run gets the same splits.
pub fn target_bytes(input_bytes: u64) -> u64 {
    (input_bytes / 128).clamp(256 << 10, 64 << 20)
}

pub fn cut(files: &[InputFile], target: u64) -> Vec<Split> {
    let splits = |(index, file): (usize, &InputFile)| {
        let extents = file.reader.extents(file, target);
        extents.into_iter().map(move |extent| Split { file: index, extent })
    };
    files.iter().enumerate().flat_map(splits).collect()
}
