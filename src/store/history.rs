//! The earlier generations (committed versions) that a store retains, and the command that made
//! each.

use serde::{Deserialize, Serialize};

use super::Manifest;
use super::files::{FileName, Location};
use crate::error::{Error, Result};
use crate::report::Changes;
use crate::setting::HISTORY;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct History {
    /// The number of earlier generations of the store to retain.
    pub keep: u64,
    /// The oldest generation that the store retains. All later ones are retained too.
    pub oldest: u64,
    /// The ranges of generations that rollbacks have undone, each as `[first, last]`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub undone: Vec<[u64; 2]>,
    pub commit: Commit,
}

/// Describes the command that committed a generation of the store.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Commit {
    /// The time of the commit, in seconds since 1970. `Writer::commit` sets it.
    pub time: i64,
    pub command: String,
    /// In S3, the writer's random token, which lets it tell its own commit from another writer's.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub writer: String,
    /// The generation that a rollback went back to.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub to: Option<u64>,
    pub added: u64,
    pub changed: u64,
    pub deleted: u64,
}

impl History {
    pub fn starting_at(oldest: u64) -> Self {
        Self { oldest, ..Self::default() }
    }
}

impl Commit {
    pub fn new(command: &str, Changes { added, changed, deleted, .. }: Changes) -> Self {
        Self { command: command.into(), added, changed, deleted, ..Self::default() }
    }
}

impl Manifest {
    /// Returns the manifest of the next generation, with the records as yet unchanged. `keep` is
    /// the number of earlier generations to retain, and `None` leaves that number as it is.
    pub fn successor(&self, commit: Commit, keep: Option<u64>) -> Self {
        let generation = self.generation + 1;
        let history = self.history.clone().map(|history| {
            let keep = keep.unwrap_or(history.keep);
            History {
                keep,
                oldest: history.oldest.max(generation.saturating_sub(keep)),
                commit,
                ..history
            }
        });
        Self { generation, history, ..self.clone() }
    }

    /// Rolls the records back to those of an `earlier` generation. Record numbers issued since then
    /// are never reused.
    pub fn restore(&mut self, earlier: &Self) {
        (self.stacks, self.counts) = (earlier.stacks.clone(), earlier.counts);
        self.shards
            .iter_mut()
            .zip(&earlier.shards)
            .for_each(|(now, then)| now.records = then.records);
        if let Some((now, then)) = self.history.as_mut().zip(earlier.history.as_ref()) {
            let undone = [earlier.generation + 1, self.generation - 1];
            now.undone.clone_from(&then.undone);
            now.undone.extend((undone[0] <= undone[1]).then_some(undone));
            now.commit.to = Some(earlier.generation);
        }
    }

    pub fn oldest(&self) -> u64 {
        self.history.as_ref().map_or(self.generation, |history| history.oldest)
    }

    /// Whether `generation` has been committed, and has not been undone by a rollback.
    pub fn includes(&self, generation: u64) -> bool {
        let mut undone = self.history.iter().flat_map(|history| &history.undone);
        (1..=self.generation).contains(&generation)
            && !undone.any(|&[first, last]| (first..=last).contains(&generation))
    }

    /// Loads the manifest of `generation`. Fails if the store does not retain that generation.
    pub fn earlier(&self, store: &Location, generation: u64) -> Result<Self> {
        let (name, oldest, latest) =
            (FileName::Archive.of(generation), self.oldest(), self.generation);
        if generation == latest {
            return Ok(self.clone());
        } else if (oldest..latest).contains(&generation) {
            return Self::load_file(store, &name)?.ok_or_else(|| store.missing(&name));
        }
        let held = match oldest == latest {
            true => format!("only generation {latest}"),
            false => format!("generations {oldest} to {latest}"),
        };
        Err(Error::failed(format!(
            "{} holds {held}, and not {generation}; an update's {HISTORY} says how many earlier ones to hold",
            store.path.display()
        )))
    }
}

/// Returns the manifest of every generation that the store retains, oldest first.
pub fn held(store: &Location) -> Result<Vec<Manifest>> {
    let mut latest = Manifest::require(store)?;
    loop {
        let generations = latest.oldest()..=latest.generation;
        let held =
            generations.map(|generation| latest.earlier(store, generation)).collect::<Result<_>>();
        let Err(fault) = held else { return held };
        // An update may have committed meanwhile and removed the oldest generation. If so, retry.
        let now = Manifest::require(store)?;
        latest = Some(now).filter(|now| now.generation != latest.generation).ok_or(fault)?;
    }
}
