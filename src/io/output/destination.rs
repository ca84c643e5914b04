//! Where a run's rows go.

use std::sync::Mutex;

use super::{OutputFormat, ResultDir};

pub enum Destination {
    Directory(ResultDir),
    /// The pairs alone, in order, with the name of their score.
    Stdout(OutputFormat, &'static str),
    /// The pairs alone, in order, as the places of the records that a program gave.
    Memory(Mutex<Vec<(usize, usize, f64)>>),
}

impl Destination {
    pub fn directory(&self) -> Option<&ResultDir> {
        match self {
            Self::Directory(directory) => Some(directory),
            _ => None,
        }
    }
}
