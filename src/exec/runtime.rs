//! Runs one function on every worker of every process, and stops all when one fails.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use timely::WorkerConfig;
use timely::communication::Hooks;
use timely::communication::allocator::zero_copy::initialize::{
    CommsGuard, initialize_networking_from_sockets,
};
use timely::communication::allocator::{Allocator, AllocatorBuilder, ProcessBuilder};
use timely::worker::Worker;

use super::supervisor::{SHUTDOWN_GRACE, Supervisor, watch};
use super::{Layout, Topology};
use crate::error::{Error, Result};
use crate::net::{ChildSpec, Children, Control, Endpoint, Launch, SharedSettings};
use crate::setting::WORKERS;

pub struct Runtime {
    pub layout: Layout,
    pub control: Arc<Control>,
    /// Whether this process writes the summary. Each host does, for each may have its own DIR.
    pub concludes: bool,
    builders: Vec<AllocatorBuilder>,
    network: Option<CommsGuard>,
    children: Children,
}

impl Runtime {
    /// The threads of this process alone.
    fn new(layout: Layout) -> Self {
        let builders = threads(layout.workers).into_iter().map(AllocatorBuilder::Process).collect();
        let (control, children) = (Arc::new(Control::new(0, &[])), Children::default());
        Self { layout, control, concludes: true, builders, network: None, children }
    }

    /// Runs `part` in this process alone.
    pub fn alone<T>(
        layout: Layout,
        supervisor: &dyn Supervisor,
        part: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        Self::new(layout).supervise(supervisor, &|error| error, part)
    }

    /// Starts or finds the other processes, and checks that they have the same `settings`.
    pub fn assemble(
        layout: Layout,
        mut settings: SharedSettings,
        launch: impl FnOnce() -> Result<Launch>,
        supervisor: &dyn Supervisor,
    ) -> Result<Self> {
        let fault = |cause| Error::failed(format!("cannot start the processes: {cause}"));
        let mut runtime = Self::new(layout);

        let endpoint = match (&runtime.layout.topology, ChildSpec::received()) {
            (Topology::Alone, _) => return Ok(runtime),
            (Topology::Hosts { addresses, process }, _) => Endpoint::on_host(addresses, *process)?,
            (Topology::Processes(_), Some(received)) => {
                runtime.concludes = false;
                received.into_endpoint().map_err(fault)?
            }
            (Topology::Processes(count), None) => {
                let (children, endpoint) =
                    Children::spawn(*count, launch()?, &runtime.layout.temp_dir).map_err(fault)?;
                runtime.children = children;
                endpoint
            }
        };
        let (process, workers) = (endpoint.process, runtime.layout.workers);
        let hosts = twox_hash::XxHash3_64::oneshot(endpoint.addresses.join(" ").as_bytes());
        settings.insert("the version".into(), env!("CARGO_PKG_VERSION").into());
        settings.insert(WORKERS.to_string(), workers.to_string());
        settings.insert(
            "the hosts file".into(),
            format!("{} lines, hash {hosts:x}", endpoint.addresses.len()),
        );

        runtime.control = Arc::new(Control::new(process, &endpoint.addresses));
        let watch = || match supervisor.is_cancelled() {
            true => Err(Error::cancelled()),
            false => runtime.children.check(&runtime.control),
        };
        let links =
            endpoint.connect(settings, runtime.layout.connect_timeout, &runtime.control, watch)?;
        let (builders, network) = initialize_networking_from_sockets(
            threads(workers),
            links,
            process,
            workers,
            Hooks::default(),
        )
        .map_err(fault)?;
        runtime.builders = builders.into_iter().map(AllocatorBuilder::Tcp).collect();
        runtime.network = Some(network);
        Ok(runtime)
    }

    /// The workers of all processes.
    pub fn peers(&self) -> usize {
        self.layout.workers * self.control.names.len().max(1)
    }

    /// Runs this process's part of the run, and tells the other processes if it fails. `explain`
    /// may add to the error.
    pub fn supervise<T>(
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
        // A later error may be only the echo of the first.
        outcome.map_err(|error| explain(self.stop(control.check().err().unwrap_or(error))))
    }

    /// Gives the outcome of this process's first worker. A team does this once.
    pub fn execute<T: Send>(&mut self, work: impl Fn(Worker) -> Result<T> + Sync) -> Result<T> {
        let (control, workers) = (self.control.clone(), self.builders.len());

        let outcome = thread::scope(|scope| {
            let start = |builder| {
                let thread = thread::Builder::new()
                    .spawn_scoped(scope, || run_worker(builder, &control, &work));
                thread.map_err(|cause| {
                    control.fail(Error::failed(format!("cannot start a worker: {cause}")))
                })
            };
            let threads: Vec<_> = self.builders.drain(..).flat_map(start).collect();
            while !control.wait(Duration::from_secs(1), |state| {
                state.finished_workers == workers && state.open_links + state.unended_links == 0
                    || control.check().is_err()
            }) {}
            control.check()?;
            let first = threads.into_iter().next().and_then(|thread| thread.join().ok()?);
            first.ok_or_else(|| Error::internal("a worker gave no result"))
        });
        control.begin("", None);
        let outcome = outcome.map_err(|error| self.stop(error));
        self.children.kill_all();
        outcome
    }

    /// Fails the run, and waits a moment for the other processes to hear why.
    fn stop(&mut self, error: Error) -> Error {
        self.control.fail(error.clone());
        self.control.wait(SHUTDOWN_GRACE, |state| state.open_links == 0);
        self.children.kill_all();
        error
    }
}

impl Drop for Runtime {
    /// The guard would wait for timely's threads, which a failed link holds for good.
    fn drop(&mut self) {
        std::mem::forget(self.network.take());
    }
}

fn threads(workers: usize) -> Vec<ProcessBuilder> {
    let hooks = Hooks::default();
    ProcessBuilder::new_typed_vector(workers, hooks.refill, hooks.spill)
}

/// A worker that fails never steps again, so no other can take its silence for the end of its data.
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
        // Dropping the last handle closes the links, which must not come before the reason.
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

    #[test]
    fn a_panic_stops_the_other_workers() {
        let mut runtime = Runtime::new(Layout::new(Topology::Alone, Some(3), None).unwrap());
        let control = runtime.control.clone();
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
