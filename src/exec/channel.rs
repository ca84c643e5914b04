//! The timely dataflow beneath a shuffle, which carries blocks whatever their rows are.
//!
//! Blocks go to their receiver, receipts come back, and the frontier says when all have arrived.
//! timely's queues are unbounded, so a sender waits while too many of its blocks have no receipt.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use timely::container::CapacityContainerBuilder;
use timely::dataflow::channels::pact::DistributorPact;
use timely::dataflow::operators::generic::{Operator, source};
use timely::scheduling::Activator;

use super::WorkerContext;
use super::block::{BlockDistributor, RowBlock};
use crate::error::Result;

/// The blocks that may be on their way from one worker to another.
pub const WINDOW: usize = 16;

type Blocks = CapacityContainerBuilder<RowBlock>;
/// Takes in a block that has arrived.
type Accept = Box<dyn Fn(&RowBlock) -> Result<()>>;

pub struct Channel {
    source: Activator,
    state: Rc<State>,
}

/// What the operators share with the sender.
#[derive(Default)]
struct State {
    outbox: RefCell<Vec<RowBlock>>,
    unconfirmed: Vec<Cell<usize>>,
    closed: Cell<bool>,
    complete: Cell<bool>,
}

impl Channel {
    pub fn new(ctx: &WorkerContext, accept: Accept) -> Self {
        let unconfirmed = vec![Cell::new(0); ctx.peers];
        let state = Rc::new(State { unconfirmed, ..State::default() });
        let (sending, confirming) = (state.clone(), state.clone());
        let (me, control) = (ctx.index, ctx.control.clone());
        let source = ctx.timely.borrow_mut().dataflow::<u64, _, _>(|scope| {
            let mut address = None;
            let blocks = source::<_, Blocks, _, _>(scope, "Send", |capability, info| {
                address = Some(info.address);
                let mut capability = Some(capability);
                move |output| {
                    let Some(open) = &capability else { return };
                    for mut block in sending.outbox.take() {
                        output.session(open).give_container(&mut block);
                    }
                    capability.take_if(|_| sending.closed.get());
                }
            });
            let receipts = blocks.unary::<Blocks, _, _, _>(
                DistributorPact(|_| BlockDistributor),
                "Sort",
                |_, _| {
                    move |input, output| {
                        input.for_each(|time, block| match accept(block) {
                            Ok(()) => {
                                let mut receipt = RowBlock::receipt(me, block.from);
                                output.session(&time).give_container(&mut receipt);
                            }
                            Err(error) => control.fail(error),
                        });
                    }
                },
            );
            receipts.sink(
                DistributorPact(|_| BlockDistributor),
                "Confirm",
                move |(input, frontier)| {
                    input.for_each(|_, receipt| {
                        if let Some(count) = confirming.unconfirmed.get(receipt.from) {
                            count.update(|count| count.saturating_sub(1));
                        }
                    });
                    confirming.complete.set(frontier.is_empty());
                },
            );
            scope.activator_for(address.unwrap_or_default())
        });
        Self { source, state }
    }

    pub fn send(&self, ctx: &WorkerContext, to: usize, words: Vec<u64>) -> Result<()> {
        self.state.outbox.borrow_mut().push(RowBlock { from: ctx.index, to, words });
        self.state.unconfirmed[to].update(|count| count + 1);
        self.source.activate();
        ctx.wait(|| self.state.unconfirmed[to].get() < WINDOW)
    }

    /// Waits until every worker has closed its end, and all blocks have arrived.
    pub fn close(&self, ctx: &WorkerContext) -> Result<()> {
        self.state.closed.set(true);
        self.source.activate();
        ctx.wait(|| self.state.complete.get())
    }
}
