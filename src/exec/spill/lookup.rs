//! Looks rows up in the order that they were written, passing over the stretches between.

use std::rc::Rc;

use super::{Cursor, Row};
use crate::error::Result;

const MAX_ENTRIES: usize = 4096;

/// The lead and the start of a row every so many words. It thins itself out to stay small.
pub(super) struct SparseIndex {
    entries: Vec<(u64, usize)>,
    stride: usize,
    next: usize,
}

impl SparseIndex {
    pub fn new(stride: usize) -> Self {
        Self { entries: Vec::new(), stride, next: stride }
    }

    #[inline]
    pub fn note(&mut self, lead: u64, start: usize) {
        if start >= self.next {
            self.add(lead, start);
        }
    }

    #[cold]
    fn add(&mut self, lead: u64, start: usize) {
        if self.entries.len() == MAX_ENTRIES {
            self.entries = self.entries.iter().copied().step_by(2).collect();
            self.stride *= 2;
        }
        self.entries.push((lead, start));
        self.next = start + self.stride;
    }
}

/// One side of a merge join: finds the rows with a given lead, for leads that never fall.
pub struct Lookup<R> {
    cursor: Cursor<R>,
    index: Rc<SparseIndex>,
    /// How many entries of the index are before the last lead.
    passed: usize,
    lead: Option<u64>,
    /// Where the rows with that lead start.
    group: usize,
}

impl<R: Row> Lookup<R> {
    pub(super) fn new(cursor: Cursor<R>, index: Rc<SparseIndex>) -> Self {
        Self { cursor, index, passed: 0, lead: None, group: 0 }
    }

    /// Goes to the first row with this lead, again if it is the same as the last.
    #[inline]
    pub fn seek(&mut self, lead: u64) -> Result<()> {
        debug_assert!(self.lead <= Some(lead));
        if self.lead.replace(lead) == Some(lead) {
            self.cursor.left.start = self.group;
            return Ok(());
        }
        while let Some(&(_, start)) = self.index.entries.get(self.passed).filter(|at| at.0 < lead) {
            self.cursor.left.start = self.cursor.left.start.max(start);
            self.passed += 1;
        }
        while let Some((_, length)) = self.cursor.head()?.filter(|(row, _)| row.lead() < lead) {
            self.cursor.pass(length);
        }
        self.group = self.cursor.left.start;
        Ok(())
    }

    /// Goes to the rows with the next lead that there is, and gives it.
    pub fn next_group(&mut self) -> Result<Option<u64>> {
        let done = self.lead;
        while let Some((row, length)) = self.cursor.head()? {
            if Some(row.lead()) > done {
                (self.lead, self.group) = (Some(row.lead()), self.cursor.left.start);
                return Ok(self.lead);
            }
            self.cursor.pass(length);
        }
        Ok(None)
    }

    /// The next row with the lead that was sought.
    #[inline]
    pub fn next(&mut self) -> Result<Option<(R, &[u8])>> {
        self.cursor.next_if(|row| Some(row.lead()) == self.lead)
    }

    /// Passes over the rows that are left with the lead that was sought, and counts them.
    pub fn count(&mut self) -> Result<u64> {
        let mut count = 0;
        while self.next()?.is_some() {
            count += 1;
        }
        Ok(count)
    }

    /// The first row with this lead.
    #[inline]
    pub fn find(&mut self, lead: u64) -> Result<Option<(R, &[u8])>> {
        self.seek(lead)?;
        self.next()
    }
}
