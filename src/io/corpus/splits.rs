//! Cuts sources into splits, and numbers the records in them.
//!
//! A record's number is its split, its chunk in that, and its frame in that. So numbers follow
//! input order, need no counting pass, and tell which worker read the record.

use std::ops::Range;

use crate::io::format::chunk::FRAME_BITS;
use crate::io::format::file::{InputFile, Kind, WHOLE};

const SPLIT_SHIFT: u32 = 40;
pub const MAX_SPLITS: usize = (1 << (64 - SPLIT_SHIFT)) - 1;
pub const MAX_CHUNKS: u64 = 1 << (SPLIT_SHIFT - FRAME_BITS);
/// Bounds what is noted of the rows wanted from one split of a table.
const MAX_ROWS: u64 = 1 << 17;

pub fn number(split: usize, chunk: u64, frame: usize) -> u64 {
    (split as u64) << SPLIT_SHIFT | chunk << FRAME_BITS | frame as u64
}

pub fn split_of(record: u64) -> usize {
    (record >> SPLIT_SHIFT) as usize
}

pub fn chunk_of(record: u64) -> u64 {
    record >> FRAME_BITS & (MAX_CHUNKS - 1)
}

#[derive(Clone, Debug)]
pub struct Split {
    pub source: usize,
    pub part: Range<u64>,
    /// Its share of the file's bytes.
    pub bytes: u64,
    /// About how many bytes of records it holds.
    pub weight: u64,
    /// Whether it is a stream of many records, which several workers may share chunk by chunk.
    pub dealable: bool,
}

/// The splits depend on the inputs alone, so that a resumed run finds the same ones.
pub fn cut(sources: &[InputFile]) -> Vec<Split> {
    let usual =
        (sources.iter().map(|source| source.size).sum::<u64>() / 128).clamp(256 << 10, 64 << 20);
    let mut splits = Vec::new();
    for (index, source) in sources.iter().enumerate() {
        // Divides `units` evenly. The last part of a file is left open, to meet whatever ends it.
        let mut divide =
            |units: Range<u64>, count: u64, (bytes, weight): (u64, u64), open: bool| {
                let length = units.end - units.start;
                let count = count.clamp(1, length.max(1));
                let edge = |piece: u64| {
                    units.start
                        + (u128::from(length) * u128::from(piece) / u128::from(count)) as u64
                };
                splits.extend((0..count).map(|piece| Split {
                    source: index,
                    part: edge(piece)..if open && piece + 1 == count {
                        u64::MAX
                    } else {
                        edge(piece + 1)
                    },
                    bytes: bytes / count,
                    weight: weight / count,
                    dealable: false,
                }));
            };
        let (size, bare) = (source.size, source.wrapping.is_bare());
        match &source.kind {
            Kind::JsonLines | Kind::Lines if bare => {
                divide(0..size, size.div_ceil(usual), (size, size), true)
            }
            Kind::Matrix(matrix) if bare => {
                let rows = (size.saturating_sub(matrix.header_bytes) / matrix.row_bytes())
                    .min(matrix.rows.unwrap_or(u64::MAX));
                divide(0..rows, size.div_ceil(usual), (size, size), true);
            }
            Kind::Parquet(table) => {
                let all = table.groups.iter().map(|group| group.1).sum::<u64>().max(1);
                for (rows, weight) in table.groups.iter().filter(|(rows, _)| !rows.is_empty()) {
                    let bytes = (size as f64 * *weight as f64 / all as f64) as u64;
                    // A cut makes its page be unpacked twice, so only large groups are cut.
                    let count =
                        (bytes / (8 * usual)).max((rows.end - rows.start).div_ceil(MAX_ROWS));
                    divide(rows.clone(), count, (bytes, *weight), false);
                }
            }
            Kind::Held(values) => {
                divide(0..values.len() as u64, 64, (0, values.len() as u64), false)
            }
            kind => {
                let weight = source.unpacked;
                let dealable = !matches!(kind, Kind::Document | Kind::Unreadable);
                splits.push(Split { source: index, part: WHOLE, bytes: size, weight, dealable });
            }
        }
    }
    splits
}
