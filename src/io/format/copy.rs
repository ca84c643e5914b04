//! Code that the formats share for copying a file to `kept/` without its removed records.

mod rows;

use std::io::{self, BufRead, BufReader, Read, Write};
use std::ops::Range;

pub use rows::KeptRows;

use super::chunk::CHUNK_BYTES;
use super::edit::Edits;
use crate::io::codec::Sink;
use crate::io::storage::Stream;

/// Returns the next range to omit from a file's copy, because its record was removed or rejected.
/// The ranges ascend and do not overlap.
pub type Gaps<'a> = &'a mut dyn FnMut() -> io::Result<Option<Range<u64>>>;

/// Describes a file's copy in `kept/`: how many records stay, which ranges to omit, and any edits.
pub struct Kept<'a> {
    pub count: u64,
    pub gaps: Gaps<'a>,
    /// The text that `trim` cuts from records. `None` if no text in the file is cut.
    pub edits: Option<Edits<'a>>,
}

/// Returns a function that copies `stream`, omitting the ranges and applying the edits in `kept`.
/// The stream starts at offset `at` of its file.
pub fn bytes(
    stream: Stream,
    mut at: u64,
    mut kept: Kept<'_>,
) -> impl FnMut(Sink) -> io::Result<()> {
    let (mut stream, mut record) = (BufReader::with_capacity(CHUNK_BYTES, stream), Vec::new());
    move |to| {
        loop {
            let gap = (kept.gaps)()?.unwrap_or(u64::MAX..u64::MAX);
            while let Some(edits) = &mut kept.edits
                && let Some(edit) = edits.before(gap.start)?
            {
                pass(&mut stream, edit.record.start - at, to)?;
                record.clear();
                pass(&mut stream, edit.record.end - edit.record.start, &mut record)?;
                to.write_all(&edits.apply(&record, &edit)?)?;
                at = edit.record.end;
            }
            pass(&mut stream, gap.start - at, to)?;
            if gap.end == u64::MAX {
                return Ok(());
            }
            pass(&mut stream, gap.end - gap.start, &mut io::sink())?;
            at = gap.end;
        }
    }
}

/// Writes up to `count` bytes straight from the reader's buffer.
fn pass(stream: &mut BufReader<Stream>, count: u64, to: &mut dyn Write) -> io::Result<()> {
    let mut part = stream.take(count);
    while let bytes @ [_, ..] = part.fill_buf()? {
        let length = bytes.len();
        to.write_all(bytes)?;
        part.consume(length);
    }
    Ok(())
}

/// Says whether each record stays in the copy, for a format that visits all its records in order.
pub struct KeptFilter<'a> {
    gaps: Gaps<'a>,
    next: Option<Range<u64>>,
    pub edits: Option<Edits<'a>>,
}

impl<'a> KeptFilter<'a> {
    pub fn new(Kept { gaps, edits, .. }: Kept<'a>) -> io::Result<Self> {
        Ok(Self { next: gaps()?, gaps, edits })
    }

    /// Whether the record that starts at `start`, a byte offset or a row number, stays in the copy.
    pub fn stays(&mut self, start: u64) -> io::Result<bool> {
        while self.next.as_ref().is_some_and(|gap| gap.end <= start) {
            self.next = (self.gaps)()?;
        }
        Ok(self.next.as_ref().is_none_or(|gap| start < gap.start))
    }
}
