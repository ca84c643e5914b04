//! The other processes of `--processes`.
//! Each is handed its listening socket, so no port is guessed.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::io;
use std::net::TcpListener;
use std::os::fd::{AsFd, OwnedFd, RawFd};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use serde::{Deserialize, Serialize};

use super::Control;
use super::rendezvous::{Endpoint, SECRET_VARIABLE};
use crate::error::{Error, Result};

const VARIABLE: &str = "NEARJOIN_INHERITANCE";

/// What a child is told by its parent.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct ChildSpec {
    process: usize,
    addresses: Vec<String>,
    /// The open copies of inputs that could be read only once, by their names.
    pub spools: BTreeMap<String, RawFd>,
    /// The parent's command line.
    #[serde(skip)]
    arguments: Vec<OsString>,
}

impl ChildSpec {
    /// What this process was told, if it is a child.
    pub fn received() -> Option<Self> {
        serde_json::from_str(&std::env::var(VARIABLE).ok()?).ok()
    }

    pub fn new(arguments: Vec<OsString>, spools: BTreeMap<String, RawFd>) -> Self {
        Self { arguments, spools, ..Self::default() }
    }

    pub fn into_endpoint(self) -> io::Result<Endpoint> {
        let listener = io::stdin().as_fd().try_clone_to_owned()?.into();
        let secret = std::env::var(SECRET_VARIABLE).unwrap_or_default().into_bytes();
        Ok(Endpoint { process: self.process, addresses: self.addresses, listener, secret })
    }
}

#[derive(Default)]
pub struct Children(Vec<Child>);

impl Children {
    /// Starts all but the first of `count` processes, and gives the seat of that one.
    pub fn spawn(count: usize, mut child_spec: ChildSpec) -> io::Result<(Self, Endpoint)> {
        let listener = TcpListener::bind("127.0.0.1:0")?;
        let others = (1..count).map(|_| TcpListener::bind("127.0.0.1:0"));
        let others = others.collect::<io::Result<Vec<_>>>()?;
        for listener in [&listener].into_iter().chain(&others) {
            child_spec.addresses.push(listener.local_addr()?.to_string());
        }
        let secret = format!("{:x}{:x}", rand::random::<u128>(), rand::random::<u128>());
        let mut children = Self::default();
        for listener in others {
            child_spec.process += 1;
            let mut command = Command::new(std::env::current_exe()?);
            command
                .args(&child_spec.arguments)
                .stdin(OwnedFd::from(listener))
                .stdout(Stdio::null());
            command
                .env(VARIABLE, serde_json::to_string(&child_spec)?)
                .env(SECRET_VARIABLE, &secret);
            let spools: Vec<_> = child_spec.spools.values().copied().collect();
            // SAFETY: the closure allocates nothing and makes only plain system calls.
            unsafe { command.pre_exec(move || inherit(&spools)) };
            children.0.push(command.spawn()?);
        }
        let ChildSpec { addresses, .. } = child_spec;
        Ok((children, Endpoint { process: 0, addresses, listener, secret: secret.into_bytes() }))
    }

    pub fn check(&mut self, control: &Control) -> Result<()> {
        for (index, child) in self.0.iter_mut().enumerate() {
            if let Ok(Some(status)) = child.try_wait() {
                let name = control.name(index + 1);
                return Err(Error::failed(format!(
                    "{name} stopped as it started, with {status}; \
                     check the limits on memory and processes, or lower --processes"
                )));
            }
        }
        Ok(())
    }

    /// A child has nothing left to do once its workers have finished, or any has failed.
    pub fn kill_all(&mut self) {
        for mut child in self.0.drain(..) {
            child.kill().and_then(|()| child.wait()).ok();
        }
    }
}

impl Drop for Children {
    fn drop(&mut self) {
        self.kill_all();
    }
}

/// Keeps the spools open across `exec`, and has the child die with its parent.
fn inherit(spools: &[RawFd]) -> io::Result<()> {
    for &spool in spools {
        // SAFETY: this only clears a flag of a descriptor.
        if unsafe { libc::fcntl(spool, libc::F_SETFD, 0) } < 0 {
            return Err(io::Error::last_os_error());
        }
    }
    #[cfg(target_os = "linux")]
    // SAFETY: this takes no pointer.
    unsafe {
        libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL)
    };
    Ok(())
}
