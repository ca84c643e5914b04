//! The settings that are fixed when a store is created.

use std::fmt::{self, Display};

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::io::Corpus;
use crate::metric::{Banding, Criterion, Family, Filter, Metric, Shape, Sketcher};
use crate::plan::{Hashing, Plan, PlanConstraints, Planner, sample};
use crate::setting::{CLUSTERS_ONLY, FIELD, GROUP, NO_PAIRS, ROWS, TEXT};
use crate::text::{Folds, UNICODE_VERSION, mix};

/// The longest signature that a store keeps, in 64-bit words. A longer one would cost more to store
/// than it saves in comparisons.
const MAX_SIGNATURE_WORDS: usize = 4;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    metric: String,
    /// The threshold or radius, in decimal.
    limit: String,
    shingle: String,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    fold: Vec<String>,
    /// The fields in which two records must be equal to count as a pair.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub group: Vec<String>,
    /// Whether equal `--group` values are hashed alike in every input format. False in older
    /// stores.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    canonical_values: bool,
    unicode: (u8, u8, u8),
    pub dimension: Option<usize>,
    pub seed: u64,
    pub plan: Plan,
    /// Extra bandings for ever wider search radii, which nearest-neighbour queries use.
    pub ladder: Vec<Rung>,
    pub rungs_asked: usize,
    /// Whether the store holds pairs. Format 1 has only this flag in place of `kind`.
    pairs: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    kind: Option<Kind>,
    /// The number of records that the store was planned for, if the user gave one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub expect: Option<u64>,
    /// Whether ids may repeat, so that a new record never replaces a stored one with the same id.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub append: bool,
    /// The 64-bit words of bitmap in a signature in the `bands` table. `None` if it has no
    /// signatures.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    signature_words: Option<usize>,
    /// The input fields that later commands read by default.
    pub fields: Vec<String>,
    pub id: Option<String>,
}

/// What a store holds beside its records and their band keys.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    /// Holds matching pairs and clusters, and a feed of the changes to both.
    Pairs,
    /// Holds clusters and a feed of their changes, but no pairs.
    Clusters,
    /// Holds no pairs or clusters, and only answers queries.
    Index,
    /// Holds the records that `dedup` has kept, and a list of those that its last run removed.
    Dedup,
}

/// Formats the kind to complete the message "a store that was made with ...".
impl Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Pairs => f.write_str("pairs"),
            Self::Clusters => CLUSTERS_ONLY.fmt(f),
            Self::Index => NO_PAIRS.fmt(f),
            Self::Dedup => f.write_str("`nearjoin dedup`"),
        }
    }
}

