//! Rows that can be read any number of times: in memory while the budget lasts, and then on disk.

use std::marker::PhantomData;
use std::rc::Rc;

use bytemuck::cast;

use super::tail::{Encoded, with_bytes};
use super::{Field, Row, Stream, TailOf};
use crate::error::{Error, Result};
use crate::exec::spill::{Cursor, MemoryPool, Source, SpillBuffer};

/// The most entries in the sparse index of stored rows. A full index drops every other entry.
const MAX_ENTRIES: usize = 4096;

/// Rows in no order.
pub struct Bag<R> {
    pool: MemoryPool,
    spill: Rc<SpillBuffer>,
    count: u64,
    scratch: Vec<u8>,
    row: PhantomData<R>,
}

impl<R: Row> Bag<R> {
    pub fn new(pool: &MemoryPool) -> Self {
        let spill = Rc::new(SpillBuffer::new(pool));
        Self { pool: pool.clone(), spill, count: 0, scratch: Vec::new(), row: PhantomData }
    }

    #[inline]
    pub fn push(&mut self, row: R, tail: TailOf<R>) -> Result<()> {
        self.count += 1;
        with_bytes::<R::Tail, _>(tail, &mut self.scratch, |tail| write(&mut self.spill, row, tail))
    }

    /// Calls `each` with every row, in the order that they were pushed.
    pub fn each(&self, each: impl FnMut(R, TailOf<R>) -> Result<()>) -> Result<()> {
        self.read().each(each)
    }

    pub fn for_each(&self, each: impl FnMut(R, TailOf<R>)) -> Result<()> {
        self.read().for_each(each)
    }

    pub fn count(&self) -> u64 {
        self.count
    }

    pub fn bytes(&self) -> u64 {
        8 * self.spill.len() as u64
    }

    fn read(&self) -> Stream<R> {
        let cursor = Cursor::new(self.spill.clone(), 0..self.spill.len(), self.spill.page());
        Stream::new(&self.pool, Source::Stored { cursor, length: 0 })
    }
}

#[inline]
fn write<R: Row>(spill: &mut Rc<SpillBuffer>, row: R, tail: &[u8]) -> Result<()> {
    let spill = Rc::get_mut(spill).ok_or_else(|| Error::internal("rows grew while being read"))?;
    spill.push::<R::Head>(cast(row), tail)
}

/// Makes [`Rows`] from rows that come in the order of their keys, and fails if they do not.
pub struct RowWriter<R> {
    rows: Bag<R>,
    last_key: u64,
    /// A sparse index: the key and the start of one row every `stride` words.
    index: Vec<(u64, usize)>,
    stride: usize,
    next_entry: usize,
}

impl<R: Row> RowWriter<R> {
    pub fn new(pool: &MemoryPool) -> Self {
        let stride = pool.page();
        Self { rows: Bag::new(pool), last_key: 0, index: Vec::new(), stride, next_entry: stride }
    }

    #[inline]
    pub fn push(&mut self, row: R, tail: TailOf<R>) -> Result<()> {
        self.note(row.key().word())?;
        self.rows.push(row, tail)
    }

    #[inline]
    pub fn push_encoded(&mut self, row: R, tail: &Encoded<R::Tail>) -> Result<()> {
        self.push_bytes(row, tail.0)
    }

    #[inline]
    pub(super) fn push_bytes(&mut self, row: R, tail: &[u8]) -> Result<()> {
        self.note(row.key().word())?;
        self.rows.count += 1;
        write::<R>(&mut self.rows.spill, row, tail)
    }

    #[inline]
    fn note(&mut self, key: u64) -> Result<()> {
        if key < std::mem::replace(&mut self.last_key, key) {
            return Err(Error::internal(format!("{} is out of order", std::any::type_name::<R>())));
        }
        let start = self.rows.spill.len();
        if start >= self.next_entry {
            if self.index.len() == MAX_ENTRIES {
                self.index = self.index.iter().copied().step_by(2).collect();
                self.stride *= 2;
            }
            self.index.push((key, start));
            self.next_entry = start + self.stride;
        }
        Ok(())
    }

