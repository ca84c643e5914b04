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

use super::progress::Progress;
use super::{Layout, Topology};
use crate::error::{Error, Result};
use crate::net::{ChildSpec, Children, Control, Endpoint, SharedSettings};

/// How long a failing process stays to see that the others have heard why.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(2);

pub struct Runtime {
    pub layout: Layout,
    pub control: Arc<Control>,
    /// Whether this process writes the summary. Each host does, for each may have its own DIR.
    pub concludes: bool,
    builders: Vec<AllocatorBuilder>,
    network: Option<CommsGuard>,
    children: Children,
    /// Ends a program at once, without waiting for its workers to notice a failure.
    exit: Option<fn(&Error) -> !>,
    clean_up: Option<Box<dyn FnOnce()>>,
}

impl Runtime {
    /// The threads of this process alone, showing no progress.
    pub fn quiet(layout: Layout) -> Self {
        let builders = threads(layout.workers).into_iter().map(AllocatorBuilder::Process).collect();
        let (control, children) = (Arc::new(Control::new(0, &[])), Children::default());
        Self {
            layout,
            control,
            concludes: true,
            builders,
            network: None,
            children,
            exit: None,
            clean_up: None,
        }
    }

    /// Starts or finds the other processes, and checks that they have the same `settings`.
    pub fn assemble(
        layout: Layout,
        mut settings: SharedSettings,
        child_spec: ChildSpec,
        exit: fn(&Error) -> !,
    ) -> Result<Self> {
        let fault = |cause| Error::failed(format!("cannot start the processes: {cause}"));
        let mut runtime = Self::quiet(layout);
        runtime.exit = Some(exit);
        let endpoint = match (&runtime.layout.topology, ChildSpec::received()) {
            (Topology::Alone, _) => return Ok(runtime),
            (Topology::Hosts { addresses, process }, _) => Endpoint::on_host(addresses, *process)?,
            (Topology::Processes(_), Some(received)) => {
                runtime.concludes = false;
                received.into_endpoint().map_err(fault)?
            }
            (Topology::Processes(count), None) => {
                let (children, endpoint) = Children::spawn(*count, child_spec).map_err(fault)?;
                runtime.children = children;
                endpoint
            }
        };
        let (process, workers) = (endpoint.process, runtime.layout.workers);
        let hosts = twox_hash::XxHash3_64::oneshot(endpoint.addresses.join(" ").as_bytes());
        settings.insert("the version".into(), env!("CARGO_PKG_VERSION").into());
        settings.insert("--workers".into(), workers.to_string());
        settings.insert(
            "the hosts file".into(),
            format!("{} lines, hash {hosts:x}", endpoint.addresses.len()),
        );

        runtime.control = Arc::new(Control::new(process, &endpoint.addresses));
        let watch = || runtime.children.check(&runtime.control);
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

    /// What to do last if the run fails.
    pub fn on_failure(&mut self, clean_up: impl FnOnce() + 'static) {
        self.clean_up = Some(Box::new(clean_up));
    }

    /// Runs this process's part, and tells the others if it fails.
    pub fn run<T>(mut self, part: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let outcome = part(&mut self);
        outcome.map_err(|error| self.abandon(error))
    }

    /// Gives the outcome of this process's first worker. A team does this once.
    pub fn execute<T: Send>(&mut self, work: impl Fn(Worker) -> Result<T> + Sync) -> Result<T> {
        let (control, workers) = (self.control.clone(), self.builders.len());
        let mut progress =
            if self.exit.is_some() { Progress::new(&control) } else { Progress::Hidden };
        let outcome = thread::scope(|scope| {
            let start = |builder| {
                let thread = thread::Builder::new()
                    .spawn_scoped(scope, || run_worker(builder, &control, &work));
                thread.map_err(|cause| {
                    control.fail(Error::failed(format!("cannot start a worker: {cause}")))
                })
            };
            let threads: Vec<_> = self.builders.drain(..).flat_map(start).collect();
            let pause = Duration::from_millis(100);
            while !control.wait(pause, |state| {
                state.finished_workers == workers && state.open_links + state.unended_links == 0
                    || control.check().is_err()
            }) {
                progress.show(&control);
            }
            progress.hide();
            if let Err(error) = control.check() {
                // A worker that is about to commit must not race with the cleaning up.
                let stopped = self.clean_up.is_some()
                    && control.wait(SHUTDOWN_GRACE, |state| state.finished_workers == workers);
                self.clean_up.take_if(|_| !stopped);
                return Err(self.abandon(error));
            }
            let first = threads.into_iter().next().and_then(|thread| thread.join().ok()?);
            first.ok_or_else(|| Error::failed("a worker gave no result"))
        });
        self.children.kill_all();
        outcome
    }

    fn abandon(&mut self, error: Error) -> Error {
        self.control.fail(error.clone());
        self.control.wait(SHUTDOWN_GRACE, |state| state.open_links == 0);
        self.children.kill_all();
        self.clean_up.take().into_iter().for_each(|clean_up| clean_up());
        self.exit.map_or(error.clone(), |exit| exit(&error))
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
            AllocatorBuilder::Thread(_) => return Err(Error::failed("a worker has no channels")),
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
        let mut runtime = Runtime::quiet(Layout::new(Topology::Alone, Some(3), None).unwrap());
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
