//! Watches a run from a thread of its own: it shows progress, passes on a cancellation, and ends
//! the process where a failed run cannot be stopped in any other way.

use std::time::Duration;

use crate::error::Error;
use crate::net::Control;

/// How often progress is shown and a cancellation looked for.
const POLL: Duration = Duration::from_millis(50);
/// How long a failed run may take to stop, and then to see that its peers have heard why.
pub const SHUTDOWN_GRACE: Duration = Duration::from_secs(1);

/// The program that a run belongs to.
pub trait Supervisor: Sync {
    fn is_cancelled(&self) -> bool;

    fn show(&self, progress: &Progress);

    fn warn(&self, warning: String);

    /// How to end the process, if that is the program's to do. A thread that is blocked on a file
    /// system cannot notice that the run has failed.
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
    /// The bytes that they will read, while that is known.
    pub total: Option<u64>,
}

/// Returns once the run has.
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
