//! What the threads of a process share during one attempt at a run: the first failure, and the
//! progress.

use std::collections::BTreeSet;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Condvar, LazyLock, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use crate::error::{Error, Result};
use crate::lock::lock;
use crate::setting::WORK_DIR;

pub struct Control {
    /// This process's index in `names`.
    pub process: usize,
    /// What each process is called in a message.
    pub names: Vec<String>,
    /// How long a peer may be silent before it counts as lost.
    pub silence: Duration,
    /// Whether the run starts a new attempt with the remaining processes when one is lost.
    pub carries_on: bool,
    failure: OnceLock<(Cause, Error)>,
    /// When this process was last seen to be running.
    awake: Mutex<Instant>,
    state: Mutex<State>,
    changed: Condvar,
    /// The bytes of input that each process has read.
    read: Vec<AtomicU64>,
    sent: AtomicU64,
}

/// Why an attempt ends early.
#[derive(Clone, Copy, PartialEq)]
pub enum Cause {
    /// The run failed in this process.
    Here,
    /// The run failed in another process, which the error names.
    Elsewhere,
    /// A process was lost, and the others will reconnect for a new attempt.
    Loss,
    /// This process was told to stop.
    Leaving,
}

#[derive(Default)]
pub struct State {
    pub stage: &'static str,
    /// The bytes that all processes will read in the current stage.
    /// `None` if the stage reads no input.
    pub total: Option<u64>,
    /// The bytes that earlier stages have read.
    pub read_before: u64,
    pub finished_workers: usize,
    /// Whether this process has returned from the function that does its part of the run.
    pub has_returned: bool,
    /// The number of connections on which the peer may still send.
    pub open_links: usize,
    /// The number of connections on which this process has not yet sent `End`.
    pub unended_links: usize,
    /// How many connections still send heartbeats, or have yet to send why the attempt ended.
    pub beating_links: usize,
    /// The processes whose connections to this one broke.
    pub lost: BTreeSet<usize>,
    /// Broadcast messages that have arrived but are not yet consumed, each with its sender's index.
    pub broadcasts: Vec<(usize, Vec<u8>)>,
    /// Whether the run is at a step where losing any process fails it, with no new attempt.
    pub needs_all: bool,
    /// Whether every worker of this process has succeeded, which implies that the other processes
    /// have done their parts too.
    pub has_outcome: bool,
    /// Whether this process has given up the attempt, and its workers have stopped.
    pub has_stopped: bool,
}

impl Control {
    pub fn new(process: usize, names: &[String]) -> Self {
        let seconds = std::env::var("NEARJOIN_HEARTBEAT_TIMEOUT").ok().and_then(|s| s.parse().ok());
        Self {
            process,
            names: names.to_vec(),
            silence: Duration::from_secs(seconds.unwrap_or(15).clamp(1, u32::MAX.into())),
            carries_on: false,
            awake: Mutex::new(Instant::now()),
            failure: OnceLock::new(),
            state: Mutex::default(),
            changed: Condvar::new(),
            read: (0..names.len().max(1)).map(|_| AtomicU64::new(0)).collect(),
            sent: AtomicU64::new(0),
        }
    }

    pub fn name(&self, process: usize) -> &str {
        self.names.get(process).map_or("this process", String::as_str)
    }

    /// Returns the first failure of any thread or process as an error, or `Ok` if there is none.
    #[inline]
    pub fn check(&self) -> Result<()> {
        self.failure.get().map_or(Ok(()), |(_, error)| Err(error.clone()))
    }

    /// Like `check`, but also fails if this process was suspended for so long that the others may
    /// count it as lost. This detects that as soon as the process resumes, before any connection is
    /// read.
    pub fn check_awake(&self) -> Result<()> {
        if self.carries_on {
            let mut awake = lock(&self.awake);
            if awake.elapsed() >= self.silence {
                self.interrupt(format!(
                    "{} stood still for {} s",
                    self.name(self.process),
                    awake.elapsed().as_secs()
                ));
            }
            *awake = Instant::now();
        }
        self.check()
    }

    fn end(&self, cause: Cause, error: Error) {
        self.failure.get_or_init(|| (cause, error));
        self.update(|_| ());
    }

    pub fn fail(&self, error: Error) {
        self.end(Cause::Here, error);
    }

