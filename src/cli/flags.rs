//! The commands, and the flags that are theirs alone.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};

use super::options::{Matching, Records, Resources, Results, Spreading, at_least_one, margin};
use crate::io::Keep;
use crate::plan::Cascade;
use crate::store::Ladder;

const EXAMPLES: &str = "\
Examples:
  nearjoin join docs.jsonl                           print the pairs of similar texts
  nearjoin dedup shards/ --out clean                 write the corpus without its near-copies
  nearjoin dedup train/ --against eval/* --out safe  keep an evaluation set out of training data
  nearjoin join images.npy --metric l2 --radius 500  pairs of close vectors
  nearjoin update store tonight.jsonl --out changes  pay only for what changed
  nearjoin query store --text 'some passage'         find its near-copies

Exit status: 0 done, 1 failed, 2 wrong usage.";

#[derive(Parser)]
#[command(name = "nearjoin", version, about, after_help = EXAMPLES)]
#[command(args_override_self = true, max_term_width = 100)]
pub struct CommandLine {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Find every pair of similar records, and their clusters
    #[command(after_help = "Examples:\n  \
            nearjoin join docs.jsonl --threshold 0.9\n  \
            nearjoin join 'shards/*.parquet' --field body --out result --format parquet")]
    Join {
        /// Find the clusters only, which stays fast however many copies there are
        #[arg(long)]
        no_pairs: bool,
        #[command(flatten)]
        search: SearchFlags,
    },
    /// Write the input again without its near-copies
    #[command(after_help = "Examples:\n  \
            nearjoin dedup shards/ --out clean --keep max:date\n  \
            nearjoin dedup train/ --against eval/*.jsonl --out safe")]
    Dedup {
        /// Which record of a cluster stays: first, longest, max:FIELD or min:FIELD
        #[arg(long, value_name = "RULE", default_value_t)]
        keep: Keep,
        /// Remove a record only if it pairs with one that is kept
        #[arg(long)]
        strict: bool,
        #[command(flatten)]
        search: SearchFlags,
    },
    /// Add, replace and delete records in a store, which the first use creates
    #[command(after_help = "Examples:\n  \
            nearjoin update store corpus/ --sync --out changes\n  \
            nearjoin update store new.jsonl --delete gone.txt")]
    Update(UpdateFlags),
    /// Give all the pairs and clusters of a store
    Export(ExportFlags),
    /// Find the stored records that match each query
    #[command(after_help = "Examples:\n  \
            nearjoin query store --text 'some passage' --top 3\n  \
            nearjoin query store images.npy --nearest --epsilon 0.5")]
    Query(QueryFlags),
    /// Verify every file of a store, and that its tables agree
    Check {
        /// The store's directory
        store: PathBuf,
        #[command(flatten)]
        resources: Resources,
    },
    /// Show the banding that a run would use, and its chance of finding a pair
    Plan(PlanFlags),
    /// Give the exact similarity of two texts
    Compare {
        /// Two texts, or for other metrics two vectors such as [1,2.5]
        #[arg(value_name = "TEXT", num_args = 2, required = true, action = clap::ArgAction::Set)]
        texts: Vec<String>,
        #[command(flatten)]
        matching: Matching,
    },
    /// Run the command that a TOML file describes
    Run {
        /// The job file
        #[arg(value_name = "JOB.toml")]
        job: PathBuf,
        /// More flags for its command, such as --process 1
        #[arg(value_name = "FLAG", trailing_var_arg = true, allow_hyphen_values = true)]
        overrides: Vec<OsString>,
    },
    /// Print a completion script for a shell
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Print the manual page
    Man,
}

#[derive(Args)]
pub struct SearchFlags {
    /// Files, directories, globs, or - for standard input
    #[arg(required = true)]
    pub input: Vec<PathBuf>,
    /// Pair records only with those of these inputs
    #[arg(long, value_name = "INPUT", num_args = 1..)]
    pub against: Vec<PathBuf>,
    /// Measure recall by comparing N sampled records with all the others
    #[arg(long, value_name = "N", value_parser = at_least_one)]
    pub audit: Option<usize>,
    /// Keep finished work there, so that the same command resumes
    #[arg(long, value_name = "DIR")]
    pub work_dir: Option<PathBuf>,
    #[command(flatten)]
    pub matching: Matching,
    #[command(flatten)]
    pub records: Records,
    #[command(flatten)]
    pub results: Results,
    #[command(flatten)]
    pub spreading: Spreading,
}

#[derive(Args)]
pub struct UpdateFlags {
    /// The store's directory
    pub store: PathBuf,
    /// Records to add, or to replace by id
    pub input: Vec<PathBuf>,
    /// INPUT is the whole corpus, so delete what is not in it
    #[arg(long, requires = "input")]
    pub sync: bool,
    /// Let --sync delete over half of the store
    #[arg(long)]
    pub force: bool,
    /// Delete the ids in this file, one a line
    #[arg(long, value_name = "FILE")]
    pub delete: Vec<PathBuf>,
    /// Create a store that only answers queries
    #[arg(long)]
    pub no_pairs: bool,
    /// Create a store with tables for so many wider radii, for query --nearest
    #[arg(long, value_name = "RUNGS", value_parser = clap::value_parser!(u8).range(0..=32))]
    pub ladder: Option<u8>,
    /// How much further each rung reaches than the last [default: 1.5]
    #[arg(long, value_name = "RATIO", requires = "ladder")]
    pub ladder_ratio: Option<f64>,
    /// Ignored, so that a launcher may give it to every command. A failed update changes nothing
    #[arg(long, value_name = "DIR", hide = true)]
    pub work_dir: Option<PathBuf>,
    #[command(flatten)]
    pub matching: Matching,
    #[command(flatten)]
    pub records: Records,
    #[command(flatten)]
    pub results: Results,
    #[command(flatten)]
    pub spreading: Spreading,
}

impl UpdateFlags {
    pub fn ladder(&self) -> Ladder {
        Ladder { rungs: self.ladder.unwrap_or(0).into(), ratio: self.ladder_ratio.unwrap_or(1.5) }
    }
}

#[derive(Args)]
pub struct ExportFlags {
    /// The store's directory
    pub store: PathBuf,
    #[command(flatten)]
    pub results: Results,
    #[command(flatten)]
    pub spreading: Spreading,
}

#[derive(Args)]
pub struct QueryFlags {
    /// The store's directory
    pub store: PathBuf,
    /// Files of queries [default: standard input, answered line by line]
    pub input: Vec<PathBuf>,
    /// The one query
    #[arg(long, conflicts_with = "input", allow_hyphen_values = true)]
    pub text: Option<String>,
    /// Give only the best K matches
    #[arg(long, value_name = "K", value_parser = at_least_one)]
    pub top: Option<usize>,
    /// Give one record within (1+E) times the radius, where there is one within the radius
    #[arg(long, group = "approximate")]
    pub any: bool,
    /// Give one record within (1+E) times the distance of the nearest, however far that is
    #[arg(long, group = "approximate")]
    pub nearest: bool,
    /// The slack of --any and --nearest [default: 0.1]
    #[arg(long, value_name = "E", requires = "approximate", value_parser = margin)]
    pub epsilon: Option<f64>,
    #[command(flatten)]
    pub matching: Matching,
    #[command(flatten)]
    pub records: Records,
    #[command(flatten)]
    pub resources: Resources,
}

#[derive(Args)]
pub struct PlanFlags {
    /// The corpus to plan for
    pub input: Vec<PathBuf>,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
    /// Show these steps, such as or:4,and:4, in place of a banding
    #[arg(long, value_name = "STEPS", conflicts_with_all = ["bands", "rows"])]
    pub cascade: Option<Cascade>,
    /// The numbers or bits in a vector, where there is no input [default: 128, or 64 bits]
    #[arg(long, value_name = "D", value_parser = at_least_one)]
    pub dimension: Option<usize>,
    #[command(flatten)]
    pub matching: Matching,
    #[command(flatten)]
    pub records: Records,
    #[command(flatten)]
    pub resources: Resources,
}
