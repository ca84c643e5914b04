//! One run at a time writes to a folder.
//!
//! Each process of a run puts a lock of its own there, and then looks for those of other runs. Of
//! two runs, the later to do so sees the other. That holds whether the hosts share the folder or
//! each have their own, and whichever of them is lost.

use std::any::Any;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use super::Folder;
use crate::error::Result;
use crate::io::storage::remote::LOCK_PREFIX;
use crate::net::Control;

/// How long a lock is held before that counts, since a process that was killed takes time to end.
const GRACE: Duration = Duration::from_secs(2);
const POLL: Duration = Duration::from_millis(250);

/// Dropping it removes the lock.
pub type Lock = Box<dyn Any + Send + Sync>;

/// Tells, each time that it is called, what has become of another run's lock. The first call
/// removes a lock whose holder is gone.
pub type Watch<'a> = Box<dyn FnMut() -> Result<Holder> + 'a>;

#[derive(PartialEq)]
pub enum Holder {
    Gone,
    Alive,
    /// It will be known within this time.
    Unknown(Duration),
}

/// Random numbers for a run, and for one process of it.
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

    /// `None` if another run is writing there. `waiting` is told of a wait that may be long.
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
            // Two runs that start together both withdraw, and come back at different times.
            drop(own);
            for watch in rivals {
                if !has_gone(watch, control, waiting)? {
                    return Ok(None);
                }
            }
            thread::sleep(POLL.mul_f64(rand::random()));
        }
    }

    /// Removes the locks of the processes that this run goes on without. One of those may only be
    /// frozen, and would keep later runs out though it can no longer change anything.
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
