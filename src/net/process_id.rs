//! Identifies a process so that another on the same machine can tell whether it is still running.

use std::fs;

use serde::{Deserialize, Serialize};

#[derive(Clone, Serialize, Deserialize)]
pub struct ProcessId {
    pub host: String,
    pub pid: u32,
    /// The kernel's boot id and the PID namespace, within which `pid` is unique.
    /// `None` except on Linux.
    namespace: Option<String>,
    /// The process's start time in ticks since boot, which distinguishes a later process with the
    /// same `pid`.
    started: Option<String>,
}

impl ProcessId {
    pub fn own() -> Self {
        let kernel = |name| fs::read_to_string(format!("/proc/sys/kernel/{name}")).ok();
        let namespace = kernel("random/boot_id").zip(fs::read_link("/proc/self/ns/pid").ok());
        let pid = std::process::id();
        Self {
            host: kernel("hostname").unwrap_or_default().trim().into(),
            pid,
            namespace: namespace.map(|(boot, pids)| format!("{} {}", boot.trim(), pids.display())),
            started: status(pid).map(|(_, started)| started),
        }
    }

    /// Whether the process is still running.
    /// `None` if that cannot be known here, as for another host's.
    pub fn is_alive(&self) -> Option<bool> {
        let own = Self::own();
        if self.namespace.is_none() || (&self.host, &self.namespace) != (&own.host, &own.namespace)
        {
            return None;
        }
        if let Some((has_ended, started)) = status(self.pid) {
            return Some(!has_ended && Some(started) == self.started);
        }
        // `/proc` may hide the processes of other users, but `getpgid` does not.
        // SAFETY: `getpgid` takes no pointer, and changes nothing.
        let is_gone = unsafe { libc::getpgid(self.pid.try_into().ok()?) } < 0;
        is_gone.then_some(false)
    }
}

/// Whether the process has ended and only waits to be reaped, and when it started.
fn status(pid: u32) -> Option<(bool, String)> {
    let stat = fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
    let mut fields = stat.rsplit_once(')')?.1.split_whitespace();
    Some((matches!(fields.next()?, "Z" | "X"), fields.nth(18)?.into()))
}
