//! One worker's reading of splits: all of a split, or chosen records of it again.

use std::ops::Range;
use std::os::unix::fs::FileExt;

use super::chunk::{CHUNK_BYTES, Chunk, Chunks, Frame, Halt};
use super::dealer::Deal;
use super::formats::Parser;
use super::source::Kind;
use super::splits::{MOST_CHUNKS, number};
use super::{Assignment, Corpus, Place, Record};
use crate::error::{Context, Error, Result};

/// Records this close together are read again in one go.
const NEAR: u64 = 4 << 10;

pub struct Entry<'a> {
    pub number: u64,
    pub place: Place,
    /// Or why it is a bad record.
    pub record: Result<Record<'a>, String>,
}

pub struct Reader<'a> {
    corpus: &'a Corpus,
    seat: Option<Seat<'a>>,
    chunk: Chunk,
}

/// A worker's place among those that read.
pub struct Seat<'a> {
    pub assignment: &'a Assignment,
    pub worker: usize,
    /// The workers of its process.
    pub neighbours: Range<usize>,
    /// Tells this reading of the corpus from others in the same run.
    pub pass: usize,
    /// Called between chunks and while waiting, with the bytes read since the last call.
    pub pace: &'a dyn Fn(u64) -> Result<()>,
}

impl Corpus {
    pub(super) fn open(&self, split: usize) -> Result<Box<dyn Chunks>, Halt> {
        let (part, bytes) = (self.splits[split].part.clone(), self.splits[split].bytes);
        self.source(split)
            .chunks(part, bytes, &self.reading.room)
            .map_err(|cause| Halt(None, cause.to_string()))
    }

    pub(super) fn halted(&self, split: usize, Halt(line, reason): Halt) -> Error {
        match line {
            Some(line) => self.fault(split, line, &reason),
            None => Error::failed(format!(
                "cannot read {}: {reason}",
                self.source(split).path.display()
            )),
        }
    }

    pub fn changed(&self, record: u64) -> Error {
        let file = self.file_name(self.file_of(record));
        Error::failed(format!("{file} changed during the run; run again when it is still"))
    }
}

impl<'a> Reader<'a> {
    pub fn alone(corpus: &'a Corpus) -> Self {
        Self { corpus, seat: None, chunk: Chunk::default() }
    }

    /// Each worker must read, read again or skip every one of its splits, in order.
    pub fn seated(corpus: &'a Corpus, seat: Seat<'a>) -> Self {
        Self { corpus, seat: Some(seat), chunk: Chunk::default() }
    }

