//! Reads encoded rows one at a time: from a sort buffer, a merge of runs, or a spill buffer.

use super::merge::Merge;
use super::sort_buffer::SortBuffer;
use super::{Cursor, Head, Reservation};
use crate::error::Result;

pub enum Source<H> {
    /// A sorter's rows that all fitted in memory, and the position of the next.
    Buffered {
        rows: SortBuffer<H>,
        next: usize,
        _memory: Reservation,
    },
    /// A sorter's runs, merged as they are read.
    Merged {
        runs: Merge<H>,
        _memory: Reservation,
    },
    /// Rows in the order that they were written, and the length of the next one's tail.
    Stored {
        cursor: Cursor<H>,
        length: usize,
    },
    Empty,
}

impl<H: Head> Source<H> {
    /// Returns the next row's fixed fields. Call the other methods only after this has returned a
    /// row.
    #[inline]
    pub fn peek(&mut self) -> Result<Option<H>> {
        match self {
            Self::Buffered { rows, next, .. } => Ok(rows.row(*next)),
            Self::Merged { runs, .. } => runs.peek(),
            Self::Stored { cursor, length } => Ok(cursor.head()?.map(|(head, bytes)| {
                *length = bytes;
                head
            })),
            Self::Empty => Ok(None),
        }
    }

    /// Passes over the next row without reading its tail.
    #[inline]
    pub fn pass(&mut self) {
        match self {
            Self::Buffered { next, .. } => *next += 1,
            Self::Merged { runs, .. } => runs.pass(),
            Self::Stored { cursor, length } => cursor.pass(*length),
            Self::Empty => {}
        }
    }

    /// Returns the next row's variable-length tail. If `passes`, also advances past that row.
    #[inline]
    pub fn tail(&mut self, passes: bool) -> Result<&[u8]> {
        match self {
            Self::Buffered { rows, next, .. } => {
                Ok(rows.tail(std::mem::replace(next, *next + usize::from(passes))))
            }
            Self::Merged { runs, .. } => {
                if passes {
                    runs.pass();
                }
                runs.tail()
            }
            Self::Stored { cursor, length } => {
                let start = cursor.left.start + H::LENGTH;
                if passes {
                    cursor.pass(*length);
                }
                cursor.tail_at(start, *length)
            }
            Self::Empty => Ok(&[]),
        }
    }
}
