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
    /// The parsed record, or the reason that it is bad.
    pub record: Result<Record<'a>, String>,
}

pub struct Reader<'a> {
    pub(super) corpus: &'a Corpus,
    pub(super) slot: Option<ReaderSlot<'a>>,
    pub(super) announced: Announced,
    pub(super) chunk: Chunk,
}

/// What a [`Reader`] needs to know about the worker that it reads for.
pub struct ReaderSlot<'a> {
    pub assignment: &'a Assignment,
    pub worker: usize,
    /// The indexes of the workers in this worker's process.
    pub neighbours: Range<usize>,
    /// A number that distinguishes this pass over the input from the run's other passes.
    pub pass: usize,
    /// Called between chunks and while waiting, with the bytes read since the last call.
    pub pace: &'a dyn Fn(u64) -> Result<()>,
}

/// Parses the raw records of one split (a piece of an input file).
pub(super) struct SplitParser<'a> {
    parser: Box<dyn Parser + 'a>,
    pub builder: RecordBuilder<'a>,
    is_other_side: bool,
    /// The file's error, if it has one. Every record then fails with this message.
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
    /// Makes a reader that reads every split in full, without coordinating with any worker.
    pub fn alone(corpus: &'a Corpus) -> Self {
        Self { corpus, slot: None, announced: Announced::new(), chunk: Chunk::default() }
    }

    /// Makes one worker's reader. The worker must `read`, `reread` or `skip` each of its splits, in
    /// order.
    pub fn for_worker(corpus: &'a Corpus, slot: ReaderSlot<'a>) -> Self {
        Self { corpus, slot: Some(slot), announced: Announced::new(), chunk: Chunk::default() }
    }

    /// Calls `each` with every record of the input until it returns false. Line numbers count from
    /// the start of each file.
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

    /// Calls `each` with this worker's records of a split until it returns false. Returns the
    /// number of lines in the chunks that were read.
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

    /// Declares that this worker will not read the split, so that workers sharing it do not wait.
    pub fn skip(&mut self, split: usize) {
        drop(self.consumer(split));
    }

    /// Registers this worker with the split's shared decoder. `None` if no other worker reads the
    /// split.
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

    /// Calls `each` with the first record number and the contents of each of this worker's chunks
    /// of a split, until it returns false.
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
                // A file with an error yields no records, so it does not matter if it has changed.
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
