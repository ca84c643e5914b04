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
    /// A reader of records in memory, and roughly how many bytes those records take.
    Memory(Arc<dyn FileReader>, u64),
}

impl Input {
    /// Records in memory. Each is named by its position, from 0, and for `dedup` the file
    /// `kept/records.txt` lists the positions that stay.
    pub fn records(records: impl IntoIterator<Item = impl Into<Value>>) -> Self {
        let values: Vec<Value> = records.into_iter().map(Into::into).collect();
        let bytes = values.iter().map(Value::bytes).sum::<usize>() as u64;
        Self(Origin::Memory(Arc::new(Values(values)), bytes))
    }

    #[cfg(feature = "python")]
    pub(crate) fn frame(frame: super::DataFrame) -> Self {
        let bytes = frame.bytes();
        Self(Origin::Memory(Arc::new(frame), bytes))
    }

    pub(crate) fn bytes_in_memory(&self) -> Option<u64> {
        match self.0 {
            Origin::Path(_) => None,
            Origin::Memory(_, bytes) => Some(bytes),
        }
    }

    /// The input's path, or `None` for records in memory.
    pub(crate) fn path(&self) -> Option<&Path> {
        match &self.0 {
            Origin::Path(path) => Some(path),
            Origin::Memory(..) => None,
        }
    }

    /// The name that the run's summary shows for this input.
    pub(crate) fn name(&self) -> String {
        self.path().map_or("records".into(), super::remote::shown)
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
