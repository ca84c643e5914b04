//! Runs one function on every worker of every process, and stops all when one fails.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use timely::WorkerConfig;
use timely::communication::Hooks;
use timely::communication::allocator::zero_copy::initialize::initialize_networking_from_sockets;
use timely::communication::allocator::{Allocator, AllocatorBuilder, ProcessBuilder};
use timely::worker::Worker;

use super::Layout;
use super::supervisor::{Supervisor, watch};
use crate::error::{Error, Result};
use crate::net::{Broadcast, Control, Link};

/// The workers of this process, during one attempt at a run.
pub struct Runtime {
    pub layout: Layout,
    pub control: Arc<Control>,
    /// Whether this process writes the summary. Every host does, because each may have its own
    /// output directory.
    pub concludes: bool,
    /// How many processes earlier attempts have lost. `None` in the first attempt.
    pub lost_before: Option<usize>,
    /// The connection to each process, with `None` at this process's own index. Empty in a run with
    /// one process.
    links: Vec<Option<Link>>,
}

impl Runtime {
    pub(super) fn new(layout: Layout, control: Arc<Control>, links: Vec<Option<Link>>) -> Self {
        Self { layout, control, concludes: true, lost_before: None, links }
    }

    /// Runs `part` in this process alone.
    pub fn alone<T>(
        layout: Layout,
        supervisor: &dyn Supervisor,
        part: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        Self::new(layout, Arc::new(Control::new(0, &[])), Vec::new()).supervise(
            supervisor,
            &|error| error,
            part,
        )
    }

    /// The number of workers in all processes together.
    pub fn peers(&self) -> usize {
        self.layout.workers * self.control.names.len().max(1)
    }

    /// Returns a handle for broadcasting between the processes. Call it before [`Self::execute`],
    /// which takes over the connections.
    pub fn broadcast(&self) -> Broadcast {
        Broadcast {
            control: self.control.clone(),
            links: self.links.iter().flatten().cloned().collect(),
        }
    }

    /// How many processes the run has gone on without.
    pub fn lost_processes(&self) -> usize {
        self.lost_before.unwrap_or(0) + self.control.state().lost.len()
    }

    /// Runs `part`, this process's share of the attempt, and tells the other processes if it fails.
    /// `explain` may add detail to an error that ends the process.
    pub(super) fn supervise<T>(
        mut self,
        supervisor: &dyn Supervisor,
        explain: &(dyn Fn(Error) -> Error + Sync),
        part: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let control = self.control.clone();
        if supervisor.is_cancelled() {
            control.fail(Error::cancelled());
        }
        let outcome = thread::scope(|scope| {
            let watcher =
                thread::Builder::new().spawn_scoped(scope, || watch(&control, supervisor, explain));
            watcher.map_err(|cause| Error::limit(format!("cannot start a thread: {cause}")))?;
            let outcome =
                catch_unwind(AssertUnwindSafe(|| control.check().and_then(|()| part(&mut self))));
            control.update(|state| state.has_returned = true);
            outcome.unwrap_or_else(|_| Err(Error::panicked()))
        });
        // Return the run's first error, because a later one may be only its consequence.
        outcome.or_else(|error| {
            control.fail(error.clone());
            control.check().and(Err(error))
        })
    }

    /// Runs `work` on each worker of this process, and returns the first worker's result. Call it
    /// only once per attempt.
    pub fn execute<T: Send>(&mut self, work: impl Fn(Worker) -> Result<T> + Sync) -> Result<T> {
        self.control.check()?;
        let (builders, control, workers) = (self.channels()?, &self.control, self.layout.workers);
        let succeeded = AtomicUsize::new(0);
        let work = |worker| {
            let outcome = work(worker)?;
            if succeeded.fetch_add(1, Relaxed) + 1 == workers {
                control.update(|state| state.has_outcome = true);
            }
            Ok(outcome)
        };
        let outcome = thread::scope(|scope| {
            let start = |builder| {
                let thread = thread::Builder::new()
                    .spawn_scoped(scope, || run_worker(builder, control, work));
                thread.map_err(|cause| {
                    control.fail(Error::limit(format!("cannot start a worker: {cause}")))
                })
            };
            let threads: Vec<_> = builders.into_iter().flat_map(start).collect();
            while !control.wait(Duration::from_secs(1), |state| {
                state.finished_workers == workers && state.open_links + state.unended_links == 0
                    || control.check().is_err()
            }) {}
            control.check_awake()?;
            let first = threads.into_iter().next().and_then(|thread| thread.join().ok()?);
            first.ok_or_else(|| Error::internal("a worker gave no result"))
        });
        control.begin("", None);
        outcome
    }

    /// Builds, for each worker of this process, its channels to all other workers.
    fn channels(&mut self) -> Result<Vec<AllocatorBuilder>> {
        let (process, workers) = (self.control.process, self.layout.workers);
        if self.links.is_empty() {
            return Ok(threads(workers).into_iter().map(AllocatorBuilder::Process).collect());
        }
        let links = std::mem::take(&mut self.links);
        let (builders, network) = initialize_networking_from_sockets(
            threads(workers),
            links,
            process,
            workers,
            Hooks::default(),
        )
        .map_err(|cause| Error::limit(format!("cannot start the threads of the links: {cause}")))?;
        // Dropping `network` would wait for timely's threads, which block for ever if a link has
        // failed.
        std::mem::forget(network);
        Ok(builders.into_iter().map(AllocatorBuilder::Tcp).collect())
    }
}

fn threads(workers: usize) -> Vec<ProcessBuilder> {
    let hooks = Hooks::default();
    ProcessBuilder::new_typed_vector(workers, hooks.refill, hooks.spill)
}

/// Runs `work` on one worker, and returns `None` if it fails. A failed worker never steps its
/// dataflow again, so that no other worker mistakes the failure for the end of its data.
fn run_worker<T>(
    builder: AllocatorBuilder,
    control: &Control,
    work: impl Fn(Worker) -> Result<T>,
) -> Option<T> {
    let mut kept = None;
    let outcome = catch_unwind(AssertUnwindSafe(|| {
        let allocator = match builder {
            AllocatorBuilder::Thread(_) => return Err(Error::internal("a worker has no channels")),
            AllocatorBuilder::Process(builder) => Allocator::Process(builder.build()),
            AllocatorBuilder::Tcp(builder) => Allocator::Tcp(builder.build()),
        };
        let worker = Worker::new(WorkerConfig::default(), allocator, Some(Instant::now()));
        // Dropping the last handle to the worker closes its links, so `kept` holds one until any
        // error has been reported.
        work(kept.insert(worker).clone())
    }));
    let outcome = outcome
        .unwrap_or_else(|_| Err(Error::panicked()))
        .map_err(|error| control.fail(error))
        .ok();
    drop(kept);
    control.update(|state| state.finished_workers += 1);
    outcome
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::exec::Topology;

    #[test]
    fn a_panic_stops_the_other_workers() {
        let (layout, control) =
            (Layout::new(Topology::Alone, Some(3), None), Arc::new(Control::new(0, &[])));
        let mut runtime = Runtime::new(layout.unwrap(), control.clone(), Vec::new());
        let outcome = runtime.execute(|worker| -> Result<()> {
            assert_ne!(worker.index(), 2, "on purpose");
            loop {
                control.check()?;
                thread::yield_now();
            }
        });
        assert!(outcome.unwrap_err().to_string().contains("panicked"));
    }
}
