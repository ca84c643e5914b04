//! The flags that say what a pair is, and how pairs are looked for.

use clap::Args;

use crate::error::{Error, Result};
use crate::metric::{Criterion, Metric};
use crate::plan::{DEFAULT_SEED, PlanConstraints};
use crate::store::Settings;
use crate::text::Shingle;

#[derive(Args)]
#[command(next_help_heading = "What is a pair")]
pub struct Matching {
    /// jaccard, cosine, hamming, l1, l2, or lp:P with 0 < P <= 2 [default: jaccard]
    #[arg(long)]
    pub metric: Option<Metric>,
    /// The least similarity, for jaccard and cosine [default: 0.8]
    #[arg(long, value_name = "T", allow_negative_numbers = true)]
    pub threshold: Option<String>,
    /// The greatest distance, for the other metrics
    #[arg(long, value_name = "R", allow_negative_numbers = true)]
    pub radius: Option<String>,
    /// What a text is cut into: word:N or char:N [default: word:5]
    #[arg(long)]
    pub shingle: Option<Shingle>,
    /// The least chance of finding a pair that lies exactly on the limit [default: 0.99]
    #[arg(long, value_name = "Q")]
    pub recall: Option<f64>,
    /// The number of bands [default: planned]
    #[arg(long, value_name = "B")]
    pub bands: Option<usize>,
    /// The hashes in each band [default: planned]
    #[arg(long, value_name = "R")]
    pub rows: Option<usize>,
    /// The width of a bucket, for l1, l2 and lp [default: planned]
    #[arg(long, value_name = "W")]
    pub width: Option<f64>,
    /// Seeds every hash function [default: 42]
    #[arg(long, value_name = "N")]
    pub seed: Option<u64>,
}

impl Matching {
    pub fn criterion(&self) -> Result<Criterion> {
        let metric = self.metric.unwrap_or_default();
        self.constraints().check(metric)?;
        let limit = self.limit(metric)?.or(metric.is_similarity().then_some("0.8"));
        let limit = limit.ok_or_else(|| {
            Error::usage(format!(
                "--metric {metric} needs --radius; \
                 `nearjoin plan INPUT --metric {metric}` helps to choose one"
            ))
        })?;
        Criterion::new(metric, limit, self.shingle.unwrap_or_default())
    }

    fn limit(&self, metric: Metric) -> Result<Option<&str>> {
        match (metric.is_similarity(), &self.threshold, &self.radius) {
            _ if self.shingle.is_some() && metric != Metric::Jaccard => Err(Error::usage(format!(
                "--shingle has no meaning for --metric {metric}; leave it out"
            ))),
            (true, limit, None) | (false, None, limit) => Ok(limit.as_deref()),
            (true, ..) => {
                Err(Error::usage(format!("--metric {metric} takes --threshold, not --radius")))
            }
            (false, ..) => {
                Err(Error::usage(format!("--metric {metric} takes --radius, not --threshold")))
            }
        }
    }

    pub fn constraints(&self) -> PlanConstraints {
        PlanConstraints {
            recall: self.recall,
            bands: self.bands,
            rows: self.rows,
            width: self.width,
        }
    }

    pub fn seed(&self) -> u64 {
        self.seed.unwrap_or(DEFAULT_SEED)
    }

    /// Refuses any flag that says other than a store does.
    pub fn agree_with(&self, settings: &Settings) -> Result<()> {
        fn agree<T: PartialEq + std::fmt::Display>(
            flag: &str,
            given: Option<T>,
            fixed: T,
        ) -> Result<()> {
            given.filter(|given| *given != fixed).map_or(Ok(()), |given| {
                Err(contradiction(&format!("{flag} {given}"), &format!("{flag} {fixed}")))
            })
        }
        let (criterion, plan) = (settings.criterion()?, settings.plan);
        agree("--metric", self.metric, criterion.metric)?;
        let limit = self
            .limit(criterion.metric)?
            .map(|limit| Criterion::new(criterion.metric, limit, criterion.shingle))
            .transpose()?;
        agree(
            &format!("--{}", criterion.metric.limit_name()),
            limit.map(|given| given.typed_limit()),
            criterion.typed_limit(),
        )?;
        agree("--shingle", self.shingle, criterion.shingle)?;
        agree("--seed", self.seed, settings.seed)?;
        agree("--bands", self.bands, plan.banding.bands)?;
        agree("--rows", self.rows, plan.banding.rows)?;
        self.constraints().check(criterion.metric)?;
        agree("--width", self.width, plan.banding.width.unwrap_or_default())?;
        self.recall.filter(|&recall| recall > plan.recall).map_or(Ok(()), |recall| {
            let fixed = format!("bands that reach {:.6}", plan.recall);
            Err(contradiction(&format!("--recall {recall}"), &fixed))
        })
    }
}

pub fn contradiction(given: &str, fixed: &str) -> Error {
    Error::usage(format!(
        "{given} contradicts the store, which was made with {fixed}; \
         leave it out, or make a new store"
    ))
}
