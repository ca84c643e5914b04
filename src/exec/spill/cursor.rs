//! Reads the rows in a range of a spill buffer, through a buffer of its own.

use std::marker::PhantomData;
use std::ops::Range;
use std::rc::Rc;

use bytemuck::cast_slice;

use super::head::decode_head;
use super::{Head, SpillBuffer};
use crate::error::Result;

pub struct Cursor<H> {
    spill: Rc<SpillBuffer>,
    /// The range of the spill buffer that is still unread, in words.
    pub left: Range<usize>,
    buffer: Vec<u64>,
    buffer_start: usize,
    usual_buffer: usize,
    head: PhantomData<H>,
}

impl<H: Head> Cursor<H> {
    pub fn new(spill: Rc<SpillBuffer>, left: Range<usize>, usual_buffer: usize) -> Self {
        Self { spill, left, buffer: Vec::new(), buffer_start: 0, usual_buffer, head: PhantomData }
    }

    /// Returns the next row's fixed fields, and the length in bytes of its variable-length tail.
    #[inline]
    pub fn head(&mut self) -> Result<Option<(H, usize)>> {
        if self.left.is_empty() {
            // The buffer may have grown for a long row.
            self.buffer = Vec::new();
            return Ok(None);
        }
        self.view(self.left.start, H::LENGTH).map(decode_head)
    }

    /// The tail of the next row.
    #[inline]
    pub fn tail(&mut self, length: usize) -> Result<&[u8]> {
        self.tail_at(self.left.start + H::LENGTH, length)
    }

    /// Returns the same bytes as the preceding call of [`Self::tail`], without reading again.
    pub fn loaded_tail(&self, length: usize) -> &[u8] {
        &cast_slice(&self.buffer[self.left.start + H::LENGTH - self.buffer_start..])[..length]
    }

    /// Skips the next row, whose tail has `length` bytes.
    #[inline]
    pub fn pass(&mut self, length: usize) {
        self.left.start += H::LENGTH + length.div_ceil(8);
    }

    #[inline]
    pub fn tail_at(&mut self, start: usize, length: usize) -> Result<&[u8]> {
        if length == 0 {
            return Ok(&[]);
        }
        Ok(&cast_slice(self.view(start, length.div_ceil(8))?)[..length])
    }

    #[inline]
    fn view(&mut self, start: usize, count: usize) -> Result<&[u64]> {
        if start < self.buffer_start || start + count > self.buffer_start + self.buffer.len() {
            self.fill(start, count)?;
        }
        Ok(&self.buffer[start - self.buffer_start..][..count])
    }

    #[cold]
    fn fill(&mut self, start: usize, count: usize) -> Result<()> {
        let count = count.max(self.usual_buffer).min(self.left.end - start);
        self.buffer.reserve_exact(count.saturating_sub(self.buffer.len()));
        self.buffer.resize(count, 0);
        self.buffer.shrink_to(count.max(self.usual_buffer));
        self.buffer_start = start;
        self.spill.read(start, &mut self.buffer)
    }
}
