//! One worker's view of a run. It steps the worker's timely dataflow, and times its stages.

use std::cell::RefCell;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use timely::worker::Worker;

use super::channel::Channel;
use crate::error::Result;
use crate::exec::spill::MemoryPool;
use crate::exec::{Layout, Runtime};
use crate::net::Control;

pub struct WorkerContext<'a> {
    pub index: usize,
    pub peers: usize,
    pub pool: MemoryPool,
    pub layout: &'a Layout,
    pub control: &'a Arc<Control>,
    pub(super) channel: Channel,
    timely: RefCell<Worker>,
    clock: RefCell<Clock>,
}

struct Clock {
    stages: Vec<Stage>,
    current: usize,
    since: Instant,
}

/// A worker's time in one stage.
#[derive(Clone, Serialize, Deserialize)]
pub struct Stage {
    pub name: String,
    pub seconds: f64,
    /// The part of `seconds` spent waiting for other workers.
    pub idle: f64,
}

/// Runs `work` on every worker, and returns the result of this process's first worker.
pub fn execute<T: Send>(
    runtime: &mut Runtime,
    work: impl Fn(&WorkerContext) -> Result<T> + Sync,
) -> Result<T> {
    let (layout, control) = (runtime.layout.clone(), runtime.control.clone());
    // Tests set this, to make a small corpus spill as a large one does.
    let tiny = std::env::var("NEARJOIN_SPILL_BYTES").ok().and_then(|bytes| bytes.parse().ok());
    let share = layout.share.min(tiny.unwrap_or(usize::MAX));
    runtime.execute(|mut worker| {
        let ctx = WorkerContext {
            index: worker.index(),
            peers: worker.peers(),
            pool: MemoryPool::new(share, &layout.temp_dir, Some(control.clone())),
            layout: &layout,
            control: &control,
            channel: Channel::new(&mut worker),
            timely: RefCell::new(worker),
            clock: RefCell::new(Clock { stages: Vec::new(), current: 0, since: Instant::now() }),
        };
        let outcome = work(&ctx)?;
        ctx.channel.close();
        ctx.wait(|| !ctx.timely.borrow().has_dataflows())?;
        Ok(outcome)
    })
}

impl WorkerContext<'_> {
    /// Returns the index of the worker that owns `key`, which must be uniformly distributed.
    #[inline]
    pub fn owner(&self, key: u64) -> usize {
        (((key & 0xffff_ffff) * self.peers as u64) >> 32) as usize
    }

    /// Whether this is the first worker of its process.
    pub fn leads_process(&self) -> bool {
        self.index.is_multiple_of(self.layout.workers)
    }

    /// The indexes of the workers in this process, including this worker.
    pub fn neighbours(&self) -> Range<usize> {
        let first = self.index / self.layout.workers * self.layout.workers;
        first..first + self.layout.workers
    }

    /// Processes the blocks that other workers have sent. Long loops must call this, or the senders
    /// would stall.
    pub fn tick(&self) -> Result<()> {
        self.step(Duration::ZERO)
    }

    /// Sends and receives pending blocks, sleeping for up to `patience` if there are none.
    fn step(&self, patience: Duration) -> Result<()> {
        self.control.check()?;
        self.timely.borrow_mut().step_or_park(Some(patience));
        while self.channel.deliver()? {
            self.timely.borrow_mut().step();
        }
        self.control.check()
    }

    /// Blocks until `done` returns true, and meanwhile processes what other workers send for any
    /// exchange.
    pub fn wait(&self, mut done: impl FnMut() -> bool) -> Result<()> {
        self.tick()?;
        let started = Instant::now();
        while !done() {
            // Spin at first, because most waits are shorter than the time to wake a sleeping core.
            if self.layout.has_own_cores && started.elapsed() < Duration::from_millis(2) {
                std::thread::yield_now();
                self.tick()?;
            } else {
                self.step(Duration::from_millis(50))?;
            }
        }
        let clock = &mut *self.clock.borrow_mut();
        if let Some(stage) = clock.stages.get_mut(clock.current) {
            stage.idle += started.elapsed().as_secs_f64();
        }
        Ok(())
    }

    /// Counts this worker's time from now on towards the stage `name`.
    pub fn begin(&self, name: &'static str) {
        self.begin_reading(name, None);
    }

    pub fn begin_reading(&self, name: &'static str, total_bytes: Option<u64>) {
        if self.leads_process() {
            self.control.begin(name, total_bytes);
        }
        let known = self.stages().iter().position(|stage| stage.name == name);
        let clock = &mut *self.clock.borrow_mut();
        clock.current = known.unwrap_or_else(|| {
            clock.stages.push(Stage { name: name.into(), seconds: 0.0, idle: 0.0 });
            clock.stages.len() - 1
        });
    }

    pub fn stages(&self) -> Vec<Stage> {
        let clock = &mut *self.clock.borrow_mut();
        let since = std::mem::replace(&mut clock.since, Instant::now());
        if let Some(stage) = clock.stages.get_mut(clock.current) {
            stage.seconds += since.elapsed().as_secs_f64();
        }
        clock.stages.clone()
    }
}