    pub fn finish(self) -> Rows<R> {
        Rows { rows: Rc::new(self.rows), index: self.index.into() }
    }
}

/// Rows in the order of their keys. A clone shares them.
#[derive(Clone)]
pub struct Rows<R> {
    rows: Rc<Bag<R>>,
    index: Rc<[(u64, usize)]>,
}

impl<R: Row> Rows<R> {
    pub fn read(&self) -> Stream<R> {
        self.rows.read()
    }

    pub fn each(&self, each: impl FnMut(R, TailOf<R>) -> Result<()>) -> Result<()> {
        self.rows.each(each)
    }

    pub fn for_each(&self, each: impl FnMut(R, TailOf<R>)) -> Result<()> {
        self.rows.for_each(each)
    }

    /// Calls `each` with every row and the length in bytes of its tail (its variable-length part),
    /// without reading the tail.
    pub fn each_length(&self, mut each: impl FnMut(R, usize)) -> Result<()> {
        let mut rows = self.read();
        while let (Some(row), Source::Stored { length, .. }) = (rows.next_head()?, &rows.source) {
            each(row, *length);
        }
        Ok(())
    }

    pub fn lookup(&self) -> Lookup<R> {
        Lookup { rows: self.read(), index: self.index.clone(), passed: 0, group: None }
    }

    pub fn count(&self) -> u64 {
        self.rows.count()
    }

    pub fn bytes(&self) -> u64 {
        self.rows.bytes()
    }
}

/// Looks up rows by key, skipping the rows between without reading them. Each key asked for must be
/// no less than the one before.
pub struct Lookup<R: Row> {
    rows: Stream<R>,
    index: Rc<[(u64, usize)]>,
    /// How many entries of the index are before the last key sought.
    passed: usize,
    /// The last key sought, and where its rows start.
    group: Option<(u64, usize)>,
}

impl<R: Row> Lookup<R> {
    /// Returns a stream of all rows with `key`. Asking for the same key again restarts at its first
    /// row.
    #[inline]
    pub fn group(&mut self, key: R::Key) -> Result<&mut Stream<R>> {
        match self.group {
            Some((last, start)) if last == key.word() => self.jump(|_| start),
            Some((last, _)) if last > key.word() => {
                return Err(Error::internal("a look-up went back"));
            }
            _ => {
                while let Some(&(_, start)) =
                    self.index.get(self.passed).filter(|at| at.0 < key.word())
                {
                    self.jump(|position| position.max(start));
                    self.passed += 1;
                }
                self.rows.group(key)?;
                let start = self.jump(|position| position);
                self.group = Some((key.word(), start));
                start
            }
        };
        Ok(&mut self.rows)
    }

    /// The first row with this key.
    #[inline]
    pub fn find(&mut self, key: R::Key) -> Result<Option<(R, TailOf<'_, R>)>> {
        self.group(key)?.next()
    }

    /// The first row with this key, without its tail.
    #[inline]
    pub fn head(&mut self, key: R::Key) -> Result<Option<R>> {
        self.group(key)?.peek()
    }

    #[inline]
    pub fn has(&mut self, key: R::Key) -> Result<bool> {
        Ok(self.head(key)?.is_some())
    }

    /// As [`Self::find`], but a missing key is an internal error.
    pub fn get(&mut self, key: R::Key) -> Result<(R, TailOf<'_, R>)> {
        let missing = || Error::internal(format!("a {} is missing", std::any::type_name::<R>()));
        self.find(key)?.ok_or_else(missing)
    }

    /// Moves the cursor to `to(current position)`, and returns the new position.
    #[inline]
    fn jump(&mut self, to: impl FnOnce(usize) -> usize) -> usize {
        let Source::Stored { cursor, .. } = &mut self.rows.source else { return 0 };
        cursor.left.start = to(cursor.left.start);
        cursor.left.start
    }
}
