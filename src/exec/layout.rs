//! How many processes and workers a run has, and how much memory each worker may use.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::available_memory;
use crate::error::{Error, IoContext, Result};
use crate::humanize::counted_with;
use crate::net::slurm_memory;
use crate::setting::{MEMORY, WORKERS};
use crate::size::Size;

const MIN_MEMORY: usize = 128 << 20;
/// The bytes set aside for the program itself, its threads and its connections.
const OVERHEAD: usize = 24 << 20;
/// The bytes of buffer that timely keeps for each worker's link to each other process.
const LINK_OVERHEAD: usize = 2 << 20;
const MIN_SHARE: usize = 3 << 20;
/// Without `--workers`, the number of workers is limited so that each gets at least this many
/// bytes.
const USUAL_SHARE: usize = 48 << 20;

#[derive(Clone, Debug)]
pub enum Topology {
    Alone,
    Processes(usize),
    Hosts { addresses: Vec<String>, process: usize },
}

impl Topology {
    pub fn processes(&self) -> usize {
        match self {
            Self::Alone => 1,
            Self::Processes(count) => *count,
            Self::Hosts { addresses, .. } => addresses.len(),
        }
    }

    /// How many of the processes share this one's machine, as far as their addresses tell.
    fn on_this_machine(&self) -> usize {
        let Self::Hosts { addresses, process } = self else { return self.processes() };
        let hosts = Vec::from_iter(addresses.iter().map(|at| Some(at.rsplit_once(':')?.0)));
        hosts.iter().filter(|&&host| host == hosts[*process]).count()
    }
}

#[derive(Clone, Debug)]
pub struct Layout {
    pub topology: Topology,
    /// The number of workers in each process.
    pub workers: usize,
    /// Whether the machine has a core for each of its workers.
    pub has_own_cores: bool,
    /// The bytes that one worker may use.
    pub share: usize,
    pub temp_dir: PathBuf,
    pub connect_timeout: Duration,
    /// The fewest processes that the run can carry on with. `None` if losing any process fails the
    /// run.
    pub min_processes: Option<usize>,
    overhead: usize,
}

impl Layout {
    pub fn new(topology: Topology, workers: Option<usize>, memory: Option<Size>) -> Result<Self> {
        let processes = topology.processes();
        let usual = available_memory().min(slurm_memory().unwrap_or(usize::MAX)) / 2;
        let usual = (usual / topology.on_this_machine()).max(MIN_MEMORY);
        let memory = memory.map_or(usual, |size| size.0);
        if memory < MIN_MEMORY {
            return Err(Error::usage(format!("{MEMORY} must be at least {}", Size(MIN_MEMORY))));
        }
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        // Only `--processes` divides the cores: hosts need equal numbers of workers, and Slurm has
        // divided its cores already.
        let here = if let Topology::Processes(count) = topology { count } else { 1 };
        let workers =
            workers.unwrap_or((cores / here).min((memory - OVERHEAD) / USUAL_SHARE).max(1));
        let overhead = OVERHEAD + LINK_OVERHEAD * (processes - 1) * (workers + 1);
        let least = overhead + workers * MIN_SHARE;
        if memory < least {
            return Err(Error::usage(format!(
                "{} {MEMORY}={} or more; raise it, or lower {WORKERS}",
                counted_with(workers as u64, "worker", ["needs", "need"]),
                Size(least)
            )));
        }
        let (temp_dir, connect_timeout) = (std::env::temp_dir(), Duration::from_secs(60));
        let share = (memory - overhead) / workers;
        Ok(Self {
            has_own_cores: workers * here <= cores,
            topology,
            workers,
            share,
            temp_dir,
            connect_timeout,
            min_processes: None,
            overhead,
        })
    }

    /// Reduces the workers' memory by `bytes` in total, to pay for data that they share. Fails if
    /// too little is left.
    pub fn set_aside(&mut self, bytes: usize) -> Result<()> {
        self.overhead = self.overhead.saturating_add(bytes);
        self.share = self.share.saturating_sub(bytes / self.workers);
        if self.share >= MIN_SHARE {
            return Ok(());
        }
        let needed = self.memory_for(4 * MIN_SHARE);
        Err(Error::usage(format!(
            "the hash functions, the list of inputs and any buffers for object storage \
             are too large for this memory; \
             give {MEMORY}={needed} or more"
        )))
    }

    /// Returns the `--memory` that would give each worker `share` bytes.
    pub fn memory_for(&self, share: usize) -> Size {
        Size(self.overhead.saturating_add(share.saturating_mul(self.workers)))
    }
}

/// The `host:port` lines of a file, less blank lines and comments.
pub fn read_hosts(path: &Path) -> Result<Vec<String>> {
    let text = fs::read_to_string(path).cannot("read the hosts file", path)?;
    let mut addresses = Vec::new();
    for (index, line) in text.trim_start_matches('\u{feff}').lines().enumerate() {
        let address = line.split('#').next().unwrap_or_default().trim().to_owned();
        let fault = match address.rsplit_once(':').map(|(host, port)| (host, port.parse::<u16>())) {
            _ if address.is_empty() => continue,
            _ if addresses.contains(&address) => "is listed twice; give each process its own port",
            Some((host, Ok(1..))) if !host.is_empty() => {
                addresses.push(address);
                continue;
            }
            _ => "is not of the form host:port",
        };
        return Err(Error::usage(format!("{}:{}: {address} {fault}", path.display(), index + 1)));
    }
    Ok(addresses)
}
