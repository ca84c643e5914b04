//! What the user asked for, checked in one place, and the one function that runs it.
//!
//! Flags, job files, Rust programs and Python all build a [`Job`] and call [`run`]. That checks the
//! job, and hands it to the module of its command, which turns settings into the parts of a run (a
//! corpus, a plan, a destination) and starts the [`pipeline`](crate::pipeline).

mod check;
mod columns;
mod compare;
mod conclude;
mod context;
mod destination;
mod export;
mod join;
mod locks;
mod log;
mod matching;
mod plan;
mod query;
mod resources;
mod serialize;
mod session;
mod settings;
mod summary;
mod trim;
mod update;
mod urls;
mod values;
mod weights;

use std::panic::{AssertUnwindSafe, catch_unwind};

pub(crate) use context::Level;
pub use context::{Context, Message, Progress};
pub use settings::{Job, SETTINGS, SettingInfo};
pub use summary::Summary;
pub use values::{Arity, Limit};

use crate::error::{Error, Result};

/// What a [`Job`] does. Each is the command of the same name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Command {
    /// Finds every pair of similar records, and their clusters.
    Join,
    /// Writes the input again without its near-copies.
    Dedup,
    /// Adds, replaces and deletes records in a store.
    Update,
    /// Outputs all the pairs and clusters of a store.
    Export,
    /// Finds the stored records that match each query.
    Query,
    /// Verifies a store.
    Check,
    /// Shows how many hash bands a run would use, and how many hash values each band has.
    Plan,
    /// Computes the exact similarity of two texts.
    Compare,
    /// Finds the records most similar to each record, with no threshold.
    Match,
    /// Cuts repeated passages out of records.
    Trim,
    /// Lists the generations (committed versions) that a store holds.
    Log,
    /// Restores a store's records to those of an earlier generation.
    Rollback,
    /// Rewrites a store without the bytes of its deleted records.
    Compact,
    /// Moves a store to the newest format.
    Migrate,
}

impl Command {
    pub(crate) const ALL: [Self; 14] = [
        Self::Join,
        Self::Dedup,
        Self::Match,
        Self::Trim,
        Self::Update,
        Self::Export,
        Self::Query,
        Self::Check,
        Self::Log,
        Self::Rollback,
        Self::Compact,
        Self::Migrate,
        Self::Plan,
        Self::Compare,
    ];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Join => "join",
            Self::Dedup => "dedup",
            Self::Match => "match",
            Self::Trim => "trim",
            Self::Update => "update",
            Self::Export => "export",
            Self::Query => "query",
            Self::Check => "check",
            Self::Log => "log",
            Self::Rollback => "rollback",
            Self::Compact => "compact",
            Self::Migrate => "migrate",
            Self::Plan => "plan",
            Self::Compare => "compare",
        }
    }

    /// Whether the command changes a store without reading any other input.
    fn revises_store(self) -> bool {
        matches!(self, Self::Rollback | Self::Compact | Self::Migrate)
    }

    pub(crate) fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|command| command.name() == name)
    }
}

/// Runs a job, as the `nearjoin` command does. What the command would print goes to the context.
///
/// ```
/// use nearjoin::{Command, Context, Job};
///
/// let out = tempfile::tempdir()?;
/// let mut job = Job::new(Command::Dedup);
/// job.input = vec!["samples/news.jsonl".into()];
/// job.threshold = Some(0.9.into());
/// job.out = Some(out.path().into());
/// let summary = nearjoin::run(&job, &Context::new())?;
/// assert_eq!(summary.count("removed"), Some(3));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
/// If the job is not valid, if the run fails, or if it is cancelled. It then leaves no
/// `summary.json`.
pub fn run(job: &Job, context: &Context) -> Result<Summary> {
    job.check()?;
    let outcome = catch_unwind(AssertUnwindSafe(|| match job.command {
        Command::Dedup if job.store.is_some() => update::run(job, context),
        Command::Join | Command::Dedup | Command::Match => join::run(job, context),
        Command::Trim => trim::run(job, context),
        Command::Update | Command::Rollback | Command::Compact | Command::Migrate => {
            update::run(job, context)
        }
        Command::Log => log::run(job, context),
        Command::Export => export::export(job, context),
        Command::Check => export::check(job, context),
        Command::Query => query::run(job, context),
        Command::Plan => plan::run(job, context),
        Command::Compare => compare::run(job, context),
    }));
    outcome.unwrap_or_else(|_| Err(Error::panicked()))
}
