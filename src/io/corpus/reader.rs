//! One worker's reading of splits, chunk by chunk.

use std::ops::Range;
use std::sync::atomic::Ordering;

use super::look_ahead::Announced;
use super::shared_decoder::{Consumer, Poll};
use super::splits::{MAX_CHUNKS, number};
use super::{Assignment, Corpus};
use crate::error::{IoContext, Result};
use crate::io::format::Parser;
use crate::io::format::chunk::{Chunk, Chunks, Frame, ReadFailure};
use crate::io::record::RecordBuilder;
use crate::io::record::missing::is_only_a_mark;
use crate::io::record::rank::COLUMN_FAULT;
use crate::io::{Place, Record};
use crate::setting::of_other_side;

pub struct ReadRecord<'a> {
    pub number: u64,
    pub place: Place,
    /// Or why it is a bad record.
    pub record: Result<Record<'a>, String>,
}

pub struct Reader<'a> {
    pub(super) corpus: &'a Corpus,
    pub(super) slot: Option<ReaderSlot<'a>>,
    pub(super) announced: Announced,
    pub(super) chunk: Chunk,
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

/// Turns the frames of one split into records.
pub(super) struct SplitParser<'a> {
    parser: Box<dyn Parser + 'a>,
    pub builder: RecordBuilder<'a>,
    is_other_side: bool,
    /// Why none of the file's records can be used.
    fault: Option<&'a String>,
}

impl SplitParser<'_> {
    #[inline]
    pub fn parse<'a>(&'a mut self, chunk: &'a Chunk, frame: &Frame) -> Result<Record<'a>, String> {
        let body = frame.body.clone().map_err(String::from)?;
        match self.fault {
            Some(fault) => Err(fault.clone()),
            None => (self.parser.parse(chunk, body, &mut self.builder))
                .map_err(|reason| if self.is_other_side { of_other_side(&reason) } else { reason }),
        }
    }
}

impl Corpus {
    pub(super) fn open(&self, split: usize) -> Result<Box<dyn Chunks>, ReadFailure> {
        let (file, extent) = (self.file_at(split), &self.splits[split].extent);
        let chunks = file.reader.chunks(file, extent, &self.options.limits);
        chunks.map_err(|cause| ReadFailure(None, cause.to_string()))
    }

    pub(super) fn parser(&self, split: usize) -> SplitParser<'_> {
        let (file, options) = (self.file_at(split), self.options_at(split));
        let (parser, mut builder) = (file.reader.parser(options), RecordBuilder::new(options));
        builder.partition = &file.partition;
        builder.ranker.columns = self;
        let is_other_side = self.splits[split].file >= self.own_files;
        SplitParser { parser, builder, is_other_side, fault: file.fault.as_ref() }
    }
}

impl<'a> Reader<'a> {
    /// A reader that shares no split with another.
    pub fn alone(corpus: &'a Corpus) -> Self {
        Self { corpus, slot: None, announced: Announced::new(), chunk: Chunk::default() }
    }

    /// Each worker must read, read again or skip every one of its splits, in order.
    pub fn for_worker(corpus: &'a Corpus, slot: ReaderSlot<'a>) -> Self {
        Self { corpus, slot: Some(slot), announced: Announced::new(), chunk: Chunk::default() }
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
        let (corpus, mut parser, mut lines) = (self.corpus, self.corpus.parser(split), 0);
        let is_worker = self.slot.is_some();
        self.each_chunk(split, |first, chunk| {
            lines += chunk.lines;
            for (number, frame) in (first..).zip(&chunk.frames) {
                let (place, record) = (frame.place, parser.parse(chunk, frame));
                if let Some(reason) =
                    record.as_ref().err().filter(|why| why.starts_with(COLUMN_FAULT))
                {
                    return Err(corpus.fault(split, place.line, reason));
                }
                if is_worker && record.as_ref().is_ok_and(|record| is_only_a_mark(record.content)) {
                    corpus.marks.fetch_add(1, Ordering::Relaxed);
                }
                if !each(ReadRecord { number, place, record })? {
                    return Ok(false);
                }
            }
            Ok(true)
        })?;
        Ok(lines)
    }

    /// Lets the workers that share the split go on without this one.
    pub fn skip(&mut self, split: usize) {
        drop(self.consumer(split));
    }

    /// `None` where this worker has the split to itself.
    fn consumer(&self, split: usize) -> Option<Consumer<'a>> {
        let slot = self.slot.as_ref()?;
        let readers = slot.assignment.readers(split);
        let index =
            slot.assignment.reader_index(split, slot.worker).filter(|_| readers.len() > 1)?;
        let is_local = readers.map(|worker| slot.neighbours.contains(&worker)).collect();
        Some(self.corpus.decoders.register((slot.pass, split), index, is_local))
    }

    pub(super) fn pace(&self, bytes: u64) -> Result<()> {
        match &self.slot {
            Some(slot) => (slot.pace)(bytes),
            None => self.corpus.options.control.check(),
        }
    }

    /// Shows each of this worker's chunks, with the number of its first record.
    pub(super) fn each_chunk(
        &mut self,
        split: usize,
        mut each: impl FnMut(u64, &Chunk) -> Result<bool>,
    ) -> Result<()> {
        let (corpus, file) = (self.corpus, self.corpus.file_at(split));
        self.look_ahead(split);
        let (consumer, mut own) = (self.consumer(split), None);
        let (mut index, stride) =
            consumer.as_ref().map_or((0, 1), |own| (own.index as u64, own.count as u64));
        loop {
            let poll = match &consumer {
                Some(consumer) => consumer.poll(&mut self.chunk, || corpus.open(split)),
                None => (own.take().map_or_else(|| corpus.open(split), Ok))
                    .and_then(|chunks| own.insert(chunks).next(&mut self.chunk))
                    .map(|more| if more { Poll::Ready } else { Poll::Ended }),
            };
            match poll.map_err(|failure| corpus.read_error(split, failure))? {
                // A file with a fault gives no records, so it cannot give a mixture of two
                // versions.
                Poll::Ended if file.fault.is_some() => return Ok(()),
                Poll::Ended => return file.blob.check_unchanged().cannot("read", &file.path),
                Poll::Pending => self.pace(0)?,
                Poll::Ready if index >= MAX_CHUNKS => {
                    let reason =
                        "it is over 512 GiB and cannot be split; divide it into several files";
                    return Err(corpus.read_error(split, ReadFailure(None, reason.into())));
                }
                Poll::Ready if !each(number(split, index, 0), &self.chunk)? => return Ok(()),
                Poll::Ready => {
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
    use crate::io::{Locations, ReadOptions};
    use crate::metric::Shape;

    #[test]
    fn a_file_that_changes_while_it_is_read_is_an_error() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("in.jsonl");
        std::fs::write(&path, "{\"text\":\"a\"}\n{\"text\":\"b\"}\n").unwrap();
        let options =
            ReadOptions::new(Shape::Text, &Layout::new(Topology::Alone, Some(1), None).unwrap());
        let corpus =
            Corpus::discover(&[path.clone().into()], options, &Locations::default()).unwrap();
        Reader::alone(&corpus).read_all(|_| Ok(true)).unwrap();
        let read = Reader::alone(&corpus).read_all(|_| {
            std::fs::write(&path, "{\"text\":\"a\"}\n").unwrap();
            Ok(true)
        });
        assert!(read.unwrap_err().to_string().contains("changed during the run"));
    }
}
