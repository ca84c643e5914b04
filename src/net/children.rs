//! Starts and stops the child processes of `--processes`. Each child inherits its listening socket,
//! so no port has to be guessed.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs::File;
use std::io;
use std::io::{PipeWriter, Write};
use std::net::TcpListener;
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::fs::FileExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::Control;
use super::rendezvous::{Endpoint, SECRET_VARIABLE};
use crate::error::{Error, IoContext, Result};
use crate::setting::PROCESSES;

const VARIABLE: &str = "NEARJOIN_INHERITANCE";

/// What a parent needs to start its children.
pub struct Launch {
    /// The program and its arguments.
    pub command: Vec<OsString>,
    /// The job, serialised.
    pub job: Vec<u8>,
    /// Descriptors of the temporary copies of read-once inputs, such as pipes, by input name.
    pub spools: BTreeMap<String, RawFd>,
}

/// What a child is told by its parent, in its environment.
#[derive(Serialize, Deserialize)]
pub struct ChildSpec {
    process: usize,
    addresses: Vec<String>,
    /// An open file that holds the job, which may be too long for the environment.
    job: RawFd,
    spools: BTreeMap<String, RawFd>,
    /// A pipe that reaches end of file when the parent exits. `None` if the child should outlive
    /// the parent.
    parent: Option<RawFd>,
}

/// Duplicates a descriptor inherited from the parent process, and returns the copy as a `File`.
fn inherited(descriptor: RawFd) -> Result<File> {
    // SAFETY: this takes no pointer, and only fails if the descriptor is not open.
    match unsafe { libc::fcntl(descriptor, libc::F_DUPFD_CLOEXEC, 0) } {
        ..0 => {
            Err(io::Error::last_os_error()).cannot("open", "a file of the parent process".as_ref())
        }
        // SAFETY: the copy has just been made, so nothing else owns it.
        copy => Ok(unsafe { File::from_raw_fd(copy) }),
    }
}

impl ChildSpec {
    /// Reads the parent's instructions from the environment. `None` if this process is not a child.
    pub fn received() -> Option<Self> {
        serde_json::from_str(&std::env::var(VARIABLE).ok()?).ok()
    }

    /// Starts a thread that kills this process when its parent exits. A parent-death signal is not
    /// enough: only Linux has one, and it does not pass through an intermediate launcher process.
    pub fn end_with_parent(&self) -> Result<()> {
        let Some(mut pipe) = self.parent.map(inherited).transpose()? else { return Ok(()) };
        let watch = move || {
            if io::copy(&mut pipe, &mut io::sink()).is_ok() {
                // SAFETY: this takes no pointer.
                unsafe { libc::kill(libc::getpid(), libc::SIGKILL) };
            }
        };
        let watcher = std::thread::Builder::new().name("nearjoin-parent".into()).spawn(watch);
        watcher.map(drop).cannot("watch", "the parent process".as_ref())
    }

    pub fn job(&self) -> Result<Vec<u8>> {
        let file = inherited(self.job)?;
        let read = || {
            let mut job = vec![0; file.metadata()?.len() as usize];
            file.read_exact_at(&mut job, 0).map(|()| job)
        };
        read().cannot("read", "the job of the parent process".as_ref())
    }

    pub fn spools(&self) -> Result<BTreeMap<String, File>> {
        self.spools.iter().map(|(name, &spool)| Ok((name.clone(), inherited(spool)?))).collect()
    }

    pub fn into_endpoint(self) -> io::Result<Endpoint> {
        let listener = io::stdin().as_fd().try_clone_to_owned()?.into();
        let secret = std::env::var(SECRET_VARIABLE).unwrap_or_default().into_bytes();
        Ok(Endpoint { process: self.process, addresses: self.addresses, listener, secret })
    }
}

#[derive(Default)]
pub struct Children {
    running: Vec<Child>,
    /// The write end of a pipe that the children watch. It closes when this process exits, which
    /// tells them to exit too.
    _pipe: Option<PipeWriter>,
}

