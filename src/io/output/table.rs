//! The tables of a result: their names, columns and formats.

use std::fmt::{self, Display};
use std::str::FromStr;

use serde::Serialize;

/// The format of a result's tables.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum OutputFormat {
    /// JSON Lines.
    #[default]
    Jsonl,
    /// CSV with a header, guarded against spreadsheet formulas.
    Csv,
    /// Parquet.
    Parquet,
}

impl FromStr for OutputFormat {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let format = Self::ALL.into_iter().find(|format| format.extension() == text);
        format.ok_or_else(|| "expected jsonl, csv or parquet".into())
    }
}

impl Display for OutputFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.extension())
    }
}

impl OutputFormat {
    const ALL: [Self; 3] = [Self::Jsonl, Self::Csv, Self::Parquet];

    fn extension(self) -> &'static str {
        match self {
            Self::Jsonl => "jsonl",
            Self::Csv => "csv",
            Self::Parquet => "parquet",
        }
    }

    pub(super) fn part_name(self, part: usize) -> String {
        format!("part-{part:05}.{}", self.extension())
    }

    /// Whether `name` is one that [`Self::part_name`] could return, for any format and part number.
    pub(super) fn names_a_part(name: &str) -> bool {
        let part = name.strip_prefix("part-").and_then(|rest| rest.split('.').next()?.parse().ok());
        part.is_some_and(|part| Self::ALL.iter().any(|f| f.part_name(part) == name))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ResultTable {
    Pairs,
    Clusters,
    Removed,
    Losses,
    Cuts,
    Matched,
    Rejected,
    PairChanges,
    ClusterChanges,
    /// The pairs for a person to label. In a result directory it is the single file `review.csv`.
    Review,
}

impl ResultTable {
    pub(super) const ALL: [Self; 9] = [
        Self::Pairs,
        Self::Clusters,
        Self::Removed,
        Self::Losses,
        Self::Cuts,
        Self::Matched,
        Self::Rejected,
        Self::PairChanges,
        Self::ClusterChanges,
    ];

    pub fn directory(self) -> &'static str {
        match self {
            Self::Pairs => "pairs",
            Self::Clusters => "clusters",
            Self::Removed => "removed",
            Self::Losses => "losses",
            Self::Cuts => "cuts",
            Self::Matched => "matched",
            Self::Rejected => "rejected",
            Self::PairChanges => "pair-changes",
            Self::ClusterChanges => "cluster-changes",
            Self::Review => "review",
        }
    }
}

/// One value of a row: of its column's kind, or null.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(untagged)]
pub enum Cell<'a> {
    Text(&'a str),
    Integer(i64),
    Number(f64),
    Flag(bool),
    Null,
}