    pub fn fail_elsewhere(&self, error: Error) {
        self.end(Cause::Elsewhere, error);
    }

    /// Ends the attempt, and makes each connection tell its peer that this process is leaving.
    pub fn leave(&self) {
        self.end(Cause::Leaving, Error::failed("this process was told to stop"));
    }

    /// Notes that the link to `peer` has broken.
    pub fn lose(&self, peer: usize, reason: &str) {
        let mut state = self.state();
        state.lost.insert(peer);
        let is_needed = !(self.carries_on && state.has_outcome);
        drop(state);
        if is_needed {
            self.interrupt(format!("lost {}: {reason}", self.name(peer)));
        }
    }

    /// Ends the attempt because a process was lost.
    /// The run fails too, unless it can continue without it.
    pub fn interrupt(&self, loss: String) {
        let needs_all = self.state().needs_all;
        match (self.carries_on, needs_all) {
            (true, false) => self.end(Cause::Loss, Error::failed(loss)),
            (true, true) => self.fail_elsewhere(Error::failed(format!(
                "{loss}, while the earlier result was being removed; run again"
            ))),
            (false, _) => self.fail_elsewhere(Error::failed(format!(
                "{loss}; run again (join and dedup resume, given {WORK_DIR})"
            ))),
        }
    }

    /// Whether the attempt ended because a process was lost, so that the run may try again.
    pub fn is_interrupted(&self) -> bool {
        self.failure.get().is_some_and(|&(cause, _)| cause == Cause::Loss)
    }

    pub fn is_leaving(&self) -> bool {
        self.failure.get().is_some_and(|&(cause, _)| cause == Cause::Leaving)
    }

    /// The cause and the message of the first failure, worded for sending to the other processes.
    pub fn failure_to_tell(&self) -> Option<(Cause, String)> {
        self.failure.get().map(|(cause, error)| match cause {
            Cause::Here => {
                (*cause, format!("{} failed: {}", self.name(self.process), error.unspelt()))
            }
            _ => (*cause, error.unspelt().into()),
        })
    }

    /// Records the start of a stage.
    /// `total` is the bytes that all processes together will read in it.
    pub fn begin(&self, stage: &'static str, total: Option<u64>) {
        let before = self.read_by_all();
        self.update(|state| (state.stage, state.total, state.read_before) = (stage, total, before));
        stop_if_asked(stage, self.name(self.process));
    }

    pub fn note_read(&self, bytes: u64) {
        self.read[self.process].fetch_add(bytes, Relaxed);
    }

    pub fn read_by(&self, process: usize) -> &AtomicU64 {
        &self.read[process]
    }

    pub fn read_by_all(&self) -> u64 {
        self.read.iter().map(|bytes| bytes.load(Relaxed)).sum()
    }

    pub fn note_sent(&self, bytes: usize) {
        self.sent.fetch_add(bytes as u64, Relaxed);
    }

    /// The number of bytes that this process has written to its sockets.
    pub fn sent_bytes(&self) -> u64 {
        self.sent.load(Relaxed)
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    pub fn update(&self, change: impl FnOnce(&mut State)) {
        change(&mut self.state());
        self.changed.notify_all();
    }

    /// Waits at most `timeout` for `done` to be true, and returns whether it is.
    pub fn wait(&self, timeout: Duration, done: impl Fn(&State) -> bool) -> bool {
        let waited = self.changed.wait_timeout_while(self.state(), timeout, |state| !done(state));
        !waited.unwrap_or_else(PoisonError::into_inner).1.timed_out()
    }
}

/// With `NEARJOIN_STOP_AT=STAGE` the process suspends itself when it first begins that stage, so
/// that a test or a drill can disturb it at a known point. `STAGE:I` is for process I alone.
fn stop_if_asked(stage: &str, name: &str) {
    static ASKED: LazyLock<Mutex<Option<String>>> =
        LazyLock::new(|| std::env::var("NEARJOIN_STOP_AT").ok().into());
    let is_due = |asked: &mut String| match asked.split_once(':') {
        Some((asked, process)) => asked == stage && name.split(' ').nth(1) == Some(process),
        None => asked == stage,
    };
    if lock(&ASKED).take_if(is_due).is_some() {
        // SAFETY: `raise` takes no pointer.
        unsafe { libc::raise(libc::SIGSTOP) };
    }
}
