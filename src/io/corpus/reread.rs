//! Reads selected records of a split again, in the second pass.

use std::collections::VecDeque;

use super::splits::number;
use crate::error::{IoContext, Result};
use crate::io::format::RowSelector;
use crate::io::format::chunk::{CHUNK_BYTES, Chunk, Frame};
use crate::io::storage::BlobReader;
use crate::io::{Place, Reader, Record};

/// Reading this many extra bytes costs about as much as a separate read call.
const NEAR: u64 = 4 << 10;

/// The most records that remote storage is asked to prefetch at once.
const ANNOUNCED_TOGETHER: usize = 1 << 14;

/// The records to read again, in order: each one's number, its location in the file, and a value of
/// the caller's.
struct Requests<T, F> {
    next: Option<(u64, Place, T)>,
    more: F,
}

impl<T, F: FnMut() -> Result<Option<(u64, Place, T)>>> Requests<T, F> {
    fn next_if(
        &mut self,
        is_due: impl FnOnce(u64, Place) -> bool,
    ) -> Result<Option<(u64, Place, T)>> {
        let due = self.next.take_if(|next| is_due(next.0, next.1));
        if due.is_some() {
            self.next = (self.more)()?;
        }
        Ok(due)
    }

    fn take(&mut self, most: usize) -> Result<VecDeque<(u64, Place, T)>> {
        std::iter::from_fn(|| self.next_if(|_, _| true).transpose()).take(most).collect()
    }
}

impl Reader<'_> {
    /// Reads again the records of a split that `wanted` yields, and calls `each` with the caller's
    /// value and the record, in order. Only a record's content is sure to be filled in.
    pub fn reread<T>(
        &mut self,
        split: usize,
        mut wanted: impl FnMut() -> Result<Option<(u64, Place, T)>>,
        mut each: impl FnMut(T, Record<'_>) -> Result<()>,
    ) -> Result<()> {
        let (corpus, file) = (self.corpus, self.corpus.file_at(split));
        let mut wanted = Requests { next: wanted()?, more: wanted };
        if wanted.next.is_none() {
            self.skip(split);
            return Ok(());
        }
        let mut parser = corpus.parser(split);
        let changed = || corpus.changed(number(split, 0, 0));
        let mut show = |with: T, chunk: &Chunk, frame: &Frame| {
            each(with, parser.parse(chunk, frame).map_err(|_| changed())?)
        };
        if file.reader.is_seekable(file) {
            self.skip(split);
            match file.blob.read_ahead_bytes() {
                0 => self.by_places(split, &mut wanted, &mut show)?,
                _ => {
                    while wanted.next.is_some() {
                        let batch = wanted.take(ANNOUNCED_TOGETHER)?;
                        self.by_known_places(split, batch, &mut show)?;
                    }
                }
            }
        } else if let Some(table) = file.reader.row_selector() {
            self.by_rows(split, table, &mut wanted, show)?;
        } else {
            self.each_chunk(split, |first, chunk| {
                let end = first + chunk.frames.len() as u64;
                while let Some((number, _, with)) = wanted.next_if(|number, _| number < end)? {
                    let index = number.checked_sub(first).ok_or_else(changed)?;
                    show(with, chunk, &chunk.frames[index as usize])?;
                }
                Ok(wanted.next.is_some())
            })?;
        }
        wanted.next.map_or(Ok(()), |_| Err(changed()))
    }

    fn by_known_places<T>(
        &mut self,
        split: usize,
        mut all: VecDeque<(u64, Place, T)>,
        show: impl FnMut(T, &Chunk, &Frame) -> Result<()>,
    ) -> Result<()> {
        let _announced =
            self.announce_places(split, &Vec::from_iter(all.iter().map(|next| next.1)));
        self.by_places(
            split,
            &mut Requests { next: all.pop_front(), more: || Ok(all.pop_front()) },
            show,
        )
    }

    /// Reads the records by their byte offsets, with one read call for records that lie close
    /// together.
    fn by_places<T>(
        &mut self,
        split: usize,
        wanted: &mut Requests<T, impl FnMut() -> Result<Option<(u64, Place, T)>>>,
        mut show: impl FnMut(T, &Chunk, &Frame) -> Result<()>,
    ) -> Result<()> {
        let file = self.corpus.file_at(split);
        let (blob, mut group) = (file.blob.open().cannot("read", &file.path)?, Vec::new());
        while let Some((_, Place { offset: start, .. }, _)) = wanted.next {
            let mut end = start;
            while end - start < CHUNK_BYTES as u64
                && let Some((_, place, with)) =
                    wanted.next_if(|_, place| (end..=end + NEAR).contains(&place.offset))?
            {
                end = place.offset + place.length;
                let body = Ok((place.offset - start) as usize..(end - start) as usize);
                group.push((Frame { place, body }, with));
            }
            self.load(&*blob, start, (end - start) as usize).cannot("read", &file.path)?;
            group.drain(..).try_for_each(|(frame, with)| show(with, &self.chunk, &frame))?;
            self.pace(0)?;
        }
        Ok(())
    }

    fn load(&mut self, blob: &dyn BlobReader, start: u64, length: usize) -> std::io::Result<()> {
        self.chunk.batch = None;
        self.chunk.bytes.resize(length.max(2 * CHUNK_BYTES), 0);
        self.chunk.bytes.shrink_to(self.corpus.options.limits.bytes() / 4);
        blob.read_exact_at(&mut self.chunk.bytes[..length], start)
    }

    /// Reads the requested rows of a table by decoding the pages that hold them. If the rows are
    /// few and their byte offsets are known, reads those bytes directly instead.
    fn by_rows<T>(
        &mut self,
        split: usize,
        table: &dyn RowSelector,
        wanted: &mut Requests<T, impl FnMut() -> Result<Option<(u64, Place, T)>>>,
        mut show: impl FnMut(T, &Chunk, &Frame) -> Result<()>,
    ) -> Result<()> {
        let (corpus, file) = (self.corpus, self.corpus.file_at(split));
        let mut all = wanted.take(usize::MAX)?;
        let is_sparse = all.len() as u64 * NEAR < corpus.splits[split].extent.bytes;
        if is_sparse && all.iter().all(|&(_, place, _)| table.is_located(place)) {
            return self.by_known_places(split, all, show);
        }
        self.look_ahead(split);
        let rows = all.iter().map(|(_, place, _)| place.line..place.line + 1).collect();
        let mut batches =
            table.select(file, rows, &corpus.options.limits).cannot("read", &file.path)?;
        while batches.next(&mut self.chunk).map_err(|failure| corpus.read_error(split, failure))? {
            let due = all.drain(..self.chunk.frames.len());
            for (frame, (.., with)) in self.chunk.frames.iter().zip(due) {
                show(with, &self.chunk, frame)?;
            }
            self.pace(0)?;
        }
        Ok(())
    }
}
