//! Keeps requests in flight ahead of a reader that goes through an object in order.

use std::collections::VecDeque;
use std::io;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

use super::object::{Object, fetch};
use super::runtime::Task;

/// The smallest block to fetch ahead: enough for a file's header, yet cheap next to a request's
/// latency.
pub const MIN_BLOCK: u64 = 64 << 10;
const MAX_BLOCK: u64 = 4 << 20;
/// The read-ahead window is divided into about this many requests, or more if the ranges are short.
const BLOCKS_PER_WINDOW: u64 = 8;
const MAX_REQUESTS: usize = 32;

/// Prefetches a remote object for one reader. `blocks` have been requested, and `ranges` are still
/// to be requested, all in ascending order.
pub struct ReadAhead {
    object: Arc<dyn Object>,
    blocks: VecDeque<Block>,
    ranges: VecDeque<Range<u64>>,
    /// How many bytes to keep requested ahead, not counting the block being read and the one
    /// before.
    window: u64,
    /// The limit on `window`, which doubles each time that a block is used up.
    full_window: u64,
}

struct Block {
    range: Range<u64>,
    request: Option<Task<Bytes>>,
    bytes: Bytes,
}

impl ReadAhead {
    /// Starts prefetching ranges that are sure to be read, up to `window` bytes ahead.
    pub fn of(object: Arc<dyn Object>, ranges: Vec<Range<u64>>, window: u64) -> io::Result<Self> {
        let ranges = ranges.into_iter().filter(|range| !range.is_empty()).collect();
        let mut ahead =
            Self { object, blocks: VecDeque::new(), ranges, window, full_window: window };
        ahead.fill(0).map(|()| ahead)
    }

    /// Makes a read-ahead for a reader that already has the block `first`, at offset `start`, and
    /// may stop anywhere before `end`. The window grows gradually, so the bytes fetched but unused
    /// never much exceed those read.
    pub fn after(object: Arc<dyn Object>, start: u64, first: Bytes, end: u64, window: u64) -> Self {
        let range = start..start + first.len() as u64;
        let ranges = Some(range.end..end).into_iter().filter(|rest| !rest.is_empty()).collect();
        let blocks = [Block { range, request: None, bytes: first }].into();
        Self { object, blocks, ranges, window: 0, full_window: window }
    }

    /// Whether this read-ahead can serve `offset`: it is in a requested block, or close after them.
    pub fn leads_to(&self, offset: u64) -> bool {
        let is_next =
            |next: &Range<u64>| next.contains(&offset) && offset - next.start <= self.window;
        self.blocks.iter().any(|block| block.range.contains(&offset))
            || self.ranges.front().is_some_and(is_next)
    }

    /// Whether this read-ahead has the same first and last offsets as `ranges`.
    pub fn spans(&self, ranges: &[Range<u64>]) -> bool {
        let own = || self.blocks.iter().map(|block| &block.range).chain(&self.ranges);
        let ends = |(first, last): (&Range<u64>, &Range<u64>)| (first.start, last.end);
        own().next().zip(own().next_back()).map(ends) == ranges.first().zip(ranges.last()).map(ends)
    }

    pub fn held_bytes(&self) -> u64 {
        self.blocks.iter().map(|block| block.range.end - block.range.start).sum()
    }

    /// Returns some bytes starting at `offset`, for a read of `wanted` bytes. [`Self::leads_to`]
    /// must be true for `offset`.
    pub fn bytes_at(&mut self, offset: u64, wanted: u64) -> io::Result<Bytes> {
        if let Some(next) = self.ranges.front_mut().filter(|next| next.contains(&offset)) {
            next.start = offset;
            self.window = self.window.max(wanted.min(self.full_window)).max(MIN_BLOCK);
        }
        let passed = self.blocks.iter().take_while(|block| block.range.end <= offset).count();
        // Keep the last used block, because a reader may look a little ahead and then step back.
        for _ in self.blocks.drain(..passed.saturating_sub(1)) {
            self.window = (2 * self.window).min(self.full_window);
        }
        let at = passed.min(1);
        self.fill(at)?;
        let block = self.blocks.get_mut(at).filter(|block| block.range.contains(&offset));
        let block =
            block.ok_or_else(|| io::Error::other("a read lies outside what was fetched"))?;
        if let Some(request) = block.request.take() {
            block.bytes = request.wait()?;
        }
        match block.bytes.is_empty() {
            true => Err(io::Error::other("an earlier read of these bytes failed")),
            false => Ok(block.bytes.slice((offset - block.range.start) as usize..)),
        }
    }

    /// Requests more blocks until those from index `first` on total `window` bytes.
    fn fill(&mut self, first: usize) -> io::Result<()> {
        let block_bytes = (self.window / BLOCKS_PER_WINDOW).clamp(MIN_BLOCK, MAX_BLOCK);
        let ahead = self.blocks.iter().skip(first);
        let mut held: u64 = ahead.map(|block| block.range.end - block.range.start).sum();
        while held < self.window
            && self.blocks.len() < MAX_REQUESTS
            && let Some(next) = self.ranges.front_mut()
        {
            let range = next.start..next.end.min(next.start + block_bytes);
            (next.start, held) = (range.end, held + range.end - range.start);
            self.ranges.pop_front_if(|next| next.is_empty());
            let (object, wanted) = (self.object.clone(), range.clone());
            let request = Some(Task::spawn(async move { fetch(&*object, wanted).await })?);
            self.blocks.push_back(Block { range, request, bytes: Bytes::new() });
        }
        Ok(())
    }
}

/// Reads an object from its start to its end.
pub struct Download {
    ahead: ReadAhead,
    unread: Range<u64>,
}

impl Download {
    pub fn new(object: Arc<dyn Object>, size: u64) -> io::Result<Self> {
        let unread = 0..size;
        Ok(Self { ahead: ReadAhead::of(object, vec![unread.clone()], MAX_BLOCK)?, unread })
    }
}

impl io::Read for Download {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.unread.is_empty() {
            return Ok(0);
        }
        let count = (&self.ahead.bytes_at(self.unread.start, 0)?[..]).read(buffer)?;
        self.unread.start += count as u64;
        Ok(count)
    }
}
