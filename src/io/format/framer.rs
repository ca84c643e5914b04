//! Divides a stream of bytes into records, holding no more than one chunk and one record in memory.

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

/// Finds where each record ends in a stream of one format.
pub trait Cutter: Send {
    /// Returns how many of `bytes` complete the current record, or `None` if it continues past
    /// them. Each call continues where the last stopped, so no byte is scanned twice.
    fn cut(&mut self, bytes: &[u8]) -> Option<usize>;

    /// Called at the end of the stream, with the number of bytes `left` after the last record end.
    /// Returns whether those bytes are a record, or an error if they are a truncated one.
    fn finish(&mut self, left: u64) -> Result<bool, String> {
        Ok(left > 0)
    }

    /// Takes the bytes between two record ends, and returns how many bytes and lines precede the
    /// record in them. `None` means that they hold no record, as with a blank line.
    fn lead_in(&self, _bytes: &[u8]) -> Option<(usize, u64)> {
        Some((0, 0))
    }

    /// How many lines or rows to count for the bytes between two record ends.
    fn lines(&self, _bytes: &[u8]) -> u64 {
        1
    }
}

pub struct Framer {
    stream: Stream,
    cutter: Box<dyn Cutter>,
    limits: RecordLimits,
    /// The offsets at which a record may still start, beginning with that of the next record.
    offsets: Range<u64>,
    line: u64,
    /// The first bytes of the next record, left over from the last chunk.
    /// The cutter has scanned them.
    carry: Vec<u8>,
    /// How many bytes of the next record were discarded, because it is too large or belongs to the
    /// previous part of the file.
    dropped: u64,
    ended: bool,
    /// Whether reading starts inside a record, which is skipped because it belongs to the previous
    /// part of the file.
    pub joins_midway: bool,
    /// Whether to yield records as they arrive, without waiting for a chunk to fill.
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

    /// Reads more into `bytes` after `filled`. Returns the new filled length, and `Some` if the
    /// stream ended or failed.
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
                // The record's words are not counted yet, so assume the worst: one per two bytes.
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