impl Children {
    /// Starts `count - 1` child processes, and returns them with the endpoint of this process,
    /// which is process 0. Unless `outlive` is set, the children die when this process does.
    pub fn spawn(
        count: usize,
        launch: Launch,
        temp_dir: &Path,
        outlive: bool,
    ) -> io::Result<(Self, Endpoint)> {
        let (program, arguments) = launch.command.split_first().ok_or(io::ErrorKind::NotFound)?;
        let mut job = tempfile::tempfile_in(temp_dir)?;
        job.write_all(&launch.job)?;
        let (reader, writer) = io::pipe()?;
        let mut child_spec = ChildSpec {
            process: 0,
            addresses: Vec::new(),
            job: job.as_raw_fd(),
            spools: launch.spools,
            parent: (!outlive).then(|| reader.as_raw_fd()),
        };
        let listener = TcpListener::bind("127.0.0.1:0")?;
        let others = (1..count).map(|_| TcpListener::bind("127.0.0.1:0"));
        let others = others.collect::<io::Result<Vec<_>>>()?;
        for listener in [&listener].into_iter().chain(&others) {
            child_spec.addresses.push(listener.local_addr()?.to_string());
        }
        let secret = format!("{:x}{:x}", rand::random::<u128>(), rand::random::<u128>());
        let mut children = Self { running: Vec::new(), _pipe: Some(writer) };
        for listener in others {
            child_spec.process += 1;
            let mut command = Command::new(program);
            command.args(arguments).stdin(OwnedFd::from(listener)).stdout(Stdio::null());
            command
                .env(VARIABLE, serde_json::to_string(&child_spec)?)
                .env(SECRET_VARIABLE, &secret);
            let spools = child_spec.spools.values().copied();
            let files: Vec<_> = spools.chain([child_spec.job]).chain(child_spec.parent).collect();
            // SAFETY: the closure allocates nothing and makes only plain system calls.
            unsafe { command.pre_exec(move || inherit(&files, outlive)) };
            children.running.push(command.spawn()?);
        }
        let ChildSpec { addresses, .. } = child_spec;
        Ok((children, Endpoint { process: 0, addresses, listener, secret: secret.into_bytes() }))
    }

    pub fn check(&mut self, control: &Control) -> Result<()> {
        for (index, child) in self.running.iter_mut().enumerate() {
            if let Ok(Some(status)) = child.try_wait() {
                let name = control.name(index + 1);
                return Err(Error::failed(format!(
                    "{name} stopped as it started, with {status}; \
                     check the limits on memory and processes, or lower {PROCESSES}"
                )));
            }
        }
        Ok(())
    }

    /// Forgets the child processes, so that they keep running after `self` is dropped.
    pub fn release(&mut self) {
        self.running.clear();
    }

    /// Waits up to `at_most` for the child processes to exit by themselves.
    pub fn wait(&mut self, at_most: Duration) {
        let started = Instant::now();
        while !self.running.is_empty() && started.elapsed() < at_most {
            self.running.retain_mut(|child| matches!(child.try_wait(), Ok(None)));
            std::thread::sleep(Duration::from_millis(2));
        }
    }

    /// Kills every child process. No work is lost once a child's workers have finished, or any
    /// worker has failed.
    pub fn kill_all(&mut self) {
        for mut child in self.running.drain(..) {
            child.kill().and_then(|()| child.wait()).ok();
        }
    }
}

impl Drop for Children {
    fn drop(&mut self) {
        self.kill_all();
    }
}

/// Runs in a child before `exec`, and keeps `files` open across it. On Linux, unless `_outlives`,
/// also has the kernel kill the child when its parent dies, which works even on a suspended child.
fn inherit(files: &[RawFd], _outlives: bool) -> io::Result<()> {
    for &file in files {
        // SAFETY: this only clears a flag of a descriptor.
        if unsafe { libc::fcntl(file, libc::F_SETFD, 0) } < 0 {
            return Err(io::Error::last_os_error());
        }
    }
    #[cfg(target_os = "linux")]
    // SAFETY: this takes no pointer.
    unsafe {
        libc::prctl(libc::PR_SET_PDEATHSIG, if _outlives { 0 } else { libc::SIGKILL })
    };
    Ok(())
}
