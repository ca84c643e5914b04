//! What a finished run tells the program that started it.

use std::fmt::{self, Display};

use serde::Serialize;
use serde_json::{Value, json};

use super::Job;

/// The contents of `summary.json`, whether or not that file was written. It serialises and displays
/// as that JSON. For a command that writes no tables, it holds little more than `command`.
#[derive(Clone, Debug, Serialize)]
#[serde(transparent)]
pub struct Summary(pub(crate) Value);

impl Summary {
    pub(super) fn bare(job: &Job) -> Self {
        Self(json!({"command": job.command.name()}))
    }

    /// The count under a key, such as `documents`, `pairs` or `removed`.
    pub fn count(&self, key: &str) -> Option<u64> {
        self.0.get(key)?.as_u64()
    }
}

impl Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Display::fmt(&self.0, f)
    }
}
