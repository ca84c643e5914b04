//! Merges sorted runs of rows into one sorted sequence.

use std::ops::Range;
use std::rc::Rc;

use super::cursor::Cursor;
use super::{Head, SpillBuffer, TailUse};
use crate::error::Result;

pub struct Merge<H> {
    runs: Vec<Cursor<H>>,
    /// A binary heap of each run's next row, least first. It is not a `BinaryHeap`, whose order
    /// could not look into `runs` for the tails that break ties.
    heads: Vec<Next<H>>,
    /// Whether the caller has consumed the least row. The row stays on the heap until the next
    /// `peek`.
    given: bool,
    /// Whether duplicate rows are dropped.
    is_set: bool,
}

#[derive(Clone, Copy)]
struct Next<H> {
    row: H,
    length: usize,
    run: usize,
}

impl<H: Head> Merge<H> {
    /// Starts merging `runs`. Their read buffers take at most `bytes` in total.
    pub fn new(
        spill: &Rc<SpillBuffer>,
        runs: &[Range<usize>],
        bytes: usize,
        is_set: bool,
    ) -> Result<Self> {
        let buffer = (bytes / 8 / runs.len().max(1)).min(4 * spill.page());
        let runs = runs.iter().map(|run| Cursor::new(spill.clone(), run.clone(), buffer)).collect();
        let mut merge = Self { runs, heads: Vec::new(), given: false, is_set };
        for run in 0..merge.runs.len() {
            let head = merge.head_of(run)?;
            merge.heads.extend(head);
        }
        (0..merge.heads.len()).rev().for_each(|index| merge.sink(index));
        Ok(merge)
    }

    #[inline]
    pub fn peek(&mut self) -> Result<Option<H>> {
        while self.given {
            let Next { row, run, length } = self.heads[0];
            self.runs[run].pass(length);
            match self.head_of(run)? {
                Some(head) => self.heads[0] = head,
                None => drop(self.heads.swap_remove(0)),
            }
            self.sink(0);
            self.given = self.is_set && self.heads.first().is_some_and(|next| next.row == row);
        }
        Ok(self.heads.first().map(|head| head.row))
    }

    /// Consumes the row that [`Self::peek`] returned.
    #[inline]
    pub fn pass(&mut self) {
        self.given = true;
    }

    /// Returns the tail of the row that [`Self::peek`] last returned, even if `pass` has been
    /// called since.
    #[inline]
    pub fn tail(&mut self) -> Result<&[u8]> {
        let Next { run, length, .. } = self.heads[0];
        self.runs[run].tail(length)
    }

    /// Reads the fixed fields of the next row of `run`. Its tail may be large, so it is loaded now
    /// only if it affects the order.
    #[inline]
    fn head_of(&mut self, run: usize) -> Result<Option<Next<H>>> {
        let Some((row, length)) = self.runs[run].head()? else { return Ok(None) };
        if H::TAIL == TailUse::Ordered {
            self.runs[run].tail(length)?;
        }
        Ok(Some(Next { row, length, run }))
    }

    #[inline]
    fn precedes(&self, a: usize, b: usize) -> bool {
        let (a, b) = (&self.heads[a], &self.heads[b]);
        let tail = |head: &Next<H>| self.runs[head.run].loaded_tail(head.length);
        a.row < b.row || H::TAIL == TailUse::Ordered && a.row == b.row && tail(a) < tail(b)
    }

    #[inline]
    fn sink(&mut self, mut index: usize) {
        while 2 * index + 1 < self.heads.len() {
            let left = 2 * index + 1;
            let child =
                left + usize::from(left + 1 < self.heads.len() && self.precedes(left + 1, left));
            if !self.precedes(child, index) {
                break;
            }
            self.heads.swap(index, child);
            index = child;
        }
    }
}
