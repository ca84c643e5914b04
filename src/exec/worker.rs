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
    /// The part of that spent waiting for other workers.
    pub idle: f64,
}

/// Runs `work` on every worker, and gives the outcome of this process's first.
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
    /// The worker for an evenly spread key.
    #[inline]
    pub fn owner(&self, key: u64) -> usize {
        (((key & 0xffff_ffff) * self.peers as u64) >> 32) as usize
    }

    /// Whether this is the first worker of its process.
    pub fn leads_process(&self) -> bool {
        self.index.is_multiple_of(self.layout.workers)
    }

    /// The workers of this process.
    pub fn neighbours(&self) -> Range<usize> {
        let first = self.index / self.layout.workers * self.layout.workers;
        first..first + self.layout.workers
    }

    /// Takes in what has arrived. Long loops call this, so that no sender waits on them.
    pub fn tick(&self) -> Result<()> {
        self.step(Duration::ZERO)
    }

    /// Sleeps for up to `patience` if there is nothing to do.
    fn step(&self, patience: Duration) -> Result<()> {
        self.control.check()?;
        self.timely.borrow_mut().step_or_park(Some(patience));
        while self.channel.deliver()? {
            self.timely.borrow_mut().step();
        }
        self.control.check()
    }

    /// Takes in whatever arrives, for any exchange, until `done`.
    pub fn wait(&self, mut done: impl FnMut() -> bool) -> Result<()> {
        self.tick()?;
        let started = Instant::now();
        while !done() {
            // Most waits are shorter than it takes to wake a sleeping core.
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

    /// Books the time from now on to this stage.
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