impl Kind {
    pub fn has_clusters(self) -> bool {
        matches!(self, Self::Pairs | Self::Clusters)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rung {
    /// The distance within which this banding finds records with the store's target recall.
    pub reach: f64,
    pub banding: Banding,
}

/// The user's choices for a new store, other than the metric and limit that define a match.
#[derive(Clone, Copy)]
pub struct Design {
    pub kind: Kind,
    pub constraints: PlanConstraints,
    pub seed: u64,
    pub ladder: Ladder,
    pub expect: Option<u64>,
    pub append: bool,
}

/// How many wider search radii (rungs) to index, and the ratio of each radius to the one before.
#[derive(Clone, Copy)]
pub struct Ladder {
    pub rungs: usize,
    pub ratio: f64,
}

impl Settings {
    pub fn plan(criterion: &Criterion, design: Design, corpus: &Corpus) -> Result<Self> {
        let Design { kind, constraints, seed, ladder, expect, append } = design;
        let dimension = corpus.options.dimension;
        if dimension.is_none() && criterion.shape() != Shape::Text {
            return Err(Error::failed(format!(
                "the input has no vector, and a new store takes their length from the first; \
                 check {FIELD}, or start it with more records"
            )));
        } else if constraints.rows == Some(0) {
            return Err(Error::usage(format!("a store is always banded; give {ROWS}=1 or more")));
        } else if ladder.rungs > 0 && criterion.reach() == 0.0 {
            return Err(Error::usage(
                "a ladder cannot grow from a distance of 0; widen the threshold or radius",
            ));
        }
        let family = criterion.family(dimension);
        let mut sample = sample(criterion, &*family, corpus)?;
        sample.records = sample.records.max(expect);
        let plan = |criterion: &Criterion, constraints| {
            Planner::new(criterion, &*family, Some(&sample), true).plan(constraints)
        };
        let usual = sample.sizes.usual();
        let filter = family.set_threshold().and_then(|_| family.filters(usual, 0.0).pop());
        let reaches =
            std::iter::successors(Some(criterion.reach()), |reach| Some(reach * ladder.ratio));
        // Stops adding wider radii at the first that no banding can serve.
        let rungs = reaches.skip(1).take(ladder.rungs).map_while(|reach| {
            let wider = criterion.reaching(reach)?;
            let plan = plan(
                &wider,
                PlanConstraints { recall: constraints.recall, ..PlanConstraints::default() },
            )
            .ok()?;
            Some(Rung { reach: wider.reach(), banding: plan.banding })
        });
        Ok(Self {
            metric: criterion.metric.to_string(),
            limit: criterion.typed_limit(),
            shingle: criterion.shingle.to_string(),
            fold: criterion.folds.names(),
            group: corpus.options.group.clone(),
            canonical_values: true,
            unicode: UNICODE_VERSION,
            dimension,
            seed,
            plan: plan(criterion, constraints)?,
            ladder: rungs.collect(),
            rungs_asked: ladder.rungs,
            pairs: kind == Kind::Pairs,
            kind: Some(kind),
            expect,
            append,
            signature_words: filter
                .map(|it| it.words)
                .filter(|&words| words <= MAX_SIGNATURE_WORDS),
            fields: corpus.options.fields.clone(),
            id: corpus.options.id.clone(),
        })
    }

    pub fn kind(&self) -> Kind {
        self.kind.unwrap_or(if self.pairs { Kind::Pairs } else { Kind::Index })
    }

    /// Whether ids that are dates, decimals or UUIDs must be spelt as format 1 spelt them. With any
    /// other spelling, every record with such an id would be added again.
    pub fn has_legacy_ids(&self) -> bool {
        self.is_of_format_one()
    }

    /// Whether the store was created in format 1, even if it has since been migrated.
    pub fn is_of_format_one(&self) -> bool {
        self.kind.is_none()
    }

    /// Whether `--group` values must keep the spelling of older stores. With any other spelling,
    /// stored records would no longer pair with new ones.
    pub fn has_legacy_values(&self) -> bool {
        !self.canonical_values
    }

    pub fn is_exact(&self) -> bool {
        self.metric == Metric::Exact.to_string()
    }

    pub fn criterion(&self) -> Result<Criterion> {
        if self.unicode != UNICODE_VERSION {
            return Err(Error::failed(format!(
                "the store follows Unicode {:?}, and this build {UNICODE_VERSION:?}; \
                 upgrade nearjoin",
                self.unicode
            )));
        }
        let shingle = self.shingle.parse().map_err(Error::failed)?;
        let mut criterion = Criterion::new(self.metric.parse()?, &self.limit, shingle)?;
        (criterion.folds, criterion.is_grouped) =
            (Folds::named(&self.fold), !self.group.is_empty());
        Ok(criterion)
    }

    /// Fails if the store was made with `--group`, since a bare text or vector query has no group.
    pub fn check_bare_query(&self) -> Result<()> {
        let Some(field) = self.group.first() else { return Ok(()) };
        Err(Error::usage(format!(
            "the store was made with {GROUP}={field}, so a query must give its group; \
             ask with a record that has that field, and not with {TEXT}"
        )))
    }

    pub fn hashing(&self) -> Result<Hashing> {
        Ok(Hashing::new(self.criterion()?, self.dimension, self.plan, self.seed))
    }

    /// Like [`Self::hashing`], but each item's band keys are followed by its signature. `None` if
    /// the store has no signatures.
    pub fn signed_hashing(&self) -> Result<Option<Hashing>> {
        let Some(words) = self.signature_words else { return Ok(None) };
        let plan =
            Plan { banding: self.plan.banding.with_filter(Filter::lossless(words)), ..self.plan };
        Ok(Some(Hashing::new(self.criterion()?, self.dimension, plan, self.seed)))
    }

    /// Whether each of the store's search radii is `ratio` times the last. True if it has no wider
    /// radii.
    pub fn climbs_by(&self, criterion: &Criterion, ratio: f64) -> bool {
        let first = criterion.reaching(criterion.reach() * ratio).map(|wider| wider.reach());
        self.ladder.first().is_none_or(|rung| Some(rung.reach) == first)
    }

    /// Returns the hash functions for the wider search radius at index `rung` of `ladder`.
    pub fn rung_sketcher(&self, family: &dyn Family, rung: usize) -> Box<dyn Sketcher> {
        family.sketcher(self.ladder[rung].banding, mix(self.seed) ^ (rung as u64 + 1))
    }

    /// The store's own banding, and then the banding for each wider search radius.
    pub fn bandings(&self) -> impl Iterator<Item = Banding> {
        [self.plan.banding].into_iter().chain(self.ladder.iter().map(|rung| rung.banding))
    }

    #[cfg(test)]
    pub fn for_tests() -> Self {
        let json = r#"{"metric": "jaccard", "limit": "0.8", "shingle": "word:5", "unicode": [0, 0, 0], "seed": 0,
            "plan": {"bands": 1, "rows": 1, "recall": 0.8}, "ladder": [], "rungs_asked": 0, "pairs": true, "fields": []}"#;
        serde_json::from_str(json).unwrap()
    }
}
