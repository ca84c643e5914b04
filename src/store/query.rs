//! A store that is open for queries, and what can be asked of it.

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
    /// The best so many within the limit.
    Within { top: usize },
    /// One within (1 + ε) of the limit's distance.
    Any { epsilon: f64 },
    /// So many, of which the k-th is within (1 + ε) of the k-th nearest one's distance.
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
    /// With signatures, if the store has them.
    pub hashing: Hashing,
    /// Made when a query first climbs that far.
    rungs: Vec<OnceLock<Box<dyn Sketcher>>>,
}

impl Index {
    pub fn new(store: Snapshot) -> Result<Self> {
        let rungs = store.manifest.settings.ladder.iter().map(|_| OnceLock::new()).collect();
        let settings = &store.manifest.settings;
        let hashing = settings.signed_hashing()?.map_or_else(|| settings.hashing(), Ok)?;
        Ok(Self { hashing, store, rungs })
    }

    /// Caches what every query needs. That pays where more than one will be asked.
    pub fn warm(&self) -> Result<()> {
        self.store.warm(&[Table::Bands, Table::Items, Table::Ids])
    }

    /// The hash functions, the filter and the reach of each rung, from the store's own banding up.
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
