//! The one timely dataflow of a run. It carries the blocks of every exchange and collective.
//!
//! timely's queues are unbounded, so each block of rows is answered by a receipt, and a sender waits
//! while too many of its blocks have none.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;

use timely::container::CapacityContainerBuilder;
use timely::dataflow::channels::pact::DistributorPact;
use timely::dataflow::operators::generic::{Operator, source};
use timely::scheduling::Activator;
use timely::worker::Worker;

use super::block::{BlockDistributor, RowBlock, Topic};
use crate::error::{Error, Result};

/// The most unacknowledged blocks that one worker may have sent to another in one exchange.
pub const WINDOW: usize = 16;

/// A callback that consumes a block of rows from another worker.
type Accept = Box<dyn Fn(&RowBlock) -> Result<()>>;

pub struct Channel {
    index: usize,
    source: Activator,
    queues: Rc<Queues>,
    /// How many exchanges this worker has opened, which numbers the next. All workers open
    /// exchanges in the same order, so their numbers agree.
    opened: Cell<u64>,
    open: RefCell<BTreeMap<u64, OpenExchange>>,
    /// Blocks that have arrived but are not yet consumed: messages of collective calls, and rows
    /// for exchanges that this worker has yet to open.
    waiting: RefCell<Vec<RowBlock>>,
}

/// The state that timely's send and receive operators share with the worker.
#[derive(Default)]
struct Queues {
    outgoing: RefCell<Vec<RowBlock>>,
    incoming: RefCell<Vec<RowBlock>>,
    is_closed: Cell<bool>,
}

struct OpenExchange {
    accept: Accept,
    /// For each receiving worker, how many sent blocks it has yet to acknowledge. Counts of zero
    /// are removed.
    unconfirmed: BTreeMap<usize, usize>,
}

impl Channel {
    pub fn new(worker: &mut Worker) -> Self {
        let queues = Rc::new(Queues::default());
        let (sending, receiving) = (queues.clone(), queues.clone());
        let source = worker.dataflow::<u64, _, _>(|scope| {
            let mut address = None;
            source::<_, CapacityContainerBuilder<RowBlock>, _, _>(scope, "Send", |first, info| {
                address = Some(info.address);
                // Blocks have a later time than a capability that is held to the end. So no block
                // can move the frontier, and timely does not report each one to every worker.
                let mut capabilities = Some([first.delayed(&1), first]);
                move |output| {
                    let Some([later, _]) = &capabilities else { return };
                    for mut block in sending.outgoing.take() {
                        output.session(later).give_container(&mut block);
                    }
                    capabilities.take_if(|_| sending.is_closed.get());
                }
            })
            .sink(
                DistributorPact(|_| BlockDistributor),
                "Receive",
                move |(input, _)| {
                    input.for_each(|_, block| {
                        receiving.incoming.borrow_mut().push(std::mem::take(block))
                    });
                },
            );
            scope.activator_for(address.unwrap_or_default())
        });
        let (opened, open, waiting) = Default::default();
        Self { index: worker.index(), source, queues, opened, open, waiting }
    }

    /// Opens an exchange and returns its number. `accept` is called with each block that arrives
    /// for it.
    pub fn open(&self, accept: Accept) -> u64 {
        let number = self.opened.replace(self.opened.get() + 1);
        self.open
            .borrow_mut()
            .insert(number, OpenExchange { accept, unconfirmed: BTreeMap::new() });
        let mut waiting = self.waiting.borrow_mut();
        let early = waiting.extract_if(.., |block| block.topic == Topic::Rows(number));
        self.queues.incoming.borrow_mut().splice(..0, early);
        number
    }

    pub fn send(&self, topic: Topic, to: usize, words: Vec<u64>) {
        if let Topic::Rows(number) = topic
            && let Some(exchange) = self.open.borrow_mut().get_mut(&number)
        {
            *exchange.unconfirmed.entry(to).or_default() += 1;
        }
        self.queues.outgoing.borrow_mut().push(RowBlock { topic, from: self.index, to, words });
        self.source.activate();
    }

    /// Passes each block that has arrived to its exchange. Returns whether any block is waiting to
    /// be sent.
    pub fn deliver(&self) -> Result<bool> {
        for block in self.queues.incoming.take() {
            let mut open = self.open.borrow_mut();
            match block.topic {
                Topic::Rows(number) if let Some(exchange) = open.get(&number) => {
                    (exchange.accept)(&block)?;
                    self.send(Topic::Receipt(number), block.from, Vec::new());
                }
                Topic::Receipt(number) if let Some(exchange) = open.get_mut(&number) => {
                    let count = exchange.unconfirmed.remove(&block.from).unwrap_or(0);
                    exchange.unconfirmed.extend((count > 1).then(|| (block.from, count - 1)));
                }
                Topic::None => return Err(damaged_block()),
                _ => self.waiting.borrow_mut().push(block),
            }
        }
        Ok(!self.queues.outgoing.borrow().is_empty())
    }

    pub fn has_room(&self, exchange: u64, to: usize) -> bool {
        self.open.borrow()[&exchange].unconfirmed.get(&to).is_none_or(|&count| count < WINDOW)
    }

    /// Whether every block that this worker has sent in the exchange has been acknowledged.
    pub fn is_confirmed(&self, exchange: u64) -> bool {
        self.open.borrow()[&exchange].unconfirmed.is_empty()
    }

    pub fn finish(&self, exchange: u64) {
        self.open.borrow_mut().remove(&exchange);
    }

    /// Takes the next message of a collective call from worker `from`, if one has arrived.
    pub fn message(&self, from: usize) -> Option<Vec<u64>> {
        let mut waiting = self.waiting.borrow_mut();
        let at = waiting.iter().position(|it| (it.topic, it.from) == (Topic::Message, from))?;
        Some(waiting.remove(at).words)
    }

    /// The dataflow ends once every worker has called this.
    pub fn close(&self) {
        self.queues.is_closed.set(true);
        self.source.activate();
    }
}

pub fn damaged_block() -> Error {
    Error::failed("a block from another process has the wrong length")
}
