//! The flags that say where results go.

use std::path::PathBuf;

use clap::Args;

use crate::error::Result;
use crate::io::output::{Destination, OutputFormat, ResultDir};
use crate::metric::Metric;
use crate::pipeline::search::DEFAULT_MAX_PAIRS;

#[derive(Args)]
#[command(next_help_heading = "Results")]
pub struct Results {
    /// Write the tables and summary.json there, and except for export, report.html
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Of the tables
    #[arg(long, value_enum, default_value_t)]
    pub format: OutputFormat,
    /// Replace a finished result in DIR
    #[arg(long)]
    pub overwrite: bool,
    /// Refuse to list more pairs than this
    #[arg(long, value_name = "N", default_value_t = DEFAULT_MAX_PAIRS)]
    pub max_pairs: u64,
    /// Leave the records' text out of report.html
    #[arg(long)]
    pub no_excerpts: bool,
}

impl Results {
    /// Checks that a result may go there, beside these inputs.
    pub fn destination(&self, metric: Metric, inputs: &[PathBuf]) -> Result<Destination> {
        let Some(out) = &self.out else {
            return Ok(Destination::Stdout(self.format, metric.column()));
        };
        let directory = ResultDir::new(out, self.format, metric.column());
        directory.check(self.overwrite, inputs).map(|()| Destination::Directory(directory))
    }
}
