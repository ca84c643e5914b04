//! Sorts any number of rows in a fixed amount of memory.

use std::convert::Infallible;
use std::ops::Range;
use std::rc::Rc;

use bytemuck::cast_slice;

use super::merge::Merge;
use super::{Recorder, Row, Rows, Space, Tail, Tape, decode, encode};
use crate::error::Result;

/// Runs are merged with at least this many bytes of buffer each, in several passes if need be.
const LEAST_BUFFER: usize = 4 << 10;

/// Rows without tails are a set: repeats are dropped.
pub struct Sorter<R> {
    space: Space,
    capacity: usize,
    held: Held<R>,
    tape: Tape,
    runs: Vec<Range<usize>>,
}

/// The rows in memory. Those with tails are encoded in `words`, and sorted through `index`.
struct Held<R> {
    plain: Vec<R>,
    index: Vec<(R, usize)>,
    words: Vec<u64>,
}

impl<R: Row> Held<R> {
    fn new() -> Self {
        Self { plain: Vec::new(), index: Vec::new(), words: Vec::new() }
    }

    #[inline]
    fn bytes(&self) -> usize {
        match R::TAIL {
            Tail::None => size_of_val(&self.plain[..]),
            _ => size_of_val(&self.index[..]) + size_of_val(&self.words[..]),
        }
    }

    #[inline]
    fn push(&mut self, row: R, tail: &[u8]) {
        if R::TAIL == Tail::None {
            return self.plain.push(row);
        }
        self.index.push((row, self.words.len()));
        let Ok(()) = encode(row, tail, |words| {
            self.words.extend_from_slice(words);
            Ok::<_, Infallible>(())
        });
    }

    #[inline]
    fn get(&self, position: usize) -> Option<(R, &[u8])> {
        match R::TAIL {
            Tail::None => Some((*self.plain.get(position)?, &[])),
            _ => decode(&mut &self.words[self.index.get(position)?.1..]),
        }
    }

    fn sort(&mut self) {
        let tail = |at: usize| decode::<R>(&mut &self.words[at..]).map(|(_, tail)| tail);
        match R::TAIL {
            Tail::None => {
                self.plain.sort_unstable();
                self.plain.dedup();
            }
            Tail::Payload => self.index.sort_unstable_by_key(|entry| entry.0),
            Tail::Ordered => {
                self.index
                    .sort_unstable_by(|a, b| a.0.cmp(&b.0).then_with(|| tail(a.1).cmp(&tail(b.1))));
            }
        }
    }
}

impl<R: Row> Sorter<R> {
    pub fn new(space: &Space) -> Self {
        let (capacity, tape) = (space.slice(), Tape::new(space));
        Self { space: space.clone(), capacity, held: Held::new(), tape, runs: Vec::new() }
    }

    pub fn push_all(&mut self, rows: &Rows<R>) -> Result<()> {
        let mut rows = rows.read();
        while let Some((row, tail)) = rows.next()? {
            self.push(row, tail)?;
        }
        Ok(())
    }

    #[inline]
    pub fn push(&mut self, row: R, tail: &[u8]) -> Result<()> {
        if self.held.bytes() + tail.len() >= self.capacity {
            return self.push_when_full(row, tail);
        }
        self.held.push(row, tail);
        Ok(())
    }

    /// For rows without tails.
    pub fn extend(&mut self, rows: &[R]) -> Result<()> {
        if self.held.bytes() > 0 && self.held.bytes() + size_of_val(rows) > self.capacity {
            self.write_run()?;
        }
        self.held.plain.extend_from_slice(rows);
        Ok(())
    }

    #[cold]
    fn push_when_full(&mut self, row: R, tail: &[u8]) -> Result<()> {
        if tail.len() > self.capacity / 2 {
            let start = self.tape.len();
            encode(row, tail, |words| self.tape.append(words))?;
            self.runs.push(start..self.tape.len());
        } else {
            self.write_run()?;
            self.held.push(row, tail);
        }
        Ok(())
    }

    fn write_run(&mut self) -> Result<()> {
        self.held.sort();
        let start = self.tape.len();
        self.tape.append(cast_slice(&self.held.plain))?;
        for (row, tail) in (0..self.held.index.len()).filter_map(|at| self.held.get(at)) {
            encode(row, tail, |words| self.tape.append(words))?;
        }
        self.runs.push(start..self.tape.len());
        self.held.plain.clear();
        self.held.index.clear();
        self.held.words.clear();
        Ok(())
    }

    /// Like [`Self::finish`], but may leave out rows whose lead no other has. Leads must be
    /// hashes, and their lowest bit does not count.
    pub fn finish_shared(mut self) -> Result<Sorted<R>> {
        if self.runs.is_empty() {
            drop_most_loners(&mut self.held.plain);
        }
        self.finish()
    }

    pub fn finish(mut self) -> Result<Sorted<R>> {
        let space = self.space.clone();
        if self.runs.is_empty() {
            self.held.sort();
            return Ok(Sorted { space, source: Source::Held(self.held, 0), last: None });
        }
        self.write_run()?;
        drop(self.held);
        let (mut tape, mut runs) = (Rc::new(self.tape), self.runs);
        let most_runs = (self.capacity / LEAST_BUFFER).max(4);
        while runs.len() > most_runs {
            let (mut longer_tape, mut longer_runs) = (Tape::new(&space), Vec::new());
            for group in runs.chunks(most_runs) {
                let start = longer_tape.len();
                let mut merge = Merge::<R>::new(&tape, group, self.capacity)?;
                while let Some((row, tail)) = merge.next()? {
                    encode(row, tail, |words| longer_tape.append(words))?;
                }
                longer_runs.push(start..longer_tape.len());
            }
            (tape, runs) = (Rc::new(longer_tape), longer_runs);
        }
        let source = Source::Merged(Merge::new(&tape, &runs, self.capacity)?);
        Ok(Sorted { space, source, last: None })
    }
}

/// Most band keys are alone, and two bits for each of many slots tell so faster than sorting does.
fn drop_most_loners<R: Row>(rows: &mut Vec<R>) {
    for turn in [1, 25] {
        // Each word is 32 slots: whether each was hit, and whether it was hit again.
        let mut slots = vec![0u64; (rows.len() / 8).next_power_of_two()];
        let mask = slots.len() - 1;
        let slot = |row: &R| {
            let hash = row.lead().rotate_right(turn);
            ((hash >> 5) as usize & mask, 1u64 << (hash & 31))
        };
        for (word, bit) in rows.iter().map(slot) {
            slots[word] |= (slots[word] & bit) << 32 | bit;
        }
        let mut kept = 0;
        for index in 0..rows.len() {
            let (word, bit) = slot(&rows[index]);
            rows[kept] = rows[index];
            kept += usize::from(slots[word] >> 32 & bit != 0);
        }
        rows.truncate(kept);
    }
}

/// Rows in order, to be read once.
pub struct Sorted<R> {
    space: Space,
    source: Source<R>,
    last: Option<R>,
}

enum Source<R> {
    Held(Held<R>, usize),
    Merged(Merge<R>),
}

impl<R: Row> Sorted<R> {
    #[inline]
    pub fn peek(&mut self) -> Result<Option<R>> {
        match &mut self.source {
            Source::Held(held, position) => Ok(held.get(*position).map(|(row, _)| row)),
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
                Ok(held.get(*position - 1))
            }
            Source::Merged(merge) => merge.next(),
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
