//! One input of a job: a path to look up in storage, or records that a program holds.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::format::FileReader;
use super::format::values::Values;
use crate::metric::Value;

/// Where records come from. Paths and strings convert with `into`, and name a file, a directory,
/// a glob, or `-` for standard input.
#[derive(Clone)]
pub struct Input(pub(super) Origin);

#[derive(Clone)]
pub(super) enum Origin {
    Path(PathBuf),
    Memory(Arc<dyn FileReader>),
}

impl Input {
    /// Records in memory. Each is named by its position, from 0.
    pub fn records(records: impl IntoIterator<Item = impl Into<Value>>) -> Self {
        Self(Origin::Memory(Arc::new(Values(records.into_iter().map(Into::into).collect()))))
    }

    /// `None` for records in memory.
    pub(crate) fn path(&self) -> Option<&Path> {
        match &self.0 {
            Origin::Path(path) => Some(path),
            Origin::Memory(_) => None,
        }
    }

    /// What it is called in a summary.
    pub(crate) fn name(&self) -> String {
        self.path().map_or("records".into(), |path| path.display().to_string())
    }
}

impl<P: Into<PathBuf>> From<P> for Input {
    fn from(path: P) -> Self {
        Self(Origin::Path(path.into()))
    }
}

impl fmt::Debug for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Input").field(&self.name()).finish()
    }
}
