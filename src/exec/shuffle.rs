//! Moves encoded rows between workers, and sorts them where they arrive.
//!
//! Rows are packed into blocks, which the worker's channel carries to a sorter at their receiver.

use std::cell::RefCell;
use std::rc::Rc;

use bytemuck::{cast_slice, try_cast_slice};
use foldhash::HashMap;

use super::WorkerContext;
use super::block::{RowBlock, Topic};
use super::channel::{WINDOW, damaged_block};
use crate::error::{Error, Result};
use crate::exec::spill::{Head, Reservation, Sorter, TailUse, append, decode, encode};

const ROWS_BETWEEN_TICKS: u32 = 1 << 13;

pub struct Shuffle<'a, H> {
    ctx: &'a WorkerContext<'a>,
    block_words: usize,
    /// The block being filled for each worker.
    filling: Vec<Vec<u64>>,
    until_tick: u32,
    /// The number that identifies this exchange on the channel.
    number: u64,
    inbox: Rc<RefCell<Inbox<H>>>,
    _blocks: Reservation,
}

struct Inbox<H> {
    sorter: Sorter<H>,
    /// For each sending worker, the start of a row that continues in its next block.
    partial: HashMap<usize, Vec<u64>>,
}

impl<H: Head> Inbox<H> {
    fn accept(&mut self, block: &RowBlock) -> Result<()> {
        if H::TAIL == TailUse::None {
            return self.sorter.extend(try_cast_slice(&block.words).map_err(|_| damaged_block())?);
        }
        let partial = self.partial.entry(block.from).or_default();
        let continued = !partial.is_empty();
        if continued {
            partial.extend_from_slice(&block.words);
        }
        let mut words = if continued { &partial[..] } else { &block.words[..] };
        let before = words.len();
        while let Some((row, tail)) = decode(&mut words) {
            self.sorter.push(row, tail)?;
        }
        if !continued || words.len() < before {
            *partial = words.to_vec();
        }
        Ok(())
    }
}

impl<'a, H: Head> Shuffle<'a, H> {
    /// `sorter` takes the rows that arrive at this worker.
    pub fn new(ctx: &'a WorkerContext<'a>, sorter: Sorter<H>) -> Self {
        let inbox = Rc::new(RefCell::new(Inbox { sorter, partial: HashMap::default() }));
        let receiving = inbox.clone();
        let number = ctx.channel.open(Box::new(move |block| receiving.borrow_mut().accept(block)));
        let block_words = (ctx.pool.slice() / 2 / 8 / WINDOW / ctx.peers).clamp(64, 12 << 10);
        let filling = vec![Vec::new(); ctx.peers];
        let _blocks = ctx.pool.reserve(8 * block_words * (1 + WINDOW * (ctx.peers - 1)));
        let until_tick = ROWS_BETWEEN_TICKS;
        Self { ctx, block_words, filling, until_tick, number, inbox, _blocks }
    }

    #[inline]
    pub fn send(&mut self, to: usize, row: H, tail: &[u8]) -> Result<()> {
        // Rows without tails are buffered even when they are for this worker, which avoids a branch
        // on the destination.
        if H::TAIL == TailUse::None {
            let filling = &mut self.filling[to];
            filling.extend_from_slice(cast_slice(&[row]));
            return if filling.len() + H::WORDS > self.block_words {
                self.dispatch(to)
            } else {
                Ok(())
            };
        }
        self.until_tick -= 1;
        if self.until_tick == 0 {
            self.until_tick = ROWS_BETWEEN_TICKS;
            self.ctx.tick()?;
        }
        if to == self.ctx.index {
            return self.inbox.borrow_mut().sorter.push(row, tail);
        }
        if self.filling[to].len() + H::words_with(tail) > self.block_words {
            self.dispatch(to)?;
            if H::words_with(tail) > self.block_words {
                return encode(row, tail, |words| self.send_piece(to, words));
            }
        }
        append(row, tail, &mut self.filling[to]);
        Ok(())
    }

    /// Sends some words of a row that is longer than a block.
    fn send_piece(&mut self, to: usize, words: &[u64]) -> Result<()> {
        for piece in words.chunks(self.block_words) {
            if self.filling[to].len() + piece.len() > self.block_words {
                self.dispatch(to)?;
            }
            self.filling[to].extend_from_slice(piece);
        }
        Ok(())
    }

    fn dispatch(&mut self, to: usize) -> Result<()> {
        if self.filling[to].is_empty() {
            return Ok(());
        } else if to == self.ctx.index {
            self.inbox.borrow_mut().sorter.extend(cast_slice(&self.filling[to]))?;
            self.filling[to].clear();
            return self.ctx.tick();
        }
        // Send a copy and reuse the buffer, because writing is fastest to memory that no other core
        // has read.
        self.ctx.channel.send(Topic::Rows(self.number), to, self.filling[to].clone());
        self.filling[to].clear();
        self.ctx.wait(|| self.ctx.channel.has_room(self.number, to))
    }

    /// Waits until every worker has finished sending, and returns the sorter with the rows that
    /// this worker received.
    pub fn finish(mut self) -> Result<Sorter<H>> {
        (0..self.ctx.peers).try_for_each(|to| self.dispatch(to))?;
        self.ctx.wait(|| self.ctx.channel.is_confirmed(self.number))?;
        self.ctx.barrier()?;
        self.ctx.channel.finish(self.number);
        let mut inbox = self.inbox.borrow_mut();
        if inbox.partial.values().any(|partial| !partial.is_empty()) {
            return Err(Error::failed("another process ended in the middle of a row"));
        }
        Ok(std::mem::replace(&mut inbox.sorter, Sorter::new(&self.ctx.pool, 1, false)))
    }
}
