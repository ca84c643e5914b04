//! A store that is open for queries, and the kinds of query that it answers.

use std::sync::OnceLock;

use super::Snapshot;
use super::files::Table;
use crate::error::Result;
use crate::metric::{Filter, Sketcher};
use crate::plan::Hashing;

/// A stored record that answers a query.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Match {
    /// The id that the record was stored under.
    pub id: String,
    /// Its exact similarity to the query, or its distance where the metric has a radius.
    pub score: f64,
}

#[derive(Clone, Copy)]
pub enum Question {
    /// Asks for the best `top` records within the store's threshold or radius.
    Within { top: usize },
    /// Asks for any one record within (1 + ε) times the distance of the store's threshold or
    /// radius.
    Any { epsilon: f64 },
    /// Asks for `top` near records, the k-th within (1 + ε) times the true k-th nearest distance.
    Nearest { epsilon: f64, top: usize },
}

impl Question {
    /// The most records in an answer.
    pub(super) fn top(self) -> usize {
        match self {
            Self::Within { top } | Self::Nearest { top, .. } => top,
            Self::Any { .. } => 1,
        }
    }
}

pub struct Index {
    pub store: Snapshot,
    /// Computes a query's band keys, and its signature too if the store has signatures.
    pub hashing: Hashing,
    /// The hash functions for each wider search radius (rung), built when a query first needs them.
    rungs: Vec<OnceLock<Box<dyn Sketcher>>>,
}

impl Index {
    pub fn new(store: Snapshot) -> Result<Self> {
        let rungs = store.manifest.settings.ladder.iter().map(|_| OnceLock::new()).collect();
        let settings = &store.manifest.settings;
        let hashing = settings.signed_hashing()?.map_or_else(|| settings.hashing(), Ok)?;
        Ok(Self { hashing, store, rungs })
    }

    /// Caches the index blocks that every query needs. Worthwhile only for more than one query.
    pub fn warm(&self) -> Result<()> {
        self.store.warm(&[Table::Bands, Table::Items, Table::Ids])
    }

    /// Returns the hash functions, signature filter and distance covered for each search radius:
    /// first the store's own, and then each wider one (rung).
    pub(super) fn ladder(&self) -> impl Iterator<Item = (&dyn Sketcher, Filter, f64)> {
        let settings = &self.store.manifest.settings;
        let rungs = self.rungs.iter().enumerate().map(|(rung, sketcher)| {
            (
                &**sketcher.get_or_init(|| settings.rung_sketcher(&*self.hashing.family, rung)),
                Filter::NONE,
                settings.ladder[rung].reach,
            )
        });
        [(
            &*self.hashing.sketcher,
            self.hashing.plan.banding.filter,
            self.hashing.criterion.reach(),
        )]
        .into_iter()
        .chain(rungs)
    }
}
