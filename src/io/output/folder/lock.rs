//! Locks that let only one run at a time write to an output folder.
//!
//! Each process of a run creates its own lock in the folder, and then looks for other runs' locks.
//! So of two runs, the later always sees the earlier. This works whether or not the hosts share the
//! folder, and whichever host fails.

use std::any::Any;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use super::Folder;
use crate::error::Result;
use crate::io::storage::remote::LOCK_PREFIX;
use crate::net::Control;

/// How long to wait for another run's live lock to go away, because a killed process takes time to
/// exit.
const GRACE: Duration = Duration::from_secs(2);
const POLL: Duration = Duration::from_millis(250);

/// A held lock on an output folder. Dropping this value removes the lock.
pub type Lock = Box<dyn Any + Send + Sync>;

/// A function that returns the current state of the process holding another run's lock. The first
/// call removes the lock if that process is gone.
pub type Watch<'a> = Box<dyn FnMut() -> Result<Holder> + 'a>;

#[derive(PartialEq)]
pub enum Holder {
    Gone,
    Alive,
    /// Whether the lock's holder is alive is not yet known, but will be within this time.
    Unknown(Duration),
}

/// Identifies a lock's owner by two random ids: one for the run, one for the process.
#[derive(Clone, Copy)]
pub struct Owner {
    pub run: u64,
    pub process: u64,
}

impl Owner {
    fn prefix(self) -> String {
        format!("{LOCK_PREFIX}{:016x}-", self.run)
    }

    pub fn name(self) -> String {
        format!("{}{:016x}", self.prefix(), self.process)
    }

    /// Locks `folder`, or returns `None` if another run is writing to it. Before a possibly long
    /// wait for another run's lock to expire, calls `waiting` with the time left.
    pub fn lock(
        self,
        folder: &dyn Folder,
        control: &Control,
        waiting: &dyn Fn(Duration),
    ) -> Result<Option<Lock>> {
        let (name, prefix) = (self.name(), self.prefix());
        let is_rival = |name: &str| name.starts_with(LOCK_PREFIX) && !name.starts_with(&prefix);
        loop {
            let own = folder.lock(&name, 2 * control.silence)?;
            let mut rivals = Vec::new();
            for (rival, _) in folder.list(Path::new(""), &is_rival)? {
                let mut watch = folder.watch_lock(&rival, &name)?;
                if watch()? != Holder::Gone {
                    rivals.push(watch);
                }
            }
            if rivals.is_empty() {
                return Ok(Some(own));
            }
            // Release our lock, so that two runs that start together can retry after random delays.
            drop(own);
            for watch in rivals {
                if !has_gone(watch, control, waiting)? {
                    return Ok(None);
                }
            }
            thread::sleep(POLL.mul_f64(rand::random()));
        }
    }

    /// Removes this run's locks except those of `processes`. A process dropped from the run may be
    /// frozen, not dead, and its lock would block later runs though it can no longer write.
    pub fn remove_locks_but(self, processes: &[u64], folder: &dyn Folder) -> Result<()> {
        let kept = Vec::from_iter(processes.iter().map(|&process| Self { process, ..self }.name()));
        let prefix = self.prefix();
        let is_lost = |name: &str| name.starts_with(&prefix) && !kept.iter().any(|k| k == name);
        let lost = folder.list(Path::new(""), &is_lost)?;
        folder.remove(&lost.into_iter().map(|(name, _)| name).collect::<Vec<PathBuf>>())
    }
}

fn has_gone(mut watch: Watch, control: &Control, waiting: &dyn Fn(Duration)) -> Result<bool> {
    let (started, mut waiting) = (Instant::now(), Some(waiting));
    loop {
        match watch()? {
            Holder::Gone => return Ok(true),
            Holder::Alive if started.elapsed() >= GRACE => return Ok(false),
            Holder::Alive => {}
            Holder::Unknown(left) => waiting.take().into_iter().for_each(|tell| tell(left)),
        }
        thread::sleep(POLL);
        control.check()?;
    }
}
