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
    /// This process's place among `names`.
    pub process: usize,
    /// What each process is called in a message.
    pub names: Vec<String>,
    /// How long a peer may be silent before it counts as lost.
    pub silence: Duration,
    /// Whether the run tries again without a process that is lost.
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
    /// It failed in another, which the error names.
    Elsewhere,
    /// A process was lost, and the others are to meet again.
    Loss,
    /// This process was told to stop.
    Leaving,
}

#[derive(Default)]
pub struct State {
    pub stage: &'static str,
    /// The bytes to read, while the stage is reading.
    pub total: Option<u64>,
    /// The bytes that earlier stages have read.
    pub read_before: u64,
    pub finished_workers: usize,
    /// Whether the function that is this process's part of the run has returned.
    pub has_returned: bool,
    /// Links on which the other side may yet say something.
    pub open_links: usize,
    /// Links on which this side has yet to say that it has finished.
    pub unended_links: usize,
    /// Links that still beat, or have yet to tell why the attempt ended.
    pub beating_links: usize,
    /// The peers whose links broke.
    pub lost: BTreeSet<usize>,
    /// What others have broadcast, and this process has yet to take, each with its sender.
    pub broadcasts: Vec<(usize, Vec<u8>)>,
    /// Whether the run is at a step at which it cannot do without any process.
    pub needs_all: bool,
    /// Whether every worker of this process has succeeded, which shows that all others have done
    /// their parts too.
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

    /// Gives the first failure of any thread or process.
    #[inline]
    pub fn check(&self) -> Result<()> {
        self.failure.get().map_or(Ok(()), |(_, error)| Err(error.clone()))
    }

    /// The same, but it also fails if this process has stood still for so long that the others may
    /// have given it up. That is known at once on waking, before any link has been read.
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

    /// Has the links tell the peers that this process is going.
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

    /// Ends the attempt for a loss, and the run too unless it can carry on.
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

    /// Whether the attempt has ended, and the run has not.
    pub fn is_interrupted(&self) -> bool {
        self.failure.get().is_some_and(|&(cause, _)| cause == Cause::Loss)
    }

    pub fn is_leaving(&self) -> bool {
        self.failure.get().is_some_and(|&(cause, _)| cause == Cause::Leaving)
    }

    /// The failure as other processes are told of it.
    pub fn failure_to_tell(&self) -> Option<(Cause, String)> {
        self.failure.get().map(|(cause, error)| match cause {
            Cause::Here => {
                (*cause, format!("{} failed: {}", self.name(self.process), error.unspelt()))
            }
            _ => (*cause, error.unspelt().into()),
        })
    }

    /// Names the stage. `total` is the bytes that all processes together will read in it.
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

    /// What this process has written to its sockets.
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

    /// Waits at most `timeout` for `done` to hold, and says whether it does.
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
        // SAFETY: this takes no pointer.
        unsafe { libc::raise(libc::SIGSTOP) };
    }
}
