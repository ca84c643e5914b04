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

/// The blocks of one exchange that may be on their way from one worker to another.
pub const WINDOW: usize = 16;

/// Takes in a block of rows that has arrived.
type Accept = Box<dyn Fn(&RowBlock) -> Result<()>>;

pub struct Channel {
    index: usize,
    source: Activator,
    queues: Rc<Queues>,
    /// All workers open their exchanges in one order, so a count names the same one everywhere.
    opened: Cell<u64>,
    open: RefCell<BTreeMap<u64, OpenExchange>>,
    /// Messages of collectives, and blocks of exchanges that this worker has yet to open.
    waiting: RefCell<Vec<RowBlock>>,
}

/// What the operators share with the worker.
#[derive(Default)]
struct Queues {
    outgoing: RefCell<Vec<RowBlock>>,
    incoming: RefCell<Vec<RowBlock>>,
    is_closed: Cell<bool>,
}

struct OpenExchange {
    accept: Accept,
    /// The blocks without a receipt, by their receiver. It has no zeros.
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

    /// Gives the number of a new exchange, whose blocks go to `accept` as they arrive.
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

    /// Hands what has arrived to its exchanges. Says whether anything now waits to be sent.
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

    /// Whether every block that this worker has sent in the exchange has been taken in.
    pub fn is_confirmed(&self, exchange: u64) -> bool {
        self.open.borrow()[&exchange].unconfirmed.is_empty()
    }

    pub fn finish(&self, exchange: u64) {
        self.open.borrow_mut().remove(&exchange);
    }

    /// The next message of a collective from that worker, if it has arrived.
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
