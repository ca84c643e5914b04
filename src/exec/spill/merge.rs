//! Reads sorted runs as one.

use std::ops::Range;
use std::rc::Rc;

use super::cursor::Cursor;
use super::{Row, SpillBuffer, Tail};
use crate::error::Result;

pub struct Merge<R> {
    runs: Vec<Cursor<R>>,
    /// A binary heap of each run's next row, least first. It is not a `BinaryHeap`, whose order
    /// could not look into `runs` for the tails that break ties.
    heads: Vec<Head<R>>,
    /// Whether the least row has been given out. It stays until the next is asked for.
    given: bool,
}

#[derive(Clone, Copy)]
struct Head<R> {
    row: R,
    length: usize,
    run: usize,
}

impl<R: Row> Merge<R> {
    /// Reads with `bytes` of buffers in all.
    pub fn new(spill: &Rc<SpillBuffer>, runs: &[Range<usize>], bytes: usize) -> Result<Self> {
        let buffer = (bytes / 8 / runs.len().max(1)).min(4 * spill.page());
        let runs = runs.iter().map(|run| Cursor::new(spill.clone(), run.clone(), buffer)).collect();
        let mut merge = Self { runs, heads: Vec::new(), given: false };
        for run in 0..merge.runs.len() {
            let head = merge.head_of(run)?;
            merge.heads.extend(head);
        }
        (0..merge.heads.len()).rev().for_each(|index| merge.sink(index));
        Ok(merge)
    }

    #[inline]
    pub fn peek(&mut self) -> Result<Option<R>> {
        if std::mem::take(&mut self.given) {
            let Head { run, length, .. } = self.heads[0];
            self.runs[run].pass(length);
            match self.head_of(run)? {
                Some(head) => self.heads[0] = head,
                None => drop(self.heads.swap_remove(0)),
            }
            self.sink(0);
        }
        Ok(self.heads.first().map(|head| head.row))
    }

    #[inline]
    pub fn next(&mut self) -> Result<Option<(R, &[u8])>> {
        self.given = self.peek()?.is_some();
        self.least()
    }

    #[inline]
    pub fn peek_with_tail(&mut self) -> Result<Option<(R, &[u8])>> {
        self.peek()?;
        self.least()
    }

    #[inline]
    fn least(&mut self) -> Result<Option<(R, &[u8])>> {
        let Some(&Head { row, run, length }) = self.heads.first() else { return Ok(None) };
        Ok(Some((row, self.runs[run].tail(length)?)))
    }

    /// A payload may be large, so it is read only when its row's turn comes.
    #[inline]
    fn head_of(&mut self, run: usize) -> Result<Option<Head<R>>> {
        let Some((row, length)) = self.runs[run].head()? else { return Ok(None) };
        if R::TAIL == Tail::Ordered {
            self.runs[run].tail(length)?;
        }
        Ok(Some(Head { row, length, run }))
    }

    #[inline]
    fn precedes(&self, a: usize, b: usize) -> bool {
        let (a, b) = (&self.heads[a], &self.heads[b]);
        let tail = |head: &Head<R>| self.runs[head.run].loaded_tail(head.length);
        a.row < b.row || R::TAIL == Tail::Ordered && a.row == b.row && tail(a) < tail(b)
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
