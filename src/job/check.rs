//! Validates a job before any input is read. Conflicts with a store's settings are checked later,
//! in [`super::matching`], once the store is open.

use std::path::{Path, PathBuf};

use super::{Command, Job, SETTINGS};
use crate::error::{Error, Result};
use crate::io::Input;
use crate::metric::{Metric, Shape};
use crate::setting::*;
use crate::text::Folds;

/// Pairs of settings in which the first may be given only together with the second.
const REQUIRES: &[(Setting, Setting)] = &[
    (LADDER_RATIO, LADDER),
    (PROCESS, HOSTS),
    (EXPECT, STORE),
    (DELETE, STORE),
    (APPEND, STORE),
    (HISTORY, STORE),
    (MIN_PROCESSES, WORK_DIR),
    (AGAINST_FIELD, AGAINST),
    (AGAINST_ID, AGAINST),
    (AGAINST_GROUP, AGAINST),
    (AGAINST_GROUP, GROUP),
    (AGAINST_CARRY, AGAINST),
];

const CONFLICTS: &[(Setting, Setting)] = &[
    (PROCESSES, HOSTS),
    (ANY, NEAREST),
    (CASCADE, BANDS),
    (CASCADE, ROWS),
    (CLUSTERS_ONLY, NO_PAIRS),
    (TOP, NO_PAIRS),
    (AUDIT, STORE),
];

pub(super) fn refuse_unless(holds: bool, message: impl FnOnce() -> String) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::usage(message())) }
}

impl Job {
    pub(super) fn check(&self) -> Result<()> {
        self.check_combinations()?;
        self.check_ranges()?;
        self.check_question()?;
        self.check_urls()?;
        self.check_arguments()
    }

    pub(super) fn has(&self, setting: Setting) -> bool {
        SETTINGS.iter().any(|info| info.setting == setting && (info.get)(self).to_json().is_some())
    }

    fn check_combinations(&self) -> Result<()> {
        for info in SETTINGS.iter().filter(|info| !info.commands.contains(&self.command)) {
            refuse_unless((info.get)(self).to_json().is_none(), || {
                format!("{} has no meaning for {}; leave it out", info.setting, self.command.name())
            })?;
        }
        for &(setting, needed) in REQUIRES.iter().filter(|pair| self.has(pair.0)) {
            refuse_unless(self.has(needed), || format!("{setting} needs {needed}"))?;
        }
        for &(setting, other) in CONFLICTS.iter().filter(|pair| self.has(pair.0)) {
            refuse_unless(!self.has(other), || format!("{setting} cannot be used with {other}"))?;
        }
        // `update` accepts and ignores `--work-dir`, as it has nothing to resume. `dedup --store`
        // refuses it.
        let may_have_work_dir = self.command != Command::Dedup || self.store.is_none();
        refuse_unless(self.work_dir.is_none() || may_have_work_dir, || {
            format!("{WORK_DIR} cannot be used with {STORE}")
        })?;
        let has_result =
            self.command != Command::Dedup || self.store.is_none() || self.out.is_some();
        refuse_unless(has_result, || {
            format!("{STORE} needs {OUT}, which must hold what is stored")
        })?;
        let has_input = !self.input.is_empty();
        refuse_unless(!self.sync || has_input, || format!("{SYNC} needs INPUT, the whole corpus"))?;
        refuse_unless(self.text.is_none() || !has_input, || {
            format!("{TEXT} cannot be used with INPUT")
        })?;
        refuse_unless(self.epsilon.is_none() || self.any || self.nearest, || {
            format!("{EPSILON} needs {ANY} or {NEAREST}")
        })?;
        let knows_its_place = self
            .hosts
            .as_ref()
            .is_none_or(|hosts| hosts == Path::new("slurm") || self.process.is_some());
        refuse_unless(knows_its_place, || format!("{HOSTS} needs {PROCESS}"))?;
        let is_alone = self.hosts.is_none() && self.processes.is_none_or(|count| count == 1);
        refuse_unless(is_alone || self.inputs().all(|input| input.path().is_some()), || {
            format!(
                "other processes cannot read records in memory; \
                 save them as a file, or use {WORKERS} alone"
            )
        })
    }

