//! Merges segments, so that a store's size and the cost of a look-up stay bounded.

use super::{Part, PartBuilder, Segment, Snapshot, Table, keys_of_part};
use crate::error::Result;

/// Each segment has over this many times the rows of all newer ones together.
const RATIO: u64 = 4;

/// How many of the newest segments must become one for that to hold. They come oldest first.
pub fn segments_to_merge(segments: &[Segment]) -> usize {
    let (mut newer, mut count) = (0, 0);
    for (index, segment) in segments.iter().rev().enumerate() {
        if segment.rows() <= RATIO * newer {
            count = index + 1;
        }
        newer += segment.rows();
    }
    count
}

/// Writes one part of what `from` holds. Deletions matter only while older segments remain.
pub fn merge_part(
    from: &Snapshot,
    (part, parts): (usize, usize),
    keeps_deletions: bool,
    tick: impl Fn() -> Result<()>,
) -> Result<Part> {
    let mut builder = PartBuilder::create(&from.path, from.manifest.generation, "merged", part)?;
    for table in Table::ALL {
        let mut rows = from.read(table);
        rows.seek(keys_of_part(part, parts))?;
        while let Some((key, sub, value)) = rows.next_written()? {
            if value.is_some() || keeps_deletions {
                builder.push(table, key, sub, value)?;
            }
        }
        tick()?;
    }
    builder.finish()
}
