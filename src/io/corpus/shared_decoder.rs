//! Lets the workers of a process share one stream, which is then decoded once.
//!
//! Chunks go to the split's hands in turn. Whoever needs a chunk decodes up to it, and leaves those
//! of the others in their queues.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use foldhash::HashMap;

use crate::io::format::chunk::{Chunk, Chunks, ReadFailure};
use crate::lock::lock;

const MAX_QUEUED: usize = 2;

/// The streams being dealt, by pass and split.
#[derive(Default)]
pub struct Dealers(Mutex<HashMap<(usize, usize), Arc<Dealer>>>);

pub struct Dealer {
    /// `None` for a hand that is in another process, or has left.
    queues: Mutex<Vec<Option<VecDeque<Chunk>>>>,
    deck: Mutex<Deck>,
}

#[derive(Default)]
struct Deck {
    chunks: Option<Box<dyn Chunks>>,
    dealt: usize,
    ended: bool,
    failure: Option<ReadFailure>,
}

pub enum Deal {
    Chunk,
    /// Another hand is decoding, or has yet to take what was left for it.
    Wait,
    End,
}

pub struct Hand<'a> {
    dealers: &'a Dealers,
    key: (usize, usize),
    dealer: Arc<Dealer>,
    seat: usize,
}

impl Dealers {
    /// Every hand that `is_here` must sit down in each pass, if only to leave at once.
    pub fn sit(
        &self,
        key: (usize, usize),
        seat: usize,
        is_here: impl Iterator<Item = bool>,
    ) -> Hand<'_> {
        let open = || {
            let queues = is_here.map(|here| here.then(VecDeque::new)).collect();
            Arc::new(Dealer { queues: Mutex::new(queues), deck: Mutex::default() })
        };
        let dealer = lock(&self.0).entry(key).or_insert_with(open).clone();
        Hand { dealers: self, key, dealer, seat }
    }
}

impl Hand<'_> {
    pub fn next(
        &self,
        chunk: &mut Chunk,
        open: impl Fn() -> Result<Box<dyn Chunks>, ReadFailure>,
    ) -> Result<Deal, ReadFailure> {
        let Dealer { queues, deck } = &*self.dealer;
        let mut deck = deck.try_lock().ok();
        loop {
            let mut waiting = lock(queues);
            if let Some(left) = waiting[self.seat].as_mut().and_then(VecDeque::pop_front) {
                *chunk = left;
                return Ok(Deal::Chunk);
            }
            let Some(deck) = deck.as_deref_mut() else { break };
            let seat = deck.dealt % waiting.len();
            if let Some(failure) = &deck.failure {
                return Err(failure.clone());
            } else if deck.ended {
                return Ok(Deal::End);
            } else if waiting[seat].as_ref().is_some_and(|queue| queue.len() >= MAX_QUEUED) {
                break;
            }
            drop(waiting);
            let chunks = deck.chunks.take().map_or_else(&open, Ok);
            let more = chunks.and_then(|chunks| deck.chunks.insert(chunks).next(chunk));
            deck.ended = !more.inspect_err(|failure| deck.failure = Some(failure.clone()))?;
            deck.dealt += 1;
            if let Some(queue) = lock(queues)[seat].as_mut().filter(|_| !deck.ended) {
                queue.push_back(std::mem::take(chunk));
            }
        }
        drop(deck);
        std::thread::sleep(Duration::from_micros(50));
        Ok(Deal::Wait)
    }
}

impl Drop for Hand<'_> {
    fn drop(&mut self) {
        let mut queues = lock(&self.dealer.queues);
        queues[self.seat] = None;
        if queues.iter().all(Option::is_none) {
            lock(&self.dealers.0).remove(&self.key);
        }
    }
}
