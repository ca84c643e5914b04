//! The flags that say which threads, memory and hosts a run may use.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;

use super::{at_least_one, margin};
use crate::error::{Error, IoContext, Result};
use crate::exec::{Layout, Topology, read_hosts, tune_allocator};
use crate::humanize::counted;
use crate::size::Size;

#[derive(Args)]
#[command(next_help_heading = "Resources")]
pub struct Resources {
    /// Threads in each process [default: all cores]
    #[arg(short, long, value_name = "N", value_parser = at_least_one)]
    pub workers: Option<usize>,
    /// The peak resident size of one process, such as 512M or 8G [default: half of what there is]
    #[arg(long, value_name = "SIZE")]
    pub memory: Option<Size>,
    /// Where data past that goes [default: the system's]
    #[arg(long, value_name = "DIR")]
    pub temp_dir: Option<PathBuf>,
}

impl Resources {
    pub fn layout(&self, topology: Topology) -> Result<Layout> {
        let mut layout = Layout::new(topology, self.workers, self.memory)?;
        tune_allocator(layout.share);
        if let Some(directory) = &self.temp_dir {
            std::fs::create_dir_all(directory).cannot("create the --temp-dir", directory)?;
            layout.temp_dir = directory.clone();
        }
        Ok(layout)
    }
}

#[derive(Args)]
#[command(next_help_heading = "Resources")]
pub struct Spreading {
    #[command(flatten)]
    pub resources: Resources,
    /// Run as N processes on this machine
    #[arg(long, value_name = "N", conflicts_with = "hosts")]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=256))]
    pub processes: Option<u16>,
    /// Run across the host:port lines of this file. Beyond loopback, set NEARJOIN_SECRET
    #[arg(long, value_name = "FILE", requires = "process")]
    pub hosts: Option<PathBuf>,
    /// Which of those lines this process is, from 0
    #[arg(long, value_name = "I", requires = "hosts")]
    pub process: Option<usize>,
    /// How long to wait for the other hosts to start
    #[arg(long, value_name = "SECONDS", default_value_t = 60.0, value_parser = margin)]
    pub connect_timeout: f64,
}

impl Spreading {
    pub fn layout(&self) -> Result<Layout> {
        let addresses = self.hosts.as_deref().map(read_hosts).transpose()?;
        let topology = match (addresses, self.process, self.processes) {
            (Some(addresses), Some(process), _) if process >= addresses.len() => {
                return Err(Error::usage(format!(
                    "--process counts from 0, and the hosts file has only {}",
                    counted(addresses.len() as u64, "line")
                )));
            }
            (Some(addresses), Some(process), _) => Topology::Hosts { addresses, process },
            (.., Some(count @ 2..)) => Topology::Processes(count.into()),
            _ => Topology::Alone,
        };
        let mut layout = self.resources.layout(topology)?;
        layout.connect_timeout =
            Duration::try_from_secs_f64(self.connect_timeout).unwrap_or(Duration::MAX);
        Ok(layout)
    }
}