    /// Refuses settings that do not suit the metric, or the use or absence of `--against`.
    fn check_question(&self) -> Result<()> {
        let metric = self.metric.unwrap_or_default();
        refuse_unless(self.fold.is_empty() || metric.shape() == Shape::Text, || {
            format!("{FOLD} has no meaning for {METRIC}={metric}, which compares no text")
        })?;
        let has_plain_sets = matches!(metric, Metric::Jaccard | Metric::Containment);
        refuse_unless(self.ignore_common.is_none() || has_plain_sets, || {
            format!("{IGNORE_COMMON} is for jaccard and containment, and not {METRIC}={metric}")
        })?;
        refuse_unless(self.ignore_common.is_none() || self.store.is_none(), || {
            format!(
                "{IGNORE_COMMON} cannot be used with {STORE}, for what is common would change as it grows"
            )
        })?;
        for setting in [SHINGLE, FOLD] {
            refuse_unless(metric != Metric::Exact || !self.has(setting), || {
                format!(
                    "{setting} has no meaning for {METRIC}=exact, which compares texts as they \
                     stand; for texts that are equal but for that, use {THRESHOLD}=1"
                )
            })?;
        }
        let has_sides = self.command != Command::Join || !self.against.is_empty();
        refuse_unless(self.top.is_none() || has_sides, || {
            format!("{TOP} needs {AGAINST}, the side from which each record's best are chosen")
        })?;
        refuse_unless(
            self.against_group.is_empty() || self.against_group.len() == self.group.len(),
            || format!("{AGAINST_GROUP} must name as many fields as {GROUP}"),
        )?;
        let is_weighted =
            self.metric.map_or(self.command == Command::Match, |it| it == Metric::Tfidf);
        refuse_unless(self.weight.is_empty() || is_weighted, || {
            format!("{WEIGHT} has no meaning for {METRIC}={metric}; it is for tfidf")
        })?;
        refuse_unless(self.command != Command::Match || metric != Metric::Containment, || {
            format!(
                "match has no {METRIC}=containment, by which every long text is a short one's best; use join with {TOP}"
            )
        })?;
        if metric.lacks_bands() {
            refuse_unless(self.store.is_none(), || {
                format!(
                    "a store finds pairs by their bands, and {METRIC}={metric} has none; \
                     use join or dedup with {AGAINST}"
                )
            })?;
            let audit = (metric == Metric::Containment).then_some(AUDIT);
            for setting in [BANDS, ROWS, WIDTH, CASCADE].into_iter().chain(audit) {
                refuse_unless(!self.has(setting), || {
                    format!(
                        "{setting} has no meaning for {METRIC}={metric}, which finds every \
                         pair without bands"
                    )
                })?;
            }
        }
        Ok(())
    }

    fn check_ranges(&self) -> Result<()> {
        let counts = [
            (WORKERS, self.workers),
            (TOP, self.top),
            (AUDIT, self.audit),
            (MIN_WORDS, self.min_words),
            (DIMENSION, self.dimension),
            (PROCESSES, self.processes),
            (MIN_PROCESSES, self.min_processes),
            (EXPECT, self.expect.map(|count| count as usize)),
        ];
        for (setting, count) in counts {
            refuse_unless(count != Some(0), || format!("{setting} must be 1 or more"))?;
        }
        for (setting, count, most) in [
            (PROCESSES, self.processes, 256),
            (LADDER, self.ladder, 32),
            (MIN_WORDS, self.min_words, 1024),
        ] {
            refuse_unless(count <= Some(most), || format!("{setting} must be at most {most}"))?;
        }
        for (setting, number) in [(EPSILON, self.epsilon), (CONNECT_TIMEOUT, self.connect_timeout)]
        {
            let is_valid = number.is_none_or(|number| (0.0..f64::INFINITY).contains(&number));
            refuse_unless(is_valid, || format!("{setting} must be a number, 0 or more"))?;
        }
        refuse_unless(
            self.ladder_ratio.is_none_or(|ratio| ratio > 1.0 && ratio.is_finite()),
            || format!("{LADDER_RATIO} must be above 1"),
        )?;
        let words: [(_, &[String], &[&str]); _] = [
            (UNIT, self.unit.as_slice(), &["line", "sentence"]),
            (FOLD, &self.fold, Folds::NAMES),
            (BITS, self.bits.as_slice(), &["hex", "decimal", "binary"]),
        ];
        for (setting, given, known) in words {
            let is_known = given.iter().all(|word| known.contains(&word.as_str()));
            refuse_unless(is_known, || format!("{setting} must be {}", known.join(" or ")))?;
        }
        // A library caller can build a shingle of any length, so check it by parsing its text form.
        self.shingle
            .map_or(Ok(()), |shingle| shingle.to_string().parse::<crate::text::Shingle>().map(drop))
            .map_err(|expected| Error::usage(format!("{SHINGLE}: {expected}")))?;
        self.input_format()?;
        self.encoding().map(drop)
    }

    /// Checks that the command has the arguments that it requires: inputs, a store, `--to` or
    /// texts.
    fn check_arguments(&self) -> Result<()> {
        let command = self.command.name();
        match self.command {
            Command::Join | Command::Dedup | Command::Match | Command::Trim => {
                let only_deletes = !self.delete.is_empty() && self.against.is_empty();
                refuse_unless(!self.input.is_empty() || only_deletes, || {
                    format!("{command} needs an input")
                })
            }
            Command::Rollback if self.to.is_none() => Err(Error::usage(format!(
                "{command} needs {TO}; `nearjoin log` lists the generations"
            ))),
            Command::Update
            | Command::Export
            | Command::Query
            | Command::Check
            | Command::Log
            | Command::Rollback
            | Command::Compact
            | Command::Migrate => self.store_path().map(drop),
            Command::Compare => {
                refuse_unless(self.texts.len() == 2, || format!("{command} needs two texts"))
            }
            Command::Plan => Ok(()),
        }
    }

    pub(super) fn store_path(&self) -> Result<PathBuf> {
        let store = self.store.as_ref().map(|store| self.resolve(store));
        store.ok_or_else(|| Error::usage(format!("{} needs a store", self.command.name())))
    }

    /// All inputs: the main ones, then those of `--against`.
    pub(super) fn inputs(&self) -> impl Iterator<Item = &Input> {
        self.input.iter().chain(&self.against)
    }
}
