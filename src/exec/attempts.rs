//! Starts or connects to the processes of a run, and attempts the run until it succeeds or fails. A
//! second attempt happens only if a process is lost and the others can carry on without it.

use std::sync::Arc;
use std::thread;

use super::supervisor::{SHUTDOWN_GRACE, Supervisor};
use super::{Layout, Runtime, Topology};
use crate::error::{Error, Result};
use crate::net::{
    ChildSpec, Children, Control, Endpoint, Launch, Membership, SharedSettings, leave_on_sigterm,
};
use crate::setting::WORKERS;

/// Runs `part`, this process's share of the run, once all processes have connected and confirmed
/// that they have the same `settings`. `explain` may add detail to an error.
pub fn run_together<T>(
    layout: Layout,
    mut settings: SharedSettings,
    launch: impl FnOnce() -> Result<Launch>,
    supervisor: &dyn Supervisor,
    explain: &(dyn Fn(Error) -> Error + Sync),
    mut part: impl FnMut(&mut Runtime) -> Result<T>,
) -> Result<T> {
    let Some((endpoint, children)) = endpoint(&layout, launch).map_err(explain)? else {
        let runtime = Runtime::new(layout, Arc::new(Control::new(0, &[])), Vec::new());
        return runtime.supervise(supervisor, explain, part).map_err(explain);
    };
    let hosts = twox_hash::XxHash3_64::oneshot(endpoint.addresses.join(" ").as_bytes());
    settings.insert("the version".into(), env!("CARGO_PKG_VERSION").into());
    settings.insert(WORKERS.to_string(), layout.workers.to_string());
    settings.insert(
        "the hosts file".into(),
        format!("{} lines, hash {hosts:x}", endpoint.addresses.len()),
    );
    let membership = Membership::new(endpoint, settings, layout.min_processes);
    Attempts { layout, membership, children, supervisor }.run(explain, &mut part).map_err(explain)
}

/// Returns this process's network endpoint and any child processes that it starts for
/// `--processes`. Returns `None` for a run in one process.
fn endpoint(
    layout: &Layout,
    launch: impl FnOnce() -> Result<Launch>,
) -> Result<Option<(Endpoint, Children)>> {
    let fault = |cause| Error::failed(format!("cannot start the processes: {cause}"));
    Ok(Some(match (&layout.topology, ChildSpec::received()) {
        (Topology::Alone, _) => return Ok(None),
        (Topology::Hosts { addresses, process }, _) => {
            (Endpoint::on_host(addresses, *process)?, Children::default())
        }
        (Topology::Processes(_), Some(received)) => {
            (received.into_endpoint().map_err(fault)?, Children::default())
        }
        (Topology::Processes(count), None) => {
            let outlive = layout.min_processes.is_some();
            let (children, endpoint) =
                Children::spawn(*count, launch()?, &layout.temp_dir, outlive).map_err(fault)?;
            (endpoint, children)
        }
    }))
}

struct Attempts<'a> {
    layout: Layout,
    membership: Membership,
    /// The child processes. Any still running when this is dropped are killed.
    children: Children,
    supervisor: &'a dyn Supervisor,
}

impl Attempts<'_> {
    fn run<T>(
        mut self,
        explain: &(dyn Fn(Error) -> Error + Sync),
        part: &mut dyn FnMut(&mut Runtime) -> Result<T>,
    ) -> Result<T> {
        let supervisor = self.supervisor;
        loop {
            let control = self.membership.control()?;
            if supervisor.exit().is_some() {
                leave_on_sigterm(&control);
            }
            let error = match self
                .meet(&control)
                .and_then(|runtime| runtime.supervise(supervisor, explain, &mut *part))
            {
                Ok(outcome) => {
                    // If the run can survive a lost process, the children write the summary too, so
                    // give them time to finish.
                    if control.carries_on {
                        self.children.wait(SHUTDOWN_GRACE);
                    }
                    return Ok(outcome);
                }
                Err(error) => error,
            };
            control.fail(error.clone());
            while control.is_leaving() {
                // The signal is about to end the process.
                thread::park();
            }
            if !control.is_interrupted() {
                // Give the other processes time to receive the error.
                control.wait(SHUTDOWN_GRACE, |state| state.open_links == 0);
                return Err(error);
            }
            match self.membership.regroup(&control, || check_cancelled(supervisor)) {
                Ok(left) => {
                    supervisor.warn(format!("{}; {left} processes carry on", error.unspelt()))
                }
                Err(error) => {
                    // The children either carry on without their parent, or find that they cannot.
                    if !supervisor.is_cancelled() {
                        self.children.release();
                    }
                    return Err(error);
                }
            }
        }
    }

    fn meet(&mut self, control: &Arc<Control>) -> Result<Runtime> {
        let is_first = self.membership.is_first_attempt();
        let watch = || {
            check_cancelled(self.supervisor)?;
            if is_first { self.children.check(control) } else { Ok(()) }
        };
        let links = self.membership.meet(control, self.layout.connect_timeout, watch)?;
        let mut runtime = Runtime::new(self.layout.clone(), control.clone(), links);
        // Only the parent process writes the summary, unless the run could survive losing the
        // parent.
        let is_child =
            matches!(self.layout.topology, Topology::Processes(_)) && control.process > 0;
        runtime.concludes = !is_child || control.carries_on;
        runtime.lost_before = (!is_first).then(|| self.membership.lost());
        Ok(runtime)
    }
}

fn check_cancelled(supervisor: &dyn Supervisor) -> Result<()> {
    if supervisor.is_cancelled() { Err(Error::cancelled()) } else { Ok(()) }
}
