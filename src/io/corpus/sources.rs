//! Which argument of the job each record came from.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::splits::{self, Split};
use super::{Corpus, split_of};

/// One INPUT, or one argument of `--against`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Source {
    /// The argument as the user typed it.
    pub name: String,
    pub is_against: bool,
    splits: Range<usize>,
}

impl Source {
    pub(super) fn new(name: String, is_against: bool, files: Range<usize>, all: &[Split]) -> Self {
        let first_split = |file| all.partition_point(|split| split.file < file);
        Self { name, is_against, splits: first_split(files.start)..first_split(files.end) }
    }

    /// Returns the index in `all` of the argument that a record came from, or `all.len()` for a
    /// record from the store.
    pub fn place_of(record: u64, all: &[Self]) -> usize {
        all.partition_point(|source| source.splits.end <= split_of(record))
    }

    /// The lowest number that a record of this source could have. `None` if it has nothing to read.
    pub fn first_record(&self) -> Option<u64> {
        self.splits.clone().next().map(|split| splits::number(split, 0, 0))
    }
}

impl Corpus {
    /// The job's input arguments in order, with those of `--against` last.
    pub fn sources(&self) -> &[Source] {
        &self.sources
    }

    pub fn against_files(&self) -> Range<usize> {
        self.own_files..self.files.len()
    }
}
