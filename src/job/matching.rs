//! The settings that define a pair and the search for pairs, and the check that they agree with a
//! store's settings.

use super::{Command, Job};
use crate::error::{Error, Result};
use crate::metric::{Criterion, Metric, Shape};
use crate::plan::{DEFAULT_SEED, PlanConstraints};
use crate::setting::{
    BANDS, FOLD, GROUP, METRIC, RADIUS, RECALL, ROWS, SEED, SHINGLE, Setting, THRESHOLD, WIDTH,
};
use crate::store::Settings;
use crate::text::{Folds, Shingle};

impl Job {
    pub(super) fn criterion(&self) -> Result<Criterion> {
        let metric = self.metric.unwrap_or_default();
        self.constraints().check(metric)?;
        let usual = match metric {
            // A placeholder: `match` ignores the criterion's limit unless the user gave one.
            _ if self.command == Command::Match => Some("1"),
            Metric::Exact => Some("1"),
            _ => metric.is_similarity().then_some("0.8"),
        };
        let limit = self.limit(metric)?.or(usual);
        let limit = limit.ok_or_else(|| {
            Error::usage(format!(
                "{METRIC}={metric} needs {RADIUS}; `plan` on the same input helps to choose one"
            ))
        })?;
        self.criterion_at(limit)
    }

    pub(super) fn criterion_at(&self, limit: &str) -> Result<Criterion> {
        let metric = self.metric.unwrap_or_default();
        let usual = if metric == Metric::Tfidf { Shingle::Gram(3) } else { Shingle::default() };
        let mut criterion = Criterion::new(metric, limit, self.shingle.unwrap_or(usual))?;
        (criterion.folds, criterion.is_grouped) =
            (Folds::named(&self.fold), !self.group.is_empty());
        Ok(criterion)
    }

    fn limit(&self, metric: Metric) -> Result<Option<&str>> {
        match (metric.is_similarity(), &self.threshold, &self.radius) {
            _ if self.shingle.is_some() && metric.shape() != Shape::Text => Err(Error::usage(
                format!("{SHINGLE} has no meaning for {METRIC}={metric}; leave it out"),
            )),
            (true, limit, None) | (false, None, limit) => Ok(limit.as_ref().map(|limit| &*limit.0)),
            (true, ..) => {
                Err(Error::usage(format!("{METRIC}={metric} takes {THRESHOLD}, not {RADIUS}")))
            }
            (false, ..) => {
                Err(Error::usage(format!("{METRIC}={metric} takes {RADIUS}, not {THRESHOLD}")))
            }
        }
    }

    pub(super) fn constraints(&self) -> PlanConstraints {
        if self.command == Command::Match || self.metric.is_some_and(Metric::lacks_bands) {
            // `match`, containment and `tfidf` search without bands.
            return self.without_bands();
        }
        PlanConstraints {
            recall: self.recall,
            bands: self.bands,
            rows: self.rows,
            width: self.width,
        }
    }

    pub(super) fn without_bands(&self) -> PlanConstraints {
        PlanConstraints { recall: self.recall, bands: Some(1), rows: Some(0), width: None }
    }

    pub(super) fn seed(&self) -> u64 {
        self.seed.unwrap_or(DEFAULT_SEED)
    }

    /// Fails if a setting of the job contradicts the settings that the store was made with.
    pub(super) fn agree_with(&self, settings: &Settings) -> Result<()> {
        fn agree<T: PartialEq + std::fmt::Display>(
            setting: Setting,
            given: Option<T>,
            fixed: T,
        ) -> Result<()> {
            given.filter(|given| *given != fixed).map_or(Ok(()), |given| {
                Err(contradiction(&format!("{setting}={given}"), &format!("{setting}={fixed}")))
            })
        }
        let (criterion, plan) = (settings.criterion()?, settings.plan);
        agree(METRIC, self.metric, criterion.metric)?;
        let limit = self
            .limit(criterion.metric)?
            .map(|limit| Criterion::new(criterion.metric, limit, criterion.shingle))
            .transpose()?;
        agree(
            if criterion.metric.is_similarity() { THRESHOLD } else { RADIUS },
            limit.map(|given| given.typed_limit()),
            criterion.typed_limit(),
        )?;
        agree(SHINGLE, self.shingle, criterion.shingle)?;
        agree_on_list(FOLD, &Folds::named(&self.fold).names(), &criterion.folds.names())?;
        agree_on_list(GROUP, &self.group, &settings.group)?;
        agree(SEED, self.seed, settings.seed)?;
        agree(BANDS, self.bands, plan.banding.bands)?;
        agree(ROWS, self.rows, plan.banding.rows)?;
        self.constraints().check(criterion.metric)?;
        agree(WIDTH, self.width, plan.banding.width.unwrap_or_default())?;
        self.recall.filter(|&recall| recall > plan.recall).map_or(Ok(()), |recall| {
            let fixed = format!("bands that reach {:.6}", plan.recall);
            Err(contradiction(&format!("{RECALL}={recall}"), &fixed))
        })
    }
}

/// Fails if the `given` values of a repeatable setting differ from the store's `fixed` values.
/// Giving no values is always allowed.
fn agree_on_list(setting: Setting, given: &[String], fixed: &[String]) -> Result<()> {
    let spelt = |values: &[String]| match values {
        [] => format!("no {setting}"),
        _ => Vec::from_iter(values.iter().map(|value| format!("{setting}={value}"))).join(" "),
    };
    if given.is_empty() || given == fixed {
        Ok(())
    } else {
        Err(contradiction(&spelt(given), &spelt(fixed)))
    }
}

pub(super) fn contradiction(given: &str, fixed: &str) -> Error {
    Error::usage(format!(
        "{given} contradicts the store, which was made with {fixed}; \
         leave it out, or make a new store"
    ))
}
