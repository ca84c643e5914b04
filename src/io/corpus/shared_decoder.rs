//! Lets the workers of a process share one stream, such as a large compressed file, so that it is
//! decoded once and still keeps them all busy.
//!
//! Chunk `i` of the stream belongs to consumer `i` modulo their number. Whichever consumer needs a
//! chunk decodes up to it, and leaves the chunks of the others in their queues. No queue grows past
//! [`MAX_QUEUED`], so a fast consumer waits for a slow one.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use foldhash::HashMap;

use crate::io::format::chunk::{Chunk, Chunks, ReadFailure};
use crate::lock::lock;

const MAX_QUEUED: usize = 2;

/// The streams being decoded, by pass and split.
#[derive(Default)]
pub struct SharedDecoders(Mutex<HashMap<(usize, usize), Arc<SharedDecoder>>>);

struct SharedDecoder {
    /// For each consumer, the decoded chunks that wait for it. `None` if the consumer is in another
    /// process or has finished.
    queues: Mutex<Vec<Option<VecDeque<Chunk>>>>,
    stream: Mutex<StreamState>,
}

#[derive(Default)]
struct StreamState {
    chunks: Option<Box<dyn Chunks>>,
    decoded: usize,
    ended: bool,
    failure: Option<ReadFailure>,
}

pub enum Poll {
    Ready,
    /// No chunk yet: another consumer is decoding, or its full queue is holding up the decoder.
    Pending,
    Ended,
}

pub struct Consumer<'a> {
    decoders: &'a SharedDecoders,
    key: (usize, usize),
    decoder: Arc<SharedDecoder>,
    pub index: usize,
    /// How many consumers the stream has, in all processes.
    pub count: usize,
}

impl SharedDecoders {
    /// Joins the stream `key` as consumer `index`. `is_local` says whether each consumer is in this
    /// process. Every local consumer must register in every pass, even with nothing to read, or the
    /// others wait for ever.
    pub fn register(&self, key: (usize, usize), index: usize, is_local: Vec<bool>) -> Consumer<'_> {
        let open = || {
            let queues = is_local.iter().map(|local| local.then(VecDeque::new)).collect();
            Arc::new(SharedDecoder { queues: Mutex::new(queues), stream: Mutex::default() })
        };
        let decoder = lock(&self.0).entry(key).or_insert_with(open).clone();
        Consumer { decoders: self, key, decoder, index, count: is_local.len() }
    }
}

impl Consumer<'_> {
    /// Tries to fill `chunk` with this consumer's next chunk. Calls `open` if no consumer has
    /// opened the stream yet.
    pub fn poll(
        &self,
        chunk: &mut Chunk,
        open: impl Fn() -> Result<Box<dyn Chunks>, ReadFailure>,
    ) -> Result<Poll, ReadFailure> {
        let SharedDecoder { queues, stream } = &*self.decoder;
        let mut stream = stream.try_lock().ok();
        loop {
            let mut waiting = lock(queues);
            if let Some(left) = waiting[self.index].as_mut().and_then(VecDeque::pop_front) {
                *chunk = left;
                return Ok(Poll::Ready);
            }
            let Some(stream) = stream.as_deref_mut() else { break };
            let turn = stream.decoded % self.count;
            if let Some(failure) = &stream.failure {
                return Err(failure.clone());
            } else if stream.ended {
                return Ok(Poll::Ended);
            } else if waiting[turn].as_ref().is_some_and(|queue| queue.len() >= MAX_QUEUED) {
                break;
            }
            drop(waiting);
            let chunks = stream.chunks.take().map_or_else(&open, Ok);
            let more = chunks.and_then(|chunks| stream.chunks.insert(chunks).next(chunk));
            stream.ended = !more.inspect_err(|failure| stream.failure = Some(failure.clone()))?;
            stream.decoded += 1;
            if let Some(queue) = lock(queues)[turn].as_mut().filter(|_| !stream.ended) {
                queue.push_back(std::mem::take(chunk));
            }
        }
        drop(stream);
        std::thread::sleep(Duration::from_micros(50));
        Ok(Poll::Pending)
    }
}

impl Drop for Consumer<'_> {
    fn drop(&mut self) {
        let mut queues = lock(&self.decoder.queues);
        queues[self.index] = None;
        if queues.iter().all(Option::is_none) {
            lock(&self.decoders.0).remove(&self.key);
        }
    }
}