    /// Shows every record of the corpus while `each` says so. Lines count from the start of a file.
    pub fn read_all(&mut self, mut each: impl FnMut(Entry<'_>) -> Result<bool>) -> Result<()> {
        let (corpus, mut more, mut before) = (self.corpus, true, 0);
        for split in 0..corpus.splits.len() {
            let is_text = matches!(corpus.source(split).kind, Kind::JsonLines | Kind::Lines);
            before *= u64::from(is_text && corpus.splits[split].part.start > 0);
            before += self.read(split, |mut entry| {
                entry.place.line += before;
                more = each(entry)?;
                Ok(more)
            })?;
            if !more {
                break;
            }
        }
        Ok(())
    }

    /// Shows this worker's records of a split while `each` says so, and gives the lines they took.
    pub fn read(
        &mut self,
        split: usize,
        mut each: impl FnMut(Entry<'_>) -> Result<bool>,
    ) -> Result<u64> {
        let mut parser = Parser::new(self.corpus.source(split), &self.corpus.reading);
        let mut lines = 0;
        self.each_chunk(split, |first, chunk| {
            lines += chunk.lines;
            for (number, frame) in (first..).zip(&chunk.frames) {
                if !each(Entry { number, place: frame.place, record: parser.parse(chunk, frame) })?
                {
                    return Ok(false);
                }
            }
            Ok(true)
        })?;
        Ok(lines)
    }

    pub fn skip(&mut self, split: usize) {
        drop(self.hand(split));
    }

    fn hand(&self, split: usize) -> Option<(super::dealer::Hand<'a>, u64, u64)> {
        let seat = self.seat.as_ref()?;
        let hands = seat.assignment.hands(split);
        let own = hands.iter().position(|&hand| hand == seat.worker).filter(|_| hands.len() > 1)?;
        let is_here = hands.iter().map(|hand| seat.neighbours.contains(hand));
        Some((
            self.corpus.dealers.sit((seat.pass, split), own, is_here),
            own as u64,
            hands.len() as u64,
        ))
    }

    fn pace(&self, bytes: u64) -> Result<()> {
        self.seat.as_ref().map_or(Ok(()), |seat| (seat.pace)(bytes))
    }

    /// Shows each of this worker's chunks, with the number of its first record.
    fn each_chunk(
        &mut self,
        split: usize,
        mut each: impl FnMut(u64, &Chunk) -> Result<bool>,
    ) -> Result<()> {
        let corpus = self.corpus;
        let halted = |halt| corpus.halted(split, halt);
        let (hand, mut own) = (self.hand(split), None);
        let (mut index, stride) =
            hand.as_ref().map_or((0, 1), |&(_, first, stride)| (first, stride));
        loop {
            let deal = match &hand {
                Some((hand, ..)) => hand.next(&mut self.chunk, || corpus.open(split)),
                None => own.take().map_or_else(|| corpus.open(split), Ok).and_then(|chunks| {
                    Ok(if own.insert(chunks).next(&mut self.chunk)? {
                        Deal::Chunk
                    } else {
                        Deal::End
                    })
                }),
            };
            match deal.map_err(halted)? {
                Deal::End => return Ok(()),
                Deal::Wait => self.pace(0)?,
                Deal::Chunk if index >= MOST_CHUNKS => {
                    return Err(halted(Halt(
                        None,
                        "it is over 512 GiB and cannot be split; divide it into several files"
                            .into(),
                    )));
                }
                Deal::Chunk if !each(number(split, index, 0), &self.chunk)? => return Ok(()),
                Deal::Chunk => {
                    index += stride;
                    self.pace(self.chunk.progress)?;
                }
            }
        }
    }

    /// Shows the records of a split that `wanted` gives, in order, each with what came with it.
    pub fn reread<T>(
        &mut self,
        split: usize,
        mut wanted: impl FnMut() -> Result<Option<(u64, Place, T)>>,
        mut each: impl FnMut(T, Record<'_>) -> Result<()>,
    ) -> Result<()> {
        let (corpus, source) = (self.corpus, self.corpus.source(split));
        let mut parser = Parser::new(source, &corpus.reading);
        let changed = || corpus.changed(number(split, 0, 0));
        let mut show = |with: T, chunk: &Chunk, frame: &Frame| {
            each(with, parser.parse(chunk, frame).map_err(|_| changed())?)
        };
        let mut next = wanted()?;
        if next.is_none() || source.is_seekable() {
            self.skip(split);
        }
        if next.is_none() {
            return Ok(());
        } else if source.is_seekable() {
            let file = source.file().cannot("read", &source.path)?;
            let mut group = Vec::new();
            while let Some(Place { offset: start, .. }) = next.as_ref().map(|next| next.1) {
                let mut end = start;
                while let Some((_, place, with)) = next
                    .take_if(|next| next.1.offset <= end + NEAR && end - start < CHUNK_BYTES as u64)
                {
                    end = place.offset + place.length;
                    let body = Ok((place.offset - start) as usize..(end - start) as usize);
                    group.push((Frame { place, body }, with));
                    next = wanted()?;
                }
                let length = (end - start) as usize;
                self.chunk.bytes.resize(length.max(2 * CHUNK_BYTES), 0);
                self.chunk.bytes.shrink_to(corpus.reading.room.bytes() / 4);
                file.read_exact_at(&mut self.chunk.bytes[..length], start)
                    .cannot("read", &source.path)?;
                group.drain(..).try_for_each(|(frame, with)| show(with, &self.chunk, &frame))?;
                self.pace(0)?;
            }
        } else if let Kind::Parquet(table) = &source.kind {
            let (mut rows, mut withs) = (Vec::new(), std::collections::VecDeque::new());
            while let Some((_, place, with)) = next.take() {
                rows.push(place.offset..place.offset + 1);
                withs.push_back(with);
                next = wanted()?;
            }
            let mut batches = table.read(
                source.file().cannot("read", &source.path)?,
                rows,
                &corpus.reading.room,
                0,
            );
            while batches.next(&mut self.chunk).map_err(|halt| corpus.halted(split, halt))? {
                let withs = withs.drain(..self.chunk.frames.len());
                self.chunk
                    .frames
                    .iter()
                    .zip(withs)
                    .try_for_each(|(frame, with)| show(with, &self.chunk, frame))?;
                self.pace(0)?;
            }
        } else {
            self.each_chunk(split, |first, chunk| {
                while let Some((number, _, with)) =
                    next.take_if(|next| next.0 < first + chunk.frames.len() as u64)
                {
                    show(
                        with,
                        chunk,
                        &chunk.frames[number.checked_sub(first).ok_or_else(changed)? as usize],
                    )?;
                    next = wanted()?;
                }
                Ok(next.is_some())
            })?;
        }
        next.map_or(Ok(()), |_| Err(changed()))
    }
}
