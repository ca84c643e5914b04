//! Watches a run from a thread of its own: it shows progress, passes on a cancellation, and ends
//! the process where a failed run cannot be stopped in any other way.

use std::time::Duration;

use crate::error::Error;
use crate::net::Control;

/// How often progress is shown and a cancellation looked for.
const POLL: Duration = Duration::from_millis(50);
/// How long a failed run may take to stop, and then again to deliver its error to the other
/// processes.
pub const SHUTDOWN_GRACE: Duration = Duration::from_secs(1);

/// The hooks through which the calling program watches and cancels a run.
pub trait Supervisor: Sync {
    fn is_cancelled(&self) -> bool;

    fn show(&self, progress: &Progress);

    fn warn(&self, warning: String);

    /// Returns a function that ends the process, or `None` if the run must not end it. It is the
    /// last resort when a thread is blocked on a file system and cannot notice that the run has
    /// failed.
    fn exit(&self) -> Option<fn(&Error) -> !>;
}

/// How far a run has come.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// The stage that is running, as `summary.json` names it.
    pub stage: &'static str,
    /// The bytes of input that all processes have read.
    pub done: u64,
    /// The bytes of input that all processes will read in this stage, if known.
    pub total: Option<u64>,
}

/// Shows progress and passes on a cancellation until the run returns or fails. If a failed run does
/// not stop in time, ends the process where `supervisor` allows it.
pub fn watch(control: &Control, supervisor: &dyn Supervisor, explain: &dyn Fn(Error) -> Error) {
    while !control.wait(POLL, |state| state.has_returned || control.check().is_err()) {
        if supervisor.is_cancelled() {
            control.fail(Error::cancelled());
        }
        let (stage, total, before) = {
            let state = control.state();
            (state.stage, state.total, state.read_before)
        };
        if control.process == 0 && !stage.is_empty() {
            let done = control.read_by_all().saturating_sub(before).min(total.unwrap_or(u64::MAX));
            supervisor.show(&Progress { stage, done, total });
        }
    }
    if let (Err(error), Some(exit)) = (control.check(), supervisor.exit())
        && !control.is_interrupted()
        && !control.wait(SHUTDOWN_GRACE, |state| state.has_returned)
    {
        control.wait(SHUTDOWN_GRACE, |state| state.open_links == 0);
        exit(&explain(error));
    }
}
