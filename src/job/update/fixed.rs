//! The settings that a new store takes from its first job, and that later jobs must agree with.

use crate::error::{Error, Result};
use crate::io::Corpus;
use crate::job::join::remark_on;
use crate::job::matching::contradiction;
use crate::job::session::Session;
use crate::job::{Command, Job};
use crate::metric::Criterion;
use crate::setting::{APPEND, EXPECT, HISTORY, LADDER};
use crate::store::{Design, Kind, Ladder, Location, Manifest, Settings};

/// Returns the manifest of a new store, with settings planned from the job and its input.
pub(super) fn new_manifest(
    session: &Session,
    criterion: &Criterion,
    corpus: &Corpus,
) -> Result<Manifest> {
    let job = session.job;
    if job.input.is_empty() {
        let path = job.store_path()?;
        return Err(Error::failed(format!(
            "{} is not a store yet; give INPUT to create it",
            path.display()
        )));
    }
    let (constraints, seed, ladder) = (job.constraints(), job.seed(), job.ladder());
    let design = Design {
        kind: job.kind().unwrap_or(Kind::Pairs),
        constraints,
        seed,
        ladder,
        expect: job.expect,
        append: job.append,
    };
    let settings = Settings::plan(criterion, design, corpus)?;
    remark_on(settings.plan, job.constraints(), session.context);
    Ok(Manifest::new(settings))
}

impl Job {
    pub(super) fn ladder(&self) -> Ladder {
        Ladder { rungs: self.ladder.unwrap_or(0), ratio: self.ladder_ratio.unwrap_or(1.5) }
    }

    /// Returns the kind of store that the job asks for, or `None` if the job does not specify one.
    fn kind(&self) -> Option<Kind> {
        match self.command {
            Command::Dedup => Some(Kind::Dedup),
            _ if self.no_pairs => Some(Kind::Index),
            _ => self.clusters_only.then_some(Kind::Clusters),
        }
    }

    /// Fails if the store's format is older than 3 and the job needs format 3: for a change in S3,
    /// or for `--history`.
    pub(super) fn check_format(&self, store: &Location, manifest: &Manifest) -> Result<()> {
        let needs = match self.history {
            _ if !manifest.is_legacy() || self.command == Command::Migrate => return Ok(()),
            _ if store.is_remote() => "a change in S3".into(),
            Some(1..) => HISTORY.to_string(),
            _ => return Ok(()),
        };
        let (path, format) = (store.path.display(), manifest.format);
        Err(Error::usage(format!(
            "{needs} needs a store of format 3, and {path} has format {format}; run `nearjoin migrate` on it first"
        )))
    }

    /// Returns the store's criterion for a match. Fails if the job contradicts the store's
    /// settings.
    pub(super) fn agreed(&self, settings: &Settings) -> Result<Criterion> {
        let adds_records = matches!(self.command, Command::Update | Command::Dedup);
        if adds_records && (self.command == Command::Dedup) != (settings.kind() == Kind::Dedup) {
            let maker =
                if settings.kind() == Kind::Dedup { Command::Dedup } else { Command::Update };
            return Err(Error::usage(format!(
                "{} was made by `nearjoin {}`, and only that can change it; name another store",
                self.store_path()?.display(),
                maker.name()
            )));
        }
        self.agree_with(settings)?;
        if let Some(kind) = self.kind().filter(|&kind| kind != settings.kind()) {
            return Err(contradiction(&kind.to_string(), &settings.kind().to_string()));
        }
        if self.append && !settings.append {
            return Err(contradiction(&APPEND.to_string(), &format!("no {APPEND}")));
        }
        if let Some(rungs) = self.ladder.filter(|&rungs| rungs != settings.rungs_asked) {
            let fixed = format!("{LADDER}={}", settings.rungs_asked);
            return Err(contradiction(&format!("{LADDER}={rungs}"), &fixed));
        }
        if let Some(records) = self.expect.filter(|_| self.expect != settings.expect) {
            let fixed =
                settings.expect.map_or(format!("no {EXPECT}"), |fixed| format!("{EXPECT}={fixed}"));
            return Err(contradiction(&format!("{EXPECT}={records}"), &fixed));
        }
        settings.criterion()
    }
}
