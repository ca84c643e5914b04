//! Cuts a stream of bytes into frames, holding no more than a chunk and one record.

use std::io::{self, ErrorKind, Read};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crate::io::RecordLimits;
use crate::io::format::chunk::{CHUNK_BYTES, Chunk, Chunks, Frame, Place, ReadFailure};
use crate::io::storage::Stream;
use crate::setting::MAX_RECORD;
use crate::size::Size;

/// Knows where the records of one format end.
pub trait Cutter: Send {
    /// How many of these bytes finish the current record, if they do. No byte is shown twice.
    fn cut(&mut self, bytes: &[u8]) -> Option<usize>;

    /// Given the length of what follows the last cut: whether that is a record, or why it is torn.
    fn finish(&mut self, left: u64) -> Result<bool, String> {
        Ok(left > 0)
    }

    /// Where the record starts among the bytes of a cut, and the lines before it. `None` skips a
    /// cut that holds no record, such as a blank line.
    fn lead_in(&self, _bytes: &[u8]) -> Option<(usize, u64)> {
        Some((0, 0))
    }

    /// How far the bytes of a cut advance the count of lines or rows.
    fn lines(&self, _bytes: &[u8]) -> u64 {
        1
    }
}

pub struct Framer {
    stream: Stream,
    cutter: Box<dyn Cutter>,
    limits: RecordLimits,
    /// Where the next record starts, and where no more do.
    offsets: Range<u64>,
    line: u64,
    /// The start of the next record, which the cutter has seen.
    carry: Vec<u8>,
    /// The bytes of the next record that were let go, for it is too large or not ours.
    dropped: u64,
    ended: bool,
    /// The first cut ends a record of the split before.
    pub joins_midway: bool,
    /// Give records as they arrive, without waiting for a chunk to fill.
    pub eager: bool,
    pub meter: Arc<AtomicU64>,
}

impl Framer {
    pub fn new(
        stream: Stream,
        cutter: Box<dyn Cutter>,
        limits: &RecordLimits,
        offsets: Range<u64>,
        line: u64,
    ) -> Self {
        let (limits, carry, meter) = (limits.clone(), Vec::new(), Arc::default());
        let (ended, joins_midway, eager) = (false, false, false);
        Self {
            stream,
            cutter,
            limits,
            offsets,
            line,
            carry,
            dropped: 0,
            ended,
            joins_midway,
            eager,
            meter,
        }
    }

    /// Reads more after `filled`. Gives the new end, and how the stream ended if it did.
    fn fill(&mut self, bytes: &mut Vec<u8>, mut filled: usize) -> (usize, Option<io::Result<()>>) {
        let end = filled + CHUNK_BYTES;
        if bytes.len() < end {
            bytes.resize(end, 0);
        }
        while filled < end {
            match self.stream.read(&mut bytes[filled..end]) {
                Ok(0) => return (filled, Some(Ok(()))),
                Ok(count) if self.eager => return (filled + count, None),
                Ok(count) => filled += count,
                Err(cause) if cause.kind() == ErrorKind::Interrupted => {}
                Err(cause) => return (filled, Some(Err(cause))),
            }
        }
        (filled, None)
    }

    #[inline]
    fn frame(&mut self, chunk: &mut Chunk, cut: Range<usize>) -> Result<(), ReadFailure> {
        let bytes = &chunk.bytes[cut.clone()];
        let dropped = std::mem::take(&mut self.dropped);
        let (offset, length) = (self.offsets.start, dropped + bytes.len() as u64);
        self.offsets.start += length;
        self.ended |= self.offsets.is_empty();
        if std::mem::take(&mut self.joins_midway) {
            return Ok(());
        }
        if let Some((skip, lines)) = self.cutter.lead_in(bytes).or((dropped > 0).then_some((0, 0)))
        {
            let skipped = skip as u64;
            let place = Place {
                offset: offset + skipped,
                length: length - skipped,
                line: self.line + lines,
            };
            let (size, most) = (Size(length as usize), self.limits.max_record);
            let body = if size > most {
                Err(format!("the record is {size}, over the limit of {most}; raise {MAX_RECORD}")
                    .into())
            } else if size.0 > self.limits.bytes() {
                // Its words are not known, and could be as short as two bytes with their spaces.
                let remedy = self.limits.remedy(4 * size.0);
                return Err(ReadFailure(Some(place.line), format!("a record of {size} {remedy}")));
            } else {
                Ok(cut.start + skip..cut.end)
            };
            chunk.frames.push(Frame { place, body });
        }
        self.line += self.cutter.lines(bytes);
        Ok(())
    }

    fn finish(
        &mut self,
        chunk: &mut Chunk,
        left: Range<usize>,
        end: io::Result<()>,
    ) -> Result<(), ReadFailure> {
        self.ended = true;
        let reason = match end.map(|()| self.cutter.finish(self.dropped + left.len() as u64)) {
            Ok(Ok(true)) => return self.frame(chunk, left),
            Ok(Ok(false)) => return Ok(()),
            Ok(Err(torn)) => torn,
            Err(cause)
                if cause.raw_os_error().is_some() || cause.kind() == ErrorKind::OutOfMemory =>
            {
                return Err(ReadFailure(None, cause.to_string()));
            }
            Err(cause) => format!("the archive is cut off or damaged ({cause}); fetch it again"),
        };
        let lines = self.cutter.lead_in(&chunk.bytes[left]).map_or(0, |(_, lines)| lines);
        chunk.frames.push(Frame::unreadable_rest(self.offsets.start, self.line + lines, &reason));
        Ok(())
    }
}

impl Chunks for Framer {
    fn next(&mut self, chunk: &mut Chunk) -> Result<bool, ReadFailure> {
        if self.ended || self.offsets.is_empty() {
            return Ok(false);
        }
        chunk.frames.clear();
        if chunk.bytes.len() > self.limits.bytes() / 4 + 2 * CHUNK_BYTES {
            chunk.bytes = Vec::new();
        }
        let first_line = self.line;
        let (mut start, mut seen) = (0, self.carry.len());
        chunk.bytes.resize(chunk.bytes.len().max(seen), 0);
        chunk.bytes[..seen].copy_from_slice(&self.carry);
        while start == 0 && !self.ended {
            let (filled, end) = self.fill(&mut chunk.bytes, seen);
            while !self.ended
                && let Some(length) = self.cutter.cut(&chunk.bytes[seen..filled])
            {
                seen += length;
                self.frame(chunk, start..seen)?;
                start = seen;
            }
            seen = filled;
            if let Some(end) = end.filter(|_| !self.ended) {
                self.finish(chunk, start..filled, end)?;
            } else if start == 0
                && (self.joins_midway || seen > self.limits.bytes().min(self.limits.max_record.0))
            {
                self.dropped += std::mem::take(&mut seen) as u64;
                self.ended |=
                    self.joins_midway && self.offsets.start + self.dropped >= self.offsets.end;
            }
        }
        self.carry.clear();
        if !self.ended {
            self.carry.extend_from_slice(&chunk.bytes[start..seen]);
        }
        (chunk.lines, chunk.progress) = (self.line - first_line, self.meter.swap(0, Relaxed));
        Ok(true)
    }
}

pub const BOM: &[u8] = "\u{feff}".as_bytes();

pub fn count_lines(bytes: &[u8]) -> u64 {
    memchr::memchr_iter(b'\n', bytes).count() as u64
}
