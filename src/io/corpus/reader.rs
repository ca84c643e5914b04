//! One worker's reading of splits, chunk by chunk.

use std::ops::Range;

use super::splits::{MAX_CHUNKS, number};
use crate::error::{IoContext, Result};
use crate::io::corpus::shared_decoder::Deal;
use crate::io::format::Parser;
use crate::io::format::chunk::{Chunk, Chunks, ReadFailure};
use crate::io::{Assignment, Corpus, Place, Record};

pub struct ReadRecord<'a> {
    pub number: u64,
    pub place: Place,
    /// Or why it is a bad record.
    pub record: Result<Record<'a>, String>,
}

pub struct Reader<'a> {
    pub(in crate::io) corpus: &'a Corpus,
    seat: Option<ReaderSlot<'a>>,
    pub(in crate::io) chunk: Chunk,
}

/// A worker's place among those that read.
pub struct ReaderSlot<'a> {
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
    pub(in crate::io) fn open(&self, split: usize) -> Result<Box<dyn Chunks>, ReadFailure> {
        let (part, bytes) = (self.splits[split].part.clone(), self.splits[split].bytes);
        self.source(split)
            .chunks(part, bytes, &self.options.limits)
            .map_err(|cause| ReadFailure(None, cause.to_string()))
    }
}

impl<'a> Reader<'a> {
    pub fn alone(corpus: &'a Corpus) -> Self {
        Self { corpus, seat: None, chunk: Chunk::default() }
    }

    /// Each worker must read, read again or skip every one of its splits, in order.
    pub fn for_worker(corpus: &'a Corpus, seat: ReaderSlot<'a>) -> Self {
        Self { corpus, seat: Some(seat), chunk: Chunk::default() }
    }

    /// Shows every record of the corpus while `each` says so. Lines count from the start of a file.
    pub fn read_all(&mut self, mut each: impl FnMut(ReadRecord<'_>) -> Result<bool>) -> Result<()> {
        let (corpus, mut more, mut before) = (self.corpus, true, 0);
        for split in 0..corpus.splits.len() {
            before *= u64::from(corpus.counts_own_lines(split));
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
        mut each: impl FnMut(ReadRecord<'_>) -> Result<bool>,
    ) -> Result<u64> {
        let mut parser = Parser::new(self.corpus.source(split), &self.corpus.options);
        let mut lines = 0;
        self.each_chunk(split, |first, chunk| {
            lines += chunk.lines;
            for (number, frame) in (first..).zip(&chunk.frames) {
                if !each(ReadRecord {
                    number,
                    place: frame.place,
                    record: parser.parse(chunk, frame),
                })? {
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

    fn hand(
        &self,
        split: usize,
    ) -> Option<(crate::io::corpus::shared_decoder::Hand<'a>, u64, u64)> {
        let seat = self.seat.as_ref()?;
        let hands = seat.assignment.hands(split);
        let own = seat.assignment.seat(split, seat.worker).filter(|_| hands.len() > 1)?;
        let is_here = hands.clone().map(|hand| seat.neighbours.contains(&hand));
        Some((
            self.corpus.dealers.sit((seat.pass, split), own, is_here),
            own as u64,
            hands.len() as u64,
        ))
    }

    pub(in crate::io) fn pace(&self, bytes: u64) -> Result<()> {
        self.seat.as_ref().map_or(Ok(()), |seat| (seat.pace)(bytes))
    }

    /// Shows each of this worker's chunks, with the number of its first record.
    pub(in crate::io) fn each_chunk(
        &mut self,
        split: usize,
        mut each: impl FnMut(u64, &Chunk) -> Result<bool>,
    ) -> Result<()> {
        let corpus = self.corpus;
        let read_error = |failure| corpus.read_error(split, failure);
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
            match deal.map_err(read_error)? {
                Deal::End => {
                    let source = corpus.source(split);
                    return source.check_unchanged().cannot("read", &source.path);
                }
                Deal::Wait => self.pace(0)?,
                Deal::Chunk if index >= MAX_CHUNKS => {
                    return Err(read_error(ReadFailure(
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
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::exec::{Layout, Topology};
    use crate::io::{ReadOptions, Spools};
    use crate::metric::Shape;

    #[test]
    fn a_file_that_changes_while_it_is_read_is_an_error() {
        let directory = tempfile::tempdir().unwrap();
        let paths = [directory.path().join("in.jsonl")];
        std::fs::write(&paths[0], "{\"text\":\"a\"}\n{\"text\":\"b\"}\n").unwrap();
        let options =
            ReadOptions::new(Shape::Text, &Layout::new(Topology::Alone, Some(1), None).unwrap());
        let corpus = Corpus::discover(&paths, &[], options, &Spools::default()).unwrap();
        Reader::alone(&corpus).read_all(|_| Ok(true)).unwrap();

        let read = Reader::alone(&corpus).read_all(|_| {
            std::fs::write(&paths[0], "{\"text\":\"a\"}\n").unwrap();
            Ok(true)
        });
        assert!(read.unwrap_err().to_string().contains("changed during the run"));
    }
}
