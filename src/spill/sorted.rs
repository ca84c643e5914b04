//! What a sorter gives back: rows from memory, or from runs that are merged as they are read.

use super::held::Held;
use super::merge::Merge;
use super::{Recorder, Row, Rows, Space, Tail};
use crate::error::Result;

/// Rows in order, to be read once.
pub struct Sorted<R> {
    space: Space,
    source: Source<R>,
    last: Option<R>,
}

pub(super) enum Source<R> {
    Held(Held<R>, usize),
    Merged(Merge<R>),
}

impl<R: Row> Sorted<R> {
    pub(super) fn new(space: Space, source: Source<R>) -> Self {
        Self { space, source, last: None }
    }

    #[inline]
    pub fn peek(&mut self) -> Result<Option<R>> {
        match &mut self.source {
            Source::Held(held, position) => Ok(held.row(*position)),
            Source::Merged(merge) => loop {
                let row = merge.peek()?;
                if R::TAIL != Tail::None || row.is_none() || row != self.last {
                    return Ok(row);
                }
                merge.next()?;
            },
        }
    }

    #[inline]
    pub fn next(&mut self) -> Result<Option<(R, &[u8])>> {
        if matches!(self.source, Source::Merged(_)) {
            self.last = self.peek()?;
        }
        match &mut self.source {
            Source::Held(held, position) => {
                *position += 1;
                Ok(held.take(*position - 1))
            }
            Source::Merged(merge) => merge.next(),
        }
    }

    #[inline]
    pub fn peek_with_tail(&mut self) -> Result<Option<(R, &[u8])>> {
        self.peek()?;
        match &mut self.source {
            Source::Held(held, position) => Ok(held.get(*position)),
            Source::Merged(merge) => merge.peek_with_tail(),
        }
    }

    /// The next row, if it is `wanted`.
    #[inline]
    pub fn next_if(&mut self, wanted: impl FnOnce(&R) -> bool) -> Result<Option<(R, &[u8])>> {
        if self.peek()?.is_some_and(|row| wanted(&row)) { self.next() } else { Ok(None) }
    }

    /// Frees the sorter's memory, and lets the rows be read again and again.
    pub fn into_rows(mut self) -> Result<Rows<R>> {
        let mut rows = Recorder::new(&self.space);
        while let Some((row, tail)) = self.next()? {
            rows.push(row, tail)?;
        }
        Ok(rows.finish())
    }
}
