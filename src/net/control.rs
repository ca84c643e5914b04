//! What the threads of a process share: the first failure, and the run's progress.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Condvar, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use crate::error::{Error, Result};
use crate::lock::lock;

pub struct Control {
    /// This process's place among `names`.
    pub process: usize,
    /// What each process is called in a message.
    pub names: Vec<String>,
    failure: OnceLock<Failure>,
    state: Mutex<State>,
    changed: Condvar,
    /// The bytes of input that each process has read.
    read: Vec<AtomicU64>,
    sent: AtomicU64,
}

struct Failure {
    error: Error,
    /// Whether the error already says which process it is about.
    placed: bool,
}

#[derive(Default)]
pub struct State {
    pub stage: &'static str,
    /// The bytes to read, while the stage is reading.
    pub total: Option<u64>,
    pub finished_workers: usize,
    /// Whether the function that is this process's part of the run has returned.
    pub has_returned: bool,
    /// Links on which the other side may yet say something.
    pub open_links: usize,
    /// Links on which this side has yet to say that it has finished.
    pub unended_links: usize,
}

impl Control {
    pub fn new(process: usize, addresses: &[String]) -> Self {
        let name = |(index, address)| format!("process {index} ({address})");
        Self {
            process,
            names: addresses.iter().enumerate().map(name).collect(),
            failure: OnceLock::new(),
            state: Mutex::default(),
            changed: Condvar::new(),
            read: (0..addresses.len().max(1)).map(|_| AtomicU64::new(0)).collect(),
            sent: AtomicU64::new(0),
        }
    }

    pub fn name(&self, process: usize) -> &str {
        self.names.get(process).map_or("this process", String::as_str)
    }

    /// Gives the first failure of any thread or process.
    #[inline]
    pub fn check(&self) -> Result<()> {
        self.failure.get().map_or(Ok(()), |failure| Err(failure.error.clone()))
    }

    pub fn fail(&self, error: Error) {
        self.failure.get_or_init(|| Failure { error, placed: false });
        self.update(|_| ());
    }

    pub fn fail_elsewhere(&self, message: String) {
        self.failure.get_or_init(|| Failure { error: Error::failed(message), placed: true });
        self.update(|_| ());
    }

    /// The failure as other processes are told of it.
    pub fn failure_message(&self) -> Option<String> {
        self.failure.get().map(|Failure { error, placed }| match placed {
            true => error.unspelt().into(),
            false => format!("{} failed: {}", self.name(self.process), error.unspelt()),
        })
    }

    /// Names the stage. `total` is the bytes that all processes together will read in it.
    pub fn begin(&self, stage: &'static str, total: Option<u64>) {
        self.update(|state| (state.stage, state.total) = (stage, total));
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
